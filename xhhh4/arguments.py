"""The types of the arguments that many public functions share."""

import datetime
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, Union

import numpy as np
import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    import cftime
    import matplotlib.axes
    import scipy.sparse

FilePath: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence
Numbers: TypeAlias = float | Sequence[float] | np.ndarray | xr.DataArray
#: One label of the time axis.
Time: TypeAlias = Union[str, int, datetime.date, np.datetime64, "cftime.datetime", xr.DataArray]
#: A label, a slice of labels, several labels, or a mask.
Times: TypeAlias = Time | slice | Sequence[Time] | np.ndarray | pd.Index
#: By label or by name.
Units: TypeAlias = str | int | Sequence[str | int] | np.ndarray | xr.DataArray
#: A value of a covariate, which may be a factor's level.
Value: TypeAlias = float | str
#: Values by unit, by time or both.
Values: TypeAlias = Numbers | str | Mapping[Hashable, float] | pd.Series | pd.DataFrame
Covariates: TypeAlias = xr.Dataset | pd.DataFrame | Mapping[str, Values]
Chunks: TypeAlias = int | Literal["auto"] | Mapping[str, int]
#: On (source, unit), or the name of such a variable.
Matrix: TypeAlias = Union[xr.DataArray, pd.DataFrame, str, "scipy.sparse.sparray"]
#: One panel, or an array of several.
Axes: TypeAlias = Union["matplotlib.axes.Axes", np.ndarray]

Component: TypeAlias = Literal["end", "ar", "ne", "zi"]
Method: TypeAlias = Literal["penalized", "laplace"]
Limits: TypeAlias = Literal["wald", "profile"]
Refit: TypeAlias = Literal["rolling", "first", "final"]
Residual: TypeAlias = Literal["deviance", "pearson", "response", "quantile"]
Score: TypeAlias = Literal["logs", "rps", "dss", "ses", "wis", "nses"]
Reduction: TypeAlias = Literal["mean", "sum", "min", "max"]
OutputType: TypeAlias = Literal["quantile", "sample", "median", "mean", "cdf", "pmf"]
