"""The user's `start`, matched to a design's times and units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.design.design import Design
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.inputs.labels import doubt_picked_labels
from xhhh4.inputs.rows import dim_of


def start_counts(design: Design, start: Any, first: int) -> np.ndarray:
    """On (sample or 1, time, unit) up to the time before `first`; NaN where the data are to serve.

    Counts without a time stand for every lag.
    """
    units = design.frame.units
    if isinstance(start, xr.Dataset):
        start = start["simulated" if "simulated" in start else design.frame.response]
    if isinstance(start, pd.DataFrame):
        start = xr.DataArray(start.rename_axis(index="time", columns="unit"))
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
