"""Whatever a user offers as `future`, as DataArrays on the model's times and units."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.errors import DataError, DataWarning, listed, warn

_OWN_DIMS = ("time", "unit", "source")
_PARTS_OF_YEAR = ("dayofyear", "week", "weekofyear", "month", "quarter", "season")
_SIDES = ("", "source_")
_RESULT_DIMS = ("sample", "past", "horizon", "origin", "quantile")


#: A Dataset's labels on `unit` alone, such as a stratum or a region.
Groups = Mapping[Hashable, xr.Variable]


def groups_of(ds: xr.Dataset) -> Groups:
    return {
        name: variable
        for name, variable in ds.variables.items()
        if variable.dims == ("unit",) and name != "unit" and variable.dtype.kind != "f"
    }


def by_name(
    future: Any, units: pd.Index, groups: Groups, covariates: list[str]
) -> Mapping[Any, Any]:
    if isinstance(future, pd.DataFrame):
        return dict(_indexed(future, units, groups, covariates).items())
    if isinstance(future, xr.Dataset):
        return {n: future[n] for n in (*future.data_vars, *future.coords) if n not in future.dims}
    if isinstance(future, xr.DataArray | pd.Series):
        return {future.name: future}
    if not isinstance(future, Mapping | None):
        raise DataError("future must be a Dataset, a DataFrame, or a dict by name.")
    return future or {}


def _indexed(
    table: pd.DataFrame, units: pd.Index, groups: Groups, covariates: list[str]
) -> pd.DataFrame:
    """Columns of labels must not be passed over, or the rows would be read by position."""

    def with_keys(table: pd.DataFrame, keys: list[Any]) -> pd.DataFrame:
        index = table.index
        has_labels = index.nlevels > 1 or index.name in groups or _dim_of(index, units)
        return table.set_index(keys, append=bool(has_labels)) if keys else table

    table = with_keys(
        table,
        [
            name
            for name, column in table.items()
            if name in _OWN_DIMS or (name not in covariates and _dim_of(pd.Index(column), units))
        ],
    )
    dims = [_dim_of(table.index.get_level_values(k), units) for k in range(table.index.nlevels)]
    if "unit" in dims or table.shape[1] < 2:
        return table
    one_row_a_time = "time" in dims and table.index.is_unique
    return with_keys(
        table,
        [
            name
            for name, column in table.items()
            if name in groups
            and name not in table.index.names
            and _labels_groups(column, groups[name], name in covariates, one_row_a_time)
        ],
    )


def _labels_groups(
    column: pd.Series, group: xr.Variable, is_covariate: bool, one_row_a_time: bool
) -> bool:
    """Whether a column says which units a row is for, and is not a covariate's new value."""
    has_all = set(schema.as_text(group.values)) <= set(schema.as_text(column.to_numpy()))
    if is_covariate:
        return has_all and column.nunique() > 1 and not one_row_a_time
    return has_all or column.dtype.kind not in "biuf"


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
            if np.ndim(value) > 1:
                raise DataError(f"{what} needs labels. Give a DataArray on (time, unit).")
            value = xr.DataArray(np.asarray(value), dims=("time",) * np.ndim(value))
        if past.dtype.kind in "biuf" and value.dtype.kind in "SUM":
            raise DataError(f"{what} must hold numbers, as it does in the data. Convert it.")
        sizes = {"unit": len(self.units)}
        if "unit" not in value.coords:
            picked = set(map(str, value.coords)) & self.groups.keys() - {name}
            sizes |= {n: len(set(schema.as_text(self.groups[n].values))) for n in picked}
        self._check_extra_dims(value, name, what)
        doubt_picked_labels(value, what, sizes)
        if "time" in value.dims:
            value = self._timed(value, what, lag)
        for dim in {"unit", "source"} & set(value.dims):
            at = schema.locate(self.units, value.get_index(dim), what, dim)
            value = value.isel({dim: at}).assign_coords({dim: self.units.to_numpy()})
        return bare(self._spread(value, name, what)).compute()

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

    def _spread(self, value: xr.DataArray, name: str, what: str) -> xr.DataArray:
        """Values by age group or by region belong to the units in each, and are no scenarios."""
        at: dict[Hashable, xr.Variable] = {}
        for dim in value.dims:
            group = dim if dim in self.groups else str(dim).removeprefix(_SIDES[1])
            if group in self.groups and group != name:
                own = schema.as_text(self.groups[group].values)
                found = schema.locate(own, value.get_index(dim), what, str(dim))
                at[dim] = xr.Variable("unit" if group == dim else "source", found)
        onto = {index.dims[0] for index in at.values()}
        at |= {dim: xr.Variable(dim, np.arange(len(self.units))) for dim in onto & set(value.dims)}
        return bare(value).isel(at).assign_coords(dict.fromkeys(onto, self.units.to_numpy()))

    def _seems_no_scenario(self, dim: Hashable, value: xr.DataArray) -> bool:
        if dim in _PARTS_OF_YEAR and "time" not in value.dims:
            return True
        labels = value.get_index(dim)
        if labels.dtype.kind != "O" or labels.size < 2:
            return False
        own = set(schema.as_text(labels))
        texts = (group.values for group in self.groups.values() if group.dtype.kind in "OUT")
        return any(isinstance(x[0], str) and set(x) == own for x in texts)

    def _check_extra_dims(self, value: xr.DataArray, name: str, what: str) -> None:
        grouped = {f"{side}{group}" for group in self.groups.keys() - {name} for side in _SIDES}
        for dim in set(value.dims) - set(_OWN_DIMS) - grouped:
            if dim in _RESULT_DIMS:
                raise DataError(f"{what} has the dim {dim!r}, which results use. Rename it.")
            index = value.get_index(dim)
            seems = "time" if index.dtype.kind == "m" else _dim_of(index, self.units)
            if str(dim) in ("index", "dim_0", "dim_1") or (seems and seems not in value.dims):
                raise DataError(
                    f"{what} has the dim {dim!r}, whose entries would each become a scenario. If "
                    "they are dates or units, name the dim 'time' or 'unit'; else relabel it."
                )
            if self._seems_no_scenario(dim, value):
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
