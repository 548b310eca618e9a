"""From the texts of a time column to periods, and from periods to an even time axis."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhhh4.errors import DataError, listed
from xhhh4.readers.proposing.seasons import Order, doubts_of_years, turn_of_year
from xhhh4.readers.proposing.spacing import even_stride, mode, resolution
from xhhh4.readers.proposing.spellings import Spelling, part_of_year, spelling
from xhhh4.readers.proposing.vocabulary import end_of_week, names

STEPS = ("day", "week", "month", "year")

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_LENGTHS = {1: "day", 7: "week", 365: "year", 366: "year"}
_LENGTHS |= dict.fromkeys(range(28, 32), "month") | dict.fromkeys(range(90, 93), "quarter")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_MOST_TIMES = 200_000
_DAYS = {"day": 1, "week": 7, "month": 28, "quarter": 90, "year": 365}

NO_SUCH_WEEK = -2


@dataclass(frozen=True)
class TimeOptions:
    step: str | None
    week_start: str | None
    dayfirst: bool | None
    #: For weeks or months that come without one.
    year: int | None = None
    #: Which end of its period a plain date names.
    label: str | None = None


class Times(NamedTuple):
    axis: np.ndarray
    #: Per text, its place on the axis; -1 if it has another resolution than was asked for,
    #: and NO_SUCH_WEEK for a week 53 that its year lacks.
    places: np.ndarray
    #: "integer", or the resolution of the axis.
    kind: str
    #: "start" or "end", where that is known.
    label: str | None = None


class TimeReader:
    """Reads distinct texts. `place` words where those of a mask stand in the file.

    `order` gives the rows in which they stand, if they are not simply one after another.
    """

    def __init__(
        self,
        name: str,
        texts: list[str],
        options: TimeOptions,
        place: Callable[[np.ndarray], str],
        order: Callable[[], Order] | None = None,
    ) -> None:
        self._order = order or (lambda: Order(np.zeros(len(texts), int), np.arange(len(texts))))
        self._name, self._texts, self._options, self._place = name, texts, options, place
        stated = options.week_start or ("sunday" if "mmwr" in name.lower() else "monday")
        self._first_weekday = 6 if stated == "sunday" else 0
        self._numbered_weeks: set[tuple[int, ...]] = set()
        self.doubts: list[str] = []

    @property
    def weeks(self) -> str:
        """The calendar in which week numbers were read, if there were any."""
        return ("MMWR " if self._first_weekday else "ISO ") * bool(self._numbered_weeks)

    def dates(self) -> np.ndarray:
        """Each text's first day, on no grid."""
        days, kinds = self._periods(self._spellings())
        if (kinds == "no week").any():
            raise self.no_such_week(kinds == "no week")
        return days.astype("M8[D]").astype("M8[ns]")

    def no_such_week(self, bad: np.ndarray) -> DataError:
        other = "monday" if self._first_weekday else "sunday"
        years = {self._year_of(text) for text, flag in zip(self._texts, bad) if flag}
        fix = "Neither ISO nor MMWR has that week: correct them."
        if all(_has_week_53(year, 6 - self._first_weekday) for year in years):
            fix = (
                f"ISO and MMWR years differ in week 53: set week_start={other!r}, or correct them."
            )
        return self._error(bad, f"that the calendar does not have. {fix}")

    def _year_of(self, text: str) -> int:
        return self._spellings()[self._texts.index(text)].parts[0]

    def _spellings(self) -> list[Spelling]:
        year, parts = self._options.year, [part_of_year(text) for text in self._texts]
        if year is not None:
            return self._in_year(year, parts)
        found = [spelling(text) for text in self._texts]
        unread = np.array([item is None for item in found])
        if unread.any() and all(parts):
            raise self._error(unread, "that have no year. Give it with year=.")
        if unread.any():
            fix = "Correct them, or choose another column with time=."
            raise self._error(unread, f"that cannot be read as times. {fix}")
        return self._integers_resolved([item for item in found if item is not None])

    def _in_year(self, year: int, parts: list[tuple[str, int] | None]) -> list[Spelling]:
        """A season can run into the next year."""
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            fault = "that are no bare weeks or months. Leave out year=, or correct them."
            raise self._error(np.array([part is None for part in parts]), fault)
        numbers = np.array([number for _, number in known])
        said = [kind for kind in ("week", "month") if names(self._name, kind)]
        kind = known[0][0] or ("week" if numbers.max() > 12 else [*said, self._options.step][0])
        if kind not in ("week", "month"):
            raise self._error(
                numbers > 0, "that may be weeks or months. Set step='week' or 'month'."
            )
        turn, start = turn_of_year(numbers, self._order(), 52 if kind == "week" else 12), 0
        if turn and turn.shown_by == "order":
            start, first = turn.start, self._texts[numbers.argmin()]
            self.doubts.append(
                f"The {kind}s from {first!r} on were put in {year + 1}, as those of a season that "
                f"begins with {kind} {start}."
            )
        elif turn:
            self.doubts.append(
                f"All {kind}s were put in {year}. If they are those of a season that begins with "
                f"{kind} {turn.start}, add a column with each row's year, and leave out year=."
            )
        return [Spelling(kind, (year + int(n < start), int(n))) for n in numbers]

    def _doubt_the_order(self, numbers: np.ndarray) -> None:
        if numbers.max() > 53:
            return
        if turn := turn_of_year(numbers, self._order(), 52 if numbers.max() > 12 else 12):
            self.doubts.append(
                f"{self._name} was sorted as numbers. If it begins at {turn.start} and starts "
                "anew, as the weeks or months of a season do, give the first year with year=."
            )

    def _doubt_the_calendar(self, dropped: bool) -> None:
        """Point out weeks that would be complete in the other calendar."""
        if self._options.week_start or "mmwr" in self._name.lower():
            return
        weeks = self._numbered_weeks
        for year in sorted({year for year, _ in weeks}):
            has_53, ours, theirs = (year, 53) in weeks, _has_week_53(year, 0), _has_week_53(year, 6)
            crossed = {(year, 52), (year + 1, 1)} <= weeks
            if ours != theirs and has_53 == theirs and (crossed or dropped):
                self.doubts.append(
                    f"{year} has {52 + has_53} weeks in this table, as it has for MMWR but not for "
                    "ISO. Set week_start='sunday' for MMWR weeks, or 'monday' to confirm ISO."
                )
                return

    def read(self, bins: bool = False) -> Times:
        """With `bins`, as for cases, dates are put into the periods of `step`."""
        spellings = self._spellings()
        if all(item.kind == "integer" for item in spellings):
            numbers = np.array([item.parts[0] for item in spellings])
            self._doubt_the_order(numbers)
            return self._on_grid(numbers, 1, "integer")
        days, kinds = self._periods(spellings)
        step = self._options.step
        if (
            self._options.year is None
            and {item.kind for item in spellings} <= {"week", "month", "numbered"}
            and len(set(kinds) - {"no week"}) == 1
        ):
            parts = np.array([item.parts[:2] for item in spellings])
            self.doubts += doubts_of_years(parts, self._order(), max(kinds))
        if bins and step is not None and not self._name_weeks(days, kinds):
            finer = (kinds == "date") | (kinds == "day")
            days[finer], kinds[finer] = self.floor(days[finer], step), step
        lacking = kinds == "no week"
        if lacking.all() or (bins and lacking.any()):
            raise self.no_such_week(lacking)
        self._doubt_the_calendar(bool(lacking.any()))
        keep = self._one_resolution(np.where(lacking, "week", kinds), bins) & ~lacking
        times = self._dated(days, keep, str(kinds[keep][0]), bins)
        return times._replace(
            places=np.where(keep, times.places, np.where(lacking, NO_SUCH_WEEK, -1))
        )

    def _name_weeks(self, days: np.ndarray, kinds: np.ndarray) -> bool:
        """Cases that all fall on one weekday are dated by their week, as a table of counts is."""
        if self._options.step != "week" or self._options.week_start or (kinds != "date").any():
            return False
        are_ends = self._options.label == "end" or names(self._name, "end")
        begin_weeks = (self.floor(days, "week") == days).any() and not are_ends
        return np.unique(days).size > 2 and np.ptp(days % 7) == 0 and not begin_weeks

    def _error(self, bad: np.ndarray, fault: str) -> DataError:
        texts = listed((text for text, flag in zip(self._texts, bad) if flag), 3)
        return DataError(f"{self._name} has values, {texts} ({self._place(bad)}), {fault}")

    def _integers_resolved(self, spellings: list[Spelling]) -> list[Spelling]:
        """Bare numbers as years, year-weeks or spreadsheet dates, where most look like one."""
        numbers = np.array([item.parts[0] for item in spellings if item.kind == "integer"])
        if numbers.size == 0:
            return spellings
        typical = np.median(numbers)

        def resolved(number: int) -> Spelling:
            if 150_000 < typical < 230_000:
                return Spelling("numbered", divmod(number, 100))
            if 15_000 < typical < 80_000 and 0 < number < 1e6:
                date = _SPREADSHEET_EPOCH + datetime.timedelta(number)
                return Spelling("date", (date.year, date.month, date.day))
            # A long count of steps passes through the years too, but starts well below them.
            if 1700 < typical < 2200 and np.mean(numbers < 1700) < 0.25:
                return Spelling("year", (number,))
            return Spelling("integer", (number,))

        return [resolved(item.parts[0]) if item.kind == "integer" else item for item in spellings]

    def _periods(self, spellings: list[Spelling]) -> tuple[np.ndarray, np.ndarray]:
        """First days, counted from 1970, and resolutions. A bare date has the resolution "date"."""
        dayfirst, numbered = self._dayfirst(spellings), self._numbered_kind(spellings)
        days, kinds = np.zeros(len(spellings), dtype=np.int64), np.full(len(spellings), "", object)
        for k, item in enumerate(spellings):
            kind = {"numbered": numbered, "either": "date"}.get(item.kind, item.kind)
            if kind == "week":
                self._numbered_weeks.add(item.parts)
            try:
                days[k] = self._first_day(item, kind, dayfirst)
                if item.until is not None:
                    length = self._first_day(item.until, kind, dayfirst) - int(days[k]) + 1
                    kind = _LENGTHS.get(length, "date")
            except (ValueError, OverflowError):
                kind = (
                    "no week"
                    if kind == "week" and item.parts[1] == 53 and 0 < item.parts[0] < 9999
                    else ""
                )
            kinds[k] = kind
        if (kinds == "").any():
            fix = (
                "Check dayfirst=, or correct them."
                if "either" in {s.kind for s in spellings}
                else "Correct them."
            )
            raise self._error(kinds == "", f"that the calendar does not have. {fix}")
        outside = np.abs(days) > 100_000
        if outside.any():
            raise self._error(outside, "that lie centuries away. Is the year mistyped?")
        return days, kinds

    def _first_day(self, item: Spelling, kind: str, dayfirst: bool) -> int:
        year, *rest = item.parts
        if kind == "integer":
            raise ValueError("a bare number among dates")
        if kind == "week":
            day = self._week_one(year) + 7 * (rest[0] - 1)
            if not self._week_one(year) <= day < self._week_one(year + 1):
                raise ValueError("no such week")
            return day
        if kind == "quarter":
            rest = [3 * rest[0] - 2]
        elif item.kind == "either" and dayfirst:
            rest.reverse()
        month, day = [*rest, 1, 1][:2]
        return datetime.date(year, month, day).toordinal() - _EPOCH

    def _week_one(self, year: int) -> int:
        return _week_one(year, self._first_weekday)

    def _dayfirst(self, spellings: list[Spelling]) -> bool:
        if self._options.dayfirst is not None:
            return self._options.dayfirst
        open_ones = [
            p for item in spellings for p in (item, item.until) if p and p.kind == "either"
        ]
        short = [text for text in self._texts if re.fullmatch(r"\d\d-[01]\d-[0-3]\d", text)]
        if len({text[-2:] for text in short}) > len({text[:2] for text in short}):
            raise self._error(
                np.isin(self._texts, short),
                "that may begin with the year. If so, write it in full; else set dayfirst=.",
            )
        days_first, days_second = (sum(p.parts[k] > 12 for p in open_ones) for k in (1, 2))
        if days_first or days_second:
            return days_first >= days_second
        if all(p.dotted or p.parts[1] == p.parts[2] for p in open_ones):
            return True
        either = np.array([item.kind == "either" for item in spellings])
        raise self._error(either, "with the day or the month first. Set dayfirst=True or False.")

    def _numbered_kind(self, spellings: list[Spelling]) -> str:
        """Whether 2025-01 and 202501 are weeks or months."""
        numbered = np.array([item.kind == "numbered" for item in spellings])
        pairs = {item.parts for item in spellings if item.kind == "numbered"}
        if len(pairs) > 1 and all(number == (year + 1) % 100 for year, number in pairs):
            raise self._error(numbered, "that are seasons. Replace each by its first day or year.")
        high = sum(number > 12 for _, number in pairs)
        # One month 13 among many years is a slip of the pen, and no sign of weeks.
        if high > (len(pairs) > 14) * 2:
            return "week"
        said = [kind for kind in ("week", "month") if names(self._name, kind)]
        if self._options.step in ("week", "month") and not said:
            return "month" if len(pairs) < len(spellings) else self._options.step
        if len(said) == 1 or self._options.week_start:
            return said[0] if len(said) == 1 else "week"
        spans_years = len({year for year, _ in pairs}) > 1
        if not pairs or spans_years or not self._texts[int(numbered.argmax())].isdigit():
            return "month"
        raise self._error(numbered, "that may be weeks or months. Set step='week' or 'month'.")

    def floor(self, days: np.ndarray, step: str) -> np.ndarray:
        if step == "week":
            return days - (days + 3 - self._first_weekday) % 7
        unit = {"day": "D", "month": "M", "year": "Y"}[step]
        return days.astype("M8[D]").astype(f"M8[{unit}]").astype("M8[D]").astype(np.int64)

    def _one_resolution(self, kinds: np.ndarray, bins: bool) -> np.ndarray:
        step, present = self._options.step, sorted(set(kinds))
        if step is not None:
            # Finer rows are read as they are, and summed afterwards.
            finer = [kind for kind in present if kind in _DAYS and _DAYS[kind] < _DAYS[step]]
            usable = [step, "date", *(finer if len(finer) == 1 and not bins else ())]
            keep = kinds == next((kind for kind in usable if kind in present), step)
            if not keep.any():
                raise DataError(
                    f"{self._name} has no times of step={step!r}, only {listed(present)}. Leave "
                    "out step=, or choose one of those."
                )
            return keep
        if len(present) > 1:
            rarest = min(present, key=list(kinds).count)
            mixture = listed(present).replace("'date'", "'day'")
            raise self._error(
                kinds == rarest, f"in a mix of the resolutions {mixture}. Choose one with step=."
            )
        return np.ones(kinds.size, dtype=bool)

    def _dated(self, days: np.ndarray, keep: np.ndarray, kind: str, bins: bool) -> Times:
        days = np.where(keep, days, days[keep][0])
        dates = days.astype("M8[D]")
        months = dates.astype("M8[M]").astype(np.int64)
        stride, bare = None, kind == "date"
        if kind == "date":
            distinct = np.unique(days)
            step = self._options.step
            if step and distinct.size > 1 and np.median(np.diff(distinct)) < 0.6 * _DAYS[step]:
                step = None
            kind = step or ("day" if bins else resolution(distinct))
            if kind in _MONTHS:
                day = (dates - dates.astype("M8[M]")).astype(np.int64)
                at_end = (dates + 1).astype("M8[M]") != dates.astype("M8[M]")
                aligned = max(at_end, day == mode(day[keep]), key=lambda flags: flags[keep].sum())
                self._refuse_off_grid(~aligned & keep, kind)
            if step is None and not bins:
                stride = even_stride(np.unique(months) if kind in _MONTHS else distinct)
        label = self._options.label if bare else "start"
        if kind in _MONTHS:
            # Whichever day the table names, such periods are labelled by their first.
            size = stride or _MONTHS[kind]
            at_ends = bare and (label == "end" or (label is None and at_end[keep].all()))
            times = self._on_grid(months - (size - 1) * at_ends, size, kind, keep)
            return times._replace(label="start")
        size = stride or (7 if kind == "week" else 1)
        times = self._on_grid(days, size, kind, keep)
        if kind == "week" and self._options.week_start:
            first_days = self.floor(times.axis.astype("M8[D]").astype(np.int64), "week")
            first_days -= (size - 7) * (label == "end")
            return times._replace(axis=first_days.astype("M8[D]").astype("M8[ns]"), label="start")
        if bare and label is None and names(self._name, "start"):
            label = "start"
        if bare and kind == "week" and label != "start" and names(self._name, "end"):
            return times._replace(axis=times.axis - np.timedelta64(size - 1, "D"), label="start")
        if label is None and kind == "week":
            label = end_of_week(self._name)
        # A day has no two ends, and its label would outlive the user's resampling into weeks.
        return times._replace(label=label if size > 1 else None)

    def _refuse_off_grid(self, off: np.ndarray, kind: str) -> None:
        if off.any():
            raise self._error(
                off,
                f"off the {kind} grid of the other times. Correct them, choose one resolution with "
                "where=, or use another column with time=. For daily counts, set step='day'.",
            )

    def _on_grid(
        self, ticks: np.ndarray, stride: int, kind: str, keep: np.ndarray | bool = True
    ) -> Times:
        phase = ticks % stride
        self._refuse_off_grid((phase != mode(np.unique(ticks) % stride)) & keep, kind)
        places = (ticks - ticks.min()) // stride
        self._refuse_stragglers(places, keep)
        axis = ticks.min() + stride * np.arange(places.max() + 1)
        if kind != "integer":
            axis = axis.astype("M8[M]" if kind in _MONTHS else "M8[D]").astype("M8[ns]")
        return Times(axis, places, kind)

    def _refuse_stragglers(self, places: np.ndarray, keep: np.ndarray | bool) -> None:
        """A mistyped year leaves a few times beyond a gap that dwarfs the rest of the axis."""
        distinct = np.unique(places)
        if distinct.size < 2:
            return
        gaps = np.diff(distinct)
        k, span = int(gaps.argmax()), int(distinct[-1])
        few = min(k + 1, distinct.size - k - 1) <= max(2, distinct.size // 20)
        dwarfs = gaps[k] > max(100, 3 * (span - gaps[k]))
        if span > _MOST_TIMES or (few and dwarfs and (distinct.size > 4 or span > 3000)):
            far = places > distinct[k] if 2 * (k + 1) >= distinct.size else places <= distinct[k]
            raise self._error(
                far & keep,
                f"{gaps[k]:,} steps away from the other times. Is the year mistyped? Correct or "
                "drop those rows.",
            )


def _week_one(year: int, first_weekday: int) -> int:
    """In both systems, the first week is the one that holds 4 January."""
    fourth = datetime.date(year, 1, 4)
    return fourth.toordinal() - _EPOCH - (fourth.weekday() - first_weekday) % 7


def _has_week_53(year: int, first_weekday: int) -> bool:
    return _week_one(year + 1, first_weekday) - _week_one(year, first_weekday) > 52 * 7
