"""A model's latest data, carried on with the values of one member of `future`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.schema import lend_counts
from xhhh4.design.build import build_design
from xhhh4.design.design import Design
from xhhh4.design.frame import read_by_model
from xhhh4.errors import DataError, listed
from xhhh4.inputs.labels import bare, selected
from xhhh4.inputs.rows import OWN_DIMS
from xhhh4.spec.model import Spec
from xhhh4.tasks.identity import Shipped
from xhhh4.terms.base.expressions import absent


class TimedMatrix(NamedTuple):
    """A field of the weights that varies in time or is to change, and its name in `future`."""

    field: str
    name: str
    array: xr.DataArray


class Span(NamedTuple):
    """Positions on the data's time axis, carried on as far as is needed."""

    times: pd.Index
    #: Earlier times are left out.
    first: int
    #: The times predicted.
    start: int
    stop: int


class Continuation(Shipped):
    """All that a task needs to make a member's design, apart from that member's values."""

    def __init__(
        self,
        spec: Spec,
        ds: xr.Dataset,
        design: Design,
        span: Span,
        matrices: list[TimedMatrix],
        given: Mapping[str, xr.DataArray],
    ) -> None:
        """Of what is `given`, only the labels are kept."""
        self.first, self._times = span.first, span.times[span.first :]
        self._start, self._stop = span.start - span.first, span.stop - span.first
        self._learned, self._levels = design.learned, design.frame.levels
        self._lags = {name: design.variable_lags[name] for name in covariates(spec, ds, design)}
        self._counts = np.array(design.frame.counts[:, span.first :], copy=span.first > 0 or None)
        self._time_attrs, self._units = dict(ds["time"].attrs), design.frame.units
        self._pasts = {
            name: self.recent(bare(ds[name]))
            for name in self._lags
            if "time" in ds[name].dims or name in given
        }
        self._matrices = [m._replace(array=self.recent(bare(m.array))) for m in matrices]
        self._spec = _with_matrices(spec, {m.field: m.array for m in self._matrices})
        self._timeless = read_by_model(spec, ds).drop_vars(self._pasts).drop_dims("time")
        self._has_own_t = "t" in ds.variables
        self._labels = {
            name: {dim: array.indexes.get(dim) for dim in array.dims if dim in OWN_DIMS}
            for name, array in ((name, self.recent(array)) for name, array in given.items())
        }

    def recent(self, array: xr.DataArray) -> xr.DataArray:
        """An array at those of its times that are kept."""
        if "time" not in array.dims:
            return array
        if "time" not in array.indexes:
            return array.isel(time=slice(self.first, None))
        return selected(array, "time", np.flatnonzero(array.get_index("time").isin(self._times)))

    def design(self, values: Mapping[str, np.ndarray], is_checked: bool = True) -> Design:
        """The design on the longer data. It is checked to have every covariate from the start on.

        The `values` are a member's `recent` ones, and their further dims come first.
        """
        given = {name: self._labelled(name, each) for name, each in values.items()}
        design = build_design(self._longer_spec(given), self._longer_data(given), self._learned)
        if is_checked:
            self.require_covariates(design)
        return design

    def _labelled(self, name: str, values: np.ndarray) -> xr.DataArray:
        labels = self._labels[name]
        own = values.reshape(values.shape[values.ndim - len(labels) :])
        return xr.DataArray(own, {d: x for d, x in labels.items() if x is not None}, list(labels))

    def _longer_data(self, given: Mapping[str, xr.DataArray]) -> xr.Dataset:
        timed = {name: self._continued(past, given.get(name)) for name, past in self._pasts.items()}
        for name in timed.keys() & self._levels.keys():
            timed[name].attrs = {"levels": self._levels[name]}
        if not self._has_own_t:
            timed["t"] = xr.Variable("time", np.arange(len(self._times)) + self.first)
        counts = np.full((len(self._counts), len(self._times)), np.nan)
        counts[:, : self._counts.shape[1]] = self._counts
        timed[self._spec.response] = longer = xr.Variable(("unit", "time"), counts)
        lend_counts(longer, counts)
        times = "time", self._times, self._time_attrs
        return self._timeless.assign_coords(time=times).assign(timed)

    def _longer_spec(self, given: Mapping[str, xr.DataArray]) -> Spec:
        matrices = {}
        for field, name, array in self._matrices:
            continued = self._continued(array, given.get(name))
            if "time" not in continued.dims:
                continue
            others = [dim for dim in continued.dims if dim != "time"]
            gaps = continued.isnull().any(others).values
            if gaps.any():
                raise self._lacking([name], int(np.argmax(gaps)))
            labels: dict[Hashable, Any] = {d: array[d].values for d in others if d in array.dims}
            labels |= {dim: self._units.values for dim in others if dim not in labels}
            matrices[field] = xr.DataArray(continued, {**labels, "time": self._times})
        return _with_matrices(self._spec, matrices)

    def _continued(self, past: xr.DataArray, given: xr.DataArray | None) -> xr.Variable:
        """`future` replaces values from the start on; before it, it only fills gaps."""
        known = on_times(past, self._times)
        if given is None:
            return known.variable
        given = on_times(given, self._times)
        if {"source", "unit"} & set(known.dims) == {"source"} and "source" not in given.dims:
            given = given.rename({"unit": "source"} if "unit" in given.dims else {})
        given = given.reindex({dim: known[dim] for dim in set(given.indexes) & set(known.indexes)})
        if "time" not in given.dims and given.equals(known):
            return known.variable
        replaced = xr.Variable("time", np.arange(len(self._times)) >= self._start)
        if "time" in given.dims:
            replaced = replaced | known.variable.isnull()
        return xr.where(replaced & given.variable.notnull(), given.variable, known.variable)

    def require_covariates(self, design: Design) -> None:
        lacking, first = [], self._stop
        for name, (shortest, longest) in self._lags.items():
            values = design.frame.variables[name]
            low = max(self._start - longest, 0)
            gaps = absent(values[:, low : max(self._stop - shortest, 0)]).any(0)
            if values.shape[1] > 1 and gaps.any():
                lacking.append(name)
                first = min(first, low + int(np.argmax(gaps)))
        flaws = [flaw for flaws in design.flaws.values() for flaw in flaws if flaw.reason is None]
        if lacking and any(flaw.cells[:, self._start : self._stop].any() for flaw in flaws):
            raise self._lacking(lacking, first)

    def _lacking(self, names: list[str], first: int) -> DataError:
        last = self._stop - 1 - min(self._lags.get(name, (0, 0))[0] for name in names)
        begin, end = (timeaxis.label(self._times[k]) for k in (first, last))
        return DataError(
            f"The forecast needs values of {listed(names)}, which vary in time and are missing "
            f"from {begin} on. Pass them as future=, a Dataset on the times up to {end}, or "
            "shorten the horizon."
        )


def covariates(spec: Spec, ds: xr.Dataset, design: Design) -> list[str]:
    """The variables of the Dataset that formulas read."""
    return [
        n for n in design.variable_lags if n in ds.variables and n not in (spec.response, "time")
    ]


def on_times(array: xr.DataArray, times: pd.Index) -> xr.DataArray:
    """With missing values at the times that it lacks."""
    if array.dtype.kind not in "Mm":
        array = array.astype(float if array.dtype.kind in "biuf" else object)
    return array.reindex(time=times) if "time" in array.dims else array


def _with_matrices(spec: Spec, matrices: Mapping[str, xr.DataArray]) -> Spec:
    weights: Any = spec.weights
    for path, matrix in matrices.items():
        if "time" in matrix.dims:
            field, _, term = path.partition(".")
            weights = replace(
                weights, **{field: {**weights.terms, term: matrix} if term else matrix}
            )
    return replace(spec, weights=weights)
