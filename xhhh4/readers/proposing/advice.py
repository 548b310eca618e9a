"""Advice that rests on what names mean: for repeated rows, and for rates among counts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.errors import counted, listed
from xhhh4.readers.layout import Layout
from xhhh4.readers.proposing import vocabulary
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.evidence import names_places
from xhhh4.readers.proposing.figures import holds_numbers, holds_text, holds_whole_numbers
from xhhh4.readers.proposing.spellings import is_time
from xhhh4.readers.proposing.vocabulary import TOTAL, WHOLE, names, names_rates
from xhhh4.readers.records import Levels, Records
from xhhh4.readers.table import Column, Table, combined

_AS_PARTS = "Drop the repeats, or add them up with repeats='sum'."
_AS_CASES = " If each row is one case, set count=False."


def on_repeated_rows(records: Records, key: np.ndarray, draft: Draft) -> str:
    """The arguments that would tell apart the records that share a key."""
    rows = records.rows_of(np.arange(key.size))
    telling, left = _telling_columns(records.others, rows, key)
    differ = f"They differ in {listed(column.key for column in telling)}." * bool(telling)
    arguments: dict[str, Any] = {}
    for column in telling:
        if column.mostly(is_time) and names(column.name, "stamp", "release"):
            arguments["as_of"] = column.key
        elif (level := _level_to_keep(column)) is not None:
            arguments.setdefault("where", dict(draft.layout.where))[column.key] = level
        elif names_places(column):
            arguments.setdefault("unit", [*draft.layout.unit]).append(column.key)
        else:
            arguments.setdefault("sum_over", [*draft.layout.sum_over]).append(column.key)
    if draft.time_is_open and (left or "sum_over" in arguments):
        return f"{differ} Settle the times first.".strip()
    as_cases = "" if any(map(vocabulary.names_counts, records.count_names)) else _AS_CASES
    is_numbered = any(len(c.factors[1]) > max(4, 0.9 * len(c.cells)) for c in telling)
    if not telling or (as_cases and (left or is_numbered)):
        return f"{differ or 'Nothing in the table tells them apart.'}{as_cases} {_AS_PARTS}"
    advice = f"{differ} Set {', '.join(f'{name}={x!r}' for name, x in arguments.items())}."
    if summed := [c for c in telling if c.key in arguments.get("sum_over", ())]:
        name, last = summed[-1].key, summed[-1].factors[1][-1]
        advice += (
            f" Or keep them apart with strata={name!r}, or choose one, as in "
            f"where={{{name!r}: {last!r}}}."
        )
    if dated := [column.key for column in summed if column.mostly(is_time)]:
        advice = f"If they are of several releases, set as_of={dated[0]!r}. {advice}"
    return advice + f" That leaves {counted(left, 'repeat')}. {_AS_PARTS}" * bool(left)


def _telling_columns(
    others: list[Column], rows: np.ndarray, key: np.ndarray
) -> tuple[list[Column], int]:
    """The fewest columns that tell most rows apart, and how many repeats they leave."""
    labels = [c for c in others if holds_text(c) or vocabulary.names_no_counts(c.name)]
    labels = [c for c in labels if c.name and c.varies and not names(c.name, "population")]

    def distinct(columns: list[Column]) -> int:
        return pd.unique(combined(key, *(column.factors[0][rows] for column in columns))).size

    if distinct(labels) < key.size:  # a code may pass for a count
        codes = [c for c in others if holds_whole_numbers(c) and 2 * len(c.factors[1]) < key.size]
        labels += [c for c in codes if distinct([*labels, c]) == key.size][:1]
    most = distinct(labels)
    # A column with many values, such as a row number, is kept only if no stratum does its work.
    for column in sorted(labels, key=lambda c: len(c.factors[1]))[::-1]:
        rest = [c for c in labels if c is not column]
        is_stratum = names(column.name, "detail") and not holds_numbers(column)
        if not (is_stratum and distinct([column]) > distinct([])) and distinct(rest) == most:
            labels = rest
    return labels, key.size - most


def _level_to_keep(column: Column) -> str | None:
    """The one value to select, where adding up all would count cases twice or add other things."""
    levels = column.factors[1]
    if names(column.name, "measure") or any(map(names_rates, levels)):
        return max(levels, key=_as_indicator)
    return next(filter(WHOLE.search, levels), None)


def _as_indicator(level: str) -> tuple[bool, bool]:
    """Highest for the level that most likely holds the cases."""
    is_plain = names(level, "count") and not names(level, "deaths", "qualifier")
    return not names_rates(level), is_plain


def on_fractions(table: Table, rows: np.ndarray) -> str:
    """If these rows have only some values of a column, those hold rates."""
    for column in (c for c in table.columns if not holds_numbers(c)):
        codes, levels = column.factors
        rates = [levels[k] for k in np.unique(codes[rows])]
        whole = [level for level in levels if level not in rates and not names_rates(level)]
        if whole and (names(column.name, "measure") or all(map(names_rates, rates))):
            return (
                f"The rows of {listed(rates, 3)} hold rates. Keep those with counts, as in "
                f"where={{{column.key!r}: {max(whole, key=_as_indicator)!r}}}."
            )
    return "Choose the column of counts with count=, or set decimal= if the mark parts thousands."


def mixed_indicators(records: Records, layout: Layout) -> Iterator[str]:
    """For labels that become units or strata, or are added up."""
    for name, levels in _labelled(records).items():
        rates = list(filter(names_rates, levels.labels))
        is_measure = any(names(n, "measure") for n in (layout.unit if name == "unit" else [name]))
        if len(levels.labels) > 1 and (rates or is_measure):
            some = f", and {listed(rates, 3)} may be rates" if rates else ""
            yield (
                f"{listed(levels.labels, 3)} look like different indicators{some}. Keep the counts "
                "of one, with where= or count=."
            )


def named_wholes(records: Records) -> set[str]:
    """The labels that say that they hold others."""
    labels = (text for levels in _labelled(records).values() for text in levels.labels)
    return {text for text in labels if WHOLE.search(text) or TOTAL.fullmatch(text)}


def named_running(records: Records) -> bool:
    return any(names(name, "running") for name in records.count_names)


def _labelled(records: Records) -> dict[str, Levels]:
    return {d: x for d, x in records.dims.items() if d not in ("time", "as_of")} | records.summed
