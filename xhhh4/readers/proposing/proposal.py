"""From a source and the user's arguments to a whole `Layout`."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from xhhh4.errors import DataError
from xhhh4.readers import rows
from xhhh4.readers.columns import count_columns, layers, unclaimed, unused
from xhhh4.readers.formats import joined_parts
from xhhh4.readers.numbers import read_numbers, together
from xhhh4.readers.periods import TimeReader, Written
from xhhh4.readers.proposing import rivals, roles
from xhhh4.readers.proposing.axis import propose_axis
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.evidence import Columns
from xhhh4.readers.proposing.figures import decimal_mark, holds_text
from xhhh4.readers.proposing.opening import propose_opening
from xhhh4.readers.proposing.patterns import propose_patterns
from xhhh4.readers.proposing.seasons import Order
from xhhh4.readers.proposing.vocabulary import TOTAL
from xhhh4.readers.records import joined_labels
from xhhh4.readers.table import Column, Table, combined, keys_of


def propose(source: Any, draft: Draft) -> Table:
    """Complete the draft's layout, and return the selected rows, which need not be opened twice."""
    whole = rows.selected(propose_opening(source, draft), draft.layout)
    dated, is_across = roles.choose_times(whole, draft)
    table = (_times_across if is_across else _times_down)(whole, dated, draft)
    _roles(table, draft)
    table = _axis(table, draft)
    if draft.layout.as_of is not None:
        releases = Written.down(table.column(draft.layout.as_of, "as_of"), table)
        propose_patterns(releases, draft, argument="as_of_format")
    _numbers(table, draft)
    return whole


def _times_across(table: Table, dated: Columns, draft: Draft) -> Table:
    ignored = keys_of(c for c in unclaimed(table, draft.layout) if c not in set(dated))
    draft.set(shape="across", ignored=ignored, notes=not draft.is_survstat)
    propose_patterns(Written.across(dated, table), draft)
    return table if draft.is_survstat else rows.without_countless(table, dated, [])


def _times_down(table: Table, dated: Columns, draft: Draft) -> Table:
    draft.set(time=keys_of(dated))
    time = rows.time_column(table, draft.layout)
    propose_patterns(Written.down(time, table), draft, dated)
    (codes, texts), undated = time.factors, rows.undated(time, draft.layout)
    if undated.all() or not undated.any():
        return table
    outer = [row for row in rows.outer_rows(~undated[codes]) if not texts[codes[row]]]
    labels = [*np.array(texts)[undated], *(text for row in outer for text in table.row(row))]
    draft.set(totals=sorted({rows.first_word(text) for text in labels if TOTAL.match(text)}))
    plain = rows.without_decoration(table, draft.layout, [])
    kept = rows.without_decoration(table, replace(draft.layout, notes=True), [])
    draft.set(notes=kept.lines.size < plain.lines.size)
    if draft.layout.unusable == "drop":  # such rows must not sway the other guesses
        kept = kept.take(~rows.undated(time := _time(kept, draft), draft.layout)[time.factors[0]])
    return kept


def _roles(table: Table, draft: Draft) -> None:
    """Choose the counts and units, and find the rivals of each role that was guessed."""
    said, is_across = draft.said, draft.layout.shape == "across"
    dated = tuple(table.named(draft.layout.time, "time"))
    times = [] if "time" in said or is_across else _other_times(table, dated, draft)
    draft.doubt_columns("time", [dated, *times])
    down = np.zeros(table.lines.size, np.int32) if is_across else _time(table, draft).factors[0]
    key = combined(down, *(column.distinct[0] for column in layers(table, draft.layout)))
    if "count" not in said and not is_across:
        counts = roles.choose_counts(table, draft, key)
        others = [column for column in unclaimed(table, draft.layout) if column not in counts]
        shape = "wide" if len(counts) > 1 else "long" if counts else "cases"
        draft.set(shape=shape, count=keys_of(counts) * (shape == "long"), ignored=keys_of(others))
        draft.doubt_columns("time", [dated, *filter(set(counts).isdisjoint, times)])
        # A first column without a name is the index that pandas or R wrote.
        is_index = re.fullmatch(r"|Unnamed: 0", table.columns[0].name)
        others = [column for column in others if not (is_index and column is table.columns[0])]
        draft.doubt_columns("count", [counts, *rivals.other_counts(counts, others)])
    shape = draft.layout.shape
    if "unit" not in said and not (shape == "wide" and "count" in said):
        free = unused(table, draft.layout)
        units = () if shape == "wide" else roles.choose_units(free, draft, key)
        draft.set(unit=keys_of(units))
        summed = shape == "cases" or draft.layout.repeats == "sum"
        found = rivals.other_units(units, unused(table, draft.layout), key, summed)
        draft.doubt_columns("unit", [units, *found])
    draft.set(ignored=keys_of(unused(table, draft.layout)))


def _time(table: Table, draft: Draft) -> Column:
    return rows.time_column(table, draft.layout)


def _other_times(table: Table, chosen: Columns, draft: Draft) -> list[Columns]:
    def rows_of(group: Columns) -> np.ndarray:
        return table.joined(group, joined_parts).factors[0]

    @cache
    def dates_of(group: Columns) -> np.ndarray | None:
        trial = Draft(draft.layout, draft.said, draft.dayfirst)
        trial.set(time=keys_of(group))
        own = Written.down(table.joined(group, joined_parts), table)
        try:
            propose_patterns(own, trial, group)
            propose_axis(own, trial, lambda: _order(table, trial))
            times = TimeReader(own, trial.layout).read()
        except DataError:
            return None
        return None if times.kind == "integer" else times.axis[times.places.clip(0)][rows_of(group)]

    return list(rivals.other_times(chosen, unclaimed(table, draft.layout), rows_of, dates_of))


def _order(table: Table, draft: Draft) -> Order:
    units = table.named(draft.layout.unit, "unit")
    codes = _time(table, draft).factors[0]
    return Order.of(table.joined(units, joined_labels).factors[0] if units else 0 * codes, codes)


def _axis(table: Table, draft: Draft) -> Table:
    if draft.layout.shape == "across":
        places = np.arange(len(dated := count_columns(table, draft.layout)))
        propose_axis(Written.across(dated, table), draft, lambda: Order(0 * places, places))
        return table
    texts = _time(table, draft).factors[1]
    if draft.layout.shape == "cases" and any(map(rows.is_empty_time, texts)):
        draft.guess(unusable="undated")
    table = rows.without_unusable(table, draft.layout, [])
    propose_axis(Written.down(_time(table, draft), table), draft, lambda: _order(table, draft))
    return table


def _numbers(table: Table, draft: Draft) -> None:
    counts, has_mark = count_columns(table, draft.layout), "decimal" in draft.said
    if counts and not has_mark:
        draft.set(decimal=decimal_mark(together(counts), table, True))
    kinds = dict(draft.layout.covariates)
    for name in () if "kinds of covariates" in draft.said else kinds:
        column = table.column(name, "covariates")
        if holds_text(column):
            kinds[name] = "text"
        elif not has_mark and (mark := decimal_mark(column, table, False)):
            kinds[name] = mark
        elif not has_mark and draft.layout.decimal:
            read_numbers(column, table, None, False)  # refuses what the counts' mark would settle
    draft.set(covariates=kinds)
