"""The time coordinate: its step, its seasonal period, selecting from it and extending it."""

import datetime
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.errors import DataError, ModelError, listed

_DAY = 86400
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_FURTHEST = 100_000
_DAYS_PER_YEAR = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}


@dataclass(frozen=True)
class Step:
    """The spacing of times: `size` integers, seconds or calendar months."""

    kind: str
    size: int
    month_end: bool = False


def label(time: Any) -> str:
    """A time as people write it."""
    if isinstance(time, np.datetime64):
        time = pd.Timestamp(time)
    return str(time).removesuffix(" 00:00:00")


def infer_step(times: pd.Index) -> Step:
    """The step of an axis; an error unless it is strictly increasing and evenly spaced."""
    dated = isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex)
    if not dated and times.dtype.kind not in "iu":
        raise DataError(
            f"time holds {times.dtype} values such as {listed(times[:1])}; it must hold dates or "
            "integers. Convert it with pandas.to_datetime or .astype(int)."
        )
    if len(times) < 2:
        raise DataError(f"time has length {len(times)}; at least 2 times are needed.")
    if isinstance(times, pd.DatetimeIndex) and times.hasnans:
        raise DataError(f"time is missing at position {np.argmax(times.isna())}. Drop that row.")
    gaps = np.diff(seconds(times) if dated else times.to_numpy().astype(np.int64))
    if gaps.min() <= 0:
        if times.has_duplicates:
            repeated = listed(map(label, times[times.duplicated()].unique()))
            raise DataError(f"time has duplicates: {repeated}. Sum or drop the repeated rows.")
        k = int(np.argmax(gaps <= 0))
        raise DataError(
            f"time is not sorted: {label(times[k + 1])} follows {label(times[k])}. "
            "Use ds.sortby('time')."
        )
    if dated and gaps.min() >= 28 * 86400:
        dates: Any = times
        months = np.diff(np.asarray(dates.year) * 12 + np.asarray(dates.month))
        day = np.asarray(dates.day)
        month_end = bool((day == np.asarray(dates.days_in_month)).all())
        if month_end or (day == day[0]).all():
            return Step("months", _only_gap(times, months), month_end)
    return Step("seconds" if dated else "integer", _only_gap(times, gaps))


def seconds(times: Any) -> np.ndarray:
    """Dates as seconds since 1970 in their own calendar, by the wall clock."""
    if isinstance(times, pd.DatetimeIndex):
        naive = times if times.tz is None else times.tz_localize(None)
        return naive.asi8 // _TICKS_PER_SECOND[naive.unit]
    return np.asarray(times.asi8) // 1_000_000


def _only_gap(times: pd.Index, gaps: np.ndarray) -> int:
    if gaps.min() == gaps.max():
        return int(gaps[0])
    values, repeats = np.unique(gaps, return_counts=True)
    k = int(np.argmax(gaps != values[repeats.argmax()]))
    raise DataError(
        f"time is not evenly spaced: the step from {label(times[k])} to {label(times[k + 1])} "
        "differs from the usual one. Add absent times as NaN with ds.reindex(time=...), and use "
        "fit(time=...) to leave times out."
    )


def steps_per_year(times: pd.Index, step: Step, stated: Any) -> float | None:
    """The default seasonal period: `stated` if it agrees with the dates, else from the dates."""
    stated = float(stated) if isinstance(stated, Real) and float(stated) > 0 else None
    if step.kind == "integer":
        return stated
    if step.kind == "months":
        implied = 12 / step.size
    else:
        days = _DAYS_PER_YEAR.get(getattr(times, "calendar", ""), 365.2425)
        implied = round(days * 86400 / step.size, 8)
    return stated if stated and abs(stated / implied - 1) <= 0.02 else implied


def extend(times: pd.Index, step: Step, count: int) -> pd.Index:
    """The axis with `count` more times at its end."""
    try:
        index_like(times, [moved(times[-1], step, count)])
    except (OverflowError, ValueError, NotImplementedError):
        raise DataError(
            f"{count:,} steps after {label(times[-1])} is later than these dates can be. Shorten "
            "the horizon."
        ) from None
    if not count:
        return times
    more = index_like(times, [moved(times[-1], step, k) for k in range(1, count + 1)])
    return (
        index_like(times, [*times, *more])
        if isinstance(times, xr.CFTimeIndex)
        else times.append(more)
    )


def moved(time: Any, step: Step, count: int) -> Any:
    count = int(count)
    if step.kind == "integer":
        return int(time) + step.size * count
    if step.kind == "months":
        return _add_months(time, step.size * count, step.month_end)
    days, rest = divmod(step.size, _DAY)
    if getattr(time, "tzinfo", None) is not None and not rest:
        # Whole days follow the wall clock through a change to summer time.
        return time + pd.DateOffset(days=days * count)
    return time + datetime.timedelta(seconds=step.size * count)


def index_like(times: pd.Index, values: list[Any]) -> pd.Index:
    if isinstance(times, xr.CFTimeIndex):
        return xr.CFTimeIndex(values, name=times.name)
    return pd.Index(values, dtype=times.dtype, name=times.name)


def _add_months(time: Any, months: int, month_end: bool) -> Any:
    year, month = divmod(time.year * 12 + time.month - 1 + months, 12)
    first = time.replace(year=year, month=month + 1, day=1)
    length = month_length(first)
    return first.replace(day=length if month_end else min(time.day, length))


