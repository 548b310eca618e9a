"""The user's `start`, matched to a design's times and units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.design.design import Design
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.inputs.groups import Groups
from xhhh4.inputs.labels import doubt_picked_labels, on_dims
from xhhh4.inputs.rows import (
    as_dates,
    dim_of,
    doubt_the_columns,
    doubt_the_order,
    indexed,
    is_in_order,
)


def start_counts(ds: xr.Dataset, design: Design, start: Any, first: int) -> np.ndarray | None:
    """On (sample or 1, time, unit) up to the time before `first`; NaN where the data are to serve.

    Counts without a time stand for every lag.
    """
    if start is None:
        return None
    units = design.frame.units
    if isinstance(start, xr.Dataset):
        start = start["simulated" if "simulated" in start else design.frame.response]
    if isinstance(start, pd.DataFrame):
        start = _from_table(start, ds, design)
    elif isinstance(start, pd.Series):
        start = _row_or_column(start, units)
    elif isinstance(start, Mapping):
        start = xr.DataArray(list(start.values()), {"unit": list(start)}, "unit")
    if not isinstance(start, xr.DataArray):
        if np.ndim(start) > 0 and len(units) > 1:
            raise DataError("start needs unit labels: give a DataArray, a dict or one number.")
        start = xr.DataArray(start, dims=("time",) * np.ndim(start))
    dims = ("sample", "time", "unit")
    if set(start.dims) - set(dims) or start.dtype.kind not in "biuf" or not start.size:
        raise DataError(
            f"start has {start.dtype} on {dict(start.sizes)}; it needs counts on any of {dims}."
        )
    sizes = {"unit": len(units), "time": design.depth}
    doubt_picked_labels(start, "start", sizes, "pick it with a list: .sel(...=[...]) or [[...]]")
    counts = np.array(start.variable.set_dims(dims).transpose(*dims).values, dtype=float)
    if "unit" in start.dims:
        counts = _placed(counts, 2, _unit_places(start.get_index("unit"), units))
    if "time" in start.indexes:
        counts = _placed(counts, 1, _time_places(start.get_index("time"), design, first))
    counts = np.broadcast_to(
        counts, (len(counts), counts.shape[1] if "time" in start.dims else design.depth, len(units))
    )
    schema.check_counts(counts.reshape(-1, len(units)).T, "start", (), units)
    return counts


def _from_table(table: pd.DataFrame, ds: xr.Dataset, design: Design) -> xr.DataArray:
    """One with a column for each unit, or with one column of counts."""
    frame, groups = design.frame, Groups(ds)
    is_unit = np.isin(schema.as_text(table.columns), schema.as_text(frame.units))
    numbers = table.select_dtypes("number").columns.difference(["time"], sort=False)
    read = set(numbers) if is_unit.any() else {frame.response}
    table = indexed(table, frame.units, groups, read)
    if not is_unit.any() and table.shape[1] == 1:
        read = set(table.columns)
    # Where the times are numbers, so are the labels of an unnamed index.
    in_order = is_in_order(table.index) and frame.times.dtype.kind != "i"
    if is_unit.any():
        if table.index.nlevels > 1:
            raise DataError(
                f"start has a column for each unit, and its rows are labelled by "
                f"{listed(name or 'the index' for name in table.index.names)}. Keep only the "
                "one that has the Dataset's times."
            )
        known = set(schema.as_text(frame.units))
        spare = [name for name, text in zip(table, schema.as_text(table)) if text not in known]
        doubt_the_order(spare * in_order, "start")
        table = table.drop(columns=[name for name in spare if name not in read])
        array = xr.DataArray(table.rename_axis(index="time", columns="unit"))
        return array.drop_vars("time") if in_order else array
    if not read <= set(table.columns):
        raise DataError(
            f"start has the columns {listed(table.columns)}. Name them after the units, or name "
            f"the one with the counts {frame.response!r}."
        )
    doubt_the_columns(table, frame.units, groups, read, "start")
    counts = table[read.pop()]
    if is_in_order(counts.index):
        array = xr.DataArray(counts.rename_axis("time"))
        return array.drop_vars("time") if in_order else array
    array = on_dims(counts, frame.units, "start")
    by_group = groups.dims_of(array)
    if by_group and np.prod([array.sizes[dim] for dim in by_group]) < len(frame.units):
        raise DataError(
            f"start has counts by {listed(by_group)}, which several units share. Give each its own."
        )
    return groups.spread(array, "start")


def _row_or_column(series: pd.Series, units: pd.Index) -> xr.DataArray:
    """One that was taken from a table is named after its time or unit, which it keeps."""
    index, name = series.index, series.name
    if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) or index.name == "time":
        counts = series.astype(float) if series.dtype.kind in "iuf" else series  # nullable ones too
        array = xr.DataArray(counts.rename_axis("time"))
        # Whatever its name, a series of counts is most likely that of one unit.
        return array if name is None else array.assign_coords(unit=str(name))
    array = xr.DataArray(series.tolist(), {"unit": list(index)}, "unit")
    is_row = (
        dim_of(pd.Index([name]), units) == "time" if isinstance(name, str) else name is not None
    )
    return array.assign_coords(time=str(name)) if is_row else array


def _placed(counts: np.ndarray, axis: int, found: np.ndarray) -> np.ndarray:
    """`found` is -1 where the start has nothing."""
    absent = (found < 0).reshape([-1 if k == axis else 1 for k in range(3)])
    return np.where(absent, np.nan, counts.take(found, axis))


def _unit_places(labels: pd.Index, units: pd.Index) -> np.ndarray:
    given, known = schema.as_text(labels), schema.as_text(units)
    present = sorted(set(known) & set(given))
    # With some units absent, a label that is none of the model's is more likely misspelt than
    # spare.
    schema.locate(present if len(present) == len(given) else known, given, "start", "unit")
    return pd.Index(given, dtype=object).get_indexer(pd.Index(known, dtype=object))


def _time_places(labels: pd.Index, design: Design, first: int) -> np.ndarray:
    times = design.frame.times
    if isinstance(times, pd.DatetimeIndex) and (dates := as_dates(labels)) is not None:
        labels = dates
    if not labels.is_unique:
        raise DataError(
            "start has duplicate times: "
            f"{listed(map(timeaxis.label, labels[labels.duplicated()]))}."
        )
    found = (
        labels.get_indexer(times[:first])
        if labels.dtype.kind == times.dtype.kind
        else np.full(first, -1)
    )
    if (found[-design.depth :] < 0).all():
        needed = listed(map(timeaxis.label, times[max(first - design.depth, 0) : first][::-1]), 3)
        raise DataError(
            f"start has none of the times before the first predicted one ({needed or 'none'}). "
            "Label it with these; or to use its counts whatever their dates, drop its labels "
            "with .drop_vars('time')."
        )
    if (labels > times[first - 1]).any():
        warn(
            f"start has times after the origin, {timeaxis.label(times[first - 1])}, which were not "
            "used. To begin later, add those times to the data.",
            DataWarning,
        )
    return found[np.argmax(found >= 0) :]
