"""Which rows of a table hold data, and which are totals, notes or unusable."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np

from xhhh4.errors import DataError, counted
from xhhh4.readers.columns import count_columns
from xhhh4.readers.formats import Stamp, joined_parts, period_of, stamp_of
from xhhh4.readers.layout import Layout
from xhhh4.readers.numbers import is_number, read_numbers, together
from xhhh4.readers.table import NO_CELL, Column, Table, all_blank, rows_text

#: As in "Source: registry", after a footnote's mark, or a sentence.
_REMARK = re.compile(r"\D+:\s|[*#\u2020\u2021]\s*[^\W\d]|(\S+\s+){4}")
_MOST_NOTES = 10_000


def selected(table: Table, layout: Layout) -> Table:
    """The rows that `where` keeps, knowing the codes for missing."""
    table = table.where(layout.where)
    if not table.lines.size or not table.columns:
        raise DataError("The table has no rows.")
    return table.with_missing_codes(layout.na_values) if layout.na_values else table


def time_column(table: Table, layout: Layout) -> Column:
    return table.joined(table.named(layout.time, "time"), joined_parts)


def first_word(text: str) -> str:
    word = re.match(r"[^\W\d_]+", text)
    return word[0].casefold() if word else ""


def undated(time: Column, layout: Layout) -> np.ndarray:
    """A mask of the column's distinct texts that fit no pattern of the layout."""
    patterns, is_joined = layout.time_format, len(layout.time) > 1
    return np.array([stamp_of(text, patterns, is_joined) is None for text in time.factors[1]])


def names_no_time(time: Column, layout: Layout) -> np.ndarray:
    """A mask of the texts that are `undated`, or that no calendar has, such as week 99."""
    stamps = (stamp_of(text, layout.time_format, len(layout.time) > 1) for text in time.factors[1])
    # A leap year stands in for one that is given apart.
    dated = (stamp and Stamp({"year": 2000} | stamp.fields, {}) for stamp in stamps)
    return np.array([stamp is None or not period_of(stamp, 0)[1] for stamp in dated])


def outer_rows(is_data: np.ndarray) -> np.ndarray:
    """The rows before the first of these and after the last."""
    first, last = np.flatnonzero(is_data)[[0, -1]]
    return np.r_[:first, last + 1 : is_data.size][-_MOST_NOTES:]


def without_countless(table: Table, times: Sequence[Column], doubts: list[str]) -> Table:
    """Drop the notes of a table with a column per time, which have nothing under the times."""
    has_counts = ~all_blank(times)
    if not has_counts.any():
        raise DataError(f"There are no counts under {times[0].name} and the other times.")
    notes = outer_rows(has_counts)
    if like_units := [row for row in notes if not _is_remark(table, row)]:
        doubts.append(
            f"What has no counts ({rows_text(table.lines[like_units])}) was taken for a note. If "
            "it is a unit, fill a cell."
        )
    return table.take(~np.isin(np.arange(table.lines.size), notes))


def without_decoration(table: Table, layout: Layout, doubts: list[str]) -> Table:
    """Drop totals, footnotes, and a row of measurement units under the header."""
    time = time_column(table, layout)
    (codes, texts), timeless = time.factors, undated(time, layout)
    if timeless.all() or not timeless.any():
        return table
    is_total = (timeless & np.isin([first_word(text) for text in texts], layout.totals))[codes]
    is_skipped = is_total | (time.blanks & (len(table.columns) == 1))
    first = np.argmin(timeless[codes])
    for row in outer_rows(~timeless[codes]):
        own, cells = texts[codes[row]], _filled(table, row)
        figures = any(is_number(text) or stamp_of(text, layout.time_format) for text in cells)
        # A broken date alone in its row may be a case, and is reported.
        is_broken = own[:1].isdecimal() and not re.match(r"\d[.)]? \D{11}", own)
        is_note = layout.notes and not (figures or is_broken) and (row < first or len(cells) == 1)
        sums_up = row > first and not own and any(first_word(t) in layout.totals for t in cells)
        is_skipped[row] |= is_note or sums_up
    if layout.shape == "cases":
        rows = np.flatnonzero(is_skipped & ~is_total)
        if like_cases := [row for row in rows[:_MOST_NOTES] if not _is_remark(table, row)]:
            doubts.append(
                f"What has no time ({rows_text(table.lines[like_cases])}) was taken for a note, "
                "and not counted. If it is a case, correct its date."
            )
    return table.take(~is_skipped)


def _filled(table: Table, row: int) -> list[str]:
    return [text for text in table.row(row) if text not in ("", NO_CELL)]


def _is_remark(table: Table, row: int) -> bool:
    """Whether the row is one sentence in the first of several columns."""
    first, *rest = table.row(row)
    return bool(rest and _filled(table, row) == [first] and _REMARK.match(first))


def is_empty_time(text: str) -> bool:
    return text.lower() in ("", "na", "nan")


def without_unusable(table: Table, layout: Layout, doubts: list[str]) -> Table:
    """Drop the rows that `unusable` allows: those without a time, and perhaps without a label."""
    if layout.unusable == "raise":
        return table
    lacks = {}
    if layout.shape != "across":
        time = time_column(table, layout)
        codes, texts = time.factors
        empty = np.array([is_empty_time(text) for text in texts])
        lacks[time.name] = (names_no_time(time, layout) if layout.unusable == "drop" else empty)[
            codes
        ]
    if layout.unusable == "drop":
        for keys in filter(None, [layout.unit, *([name] for _, name in layout.strata)]):
            lacks[" and ".join(keys)] = all_blank(table.named(keys, "unit"))
    unusable = np.any([np.zeros(table.lines.size, bool), *lacks.values()], axis=0)
    names = " or ".join(name or "unit" for name, mask in lacks.items() if mask.any())
    if unusable.all():
        raise DataError(f"No row has a usable {names}. Check time=, time_format= and unit=.")
    if unusable.any():
        dropped = table.take(unusable)
        place = rows_text(dropped.lines)
        doubts.append(f"{_amount(dropped, layout)} without {names} ({place}) were left out.")
    return table.take(~unusable)


def _amount(table: Table, layout: Layout) -> str:
    """How many rows and cases there are."""
    if layout.shape == "cases":
        return counted(table.lines.size, "case")
    cells, cases = together(count_columns(table, layout)), "an unknown number of cases"
    with contextlib.suppress(DataError):
        counts = read_numbers(cells, table, layout.decimal, False)
        cases = counted(int(np.nansum(counts)), "case")
    return f"{counted(table.lines.size, 'row')} with {cases} and"
