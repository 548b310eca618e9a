"""Why several rows fall into one cell, and which arguments would tell them apart."""

from typing import Any

import numpy as np
import pandas as pd

from xhhh4.data.timeaxis import label
from xhhh4.errors import DataError, counted, listed
from xhhh4.readers.audit import subtotals
from xhhh4.readers.numbers import has_leading_zeros, holds_numbers
from xhhh4.readers.proposing.evidence import names_places
from xhhh4.readers.proposing.spellings import is_time
from xhhh4.readers.proposing.vocabulary import (
    WHOLE,
    names,
    names_counts,
    names_no_counts,
    names_rates,
)
from xhhh4.readers.records import Records
from xhhh4.readers.table import Column, combined, rows_text


def repeated_rows(records: Records, key: np.ndarray) -> DataError:
    key = pd.factorize(key)[0]
    sizes = np.bincount(key)
    first = np.flatnonzero(key == key[np.argmax(sizes[key] > 1)])
    time, unit = (records.dims[d].labels[records.dims[d].codes[first[0]]] for d in ("time", "unit"))
    lines = records.table.lines[records.rows_of(first)]
    return DataError(
        f"{counted(int((sizes > 1).sum()), 'cell')} have duplicate rows, first {rows_text(lines)} "
        f"(time={label(time)}, unit={unit!r}). {_advice(records, key)} {records.read_as}"
    )


def _advice(records: Records, key: np.ndarray) -> str:
    rows = records.rows_of(np.arange(key.size))
    telling, left = _telling_columns(records.others, rows, key)
    may_be_cases = not any(map(names_counts, records.count_names))
    numbered = [c for c in telling if len(c.factors[1]) > 0.9 * len(c.cells) and len(c.cells) > 4]
    if left or not telling:
        as_cases = " If each row is one case, set count=False." * may_be_cases
        return f"Nothing in the table tells them apart: drop or sum the repeats.{as_cases}"
    if may_be_cases and any(names_no_counts(column.name) for column in numbered):
        return f"Each row has its own {numbered[0].name}. If it is one case, set count=False."
    arguments: dict[str, Any] = {}
    for column in telling:
        level = _level_to_keep(records, column, rows, key, telling)
        if column.mostly(is_time) and names(column.name, "stamp", "release"):
            arguments["as_of"] = column.name
        elif column.mostly(is_time) and "as_of" not in records.dims:
            return (
                f"They differ in {column.name!r}. If that is the date of a release, set "
                f"as_of={column.name!r}; if the rows are to be added up, sum_over={column.name!r}."
            )
        elif level is not None:
            arguments.setdefault("where", {})[column.name] = level
        elif names_places(column):
            arguments.setdefault("unit", [*records.unit_names]).append(column.name)
        else:
            arguments.setdefault("sum_over", [*records.summed]).append(column.name)
    given = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
    advice = f"They differ in {listed(column.name for column in telling)}. Set {given}."
    if "sum_over" in arguments:
        column = next(c for c in telling if c.name == arguments["sum_over"][-1])
        advice += (
            f" Or keep them apart with strata={column.name!r}, or choose one, as in "
            f"where={{{column.name!r}: {column.factors[1][-1]!r}}}."
        )
    return advice


def _telling_columns(
    others: list[Column], rows: np.ndarray, key: np.ndarray
) -> tuple[list[Column], int]:
    """The fewest columns that tell most rows apart, and how many repeats they leave."""
    labels = [
        c
        for c in others
        if c.name
        and c.varies
        and (not holds_numbers(c) or has_leading_zeros(c) or names_no_counts(c.name))
        and not names(c.name, "population")
    ]

    def distinct(columns: list[Column]) -> int:
        return pd.unique(combined(key, *(column.factors[0][rows] for column in columns))).size

    most = distinct(labels)
    # A column with many values, such as a row number, is kept only if no stratum does its work.
    for column in sorted(labels, key=lambda c: len(c.factors[1]))[::-1]:
        rest = [c for c in labels if c is not column]
        is_stratum = (
            names(column.name, "detail")
            and not names(column.name, "key")
            and not holds_numbers(column)
        )
        if not (is_stratum and distinct([column]) > distinct([])) and distinct(rest) == most:
            labels = rest
    return labels, key.size - most


def _level_to_keep(
    records: Records, column: Column, rows: np.ndarray, key: np.ndarray, telling: list[Column]
) -> str | None:
    """The one value to select, where adding up all would count cases twice or add other things."""
    codes, levels = column.factors
    if names(column.name, "measure") or any(map(names_rates, levels)):
        return max(
            levels,
            key=lambda level: (
                not names_rates(level),
                names(level, "count") and not names(level, "deaths", "qualifier"),
            ),
        )
    cell = pd.factorize(combined(key, *(c.factors[0][rows] for c in telling if c is not column)))[0]
    if records.counts is not None and len(levels) <= 200:
        counts = np.zeros((int(cell.max()) + 1, len(levels)))
        counts[cell, codes[rows]] = np.where(records.counts > 0, records.counts, 0)
        for total, parts in subtotals(counts, np.arange(len(levels))):
            if len(parts) == len(levels) - 1:
                return levels[total]
    return next(filter(WHOLE.search, levels), None)
