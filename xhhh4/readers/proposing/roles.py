"""Guessing which columns hold the times, the counts and the units.

A choice is taken if its `evidence` is better at the least than every other's at the most.
Otherwise the table is refused. Whether a choice is silent is for `rivals` to say.
"""

import numpy as np
import pandas as pd

from xhhh4.errors import DataError, listed
from xhhh4.readers.columns import unclaimed
from xhhh4.readers.formats import stamp_of
from xhhh4.readers.proposing import evidence
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.evidence import Choice, Columns
from xhhh4.readers.proposing.figures import holds_numbers
from xhhh4.readers.proposing.spellings import is_time
from xhhh4.readers.proposing.vocabulary import names
from xhhh4.readers.table import Column, Table, combined, follows, keys_of, repeats

_MOST_TWINS = 60


def choose_times(table: Table, draft: Draft) -> tuple[Columns, bool]:
    """The columns, and whether their names are the times."""
    layout, has_pattern = draft.layout, "time_format" in draft.said
    if layout.time:
        found = table.named(layout.time, "time")
        is_turned = [names(column.name, "year") for column in found] == [False, True]
        return tuple(found[:: -1 if is_turned and not has_pattern else 1]), False
    free, counts = unclaimed(table, layout), tuple(table.named(layout.count, "count"))

    def fits(text: str) -> object:
        return stamp_of(text, layout.time_format) if has_pattern else is_time(text)

    across = [] if "count" in draft.said else list(evidence.time_headers(free, bool(layout.year)))
    down = list(evidence.time_columns([c for c in free if not across or c not in across[0][0]]))
    if has_pattern:
        named = () if "count" in draft.said else tuple(c for c in free if fits(c.name))
        across = [(named, evidence.DATED_HEADERS)] if named else []
        fitting = {(c,): evidence.DATES for c in free if c.mostly(fits)}
        down = [choice for choice in down if choice[0] in fitting] or list(fitting.items()) or down
    if counts and all(fits(column.name) for column in counts) and (has_pattern or not down):
        return counts, True
    if not across and not down:
        raise DataError(
            "No column holds times. Name one with time=, or give their pattern in time_format=. "
            f"The columns are {listed(keys_of(table.columns), 12)}."
        )
    chosen = _best([*across, *down], "time", draft)
    is_across = bool(across) and chosen is across[0][0]
    if not is_across and is_time(chosen[0].name):
        raise DataError("The first row holds data, not column names. Set header=False.")
    return chosen, is_across


def choose_counts(table: Table, draft: Draft, key: np.ndarray) -> Columns:
    """One column for a long table, several for a wide one, and none for a list of cases.

    `key` codes each row's time, with any strata and release.
    """
    free, units = unclaimed(table, draft.layout), table.named(draft.layout.unit, "unit")
    labelled = any(evidence.names_places(c) and not holds_numbers(c) for c in free)
    # A few repeated times are slips in a wide table, not the units of a long one.
    is_nearly_wide = all(map(holds_numbers, free)) and pd.unique(key).size > 0.75 * key.size
    may_be_wide = not (units or labelled) and (is_nearly_wide or not repeats(key))
    choices = list(evidence.count_columns(free, may_be_wide))
    if not any(least > 48 for _, (least, _) in choices):
        places = units or list(filter(evidence.names_places, free))
        places = places or [c for c in free if not holds_numbers(c) and repeats(c.distinct[0])]
        repeated = repeats(combined(key, *(column.distinct[0] for column in places)))
        if repeated or all(weight < evidence.SINGLE_CASES for _, weight in choices):
            choices.append(((), evidence.REPEATED_CASES if repeated else evidence.SINGLE_CASES))
    chosen = _best(choices, "count", draft)
    if len(chosen) > 2 and all(evidence.is_named_part(column.name) for column in chosen):
        kind = "months" if chosen[0].name.isalpha() else "weeks"
        raise DataError(f"The columns are {kind}. Melt them into rows, or list them in count=.")
    return chosen


def choose_units(free: list[Column], draft: Draft, key: np.ndarray) -> Columns:
    """None for a single series."""
    of_cases, choices = draft.layout.shape == "cases", list[Choice]()
    found = evidence.unit_columns(free, key, draft.layout.shape)
    # Of a code and a name for the same places, the first is taken.
    for group, weight in sorted(found, key=lambda choice: -choice[1][0]):
        kept = (each[0].factors[0] for each, _ in choices[:_MOST_TWINS])
        own = group[0].factors[0]
        if not any(follows(own, other) and follows(other, own) for other in kept):
            choices.append((group, weight))
    places = [g[0] for g, _ in choices if evidence.names_places(g[0]) and g[0].varies]
    together = len(places) > 1 and not of_cases and draft.layout.repeats != "sum"
    if together and all(repeats(combined(key, column.distinct[0])) for column in places):
        # Such as state and county: the units are their pairs.
        keys = keys_of(places)
        raise DataError(f"No one of {listed(keys)} tells the rows apart. Join them: unit={keys}.")
    if of_cases or not choices:
        choices.append(((), (evidence.NO_UNIT, evidence.NO_UNIT)))
    return _best(choices, "unit", draft)


def _best(choices: list[Choice], role: str, draft: Draft) -> Columns:
    choices = sorted(choices, key=lambda choice: choice[1], reverse=True)
    if any(most >= choices[0][1][0] for _, (_, most) in choices[1:]):
        groups = [group for group, _ in choices]
        raise DataError(f"Several columns could hold the {role}s{draft.offer(role, groups)}")
    return choices[0][0]
