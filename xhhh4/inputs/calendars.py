"""Matching a climate model's times to the data's, period by period."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError, DataWarning, warn

_DAY = 86400
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")
# In months: a stamp this near to an end or the middle of a longer period stands for that period.
_AT_AN_END, _IN_THE_MIDDLE = 0.04, 0.55


def places_by_period(ours: Periods, theirs: xr.DataArray, what: str) -> np.ndarray | None:
    """Per period of ours the place of its time in `theirs`, or -1; None to match by label."""
    stamps: Any = theirs.to_index()
    if ours.step.kind == "integer" or not isinstance(stamps, pd.DatetimeIndex | xr.CFTimeIndex):
        return None
    is_foreign = _calendar(stamps) != _calendar(ours.times)
    is_same_kind = type(stamps) is type(ours.times) and not is_foreign
    if not stamps.size or (is_same_kind and stamps.isin(ours.times).all()):
        return None
    gaps = np.diff(np.sort(timeaxis.seconds(stamps))) / _DAY
    if ours.step.kind == "months":
        fits = not gaps.size or (gaps.min() >= 27 * ours.step.size and gaps.max() > 28)
        fits |= gaps.tolist() == [28] and ours.step.size == 1
    else:
        days = ours.step.size / _DAY
        fits = not gaps.size or abs(np.median(gaps) / days - 1) < 0.1
        # On our calendar, a week that begins on another day could be either of two.
        is_clear = days == 1 or ("label" in theirs.attrs and not ours.is_doubtful)
        if is_same_kind and (not is_clear or stamps.isin(ours.times).any()):
            return None
    if not fits and not is_same_kind:
        raise DataError(
            f"{what} has steps of about {np.median(gaps):g} days, which are not the model's. Bring "
            "it to the model's periods first, as with .resample() or hhh4.with_gridded()."
        )
    if not fits:
        return None
    if ours.step.kind == "months":
        _doubt_lost_bounds(theirs, what)
        return _by_month(ours, stamps)
    return _by_nearest_day(ours, theirs, what, is_foreign)


def _calendar(dates: Any) -> str:
    name = str(getattr(dates, "calendar", "standard"))
    return "standard" if name in _GREGORIAN else name


def _months(dates: Any) -> np.ndarray:
    return np.asarray(dates.year, dtype=np.int64) * 12 + np.asarray(dates.month) - 1


def _doubt_lost_bounds(time: xr.DataArray, what: str) -> None:
    if (time.attrs.get("bounds") or time.encoding.get("bounds")) and (time.dt.day == 1).all():
        warn(
            f"The times of {what} name bounds that it no longer has. Some climate models stamp a "
            "month with the first of the next; here each was taken for its own month. Pass the "
            "Dataset with the bounds.",
            DataWarning,
        )


def _by_month(ours: Periods, stamps: Any) -> np.ndarray:
    firsts, size, months = _months(ours.starts), ours.step.size, _months(stamps)
    period, month = np.divmod(months - firsts[0], size)
    day = np.asarray(stamps.day)
    within = month + (day - 0.5) / np.asarray(stamps.days_in_month)
    # A season from December to February is none of the calendar's quarters.
    stands_for_it = (np.minimum(within, size - within) < _AT_AN_END) | (size == 1)
    stands_for_it |= (abs(within - size / 2) < _IN_THE_MIDDLE) & (day > 1)
    usable = np.flatnonzero(stands_for_it & (period >= 0) & (period < firsts.size))
    places = np.full(firsts.size, -1)
    places[period[usable]] = usable
    return places


def _by_nearest_day(ours: Periods, time: xr.DataArray, what: str, is_foreign: bool) -> np.ndarray:
    stamps, step, stated = time.to_index(), ours.step.size, time.attrs.get("label")
    wanted, ticks = _in_calendar(ours.times, _calendar(stamps)), timeaxis.seconds(stamps)
    if step % _DAY == 0:  # a day's mean is often stamped at noon
        wanted, ticks = wanted - wanted % _DAY, ticks - ticks % _DAY
    # Weeks of another calendar drift against ours, by a day in every leap year.
    reach = step // 2 + _DAY if is_foreign and step > _DAY else 0
    if step > _DAY and stated in ("start", "end"):
        ticks = ticks + (ours.by_ends - (stated == "end")) * (step - _DAY)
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
