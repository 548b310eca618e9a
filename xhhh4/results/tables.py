"""Tables of estimates."""

import re
from collections.abc import Callable, Sequence
from numbers import Real
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.errors import ModelError

#: A seasonal wave in a name: its function, its argument and its period.
WAVE = re.compile(r"(?<![\w(])(sin|cos)\(((?:\d+\*)?pi\*t/(\d+(?:\.\d+)?))\)")


def normal_quantile(level: float) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def parameter_table(
    params: xr.DataArray,
    std_errors: xr.DataArray,
    covariance: Callable[[Sequence[int]], np.ndarray],
    exp: bool,
    amplitude_shift: bool,
    level: float,
) -> pd.DataFrame:
    names = [str(name) for name in params["parameter"].values]
    estimate, error = params.values.copy(), std_errors.values.copy()
    plain = np.array([not re.match(r"overdisp|\w+\.log\(", name) for name in names], dtype=bool)
    for sine, cosine in _wave_pairs(names) if amplitude_shift else ():
        pair = [sine, cosine]
        a, b = estimate[pair]
        amplitude = np.hypot(a, b)
        with np.errstate(all="ignore"):
            jacobian = np.array([[a, b], [-b / amplitude, a / amplitude]]) / amplitude
        estimate[pair] = amplitude, np.arctan2(b, a)
        error[pair] = np.sqrt(np.diag(jacobian @ covariance(pair) @ jacobian.T))
        names[sine], names[cosine] = (WAVE.sub(rf"{form}(\2)", names[sine]) for form in "As")
        plain[pair] = False
    margin = normal_quantile(level) * error
    lower, upper = estimate - margin, estimate + margin
    if exp:
        with np.errstate(over="ignore"):
            estimate, lower, upper = (
                np.where(plain, np.exp(x), x) for x in (estimate, lower, upper)
            )
            error = np.where(plain, error * estimate, error)
        names = [f"exp({name})" if wrap else name for name, wrap in zip(names, plain)]
    columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def with_plain_decays(exponentiated: pd.DataFrame, plain: pd.DataFrame) -> pd.DataFrame:
    """A decay is an exponent already, and its exponential means nothing."""
    shown, decays = exponentiated.copy(), plain.index.str.match(r"neweights\.d($|\.)")
    shown[decays] = plain[decays].to_numpy()
    return shown.set_axis(shown.index.where(~decays, plain.index))


def _wave_pairs(names: list[str]) -> list[tuple[int, int]]:
    position = {name: k for k, name in enumerate(names)}
    partners = {
        k: position.get(WAVE.sub(r"cos(\2)", name))
        for k, name in enumerate(names)
        if [wave[0] for wave in WAVE.findall(name)] == ["sin"]
    }
    return [(k, partner) for k, partner in partners.items() if partner is not None]
