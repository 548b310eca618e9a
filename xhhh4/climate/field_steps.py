"""Which time steps of a field fall into each reporting period, in whatever calendar it has."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError, DataWarning, counted, listed, warn

_DAY = 86400


class FieldSteps(NamedTuple):
    """Period k holds the field's steps bounds[k]:bounds[k + 1]."""

    bounds: np.ndarray
    complete: np.ndarray
    #: Per step, where they differ: its weight in a mean.
    lengths: np.ndarray | None
    #: How many steps make a day; 0 where they are longer.
    per_day: int


def steps_by_period(time: xr.DataArray, field_time: xr.DataArray) -> FieldSteps:
    """The field's times are ascending."""
    periods, labels = Periods.of(time), field_time.to_index()
    times = periods.times
    if labels.empty:
        raise DataError("The field has no times. Check the selection that made it.")
    if not labels.is_unique:
        repeated = listed(map(timeaxis.label, labels[labels.duplicated()]))
        raise DataError(f"The field has duplicate times: {repeated}. Use .drop_duplicates().")
    dated = isinstance(labels, pd.DatetimeIndex | xr.CFTimeIndex)
    if dated == (periods.step.kind == "integer"):
        raise DataError(
            "The field and the Dataset must both have dates as times, or both integers."
        )
    periods.warn_if_doubtful("reducing the field")
    stamps = _in_zone_of(times, _starts(field_time)) if dated else labels
    ticks, edges = _on_one_scale(periods, stamps)
    gaps = np.diff(ticks) if ticks.size > 1 else np.diff(edges)
    spacing = np.median(gaps)
    if spacing > np.diff(edges).max():
        raise DataError(
            "The field's time steps are longer than the Dataset's. Interpolate the field first, "
            f"as with .resample({field_time.name}='1D').interpolate(), or aggregate the counts."
        )
    lengths = _lengths(stamps) if dated else None
    # The last dekad or pentad of a month can be a day longer than the others.
    longest = spacing + _DAY * (lengths is not None and spacing > _DAY)
    bounds = np.searchsorted(ticks, edges)
    first, last = np.minimum(bounds[:-1], ticks.size - 1), np.maximum(bounds[1:] - 1, 0)
    breaks = np.concatenate([[0], np.cumsum(np.diff(ticks) > 1.5 * spacing)])
    complete = (
        (np.diff(bounds) > 0)
        & (ticks[first] - spacing < edges[:-1])
        & (ticks[last] + longest >= edges[1:])
        & (breaks[first] == breaks[last])
    )
    span = f"The field runs from {timeaxis.label(labels[0])} to {timeaxis.label(labels[-1])}."
    if breaks[-1]:
        gap = timeaxis.label(labels[int(np.argmax(breaks > 0)) - 1])
        span += f" Its steps are uneven, with a gap after {gap}."
    if not complete.any():
        raise DataError(f"The field covers no period of the Dataset in full. {span}")
    if not complete.all():
        warn(
            f"{counted(int((~complete).sum()), 'period')} not or only partly covered by the field "
            f"became NaN: {listed(map(timeaxis.label, times[~complete]), 3)}. {span}",
            DataWarning,
        )
    if lengths is None and (gaps < spacing / 1.5).any():
        warn(
            f"The field's steps are uneven, as after {timeaxis.label(labels[int(gaps.argmin())])}, "
            "and each counts the same. Resample the field to even steps first.",
            DataWarning,
        )
    within_months = lengths is not None and periods.step.kind == "months"
    if (
        dated
        and spacing > _DAY
        and not (within_months or np.isin(edges[:-1][complete], ticks).all())
    ):
        warn(
            "The field's time steps straddle the Dataset's periods, and each counts wholly for the "
            "period that holds its label. Resample the field to days first.",
            DataWarning,
        )
    return FieldSteps(
        bounds, complete, lengths, int(_DAY // spacing) if dated and spacing > 1 else 0
    )


def _starts(field_time: xr.DataArray) -> pd.Index:
    """A moment within each step of the field: its start, where that is known."""
    stamps: Any = field_time.to_index()
    has_bounds = field_time.attrs.get("bounds") or field_time.encoding.get("bounds")
    if has_bounds:
        ticks = timeaxis.seconds(stamps)
        spacing = np.median(np.diff(ticks)) if ticks.size > 1 else _DAY
        monthly = spacing >= 28 * _DAY
        # A label in the middle of its step needs no bounds.
        if (
            (np.asarray(stamps.day) == 1).all()
            if monthly
            else not (ticks % min(spacing, _DAY)).any()
        ):
            warn(
                "The field's time names bounds that it no longer has, so its labels may be the "
                "ends of their steps. They were taken as the starts. Pass the Dataset with the "
                "bounds, as in ds[['rain', 'time_bnds']].",
                DataWarning,
            )
    try:
        own = Periods.of(field_time)
    except DataError:  # uneven steps
        return stamps
    if own.is_doubtful and not has_bounds:
        warn(
            f"The field's weeks are dated by {stamps[0].day_name()}s, which were taken to begin "
            "them. If they end them, as after resample, set "
            f"field.{field_time.name}.attrs['label'] = 'end'; else 'start'.",
            DataWarning,
        )
    return own.starts if own.by_ends else stamps


def _in_zone_of(times: Any, stamps: Any) -> pd.Index:
    """Steps within a day go to the counts' time zone; by CF, those without one are in UTC."""
    zone = getattr(times, "tz", None)
    if zone is None or stamps.size < 2 or np.median(np.diff(timeaxis.seconds(stamps))) >= _DAY:
        return stamps
    if isinstance(stamps, xr.CFTimeIndex):
        return xr.CFTimeIndex(stamps + times[0].replace(month=1, day=15).utcoffset())
    return (stamps.tz_localize("UTC") if stamps.tz is None else stamps).tz_convert(zone)


def _lengths(stamps: Any) -> np.ndarray | None:
    """The days in each step, for steps that follow the months: months, dekads and pentads."""
    gaps = np.diff(timeaxis.seconds(stamps)) / _DAY
    day, month = np.asarray(stamps.day), np.asarray(stamps.days_in_month)
    if gaps.size and 28 <= np.median(gaps) <= 31:
        return month * 1.0
    for size in (5, 10):
        part = np.minimum((day - 1) // size, 30 // size - 1)
        offsets = (
            set(day - part * size)
            if (day < month).all()
            else {*(day - part * size)[day < month], size}
        )
        if gaps.size and np.median(gaps) == size and len(offsets) == 1:
            return np.where(part == 30 // size - 1, month - 30 + size, size) * 1.0
    return None


def _on_one_scale(periods: Periods, stamps: Any) -> tuple[np.ndarray, np.ndarray]:
    """The stamps and the edges of the periods, in integers, months or seconds."""
    edges: Any = periods.edges
    if periods.step.kind == "integer":
        return np.asarray(stamps), np.asarray(edges)
    ticks = timeaxis.seconds(stamps)
    if periods.step.kind == "months" and (ticks.size == 1 or np.diff(ticks).min() >= 28 * _DAY):
        return _months(stamps), _months(edges)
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
