"""Guessing how times lie on their axis: calendar, season, spacing, and which end a date names."""

from collections.abc import Callable

import numpy as np

from xhhh4.readers.formats import week_start, weeks_in
from xhhh4.readers.periods import DAYS, MONTHS, TimeReader, Written, days_of_months, mode
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.seasons import Order, propose_season
from xhhh4.readers.proposing.vocabulary import end_of_week, names


def propose_axis(written: Written, draft: Draft, order: Callable[[], Order]) -> None:
    """The patterns are known. `order` gives the rows in which the texts stand."""
    marks = " ".join(draft.layout.time_format).lower()
    is_sunday = "mmwr" in written.name.lower() or "sunw%v" in marks or "-s%v" in marks
    draft.guess(week_start="sunday" if is_sunday else None)
    if "-s%v" in marks and "week_start" not in draft.said:
        reason = "The S in a week is taken for Sunday, as by CHAP, and not for an ISO 'semaine'"
        draft.doubt("week_start", reason, ["sunday", "monday"])
    propose_season(TimeReader(written, draft.layout), draft, order)
    reader = TimeReader(written, draft.layout)
    if draft.layout.shape == "cases" and _name_weeks(reader, draft):
        draft.set(spacing="week")
        reader = TimeReader(written, draft.layout)
    days, keep, kind = reader.kept()
    if kind == "date":
        kind = _of_dates(np.unique(days[keep]), written.name, draft)
    elif kind != "integer" and draft.layout.shape != "cases":
        draft.set(spacing=kind)
    if reader.weeks and not draft.layout.week_start:
        _doubt_the_calendar(reader, draft)
        draft.set(week_start="monday")
    elif kind == "week" and not reader.weeks and draft.layout.spacing:
        draft.guess(week_start=None)  # it would move dates that are right as they are


def _name_weeks(reader: TimeReader, draft: Draft) -> bool:
    """Cases that all fall on one weekday are dated by their week, as a table of counts is."""
    (days, kinds), layout = reader.periods, draft.layout
    if layout.step != "week" or "week_start" in draft.said or (kinds != "date").any():
        return False
    are_ends = layout.label == "end" or names(reader.written.name, "end")
    begin_weeks = (week_start(days, reader.first_weekday) == days).any() and not are_ends
    return np.unique(days).size > 2 and np.ptp(days % 7) == 0 and not begin_weeks


def _of_dates(days: np.ndarray, name: str, draft: Draft) -> str:
    """Set the spacing and label of distinct dates, and return their kind of period."""
    layout, gaps, number = draft.layout, np.diff(days), 1
    day, at_end = days_of_months(days)
    if layout.step and not (gaps.size and np.median(gaps) < 0.6 * DAYS[layout.step]):
        kind = layout.step
    elif layout.shape == "cases" or not gaps.size:
        kind = "day"
    elif np.median(gaps) >= 28 and max(at_end.mean(), np.mean(day == mode(day))) > 0.6:
        kind, number = "month", _stride(np.unique(days.astype("M8[D]").astype("M8[M]")))
    elif mode(gaps) % 7 == 0 or np.mean(gaps % 7 == 0) > 0.5:
        kind, number = "week", max(_stride(days) // 7, 1)
    else:
        kind, number = "day", _stride(days)
    draft.set(spacing=kind if number == 1 else f"{number} {kind}s")
    if kind in MONTHS:
        draft.guess(label="end" if at_end.all() else None)
    elif names(name, "start") and layout.label != "end":
        draft.guess(label="start")
    elif kind == "week" and "week_start" not in draft.said:
        if names(name, "end") and layout.label != "start":
            draft.set(label="end", relabel=True)
        else:
            draft.guess(label=end_of_week(name))
    return kind


def _stride(ticks: np.ndarray) -> int:
    """A step of several days or months, if most gaps are one and none breaks it."""
    gaps = np.diff(ticks.astype(np.int64))
    stride = int(np.gcd.reduce(gaps))
    is_even = gaps.size and np.mean(gaps == stride) > 0.5 and (gaps.size > 2 or stride == 12)
    return stride if is_even else 1


def _doubt_the_calendar(reader: TimeReader, draft: Draft) -> None:
    """Point out ISO weeks that would be complete as MMWR weeks."""
    weeks = {(own["year"], own["week"]) for own, _ in reader.stamps if "week" in own}
    is_padded = (reader.periods[1] == "no week").any()
    for year in sorted({year for year, _ in weeks}):
        length, crossed = 52 + ((year, 53) in weeks), {(year, 52), (year + 1, 1)} <= weeks
        if weeks_in(year, 0) != length == weeks_in(year, 6) and (crossed or is_padded):
            reason = f"{year} has {length} weeks in this table, as it has for MMWR but not for ISO"
            draft.doubt("week_start", reason, ["monday", "sunday"])
