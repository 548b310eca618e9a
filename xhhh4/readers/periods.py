"""From the texts of times to periods, and from periods to an even time axis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhhh4.errors import DataError, listed
from xhhh4.readers.formats import Stamp, period_of, stamp_of, week_start, weeks_in
from xhhh4.readers.layout import WEEKDAYS, Layout, spacing_of
from xhhh4.readers.table import Column, Table, rows_text

MONTHS = {"month": 1, "quarter": 3, "year": 12}
#: The fewest that a period has.
DAYS = {"day": 1, "week": 7, "month": 28, "quarter": 90, "year": 365}
NO_SUCH_WEEK = -2

_MOST_TIMES = 200_000
_PARTS_OF_YEARS = ("week", "week from sunday", "week from monday", "month", "quarter")


class Times(NamedTuple):
    axis: np.ndarray
    #: Per text, its place on the axis; -1 if it has another resolution than was asked for,
    #: and NO_SUCH_WEEK for a week 53 that its year lacks.
    places: np.ndarray
    #: "integer", or the resolution of the axis.
    kind: str
    #: "start" or "end", where that is known.
    label: str | None = None


class Written(NamedTuple):
    """Distinct texts of times."""

    name: str
    texts: Sequence[str]
    #: Words where the texts of a mask stand in the file.
    place: Callable[[np.ndarray], str]
    #: How to do without the texts that are no times.
    remedy: str = "leave such rows out with unusable='drop'"

    @classmethod
    def down(cls, column: Column, table: Table) -> "Written":
        codes, texts = column.factors
        name = column.name or "The time column"
        return cls(name, texts, lambda bad: rows_text(table.lines[bad[codes]]))

    @classmethod
    def across(cls, columns: Sequence[Column], table: Table) -> "Written":
        def place(bad: np.ndarray) -> str:
            return f"column {table.columns.index(columns[int(bad.argmax())]) + 1}"

        remedy = "list the columns of times in count="
        return cls("The header", [column.name for column in columns], place, remedy)

    def error(self, bad: np.ndarray, fault: str) -> DataError:
        texts = listed((text for text, flag in zip(self.texts, bad) if flag), 3)
        return DataError(f"{self.name} has values, {texts} ({self.place(bad)}), {fault}")


def mode(values: np.ndarray) -> int:
    distinct, repeats = np.unique(values, return_counts=True)
    return int(distinct[repeats.argmax()])


def days_of_months(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's place in its month, and whether it is the last."""
    dates = days.astype("M8[D]")
    months = dates.astype("M8[M]")
    return (dates - months).astype(np.int64), (dates + 1).astype("M8[M]") != months


