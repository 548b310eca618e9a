"""Whatever a user offers as `future`, as DataArrays on the model's times and units."""

from collections.abc import Hashable, Mapping, Set
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.inputs.calendars import MIDDLE, places_by_period, with_middles
from xhhh4.inputs.groups import Groups
from xhhh4.inputs.rows import (
    OWN_DIMS,
    as_dates,
    dim_of,
    doubt_the_columns,
    doubt_the_order,
    indexed,
    is_in_order,
)

_PARTS_OF_YEAR = ("dayofyear", "week", "weekofyear", "month", "quarter", "season")
PARTS_OF_DATES = (*_PARTS_OF_YEAR, "year")
#: An attribute of a prediction's `time`: the parts that the data have `defined_otherwise`.
OWN_PARTS = "own_parts"
_WEEKEND = (5, 6)
_RESULT_DIMS = ("sample", "past", "horizon", "origin", "quantile")


def by_name(future: Any, units: pd.Index, groups: Groups, read: Set[str]) -> Mapping[Any, Any]:
    """`read` has the names under which the model takes new values."""
    if isinstance(future, pd.DataFrame):
        table = indexed(future, units, groups, read)
        doubt_the_columns(table, units, groups, read, "future")
        return dict(table.items())
    if isinstance(future, xr.Dataset):
        if "time" not in future.coords:
            timed = [name for name, x in future.data_vars.items() if "time" in x.dims]
            doubt_the_order([name for name in timed if name not in read], "future")
        future = with_middles(future)
        return {
            n: future[n]
            for n in (*future.data_vars, *future.coords)
            if n not in (*future.dims, MIDDLE)
        }
    if isinstance(future, xr.DataArray | pd.Series):
        return {future.name: future}
    if not isinstance(future, Mapping | None):
        raise DataError("future must be a Dataset, a DataFrame, or a dict by name.")
    return future or {}


