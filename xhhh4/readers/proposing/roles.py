"""Which columns hold the times, the counts and the units, where the user has not said.

Readings of the table are compared role by role, on the ranges of `evidence`. A choice is taken if
it is better at the least than every other at the most; otherwise the table is refused. Any other
choice that comes within `_CLEAR_LEAD` of it is a rival, which the user hears about.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhhh4.errors import DataError, listed
from xhhh4.readers.numbers import holds_masked_counts, holds_numbers, holds_some_counts
from xhhh4.readers.proposing import evidence
from xhhh4.readers.proposing.evidence import Choice
from xhhh4.readers.proposing.spellings import is_time, part_of_year, rough_days
from xhhh4.readers.proposing.vocabulary import names
from xhhh4.readers.table import Column, Table, are_twins, combined, repeats

_CLEAR_LEAD = 20
_MOST_LISTED = 60
# Week numbers place a day only to within a week, and ISO and MMWR years can differ by another.
_DAYS_OF_SLACK = 11

Columns = tuple[Column, ...]


@dataclass(frozen=True)
class Named:
    """The user's arguments that say what the columns are."""

    time: Any = None
    unit: Any = None
    count: Any = None
    covariates: Sequence[str] = ()
    #: By the name of the new dim.
    strata: dict[str, str] = field(default_factory=dict)
    sum_over: Any = None
    as_of: str | None = None

    def layers(self, table: Table) -> list[Column]:
        """The columns that, besides time and unit, tell rows apart."""
        return [
            *table.named(list(self.strata.values()), "strata"),
            *table.named(self.sum_over, "sum_over"),
            *table.named(self.as_of, "as_of"),
        ]

    def unclaimed(self, table: Table, also: Sequence[Column] = ()) -> list[Column]:
        claimed = {*also, *self.layers(table), *table.named(list(self.covariates), "covariates")}
        for argument in ("time", "unit", "count"):
            claimed.update(table.named(getattr(self, argument), argument))
        return [column for column in table.columns if column not in claimed]


