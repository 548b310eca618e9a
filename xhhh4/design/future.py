"""Whatever a user offers as `future`, as DataArrays on the model's times and units."""

import re
from collections.abc import Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, is_dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.design.groups import Groups
from xhhh4.errors import DataError, DataWarning, listed, warn

_OWN_DIMS = ("time", "unit", "source")
_PARTS_OF_YEAR = ("dayofyear", "week", "weekofyear", "month", "quarter", "season")
_RESULT_DIMS = ("sample", "past", "horizon", "origin", "quantile")


def by_name(future: Any, units: pd.Index, groups: Groups, read: Set[str]) -> Mapping[Any, Any]:
    """`read` has the names under which the model takes new values."""
    if isinstance(future, pd.DataFrame):
        return dict(_indexed(future, units, groups, read).items())
    if isinstance(future, xr.Dataset):
        return {n: future[n] for n in (*future.data_vars, *future.coords) if n not in future.dims}
    if isinstance(future, xr.DataArray | pd.Series):
        return {future.name: future}
    if not isinstance(future, Mapping | None):
        raise DataError("future must be a Dataset, a DataFrame, or a dict by name.")
    return future or {}


def _indexed(table: pd.DataFrame, units: pd.Index, groups: Groups, read: Set[str]) -> pd.DataFrame:
    """Columns of labels must not be passed over, or the rows would be read by position."""

    def has_labels() -> bool:
        index = table.index
        return index.nlevels > 1 or groups.has(index.name) or bool(_dim_of(index, units))

    def with_keys(keys: Sequence[Any]) -> pd.DataFrame:
        return table.set_index(list(keys), append=has_labels()) if keys else table

    unread = [name for name in table if name not in read]
    table = with_keys(
        [n for n in table if n in _OWN_DIMS or (n in unread and _dim_of(pd.Index(table[n]), units))]
    )
    dims = [_dim_of(table.index.get_level_values(k), units) for k in range(table.index.nlevels)]
    if "unit" in dims or len(units) == 1:
        return table
    columns = [n for n in table if n not in table.index.names]
    table = with_keys(
        [n for n in columns if groups.is_stratum(n) or (n in unread and groups.are_in(table[n]))]
    )
    if has_labels() and table.index.is_unique:
        return table
    # A variable of the model may hold new values, so it labels rows only if nothing else does.
    possible = [
        n
        for n in table
        if n in read
        and groups.has(n)
        and groups.labels(n) == set(schema.as_text(table[n].to_numpy()))
    ]
    for size in range(1, min(4, table.shape[1])):
        for keys in combinations(possible, size):
            if with_keys(keys).index.is_unique:
                warn(
                    f"{listed(keys)} in future was taken to say which units a row is for, and not "
                    "as new values. Say which columns do so with set_index().",
                    DataWarning,
                )
                return with_keys(keys)
    return table