@dataclass(frozen=True)
class Labels:
    times: pd.Index
    #: The times predicted.
    ahead: pd.Index
    units: pd.Index
    groups: Groups
    #: What messages call the values.
    argument: str = "future"
    #: The attribute `label` of the times.
    label: str | None = None

    def array(self, name: str, value: Any, past: xr.DataArray, lag: int) -> xr.DataArray:
        """`past` is the variable in the data, which formulas read at least `lag` steps late."""
        what = f"{name} in {self.argument}"
        if isinstance(value, Mapping | pd.Series | pd.DataFrame):
            label = value.name if isinstance(value, pd.Series) else None
            value = self._from_pandas(
                pd.Series(value) if isinstance(value, Mapping) else value, what
            )
            if label is not None and str(label) != name and "unit" not in value.dims:
                value = self._picked_at(label, value)
        elif not isinstance(value, xr.DataArray):
            if np.ndim(value) > 1 or is_dataclass(value):
                raise DataError(
                    f"{what} needs labelled numbers. Give a DataArray, as on (time, unit)."
                )
            value = xr.DataArray(np.asarray(value), dims=("time",) * np.ndim(value))
        if past.dtype.kind in "biuf" and value.dtype.kind in "SUM":
            raise DataError(f"{what} must hold numbers, as it does in the data. Convert it.")
        sizes = {"unit": len(self.units)}
        if "unit" not in value.coords:
            picked = (str(n) for n in value.coords if not value[n].dims)
            sizes |= {
                n: len(self.groups.labels(n))
                for n in picked
                if self.groups.has(n) and self.groups.is_code(n)
            }
        self._check_extra_dims(value, what)
        if value.chunks is None and not value._in_memory:  # a file that was opened without dask
            members = [dim for dim in value.dims if dim not in OWN_DIMS]
            value = value.chunk(dict.fromkeys(members, 1)) if members else value.compute()
        doubt_picked_labels(value, what, sizes, "give the others too, with their usual values")
        if "time" in value.dims:
            value = self._timed(value, what, lag)
        for dim in {"unit", "source"} & set(value.dims):
            at = schema.locate(self.units, value.get_index(dim), what, dim)
            value = selected(value, dim, at).assign_coords({dim: self.units.to_numpy()})
        return bare(self.groups.spread(bare(value), what))

    def _from_pandas(self, value: pd.Series | pd.DataFrame, what: str) -> xr.DataArray:
        series: Any = value.stack() if isinstance(value, pd.DataFrame) else value
        if is_in_order(series.index):
            if "i" in (self.times.dtype.kind, self.units.dtype.kind):
                raise DataError(f"{what} has an unnamed index. Name it 'time' or 'unit'.")
            return xr.DataArray(series.to_numpy(), dims="time")
        return on_dims(series, self.units, what)

    def _picked_at(self, label: Hashable, value: xr.DataArray) -> xr.DataArray:
        """A column of a table is named after its unit or group, which it keeps."""
        levels = label if isinstance(label, tuple) else (label,)
        # A header that was read as a number has lost its leading zeros.
        named = {text.lstrip("0") for text in schema.as_text(levels)}
        is_unit = any(unit.lstrip("0") in named for unit in schema.as_text(self.units))
        dims = ["unit"] if is_unit else self.groups.with_any(levels)
        return value.assign_coords({dim: str(label) for dim in dims if dim not in value.dims})

    def _check_extra_dims(self, value: xr.DataArray, what: str) -> None:
        for dim in set(value.dims) - {*OWN_DIMS, *self.groups.dims_of(value)}:
            if dim in _RESULT_DIMS:
                raise DataError(f"{what} has the dim {dim!r}, which results use. Rename it.")
            index = value.get_index(dim)
            seems = "time" if index.dtype.kind == "m" else dim_of(index, self.units)
            if str(dim) in ("index", "dim_0", "dim_1") or (seems and seems not in value.dims):
                raise DataError(
                    f"{what} has the dim {dim!r}, whose entries would each become a scenario. If "
                    "they are dates or units, name the dim 'time' or 'unit'; else relabel it."
                )
            is_season = dim in _PARTS_OF_YEAR and "time" not in value.dims
            if is_season or self.groups.has(dim) or self.groups.look_like(index):
                warn(
                    f"Each {dim} of {what} becomes a scenario for all units and times. If each is "
                    f"for some of them only, pick those with .sel({dim}=...); else rename the dim.",
                    DataWarning,
                )

    def _timed(self, value: xr.DataArray, what: str, lag: int) -> xr.DataArray:
        if "time" not in value.coords:
            size = value.sizes["time"]
            if size not in (len(self.ahead), len(self.ahead) - lag):
                raise DataError(f"{what} needs time labels, or {len(self.ahead)} values.")
            doubt_the_order([n for n, x in value.coords.items() if "time" in x.dims], what)
            return value.assign_coords(time=self.ahead[:size])
        times = value.get_index("time")
        dates, encoding = as_dates(times), value["time"].encoding
        if dates is not None and isinstance(self.times, pd.DatetimeIndex):
            times, value = dates, value.assign_coords(time=("time", dates, value["time"].attrs))
            value["time"].encoding = encoding
        _refuse_duplicates(times, what, "times")
        if isinstance(times, pd.DatetimeIndex) and times.hasnans:
            times, value = times.dropna(), value.isel(time=times.notna())
        stated = self.label if self.label in ("start", "end") else None
        periods = Periods(self.times, timeaxis.infer_step(self.times), stated)
        if (at := places_by_period(periods, value["time"], what)) is not None:
            times = self.times[at >= 0].rename("time")
            value = selected(value, "time", at[at >= 0]).assign_coords(time=times)
        if times.dtype.kind != self.times.dtype.kind or not times.isin(self.times).any():
            raise DataError(
                f"{what} has none of the model's times. It is needed for "
                f"{listed(map(timeaxis.label, self.ahead), 3)}: label it with these."
            )
        if len(times) > 1 and _shortest_step(times) < 0.9 * _shortest_step(self.times):
            warn(
                f"{what} has shorter steps than the model, and only its values at the model's own "
                "times were used. Average or sum it over the model's periods first.",
                DataWarning,
            )
        return value


def on_dims(series: pd.Series, units: pd.Index, what: str) -> xr.DataArray:
    """With a dim for each level of the index, named as the Dataset names it."""
    index = series.index
    _refuse_duplicates(index, what, "labels")
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    dims = [dim_of(level, units) or level.name for level in levels]
    if None in dims or len(set(dims)) < len(dims):
        raise DataError(
            f"{what} is labelled {listed(index, 2)}, which are neither dates nor units, or "
            "those twice. Name its index or columns 'time' and 'unit', a group as the "
            "Dataset does, and scenarios otherwise."
        )
    return xr.DataArray.from_series(series.rename_axis(dims))


