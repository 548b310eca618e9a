"""How strongly each column speaks for each role.

Evidence is a range on a scale of about 0 to 100: how good a choice is at the least, and at the
most. "Deaths", say, is the count if nothing else is, and might be the count beside "cases".
`layout` compares these ranges; nothing here makes a choice.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from xhhh4.readers.numbers import (
    has_leading_zeros,
    holds_bands,
    holds_masked_counts,
    holds_numbers,
    holds_some_counts,
    holds_whole_numbers,
)
from xhhh4.readers.proposing.spellings import (
    is_calendar_number,
    is_time,
    month_number,
    part_of_year,
    spelling,
)
from xhhh4.readers.proposing.vocabulary import (
    TIME_ROLES,
    TOTAL,
    names,
    names_counts,
    names_no_counts,
    names_only,
)
from xhhh4.readers.table import Column, combined, repeats


class Evidence(NamedTuple):
    least: float
    most: float

    def plus(self, points: float) -> "Evidence":
        return Evidence(self.least + points, self.most + points)


def _sure(points: float) -> Evidence:
    return Evidence(points, points)


# For the times.
_DATED_HEADERS = _sure(110)
_DATES = _sure(80)
_DATES_AS_DIGITS = _sure(70)
_YEAR_AND_PART = _sure(65)
_YEAR_AND_VAGUE_PART = Evidence(55, 65)
_CALENDAR_NUMBERS = Evidence(45, 64)
_STEP_NUMBERS = _sure(45)
_STAMP = _sure(42)
_YEARS = _sure(40)
_NUMBERED_HEADERS = _sure(-20)
_FIRST_COLUMN = _sure(-45)
_IF_CONSTANT, _IF_START = -45, 5

# For the counts.
_CASES = _sure(80)
_SOME_CASES = Evidence(55, 80)
_DEATHS = Evidence(40, 80)
_FRACTIONAL_CASES = _sure(54)
_AMOUNT = _sure(50)
_COUNTED = Evidence(40, 49)
_WHOLE_NUMBERS = _sure(40)
_FRACTIONS = _sure(39)
_PERHAPS_DETAIL = Evidence(20, 35)
_ONLY_NUMBERS = _sure(75)
_UNIT_COLUMNS = _sure(75)
_MIXED_COLUMNS = _sure(55)
_COLUMNS_BESIDE_CASES = Evidence(0, 50)
_COLUMNS_WITH_SOME_CASES = Evidence(0, 80)
#: For a list of cases: where some cell has several rows, and where none has.
REPEATED_CASES, SINGLE_CASES = _sure(38), _sure(30)

# For the units.
_PLACE_NAME = _sure(45)
_TEXT = _sure(20)
_CODES = _sure(-5)
#: For a single series.
NO_UNIT = _sure(10)
_IF_ONE_ROW_A_CELL, _IF_CONSTANT_UNIT = 100, -30

Choice = tuple[tuple[Column, ...], Evidence]


def time_headers(columns: Sequence[Column], has_year: bool) -> Iterator[Choice]:
    """The columns that are named after times, if the table may be laid out that way."""

    def is_part(name: str) -> bool:
        found = part_of_year(name)
        return found is not None and (has_year or bool(found[0]))

    for test, evidence in (
        (is_time, _DATED_HEADERS),
        (is_part, _DATED_HEADERS if has_year else _NUMBERED_HEADERS),
        (lambda n: is_calendar_number(n) or re.fullmatch(r"[34]\d{4}", n), _NUMBERED_HEADERS),
    ):
        at = [k for k, column in enumerate(columns) if test(column.name)]
        if len(at) > 1:
            # A mistyped date among the others must be reported, not passed over.
            yield (
                tuple(
                    c
                    for k, c in enumerate(columns)
                    if at[0] <= k <= at[-1] or (re.match(r"\d", c.name) and holds_numbers(c))
                ),
                evidence,
            )
            return


def time_columns(columns: Sequence[Column]) -> Iterator[Choice]:
    """Each choice is one column, or those of the year and its parts."""
    filled = [c for c in columns if c.sample]
    found: list[Choice] = [
        ((c,), evidence) for c in filled if (evidence := _as_times(c)) is not None
    ]
    found += _years_with_parts([c for c in filled if names(c.name, *TIME_ROLES)])
    if not found and filled and filled[0] is columns[0] and filled[0].mostly(is_calendar_number):
        found = [((filled[0],), _FIRST_COLUMN)]
    for group, evidence in found:
        constant = not any(column.varies for column in group)
        yield (
            group,
            evidence.plus(_IF_CONSTANT * constant + _IF_START * names(group[-1].name, "start")),
        )


def _as_times(column: Column) -> Evidence | None:
    named = names(column.name, *TIME_ROLES)
    if column.mostly(is_time) and (
        named or not holds_numbers(column) or column.mostly(str.isdigit)
    ):
        if names(column.name, "stamp", "release"):
            return _STAMP
        return _DATES if named or not holds_numbers(column) else _DATES_AS_DIGITS
    if not named or names_counts(column.name):
        return None
    if _holds_years(column):
        return _YEARS
    if column.mostly(is_calendar_number):
        return _CALENDAR_NUMBERS
    return _STEP_NUMBERS if column.mostly(lambda t: spelling(t) or part_of_year(t)) else None


def _holds_years(column: Column) -> bool:
    return names(column.name, "year") and column.mostly(lambda text: len(text) == 4)


def _years_with_parts(named: list[Column]) -> Iterator[Choice]:
    parts = [
        c
        for c in named
        if c.mostly(lambda t: re.fullmatch(r"[A-Za-z]{0,6} ?\d\d?", t) or month_number(t))
    ]
    weeks, months, others = (
        [c for c in parts if names(c.name, role)] for role in ("week", "month", "part of a year")
    )
    days = [c for c in parts if c.name.lower() in ("day", "tag", "dia")][:1]
    finer: list[tuple[Column, ...]] = [(c,) for c in weeks]
    finer = finer or [(c, *days) for c in months] or [(c,) for c in others]
    for year in filter(_holds_years, named):
        for rest in finer:
            vague = len(finer) > 1 and not names_only(rest[0].name, *TIME_ROLES)
            yield (year, *rest), _YEAR_AND_VAGUE_PART if vague else _YEAR_AND_PART


def _numeric(columns: Sequence[Column]) -> list[Column]:
    return [
        c
        for c in columns
        if c.name
        and not re.fullmatch(r"Unnamed: \d+", c.name)
        and (
            holds_numbers(c)
            or (holds_masked_counts(c) and not names(c.name, "detail"))
            or (holds_bands(c) and (names_counts(c.name) or names_only(c.name, "amount")))
        )
    ]


def count_columns(columns: Sequence[Column], may_be_wide: bool) -> Iterator[Choice]:
    """One column for a long table, several for a wide one."""
    numeric = _numeric(columns)
    singles = {c: evidence for c in numeric if (evidence := _as_counts(c)) is not None}
    if any(e.least >= _WHOLE_NUMBERS.least for e in singles.values()):
        singles = {c: evidence for c, evidence in singles.items() if evidence != _FRACTIONS}
    # Among other two-letter codes, SE is Sweden and not the Spanish for week.
    codes = [c for c in numeric if re.fullmatch("[A-Z][A-Z]", c.name)]
    codes = codes if len(codes) > 1 else []
    units = [c for c in numeric if c in codes or not names_only(c.name, *TIME_ROLES[1:])]
    if may_be_wide and (codes or not all(names_no_counts(c.name) for c in units)):
        if len(units) == 1:
            singles[units[0]] = _ONLY_NUMBERS
        else:
            yield tuple(units), _as_wide([c for c in units if c not in codes], len(units))
    yield from (((column,), evidence) for column, evidence in singles.items())


def _as_counts(column: Column) -> Evidence | None:
    name = column.name
    whole = holds_whole_numbers(column) or not holds_numbers(column) or not column.sample
    if names_counts(name):
        if not whole:
            return _FRACTIONAL_CASES
        return (
            _DEATHS
            if names(name, "deaths")
            else _SOME_CASES
            if names(name, "qualifier")
            else _CASES
        )
    if not column.sample or has_leading_zeros(column):
        return None
    if names_no_counts(name):
        # "No." numbers the rows, unless its values repeat or skip about.
        if name.lower().strip(".") not in ("no", "nr") or not whole:
            return None
        values = [float(text) for text in column.sample if text.isdigit()]
        return None if (np.diff(values) > 0).all() else _PERHAPS_DETAIL
    if names(name, "detail", "population", "unit", *TIME_ROLES[1:]) and not re.search(r"\d", name):
        if not whole:
            return _PERHAPS_DETAIL if holds_some_counts(column) else None
        counted = names(name, "amount", "counted") and not names(name, "population")
        return Evidence(_FRACTIONS.least, _FRACTIONS.most + 0.5) if counted else _PERHAPS_DETAIL
    if not whole:
        return _FRACTIONS
    return (
        _AMOUNT if names(name, "amount") else _COUNTED if names(name, "counted") else _WHOLE_NUMBERS
    )


def _as_wide(columns: list[Column], count: int) -> Evidence:
    cases = [c for c in columns if names_counts(c.name)]
    if cases:
        # "Imported cases" may be one column of a wide table.
        some = len(cases) > 1 or (count > 2 and " " in cases[0].name)
        return _COLUMNS_WITH_SOME_CASES if some else _COLUMNS_BESIDE_CASES
    if any(names(c.name, "population") for c in columns):
        return _COLUMNS_BESIDE_CASES
    telling = [c.name for c in columns if not TOTAL.fullmatch(c.name)]
    roles = ("amount", "counted", "covariate", "rate")
    mixed = any(names_no_counts(n) or (len(n) > 1 and names(n, *roles)) for n in telling)
    return _MIXED_COLUMNS if mixed else _UNIT_COLUMNS


def names_places(column: Column) -> bool:
    return (
        bool(column.sample)
        and names(column.name, "unit")
        and not names(column.name, "count", "population")
        and (not holds_numbers(column) or holds_whole_numbers(column))
    )


def unit_columns(
    columns: Sequence[Column], rest_of_key: np.ndarray, of_cases: bool, times_across: bool
) -> Iterator[Choice]:
    """`rest_of_key` codes what else places a row: its time, and any strata or release."""
    needed = of_cases or repeats(rest_of_key) or times_across
    found: dict[Column, Evidence] = {}
    for c in columns:
        is_text = bool(c.sample) and (not holds_numbers(c) or has_leading_zeros(c))
        if names_places(c) and (needed or is_text or not c.varies):
            found[c] = _PLACE_NAME
        elif (
            not needed
            or (of_cases and (not c.varies or names(c.name, "detail", *TIME_ROLES)))
            or c.mostly(is_time)
        ):
            continue
        elif is_text:
            found[c] = _TEXT
        elif holds_whole_numbers(c) and not of_cases and (c.name or times_across):
            found[c] = _CODES
    for c, evidence in found.items():
        if not c.varies:
            yield (c,), evidence.plus(_IF_CONSTANT_UNIT if evidence == _PLACE_NAME else -10)
            continue
        # A note or a row number tells rows apart too, but a unit comes back at other times.
        returns = times_across or evidence == _PLACE_NAME or repeats(c.distinct[0])
        if not returns and not of_cases:
            yield (c,), _CODES.plus(-5)
        elif evidence != _CODES or not any(e != _CODES and o.varies for o, e in found.items()):
            only = len(found) == 1 or of_cases
            separates = not of_cases and (only or not repeats(combined(rest_of_key, c.distinct[0])))
            yield (c,), evidence.plus(_IF_ONE_ROW_A_CELL * separates)