def month_length(time: Any) -> int:
    """Of a pandas or a cftime date."""
    return int(time.days_in_month if isinstance(time, pd.Timestamp) else time.daysinmonth)


def positions(times: pd.Index, selection: Any, argument: str = "time") -> np.ndarray:
    """Ascending positions of what `.sel` would select, or of a boolean mask."""
    numbered = xr.DataArray(np.arange(len(times)), {"time": times.rename("time")})
    span = f"The data run from {label(times[0])} to {label(times[-1])}."
    if isinstance(selection, xr.DataArray):
        if selection.dtype == bool and "time" in selection.indexes and selection.ndim == 1:
            selection = selection["time"][selection.to_numpy()]
        selection = selection.to_numpy()
    if isinstance(selection, tuple):
        raise DataError(f"{argument} takes slice(first, last) or a list of labels, not a tuple.")
    given = selection
    if isinstance(selection, slice):
        given = [end for end in (selection.start, selection.stop) if end is not None]
    if np.asarray(given).dtype.kind in "iuf" and np.size(given) and times.dtype.kind not in "iu":
        raise DataError(
            f"{argument} takes labels, not positions: use ds.time[...] for those. {span}"
        )
    try:
        found = np.unique(numbered.sel(time=selection))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise DataError(
            f"{argument}={_brief(selection)} does not match the time axis. Give a slice of labels, "
            f"labels that are on the axis, or a mask of length {len(times)}. {span}"
        ) from error
    if found.size == 0:
        raise DataError(f"{argument}={_brief(selection)} selects no times. {span}")
    return found


def carry_over(chosen: np.ndarray, old: pd.Index, new: pd.Index) -> np.ndarray:
    """A mask of times on another axis. If it reached the end, it takes in the later times."""
    try:
        same_labels = new[(new >= old[0]) & (new <= old[-1])].isin(old).all()
    except TypeError:
        same_labels = False
    if not same_labels:
        raise DataError(
            "The fit left some times out, and the new data label their times differently. Say "
            "which to fit with time=; time=None is all."
        )
    return np.asarray(new.isin(old[chosen]) | ((new > old[-1]) & chosen[-1]))


def _brief(selection: Any) -> str:
    if isinstance(selection, slice):
        return repr(selection)
    return listed(map(label, np.ravel(selection)), 3) or "[]"


def step_attrs(step: Step) -> dict[str, str]:
    """Attributes that let a result of a single time still know its step."""
    return {"step": f"{step.size} {step.kind}"}


def flat_index(time: xr.DataArray) -> pd.Index:
    """The labels of a coordinate with any dims, with their calendar and time zone."""
    if time.ndim == 1 and time.dtype.kind != "O":
        return time.variable.to_index()
    values, zone = np.ravel(time.values), getattr(time.dtype, "tz", None)
    if values.size and isinstance(values[0], datetime.datetime):
        return pd.DatetimeIndex(list(values))
    index = xr.IndexVariable("time", values).to_index()
    return index if zone is None else pd.DatetimeIndex(index).tz_localize("UTC").tz_convert(zone)


def recorded_step(time: xr.DataArray) -> Step:
    if "step" not in time.attrs:
        return infer_step(flat_index(time).unique().sort_values())
    size, kind = time.attrs["step"].split()
    return Step(kind, int(size))


def run_of(times: pd.Index, selection: Any) -> np.ndarray:
    found = positions(times, selection)
    if found[-1] - found[0] >= found.size:
        raise ModelError("A path needs consecutive times. Give a slice, and select afterwards.")
    return found


def reaching(times: pd.Index, selection: Any) -> pd.Index:
    """The axis, carried on until it has passed the last label of a selection."""
    labels = np.ravel(selection.stop if isinstance(selection, slice) else selection)
    if not labels.size or labels.dtype == bool or labels[0] is None:
        return times
    step, longer = infer_step(times), times
    try:
        while longer.slice_indexer(
            None, labels.max() if labels.dtype.kind != "U" else max(labels.tolist())
        ).stop == len(longer):
            if len(longer) > len(times) + _FURTHEST:
                raise DataError(
                    f"time reaches more than {_FURTHEST:,} steps past the data. Check its labels."
                )
            longer = extend(times, step, 2 * (len(longer) - len(times)) + 8)
    except (KeyError, TypeError):  # `positions` words what is wrong with such labels
        return times
    return longer


def last_up_to(times: pd.Index, end: Any, argument: str) -> int:
    """The position of the last time on or before `end`, on the axis as it would go on."""
    label = end.to_numpy()[()] if isinstance(end, xr.DataArray) else end
    label = label.end_time if isinstance(label, pd.Period) else label
    # As text, a day, month or year stands for all of it.
    is_period = isinstance(label, np.datetime64) and np.datetime_data(label.dtype)[0] in (
        "D",
        "M",
        "Y",
    )
    label = str(label) if is_period or type(label) is datetime.date else label
    is_number = isinstance(label, Real) and not isinstance(label, bool)
    try:
        if np.ndim(label) or pd.isna(label) or is_number != (times.dtype.kind in "iu"):
            raise TypeError
        return int(reaching(times, label).slice_indexer(None, label).stop) - 1
    except (KeyError, TypeError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        raise DataError(
            f"{argument}={_brief(end)} must be one time like the data's, which end at "
            f"{_brief(times[-1])}."
        ) from None
