"""How strongly each column speaks for each role.

Evidence is a range of points: how good a choice is at the least, and at the most. "Deaths", say,
is the count if nothing else is, and might be the count beside "cases". Only the order of points
within a role matters. It decides what released calls give, so it does not change.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from xhhh4.readers.formats import month_number
from xhhh4.readers.proposing import figures, vocabulary
from xhhh4.readers.proposing.figures import has_leading_zeros, holds_numbers, holds_whole_numbers
from xhhh4.readers.proposing.spellings import is_calendar_number, is_time, part_of_year, spelling
from xhhh4.readers.proposing.vocabulary import TIME_ROLES, names, names_counts, names_only
from xhhh4.readers.table import Column, combined, repeats

Columns = tuple[Column, ...]
Evidence = tuple[float, float]
Choice = tuple[Columns, Evidence]

DATED_HEADERS, DATES = (110, 110), (80, 80)
UNIT_COLUMNS, WHOLE_NUMBERS, FRACTIONS, DETAIL = (75, 75), (40, 40), (39, 39), (20, 35)
#: For a list of cases: where some cell has several rows, and where none has.
REPEATED_CASES, SINGLE_CASES = (38, 38), (30, 30)
PLACE_NAME, TEXT, NO_UNIT, CODES = 45, 20, 10, -5


def time_headers(columns: Sequence[Column], has_year: bool) -> Iterator[Choice]:
    """The columns that are named after times, if the table may be laid out that way."""
    numbered = (-20, -20)
    for test, evidence in (
        (is_time, DATED_HEADERS),
        (part_of_year, DATED_HEADERS) if has_year else (is_named_part, numbered),
        (lambda name: is_calendar_number(name) or re.fullmatch(r"[34]\d{4}", name), numbered),
    ):
        if len(at := [k for k, column in enumerate(columns) if test(column.name)]) > 1:
            # A mistyped date among the others must be reported, not passed over.
            outer = {c for c in columns if re.match(r"\d", c.name) and holds_numbers(c)}
            dated = outer.union(columns[at[0] : at[-1]], [columns[at[-1]]])
            yield tuple(column for column in columns if column in dated), evidence
            return


def is_named_part(text: str) -> bool:
    return (found := part_of_year(text)) is not None and found.kind == "sure"


def time_columns(columns: Sequence[Column]) -> Iterator[Choice]:
    """Each choice is one column, or those of the year and its parts."""
    filled = [c for c in columns if c.sample]
    found: list[Choice] = [((c,), evidence) for c in filled if (evidence := _as_times(c))]
    found += _years_with_parts([c for c in filled if names(c.name, *TIME_ROLES)])
    if not found and filled and filled[0] is columns[0] and filled[0].mostly(is_calendar_number):
        found = [((filled[0],), (-45, -45))]
    for group, (least, most) in found:
        shift = 5 * names(group[-1].name, "start") - 45 * (not any(c.varies for c in group))
        yield group, (least + shift, most + shift)


def _as_times(column: Column) -> Evidence | None:
    named, is_text = names(column.name, *TIME_ROLES), not holds_numbers(column)
    if column.mostly(is_time) and (named or is_text or column.mostly(str.isdigit)):
        is_stamp = names(column.name, "stamp", "release")
        return (42, 42) if is_stamp else DATES if named or is_text else (70, 70)
    if not named or names_counts(column.name):
        return None
    if _holds_years(column):
        return 40, 40
    if column.mostly(is_calendar_number):
        return 45, 64
    return (45, 45) if column.mostly(lambda text: spelling(text) or part_of_year(text)) else None


def _holds_years(column: Column) -> bool:
    return names(column.name, "year") and column.mostly(lambda text: len(text) == 4)


def _years_with_parts(named: list[Column]) -> Iterator[Choice]:
    numbered = re.compile(r"[A-Za-z]{0,6} ?\d\d?")
    parts = [c for c in named if c.mostly(lambda t: numbered.fullmatch(t) or month_number(t))]
    weeks, months, others = ([c for c in parts if names(c.name, role)] for role in TIME_ROLES[1:4])
    days = [c for c in parts if c.name.lower() in ("day", "tag", "dia")][:1]
    finer = [[c] for c in weeks] or [[c, *days] for c in months] or [[c] for c in others]
    for year in filter(_holds_years, named):
        for rest in finer:
            is_vague = len(finer) > 1 and not names_only(rest[0].name, *TIME_ROLES)
            yield (year, *rest), (55 if is_vague else 65, 65)


def count_columns(columns: Sequence[Column], may_be_wide: bool) -> Iterator[Choice]:
    """One column for a long table, several for a wide one."""
    numeric = [c for c in columns if not re.fullmatch(r"|Unnamed: \d+", c.name) and _is_numeric(c)]
    singles = {c: evidence for c in numeric if (evidence := as_counts(c))}
    if any(evidence >= WHOLE_NUMBERS for evidence in singles.values()):
        singles = {c: evidence for c, evidence in singles.items() if evidence != FRACTIONS}
    # Among other two-letter codes, SE is Sweden and not the Spanish for week.
    codes = [c for c in numeric if re.fullmatch("[A-Z][A-Z]", c.name)]
    codes = codes if len(codes) > 1 else []
    units = [c for c in numeric if c in codes or not names_only(c.name, *TIME_ROLES[1:])]
    if may_be_wide and (codes or not all(vocabulary.names_no_counts(c.name) for c in units)):
        if len(units) == 1:
            singles[units[0]] = UNIT_COLUMNS
        else:
            yield tuple(units), as_wide([c.name for c in units if c not in codes], len(units))
    yield from (((column,), evidence) for column, evidence in singles.items())


def _is_numeric(column: Column) -> bool:
    is_masked = figures.holds_masked_counts(column) and not names(column.name, "detail")
    is_counted = names_counts(column.name) or names_only(column.name, "amount")
    return holds_numbers(column) or is_masked or (is_counted and figures.holds_bands(column))


def as_counts(column: Column) -> Evidence | None:
    name = column.name
    whole = holds_whole_numbers(column) or not holds_numbers(column) or not column.sample
    if names_counts(name):
        least = 40 if names(name, "deaths") else 55 if names(name, "qualifier") else 80
        return (least, 80) if whole else (54, 54)
    if not column.sample or has_leading_zeros(column):
        return None
    if vocabulary.names_no_counts(name):
        # "No." numbers the rows, unless its values repeat or skip about.
        rises = (np.diff([float(text) for text in column.sample if text.isdecimal()]) > 0).all()
        return DETAIL if name.lower().strip(".") in ("no", "nr") and whole and not rises else None
    if names(name, "detail", "population", "unit", *TIME_ROLES[1:]) and not re.search(r"\d", name):
        if whole and names(name, "amount", "counted") and not names(name, "population"):
            return 39, 39.5
        return DETAIL if whole or figures.holds_some_counts(column) else None
    named = (50, 50) if names(name, "amount") else (40, 49) if names(name, "counted") else None
    return (named or WHOLE_NUMBERS) if whole else FRACTIONS


def as_wide(titles: list[str], count: int) -> Evidence:
    """That columns of these names are units."""
    cases = list(filter(names_counts, titles))
    # "Imported cases" may be one column of a wide table.
    if len(cases) > 1 or (cases and count > 2 and " " in cases[0]):
        return 0, 80
    if cases or any(names(name, "population") for name in titles):
        return 0, 50
    telling = [name for name in titles if not vocabulary.TOTAL.fullmatch(name)]
    roles = ("amount", "counted", "covariate", "rate")
    mixed = any(vocabulary.names_no_counts(n) or (len(n) > 1 and names(n, *roles)) for n in telling)
    return (55, 55) if mixed else UNIT_COLUMNS


def names_places(column: Column) -> bool:
    is_named = names(column.name, "unit") and not names(column.name, "count", "population")
    is_label = not holds_numbers(column) or holds_whole_numbers(column)
    return bool(column.sample) and is_named and is_label


def unit_columns(columns: Sequence[Column], key: np.ndarray, shape: str) -> Iterator[Choice]:
    """`key` codes what else places a row: its time, and any strata or release."""
    of_cases, across, found = shape == "cases", shape == "across", {}
    needed = of_cases or across or repeats(key)
    for c in columns:
        is_text = figures.holds_text(c)
        is_trait = of_cases and (not c.varies or names(c.name, "detail", *TIME_ROLES))
        if names_places(c) and (needed or is_text or not c.varies):
            found[c] = PLACE_NAME
        elif needed and not is_trait and not c.mostly(is_time):
            is_code = holds_whole_numbers(c) and not of_cases and (c.name or across)
            found |= {c: TEXT} if is_text else {c: CODES} if is_code else {}
    has_names = any(points != CODES and c.varies for c, points in found.items())
    for c, points in found.items():
        if not c.varies:
            points -= 30 if points == PLACE_NAME else 10
        elif not (of_cases or across or points == PLACE_NAME or repeats(c.distinct[0])):
            points = CODES - 5  # a note or a row number tells rows apart too, but a unit returns
        elif points == CODES and has_names:
            continue
        elif not of_cases and (len(found) == 1 or not repeats(combined(key, c.distinct[0]))):
            points += 100
        yield (c,), (points, points)
