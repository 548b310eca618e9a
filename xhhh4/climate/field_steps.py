"""Which time steps of a field fall into each reporting period, in whatever calendar it has."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.errors import DataError, DataWarning, counted, listed, warn

_DAY = 86400


class FieldSteps(NamedTuple):
    """Period k holds the field's steps bounds[k]:bounds[k + 1]."""

    bounds: np.ndarray
    complete: np.ndarray


def steps_by_period(time: xr.DataArray, stamps: pd.Index) -> FieldSteps:
    """`stamps` are the field's times, ascending."""
    times = time.to_index()
    step = timeaxis.infer_step(times) if len(times) > 1 else timeaxis.recorded_step(time)
    if stamps.empty:
        raise DataError("The field has no times. Check the selection that made it.")
    if not stamps.is_unique:
        repeated = listed(map(timeaxis.label, stamps[stamps.duplicated()]))
        raise DataError(f"The field has duplicate times: {repeated}. Use .drop_duplicates().")
    dated = isinstance(stamps, pd.DatetimeIndex | xr.CFTimeIndex)
    if dated == (step.kind == "integer"):
        raise DataError(
            "The field and the Dataset must both have dates as times, or both integers."
        )
    ticks, edges = _on_one_scale(times, step, stamps)
    spacing = np.median(np.diff(ticks)) if ticks.size > 1 else np.median(np.diff(edges))
    if spacing > np.diff(edges).max():
        raise DataError(
            "The field's time steps are longer than the Dataset's. Interpolate the field first, "
            "as with .resample(time='1D').interpolate(), or aggregate the counts."
        )
    bounds = np.searchsorted(ticks, edges)
    first, last = np.minimum(bounds[:-1], ticks.size - 1), np.maximum(bounds[1:] - 1, 0)
    breaks = np.concatenate([[0], np.cumsum(np.diff(ticks) > 1.5 * spacing)])
    complete = (
        (np.diff(bounds) > 0)
        & (ticks[first] - spacing < edges[:-1])
        & (ticks[last] + spacing >= edges[1:])
        & (breaks[first] == breaks[last])
    )
    span = f"The field runs from {timeaxis.label(stamps[0])} to {timeaxis.label(stamps[-1])}."
    if not complete.any():
        raise DataError(f"The field covers no period of the Dataset in full. {span}")
    if not complete.all():
        warn(
            f"{counted(int((~complete).sum()), 'period')} not or only partly covered by the field "
            f"became NaN: {listed(map(timeaxis.label, times[~complete]), 3)}. {span}",
            DataWarning,
        )
    if dated and spacing > _DAY and not np.isin(edges[:-1][complete], ticks).all():
        warn(
            "The field's time steps straddle the Dataset's periods, and each counts wholly for the "
            "period that holds its label. Resample the field to days first.",
            DataWarning,
        )
    return FieldSteps(bounds, complete)


def _on_one_scale(times: Any, step: timeaxis.Step, stamps: Any) -> tuple[np.ndarray, np.ndarray]:
    """The stamps and the edges of the periods, in integers, months or seconds."""
    if step.kind == "integer":
        return np.asarray(stamps), times[0] + step.size * np.arange(len(times) + 1)
    ticks = timeaxis.seconds(stamps)
    if step.kind == "months":
        # A period that is labelled by its last day began step.size - 1 months earlier.
        first = _months(times)[0] - (step.size - 1) * step.month_end
        months = first + step.size * np.arange(len(times) + 1)
        if ticks.size == 1 or np.diff(ticks).min() >= 28 * _DAY:
            return _months(stamps), months
        return ticks, _in_calendar(stamps, months, 0)
    edges: Any = timeaxis.extend(times, step, 1)
    clock = np.asarray(edges.hour) * 3600 + np.asarray(edges.minute) * 60 + np.asarray(edges.second)
    return ticks, _in_calendar(stamps, _months(edges), (np.asarray(edges.day) - 1) * _DAY + clock)


def _months(dates: Any) -> np.ndarray:
    return np.asarray(dates.year, dtype=np.int64) * 12 + np.asarray(dates.month) - 1


def _in_calendar(stamps: Any, months: np.ndarray, into_month: Any) -> np.ndarray:
    """Dates as seconds in the stamps' calendar. A day that it lacks is the next month's first."""
    both = np.stack([months, months + 1])
    if isinstance(stamps, pd.DatetimeIndex):
        starts = (both - 1970 * 12).astype("M8[M]").astype("M8[s]").astype(np.int64)
    else:
        firsts = [
            stamps.date_type(month // 12, month % 12 + 1, 1) for month in both.ravel().tolist()
        ]
        starts = timeaxis.seconds(xr.CFTimeIndex(firsts)).reshape(both.shape)
    return np.minimum(starts[0] + into_month, starts[1])