@dataclass(frozen=True)
class Labels:
    times: pd.Index
    #: The times predicted.
    ahead: pd.Index
    units: pd.Index
    groups: Groups

    def array(self, name: str, value: Any, past: xr.DataArray, lag: int) -> xr.DataArray:
        """`past` is the variable in the data, which formulas read at least `lag` steps late."""
        what = f"{name} in future"
        if isinstance(value, Mapping | pd.Series | pd.DataFrame):
            value = self._from_pandas(
                pd.Series(value) if isinstance(value, Mapping) else value, what
            )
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
            picked = (str(n) for n in value.coords if n != name and not value[n].dims)
            sizes |= {n: len(self.groups.labels(n)) for n in picked if self.groups.has(n)}
        self._check_extra_dims(value, name, what)
        doubt_picked_labels(value, what, sizes)
        if "time" in value.dims:
            value = self._timed(value, what, lag)
        for dim in {"unit", "source"} & set(value.dims):
            at = schema.locate(self.units, value.get_index(dim), what, dim)
            value = value.isel({dim: at}).assign_coords({dim: self.units.to_numpy()})
        return bare(self.groups.spread(bare(value), name, what)).compute()

    def _from_pandas(self, value: pd.Series | pd.DataFrame, what: str) -> xr.DataArray:
        series: Any = value.stack() if isinstance(value, pd.DataFrame) else value
        index = series.index
        if isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0:
            if "i" in (self.times.dtype.kind, self.units.dtype.kind):
                raise DataError(f"{what} has an unnamed index. Name it 'time' or 'unit'.")
            return xr.DataArray(series.to_numpy(), dims="time")
        _refuse_duplicates(index, what, "labels")
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        dims = [_dim_of(level, self.units) or level.name for level in levels]
        if None in dims or len(set(dims)) < len(dims):
            raise DataError(
                f"{what} is labelled {listed(index, 2)}, which are neither dates nor units, or "
                "those twice. Name its index or columns 'time' and 'unit', a group as the "
                "Dataset does, and scenarios otherwise."
            )
        return xr.DataArray.from_series(series.rename_axis(dims))

    def _check_extra_dims(self, value: xr.DataArray, name: str, what: str) -> None:
        for dim in set(value.dims) - {*_OWN_DIMS, *self.groups.dims_of(value, name)}:
            if dim in _RESULT_DIMS:
                raise DataError(f"{what} has the dim {dim!r}, which results use. Rename it.")
            index = value.get_index(dim)
            seems = "time" if index.dtype.kind == "m" else _dim_of(index, self.units)
            if str(dim) in ("index", "dim_0", "dim_1") or (seems and seems not in value.dims):
                raise DataError(
                    f"{what} has the dim {dim!r}, whose entries would each become a scenario. If "
                    "they are dates or units, name the dim 'time' or 'unit'; else relabel it."
                )
            is_season = dim in _PARTS_OF_YEAR and "time" not in value.dims
            if is_season or self.groups.look_like(index):
                warn(
                    f"Each {dim} of {what} becomes a scenario for all units and times. If each is "
                    f"for some of them only, pick those with .sel({dim}=...) first.",
                    DataWarning,
                )

    def _timed(self, value: xr.DataArray, what: str, lag: int) -> xr.DataArray:
        if "time" not in value.coords:
            size = value.sizes["time"]
            if size not in (len(self.ahead), len(self.ahead) - lag):
                raise DataError(f"{what} needs time labels, or {len(self.ahead)} values.")
            return value.assign_coords(time=self.ahead[:size])
        times = value.get_index("time")
        dates = _dates(times)
        if dates is not None and isinstance(self.times, pd.DatetimeIndex):
            times, value = dates, value.assign_coords(time=dates.rename("time"))
        _refuse_duplicates(times, what, "times")
        if times.dtype.kind != self.times.dtype.kind or not times.isin(self.times).any():
            raise DataError(
                f"{what} has none of the model's times. The forecast is for "
                f"{listed(map(timeaxis.label, self.ahead), 3)}: label it with these."
            )
        if len(times) > 1 and _shortest_step(times) < 0.9 * _shortest_step(self.times):
            warn(
                f"{what} has shorter steps than the model, and only its values at the model's own "
                "times were used. Average or sum it over the model's periods first.",
                DataWarning,
            )
        return value


def doubt_picked_labels(value: xr.DataArray, what: str, sizes: Mapping[str, int]) -> None:
    """A selection such as .sel(unit="a") leaves a label, but no dim to match it by."""
    for dim, size in sizes.items():
        if size > 1 and dim in value.coords and not value[dim].dims:
            warn(
                f"{what} was picked at one {dim}, and now stands for all {size} that the model "
                f"reads. For that {dim} alone, pick it with a list, as in .sel({dim}=[...]); for "
                "all, add drop=True.",
                DataWarning,
            )


def _shortest_step(times: pd.Index) -> float:
    is_dated = isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex)
    return float(np.diff(np.sort(timeaxis.seconds(times) if is_dated else times)).min())


def _refuse_duplicates(labels: pd.Index, what: str, noun: str) -> None:
    if not labels.is_unique:
        repeated = listed(map(timeaxis.label, labels[labels.duplicated()]), 3)
        raise DataError(f"{what} has duplicate {noun}: {repeated}. Merge or drop them.")


def _dates(labels: pd.Index) -> pd.Index | None:
    """The labels as dates, if they are dates, periods or ISO text."""
    if isinstance(labels, pd.DatetimeIndex | xr.CFTimeIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    texts = pd.Index(schema.as_text(labels), dtype=object)
    if len(texts) and texts.str.match(r"\d{4}-\d\d-\d\d").all():
        return pd.to_datetime(texts, format="ISO8601", errors="coerce")
    return None


def _dim_of(labels: pd.Index, units: pd.Index) -> Hashable | None:
    """Which of the data's dims these labels belong on, if any."""
    if labels.name in _OWN_DIMS:
        return labels.name
    texts = schema.as_text(labels)
    # Dates in other spellings count too, so that they are refused and not passed over.
    if _dates(labels) is not None or all(re.match(r"\d+[-/.]\d+[-/.]\d|\d{4}-", t) for t in texts):
        return "time"
    if not isinstance(labels, pd.RangeIndex) and set(schema.as_text(units)) <= set(texts):
        return "unit"
    return None


def bare(array: xr.DataArray) -> xr.DataArray:
    return array.drop_vars([name for name in array.coords if name not in array.dims])


def extra_dims(arrays: list[xr.DataArray]) -> tuple[dict[Hashable, int], dict[Hashable, Any]]:
    """The sizes and labels of dims beyond the data's."""
    try:
        xr.align(*arrays, join="exact", exclude=_OWN_DIMS, copy=False)
    except ValueError as error:
        raise DataError("The variables of future disagree on their extra dims.") from error
    sizes = {dim: n for a in arrays for dim, n in a.sizes.items() if dim not in _OWN_DIMS}
    return sizes, {dim: a[dim].variable for a in arrays for dim in a.indexes if dim in sizes}
