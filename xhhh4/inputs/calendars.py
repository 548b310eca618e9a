"""Matching a climate model's times to the data's, period by period."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError, DataWarning, warn

#: The coordinate of `with_middles`.
MIDDLE = "middle_of_bounds"

_DAY = 86400
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")
# In months: a stamp this near to an end or the middle of a longer period stands for that period.
_AT_AN_END, _IN_THE_MIDDLE = 0.04, 0.55


def with_middles(ds: xr.Dataset) -> xr.Dataset:
    """Where the times lie within CF bounds, with a coordinate that each variable takes along."""
    time = ds.variables.get("time", xr.Variable((), 0))
    key = time.attrs.get("bounds") or time.encoding.get("bounds")
    if key not in ds.variables or "time" not in ds[key].dims:
        return ds
    bounds = ds[key].transpose("time", ...).values.reshape(time.size, -1)
    try:
        first, last = bounds.min(1), bounds.max(1)
        # Bounds that were left behind when the times were changed say nothing about them.
        are_theirs = ((first <= time.values) & (time.values <= last)).all()
        middles = first + (last - first) / 2
    except TypeError:  # they are no dates of that calendar
        return ds
    return ds.assign_coords({MIDDLE: ("time", middles)}) if are_theirs else ds


def places_by_period(ours: Periods, theirs: xr.DataArray, what: str) -> np.ndarray | None:
    """Per period of ours the place of its time in `theirs`, or -1; None to match by label."""
    stamps: Any = theirs.to_index()
    if ours.step.kind == "integer" or not isinstance(stamps, pd.DatetimeIndex | xr.CFTimeIndex):
        return None
    is_monthly, has_bounds = ours.step.kind == "months", MIDDLE in theirs.coords
    is_foreign = _calendar(stamps) != _calendar(ours.times)
    is_same_kind = type(stamps) is type(ours.times) and not is_foreign
    middles = xr.IndexVariable("time", theirs[MIDDLE].values).to_index() if has_bounds else stamps
    if not stamps.size or (is_same_kind and stamps.isin(ours.times).any()):
        if is_monthly and ours.step.size == 1 and (_months(middles) != _months(stamps)).any():
            warn(
                f"{what} is matched by its times, which are the data's, although their bounds lie "
                "mostly in other months. If the bounds are right, stamp each month within itself.",
                DataWarning,
            )
        return None
    stamps = middles
    gaps = np.diff(np.sort(timeaxis.seconds(stamps))) / _DAY
    if not _are_steps_of(ours.step, gaps):
        if is_same_kind:
            return None
        raise DataError(
            f"{what} has steps of about {np.median(gaps):g} days, which are not the model's. Bring "
            "it to the model's periods first, as with .resample() or hhh4.with_gridded()."
        )
    if is_monthly:
        _doubt_lost_bounds(theirs, what)
        return _by_month(ours, stamps, has_bounds)
    stated = "middle" if has_bounds else theirs.attrs.get("label")
    # On our calendar, a week that begins on another day could be either of two.
    if not is_foreign and ours.step.size > _DAY and ours.is_doubtful:
        stated = None
    if is_same_kind and ours.step.size != _DAY and stated is None:
        return None
    return _by_nearest(ours, stamps, stated, what, is_foreign)


def _are_steps_of(step: timeaxis.Step, days: np.ndarray) -> bool:
    if not days.size:
        return True
    if step.kind != "months":
        return bool(abs(np.median(days) * _DAY / step.size - 1) < 0.1)
    # Several steps of four weeks are no months.
    return bool(days.min() >= 27 * step.size and (days.max() > 28 or days.size == 1))


def _calendar(dates: Any) -> str:
    name = str(getattr(dates, "calendar", "standard"))
    return "standard" if name in _GREGORIAN else name


def _months(dates: Any) -> np.ndarray:
    return np.asarray(dates.year, dtype=np.int64) * 12 + np.asarray(dates.month) - 1


def _doubt_lost_bounds(time: xr.DataArray, what: str) -> None:
    names_bounds = time.attrs.get("bounds") or time.encoding.get("bounds")
    if names_bounds and MIDDLE not in time.coords and (time.dt.day == 1).all():
        warn(
            f"The times of {what} name bounds that it no longer has. Some climate models stamp a "
            "month with the first of the next; here each was taken for its own month. Pass the "
            "Dataset with the bounds.",
            DataWarning,
        )


def _by_month(ours: Periods, stamps: Any, are_middles: bool) -> np.ndarray:
    firsts, size, months = _months(ours.starts), ours.step.size, _months(stamps)
    period, month = np.divmod(months - firsts[0], size)
    day, days = np.asarray(stamps.day), np.asarray(stamps.days_in_month)
    within = month + (day - 0.5) / days
    # A season from December to February is none of the calendar's quarters.
    is_end = (np.minimum(within, size - within) < _AT_AN_END) & (not are_middles)
    is_middle = (abs(within - size / 2) < _IN_THE_MIDDLE) & (
        ((day > 1) & (day < days)) | are_middles
    )
    stands_for_it = is_end | is_middle | (size == 1)
    usable = np.flatnonzero(stands_for_it & (period >= 0) & (period < firsts.size))
    places = np.full(firsts.size, -1)
    places[period[usable]] = usable
    return places


def _by_nearest(ours: Periods, stamps: Any, stated: Any, what: str, is_foreign: bool) -> np.ndarray:
    """`stated` is where the stamps lie in their periods, if that is known."""
    step = ours.step.size
    wanted, ticks = _in_calendar(ours.times, _calendar(stamps)), timeaxis.seconds(stamps)
    if step % _DAY == 0:  # a day's mean is often stamped at noon
        wanted, ticks = wanted - wanted % _DAY, ticks - ticks % _DAY
    # Weeks of another calendar drift against ours, by a day in every leap year.
    reach = step // 2 if is_foreign and step > _DAY else 0
    span = step - _DAY * (step % _DAY == 0)
    if stated == "middle":
        wanted = wanted + (1 - 2 * ours.by_ends) * span // 2
        reach = max(reach, _DAY * (step > _DAY))
    elif step > _DAY and stated in ("start", "end"):
        ticks = ticks + (ours.by_ends - (stated == "end")) * span
    elif reach and ours.by_ends:
        warn(
            f"The times of {what} were taken to end their periods, as the data's do. Say which "
            "with time.attrs['label'] = 'start' or 'end'.",
            DataWarning,
        )
    order = np.argsort(ticks)
    nearest = pd.Index(ticks[order]).get_indexer(pd.Index(wanted), "nearest", tolerance=reach)
    return np.where(nearest < 0, -1, order[nearest])


def _in_calendar(dates: Any, calendar: str) -> np.ndarray:
    """As seconds since 1970 in a calendar. 29 February may become the 28th."""
    if _calendar(dates) == calendar:
        return timeaxis.seconds(dates)
    import cftime

    months, at = np.unique(_months(dates), return_inverse=True)
    firsts = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()]
    starts = np.asarray(cftime.date2num(firsts, "seconds since 1970-01-01", calendar))
    lengths, day = np.array([first.daysinmonth for first in firsts])[at], np.asarray(dates.day) - 1
    if "360_day" in (calendar, _calendar(dates)):
        day = ((day + 0.5) * lengths / np.asarray(dates.days_in_month)).astype(np.int64)
    clock = timeaxis.seconds(dates) % _DAY
    return np.asarray(starts[at] + np.minimum(day, lengths - 1) * _DAY + clock)