def as_dates(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[ns]")


def release_dates(written: Written, layout: Layout) -> np.ndarray:
    """The first day of each release, on no grid."""
    plain = Layout(time_format=layout.as_of_format, week_start=layout.week_start)
    written = written._replace(remedy="select other rows with where=")
    reader = TimeReader(written, plain, "as_of_format")
    days, kinds = reader.periods
    if (bad := np.isin(kinds, ("no week", "integer"))).any():
        raise written.error(bad, "that are no dates. Correct them, or set as_of_format=.")
    return as_dates(days)


@dataclass(frozen=True)
class TimeReader:
    written: Written
    layout: Layout
    #: What errors call the patterns.
    argument: str = "time_format"

    @property
    def first_weekday(self) -> int:
        return WEEKDAYS.index(self.layout.week_start or "monday")

    @property
    def weeks(self) -> str:
        """The calendar in which week numbers were read, if there were any."""
        name = {0: "ISO ", 6: "MMWR "}.get(self.first_weekday, f"{self.layout.week_start} ")
        return name * any("week" in stamp.fields for stamp in self.stamps)

    @cached_property
    def stamps(self) -> list[Stamp]:
        """Each with its year."""
        layout, error = self.layout, self.written.error
        patterns, is_joined = layout.time_format, len(layout.time) > 1
        found = [stamp_of(text, patterns, is_joined) for text in self.written.texts]
        if None in found:
            raise error(
                np.array([stamp is None for stamp in found]),
                f"that cannot be read as times like {listed(patterns)}. Correct them, give their "
                f"pattern in {self.argument}=, choose another column with "
                f"{self.argument.removesuffix('_format')}=, or {self.written.remedy}.",
            )
        stamps = [stamp for stamp in found if stamp]
        placed = np.array([bool({"year", "days", "step"} & set(s.fields)) for s in stamps])
        if layout.year is None and not placed.all():
            raise error(~placed, "that have no year. Give it with year=.")
        if layout.year is not None and placed.any():
            raise error(placed, "that are no bare weeks or months. Leave out year=.")
        for own, _ in stamps:
            if layout.year or layout.season_start:
                part = next((own[name] for name in _PARTS_OF_YEARS if name in own), np.inf)
                is_next = int(part < (layout.season_start or 1))
                own["year"] = own.get("year", layout.year or 0) + is_next
        return stamps

    @cached_property
    def periods(self) -> tuple[np.ndarray, np.ndarray]:
        """First days, counted from 1970, and the kinds of `period_of`."""
        days, kinds = map(np.array, zip(*(period_of(s, self.first_weekday) for s in self.stamps)))
        is_step = kinds == "integer"
        if (bad := (kinds == "") | (is_step & ~is_step.all())).any():
            fix = f"Correct them, set {self.argument}=, or {self.written.remedy}."
            raise self.written.error(bad, f"that the calendar does not have. {fix}")
        if (outside := (np.abs(days) > 100_000) & ~is_step).any():
            raise self.written.error(outside, "that lie centuries away. Is the year mistyped?")
        return days, kinds.astype(object)

    def no_such_week(self, bad: np.ndarray) -> DataError:
        other = 0 if self.first_weekday else 6
        fix = "Neither ISO nor MMWR has that week: correct them."
        if all(weeks_in(s.fields["year"], other) > 52 for s, flag in zip(self.stamps, bad) if flag):
            fix = (
                f"ISO and MMWR years differ in week 53: set week_start={WEEKDAYS[other]!r}, or "
                "correct them."
            )
        return self.written.error(bad, f"that the calendar does not have. {fix}")

    def floor(self, days: np.ndarray, step: str) -> np.ndarray:
        if step == "week":
            return week_start(days, self.first_weekday)
        unit = {"day": "D", "month": "M", "year": "Y"}[step]
        return days.astype("M8[D]").astype(f"M8[{unit}]").astype("M8[D]").astype(np.int64)

    def kept(self) -> tuple[np.ndarray, np.ndarray, str]:
        """The first days, a mask of those that have the resolution to be read, and its kind."""
        days, kinds = (array.copy() for array in self.periods)
        step, of_cases = self.layout.step, self.layout.shape == "cases"
        if kinds[0] == "integer":
            return days, np.ones(days.size, dtype=bool), "integer"
        if of_cases and step and self.layout.spacing in ("day", None):
            finer = (kinds == "date") | (kinds == "day")
            days[finer], kinds[finer] = self.floor(days[finer], step), step
        lacking = kinds == "no week"
        if lacking.all() or (of_cases and lacking.any()):
            raise self.no_such_week(lacking)
        kinds[lacking] = "week"
        kind = self._one_resolution(kinds)
        return days, (kinds == kind) & ~lacking, kind

    def _one_resolution(self, kinds: np.ndarray) -> str:
        step, present = self.layout.step, sorted(set(kinds))
        if step is None and len(present) > 1:
            rarest = min(present, key=list(kinds).count)
            mixture = listed(present).replace("'date'", "'day'")
            raise self.written.error(
                kinds == rarest, f"in a mix of the resolutions {mixture}. Choose one with step=."
            )
        if step is None:
            return present[0]
        # Finer rows are read as they are, and summed afterwards.
        finer = [kind for kind in present if kind in DAYS and DAYS[kind] < DAYS[step]]
        is_summed = len(finer) == 1 and self.layout.shape != "cases"
        usable = [step, "date", *(finer if is_summed else ())]
        if not (found := [kind for kind in usable if kind in present]):
            raise DataError(
                f"{self.written.name} has no times of step={step!r}, only {listed(present)}. Leave "
                "out step=, or choose one of those."
            )
        return found[0]

    def read(self) -> Times:
        days, keep, kind = self.kept()
        if kind == "integer":
            return self._on_grid(days, 1, kind)
        times = self._dated(np.where(keep, days, days[keep][0]), keep, kind)
        left_out = np.where(self.periods[1] == "no week", NO_SUCH_WEEK, -1)
        return times._replace(places=np.where(keep, times.places, left_out))

    def _spacing(self, keep: np.ndarray, kind: str) -> tuple[int, str]:
        layout, spacing = self.layout, spacing_of(self.layout)
        if kind != "date":
            if spacing not in (None, (1, kind)) and layout.shape != "cases":
                raise self.written.error(keep, f"that are {kind}s, and not of {layout.spacing=}.")
            return 1, kind
        if not (spacing or layout.step or layout.shape == "cases"):
            raise DataError("The Layout must say how far dates lie apart, as in spacing='week'.")
        return spacing or (1, layout.step or "day")

    def _dated(self, days: np.ndarray, keep: np.ndarray, kind: str) -> Times:
        layout = self.layout
        label = layout.label if kind == "date" else "start"
        number, kind = self._spacing(keep, kind)
        if kind in MONTHS:
            day, at_end = days_of_months(days)
            aligned = max(at_end, day == mode(day[keep]), key=lambda flags: flags[keep].sum())
            self._refuse_off_grid(~aligned & keep, kind)
            # Whichever day the table names, such periods are labelled by their first.
            size, months = number * MONTHS[kind], days.astype("M8[D]").astype("M8[M]")
            months = months.astype(np.int64) - (size - 1) * (label == "end")
            return self._on_grid(months, size, kind, keep)._replace(label="start")
        size = number * DAYS[kind]
        times = self._on_grid(days, size, kind, keep)
        axis = times.axis.astype("M8[D]").astype(np.int64)
        if kind == "week" and layout.week_start:
            firsts = self.floor(axis, "week") - (size - 7) * (label == "end")
            return times._replace(axis=as_dates(firsts), label="start")
        if label == "end" and layout.relabel:
            return times._replace(axis=as_dates(axis - size + 1), label="start")
        # A day has no two ends, and its label would outlive the user's resampling into weeks.
        return times._replace(label=label if size > 1 else None)

    def _refuse_off_grid(self, off: np.ndarray, kind: str) -> None:
        if off.any():
            raise self.written.error(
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
            axis = axis.astype("M8[M]" if kind in MONTHS else "M8[D]").astype("M8[ns]")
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
            raise self.written.error(
                far & keep,
                f"{gaps[k]:,} steps away from the other times. Is the year mistyped? Correct or "
                "drop those rows.",
            )