class Chooser:
    """Makes the choices for one table, and keeps a sentence for each that has rivals."""

    def __init__(self, named: Named) -> None:
        self._named = named
        self.doubts: list[str] = []

    def times(self, table: Table, has_year: bool) -> tuple[Columns, bool]:
        """The columns, and whether their names are the times."""
        named = self._named
        if named.time is not None:
            return tuple(table.named(named.time, "time")), False
        free = named.unclaimed(table)
        across = list(evidence.time_headers(free, has_year)) if named.count is None else []
        choices = [
            *across,
            *evidence.time_columns([c for c in free if not across or c not in across[0][0]]),
        ]
        if not choices:
            known = listed((c.name for c in table.columns), 12)
            raise DataError(f"No column holds times. Name one with time=. The columns are {known}.")
        chosen = self._weigh(
            choices, "times", "time", lambda a, b: bool(across) or _same_times(a, b)
        )
        is_across = bool(across) and chosen is across[0][0]
        if not is_across and is_time(chosen[0].name):
            raise DataError("The first row holds data, not column names. Add a row of names.")
        return chosen, is_across

    def counts(self, table: Table, free: list[Column], key: np.ndarray) -> Columns:
        """One column for a long table, several for a wide one, and none for a list of cases.

        `key` codes each row's time, with any strata and release.
        """
        named = self._named
        if named.count is not None:
            return tuple(table.named(named.count, "count"))
        labelled = any(evidence.names_places(c) and not holds_numbers(c) for c in free)
        # A few repeated times are slips in a wide table, not the units of a long one.
        may_be_wide = not (named.unit or labelled) and (
            not repeats(key)
            or (
                all(map(holds_numbers, free))
                and key.max() + 1 > 0.75 * key.size
                and np.unique(key).size > 0.75 * key.size
            )
        )
        choices = list(evidence.count_columns(free, may_be_wide))
        if not any(e.least > evidence.REPEATED_CASES.most + _CLEAR_LEAD / 2 for _, e in choices):
            places = table.named(named.unit, "unit") or list(filter(evidence.names_places, free))
            places = places or [c for c in free if not holds_numbers(c) and repeats(c.distinct[0])]
            repeated = repeats(combined(key, *(column.distinct[0] for column in places)))
            if repeated or all(e.least < evidence.SINGLE_CASES.least for _, e in choices):
                choices.append(((), evidence.REPEATED_CASES if repeated else evidence.SINGLE_CASES))
        chosen = self._weigh(choices, "counts", "count", _no_other_counts)
        if len(chosen) > 2 and all(kinds := [(part_of_year(c.name) or [""])[0] for c in chosen]):
            raise DataError(
                f"The columns are {kinds[0]}s. Melt them into rows, or list them in count=."
            )
        return chosen

    def units(
        self, table: Table, free: list[Column], key: np.ndarray, of_cases: bool, across: bool
    ) -> Columns:
        """None for a single series."""
        if self._named.unit is not None:
            return tuple(table.named(self._named.unit, "unit"))
        choices: list[Choice] = []
        # Of a code and a name for the same places, the first is taken.
        found = evidence.unit_columns(free, key, of_cases, across)
        for group, weight in sorted(found, key=lambda choice: -choice[1].least):
            if not any(are_twins(group[0], kept[0]) for kept, _ in choices[:_MOST_LISTED]):
                choices.append((group, weight))
        places = tuple(g[0] for g, _ in choices if evidence.names_places(g[0]) and g[0].varies)
        if len(places) > 1 and not of_cases:
            alone = [not repeats(combined(key, column.distinct[0])) for column in places]
            if not any(alone):
                # Such as state and county: the units are their pairs.
                raise DataError(
                    f"No one of {listed(c.name for c in places)} tells the rows apart. Join them "
                    f"with unit={[c.name for c in places]}."
                )
        if of_cases or not choices:
            choices.append(((), evidence.NO_UNIT))
        return self._weigh(choices, "units", "unit", lambda a, b: not any(c.varies for c in b or a))

    def _weigh(
        self,
        choices: list[Choice],
        what: str,
        argument: str,
        is_no_rival: Callable[[Columns, Columns], bool],
    ) -> Columns:
        choices = sorted(choices, key=lambda choice: choice[1], reverse=True)
        (best, weight), *others = choices
        if any(other.most >= weight.least for _, other in others):
            raise DataError(f"Several columns could hold the {what}: {_offer(choices, argument)}")
        rivals = [
            choice
            for choice in others
            if choice[1].most > weight.least - _CLEAR_LEAD and not is_no_rival(best, choice[0])
        ]
        if rivals:
            self.doubts.append(
                f"The {what} could also be read otherwise: {_offer(rivals, argument)}"
            )
        return best


def _offer(choices: list[Choice], argument: str) -> str:
    """The candidates, and how to choose among them."""
    several = [group for group, _ in choices if len(group) > 1]
    if argument == "count":
        columns = dict.fromkeys(c.name for group, _ in choices for c in group)
    else:
        columns = dict.fromkeys(
            " and ".join(c.name for c in group) for group, _ in choices if group
        )
    further = []
    if several:
        example = (
            "if each is a unit"
            if argument == "count"
            else f"such as {[c.name for c in several[0]]}"
        )
        further.append(f"give it a list {example}")
    if any(not group for group, _ in choices):
        further.append(
            "set count=False if each row is one case"
            if argument == "count"
            else "set unit=False for one series"
        )
    if not columns:
        return f"{further[0]}."
    offered = listed(columns, _MOST_LISTED)
    return f"{offered}. {', or '.join([f'Choose with {argument}=', *further])}."


def _no_other_counts(_best: Columns, other: Columns) -> bool:
    """Fractions are no counts, so they are no rival either."""
    return len(other) == 1 and not (holds_some_counts(other[0]) or holds_masked_counts(other[0]))


def _same_times(best: Columns, other: Columns) -> bool:
    """Whether the other columns name the same periods, or periods that hold them."""
    if not any(column.varies for column in other):
        return True
    if names(best[-1].name, "start") and names(other[-1].name, "end"):
        return True
    rows = zip(*(zip(*(column.sampled_rows for column in group)) for group in (best, other)))
    spans = [[rough_days("-".join(cells)) for cells in row] for row in rows]
    agree = [
        any(a <= d + _DAYS_OF_SLACK and c <= b + _DAYS_OF_SLACK for a, b in ours for c, d in theirs)
        for ours, theirs in spans
        if ours and theirs
    ]
    return not agree or sum(agree) > 0.95 * len(agree)