def doubt_picked_labels(
    value: xr.DataArray, what: str, sizes: Mapping[str, int], remedy: str
) -> None:
    """A selection such as .sel(unit="a") leaves a label, but no dim to match it by."""
    for dim, size in sizes.items():
        if size > 1 and dim in value.coords and not value[dim].dims:
            warn(
                f"{what} was picked at one {dim}, and now stands for all {size} that the model "
                f"reads. For that {dim} alone, {remedy}. For all, add drop=True, or pandas' "
                ".rename(None).",
                DataWarning,
            )


def part_of_dates(time: xr.DataArray, name: Hashable) -> xr.DataArray | None:
    """The labels by which `groupby` sorts these times, if `name` is a part of a date."""
    if name not in PARTS_OF_DATES or time.dtype.kind not in "MO":
        return None
    if name in ("week", "weekofyear"):
        return time.dt.isocalendar()["week"].astype(int) if time.dtype.kind == "M" else None
    return time[f"{time.name}.{name}"]


def defined_otherwise(ds: xr.Dataset) -> list[str]:
    """The variables that are named like a part of the date, and differ from the calendar's."""
    own = (name for name in PARTS_OF_DATES if name in ds.variables and ds[name].dims == ("time",))
    pairs = ((name, part_of_dates(ds["time"], name)) for name in own)
    return [
        n
        for n, parts in pairs
        if parts is not None and ds[n].values.tolist() != parts.values.tolist()
    ]


def doubt_the_calendar(time: xr.DataArray, name: Hashable, what: str) -> None:
    """Warn if `what`, which is matched by this part of the dates, may count it another way."""
    advice = f"If that is not meant, put {what} on the times yourself."
    if name in time.attrs.get(OWN_PARTS, "").split():
        warn(
            f"{what} is matched by the calendar's {name}, and not by the data's own variable "
            f"{name!r}, which differs. {advice}",
            DataWarning,
        )
    elif name in ("week", "weekofyear") and _names_weeks_by_weekends(time):
        warn(
            f"{what} is matched by ISO weeks, from Monday to Sunday. MMWR weeks begin on Sunday, "
            f"and their numbers can be one ahead. {advice}",
            DataWarning,
        )


def _names_weeks_by_weekends(time: xr.DataArray) -> bool:
    is_weekend = np.isin(time.dt.dayofweek, _WEEKEND).all()
    return bool(is_weekend and timeaxis.recorded_step(time).size >= 7 * 86400)


def _shortest_step(times: pd.Index) -> float:
    is_dated = isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex)
    return float(np.diff(np.sort(timeaxis.seconds(times) if is_dated else times)).min())


def _refuse_duplicates(labels: pd.Index, what: str, noun: str) -> None:
    if not labels.is_unique:
        repeated = listed(map(timeaxis.label, labels[labels.duplicated()]), 3)
        raise DataError(
            f"{what} has duplicate {noun}: {repeated}. Merge or drop them, or put what tells them "
            "apart, such as a scenario, into the index."
        )


def selected(array: xr.DataArray, dim: Hashable, at: np.ndarray) -> xr.DataArray:
    """Select by a slice where one will do: that copies nothing, and keeps lazy chunks."""
    is_run = at.size and (np.diff(at) == 1).all()
    return array.isel({dim: slice(at[0], at[-1] + 1) if is_run else at})


def bare(array: xr.DataArray) -> xr.DataArray:
    return array.drop_vars([name for name in array.coords if name not in array.dims])


def extra_dims(arrays: list[xr.DataArray]) -> tuple[dict[Hashable, int], dict[Hashable, Any]]:
    """The sizes and labels of dims beyond the data's."""
    try:
        xr.align(*arrays, join="exact", exclude=OWN_DIMS, copy=False)
    except ValueError as error:
        raise DataError("The variables of future disagree on their extra dims.") from error
    sizes = {dim: n for a in arrays for dim, n in a.sizes.items() if dim not in OWN_DIMS}
    return sizes, {dim: a[dim].variable for a in arrays for dim in a.indexes if dim in sizes}
