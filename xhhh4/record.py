"""The one plain record of a fit, which saving, tables, predictions and plots all read."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.design.design import Design
from xhhh4.estimate.diagnose.curvature import Curvature
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.inputs.labels import OWN_PARTS, defined_otherwise
from xhhh4.spec.model import Spec
from xhhh4.tasks.identity import Shipped


@dataclass(frozen=True, eq=False)
class FitRecord(Shipped):
    """An estimate, with the labelled things that it was made from."""

    spec: Spec
    data: xr.Dataset
    estimate: Estimate

    @property
    def design(self) -> Design:
        return self.estimate.design

    @property
    def theta(self) -> np.ndarray:
        return self.estimate.theta

    @property
    def count_attrs(self) -> dict[Any, Any]:
        return self.data.variables[self.spec.response].attrs

    @property
    def is_given(self) -> bool:
        """Whether all parameters were fixed. The counts may then be mere placeholders."""
        return len(self.estimate.options.fixed) == len(self.design.parameters.names)

    @property
    def rescaling(self) -> np.ndarray:
        """The derivative of each reported parameter in its internal form."""
        parameters = self.design.parameters
        slopes = np.ones(len(parameters.names))
        slopes[parameters.overdisp] = -np.exp(-self.theta[parameters.overdisp])
        return slopes

    @cached_property
    def information(self) -> Curvature:
        optimiser = Optimiser(self.design, self.estimate.options)
        return optimiser.information_at(self.estimate)

    @cached_property
    def variance_parameters(self) -> tuple[Penalty, np.ndarray]:
        """With their covariance."""
        optimiser = Optimiser(self.design, self.estimate.options)
        return optimiser.structure.of(self.estimate), optimiser.variance_cov(self.estimate)

    def covariance(self, positions: Sequence[int]) -> np.ndarray:
        """Between some of the reported parameters, at one solve each."""
        at, places = np.array(positions, dtype=int), np.arange(self.theta.size)
        columns = [self.information.solve((places == k) * 1.0)[at] for k in at]
        matrix = np.reshape(columns, (at.size,) * 2)
        scale = np.where(np.isnan(self.estimate.std_errors), np.nan, self.rescaling)[at]
        return (matrix + matrix.T) / 2 * np.outer(scale, scale)

    @cached_property
    def time_attrs(self) -> dict[Any, Any]:
        """They let a result of a single time still know its step and which end it names."""
        step = timeaxis.infer_step(self.design.frame.times)
        attrs = self.data.variables["time"].attrs | timeaxis.step_attrs(step)
        own = defined_otherwise(self.data)
        return attrs | {OWN_PARTS: " ".join(own)} if own else attrs

    def coords(
        self, targets: np.ndarray | None = None, times: pd.Index | None = None
    ) -> dict[Hashable, Any]:
        """The coordinates of the units, and of the times at these positions."""
        coords: dict[Hashable, Any] = dict(schema.unit_coords(self.data))
        if targets is not None:
            times = self.design.frame.times if times is None else times
            coords["time"] = xr.Variable("time", times[targets], self.time_attrs)
        return coords
