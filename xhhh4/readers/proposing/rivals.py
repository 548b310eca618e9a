"""The one rule: a guess is silent only if no column that it left unused could change the answer.

Cells decide what a column could be. A name excuses it only where it also keeps the column from
being chosen, as "population" does for the counts. So neither a new name nor a new column can
change a result in silence.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xhhh4.readers.proposing import evidence, figures
from xhhh4.readers.proposing.evidence import Columns, names_places
from xhhh4.readers.proposing.spellings import is_calendar_number, is_time, part_of_year
from xhhh4.readers.proposing.vocabulary import TIME_ROLES, names, names_counts, names_no_counts
from xhhh4.readers.table import Column, combined, follows, repeats

_NO_PARTS_OF_YEARS = ("count", "amount", "counted", "detail", "population")


def other_times(
    chosen: Columns,
    unused: Sequence[Column],
    rows_of: Callable[[Columns], np.ndarray],
    dates_of: Callable[[Columns], np.ndarray | None],
) -> Iterator[Columns]:
    """For some columns, `rows_of` codes each row's text, and `dates_of` reads it if it can."""
    columns, own = [*chosen, *unused], rows_of(chosen)
    dated = [c for c in columns if c.mostly(lambda text: is_time(text) or is_calendar_number(text))]
    years = [c for c in dated if c.mostly(lambda text: len(text) == 4)]
    groups = [group for group, _ in evidence.time_columns(columns)]
    groups += [(c,) for c in dated if not names_no_counts(c.name)]
    if len(chosen) == 1 and (chosen[0] not in years or repeats(own)):
        parts = [c for c in columns if not names(c.name, *_NO_PARTS_OF_YEARS) and c.varies]
        groups += [(year, part) for year in years for part in parts if part.mostly(part_of_year)]
    for group in dict.fromkeys(groups):
        if set(group) <= set(chosen) or not any(column.varies for column in group):
            continue
        if not follows(other := rows_of(group), own):
            yield group
        elif follows(own, other):  # else it only sums up the chosen times, as their year does
            theirs, ours = dates_of(group), dates_of(chosen)
            if ours is None or (theirs is not None and (theirs != ours).any()):
                yield group


def other_counts(chosen: Columns, others: Sequence[Column]) -> Iterator[Columns]:
    """`others` have no role but perhaps a guessed one. A row number may mean a list of cases."""
    titles = [column.name for column in chosen if len(column.name) > 2]
    is_mixed = len(chosen) > 1 and evidence.as_wide(titles, 0) < evidence.UNIT_COLUMNS
    # A number that never changes may be the code of the only unit.
    fixed = [c for c in chosen if not c.varies and set(c.sample) - {"0"}]
    is_mixed |= 0 < len(fixed) < len(chosen)
    for column in [*others, *chosen * is_mixed]:
        is_masked = not figures.holds_numbers(column) and figures.holds_masked_counts(column)
        is_excused = names_no_counts(column.name) and not evidence.as_counts(column)
        if (is_masked or figures.holds_some_counts(column)) and not is_excused:
            yield (column,)
    if len(chosen) == 1 and not names_counts(chosen[0].name) and figures.numbers_rows(chosen[0]):
        yield ()


def other_units(
    chosen: Columns, unused: Sequence[Column], key: np.ndarray, summed: bool
) -> Iterator[Columns]:
    """`key` codes what else places a row. Rows of one cell are `summed`, or else refused."""
    levels = len(chosen[0].factors[1]) if chosen else 1
    is_named = levels > 1 and names_places(chosen[0])
    summed = summed or repeats(combined(key, *(column.factors[0] for column in chosen)))
    for column in unused:
        is_text, name = figures.holds_text(column), column.name
        is_other = column.mostly(is_time) or (summed and names(name, "detail", *TIME_ROLES))
        is_other |= not is_text and names(name, "count", "population", *TIME_ROLES)
        is_label = names_places(column) or not is_other
        if not (is_label and (is_text or figures.holds_whole_numbers(column))):
            continue
        codes, size = column.factors[0], len(column.factors[1])
        # Numbers with more values than there are units tell rows apart by chance.
        is_few = size == levels or (repeats(codes) and (is_text or summed or names_places(column)))
        if size == 1:  # it labels the only unit, and the chosen ones may be strata
            could = not is_named and (is_text or names_places(column) or levels > 1)
        else:
            could = is_few and (summed or not repeats(combined(key, codes)))
        if could and column.blanks.mean() <= 0.5:
            yield (column,)
    if summed and levels > 1 and not is_named:
        yield ()
