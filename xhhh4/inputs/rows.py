"""Which times and units the rows of a table are for.

One rule holds for `future=` and `start=`. Rows are matched by the index, and by the columns that
name the Dataset's times, units or groups. If nothing does, they are read in order, and a warning
names any column that was left unread.
"""

import re
from collections.abc import Hashable, Sequence, Set
from itertools import combinations
from typing import Any

import pandas as pd
import xarray as xr

from xhhh4.data import schema
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.inputs.groups import Groups, texts_of

OWN_DIMS = ("time", "unit", "source")


def indexed(table: pd.DataFrame, units: pd.Index, groups: Groups, read: Set[str]) -> pd.DataFrame:
    """Index the table by its columns of labels. `read` has the names of its columns of values."""

    def has_labels() -> bool:
        index = table.index
        return index.nlevels > 1 or groups.has(index.name) or bool(dim_of(index, units))

    def with_keys(keys: Sequence[Any]) -> pd.DataFrame:
        return table.set_index(list(keys), append=has_labels()) if keys else table

    if not table.columns.is_unique:
        twice = listed(table.columns[table.columns.duplicated()].unique())
        raise DataError(f"The table has several columns named {twice}. Keep one of each.")
    unread = [name for name in table if name not in read]
    table = with_keys(
        [n for n in table if n in OWN_DIMS or (n in unread and dim_of(pd.Index(table[n]), units))]
    )
    dims = [dim_of(table.index.get_level_values(k), units) for k in range(table.index.nlevels)]
    if "unit" in dims or len(units) == 1:
        return table
    columns = [n for n in table if n not in table.index.names and not groups.is_shared(table[n])]
    table = with_keys(
        [n for n in columns if groups.is_stratum(n) or (n in unread and groups.are_in(table[n]))]
    )
    if has_labels() and table.index.is_unique:
        return table
    # A variable of the model may hold new values, so it labels rows only if nothing else does.
    possible = [
        n
        for n in table
        if n in read
        and groups.has(n)
        and table[n].nunique() > 1
        and groups.labels(n) == texts_of(table[n])
    ]
    for size in range(1, min(4, table.shape[1])):
        for keys in combinations(possible, size):
            if with_keys(keys).index.is_unique:
                warn(
                    f"{listed(keys)} in future was taken to say which units a row is for, and not "
                    "as new values. Say which columns do so with set_index().",
                    DataWarning,
                )
                return with_keys(keys)
    return table


def is_in_order(index: pd.Index) -> bool:
    """Whether an index only counts the rows."""
    return isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0


def doubt_the_columns(
    table: pd.DataFrame, units: pd.Index, groups: Groups, read: Set[str], argument: str
) -> None:
    """Warn of the columns of an indexed table that may say what its rows are for."""
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    unread = [name for name in table if name not in read and not groups.is_shared(table[name])]
    if table.index.name not in (*OWN_DIMS, None) and _may_count_rows(table.index, units):
        warn(
            f"{table.index.name} in {argument} has the numbers of the units, but may only count "
            "the rows. If it holds units, name it 'unit'. If not, give dates or texts.",
            DataWarning,
        )
    elif is_in_order(table.index) and 0 < len(unread) < table.shape[1]:
        doubt_the_order(unread, argument)
    elif table.shape[1] > 1 and not any(
        groups.has(level.name) or dim_of(level, units) == "unit" for level in levels
    ):
        for name in (name for name in table if groups.are_some_in(table[name])):
            fate = "becomes the new value of all units" if name in read else "was passed over"
            warn(
                f"{name} in {argument} {fate}. If it says which units a row is for, use "
                "set_index(). If not, give the values as a dict.",
                DataWarning,
            )


def _may_count_rows(labels: pd.Index, units: pd.Index) -> bool:
    """Whether the labels are 1, 2, 3 or 0, 1, 2 in any order, and the units are among them."""
    if labels.dtype.kind not in "iu" or len(units) < 2:
        return False
    numbers = sorted(labels.dropna())
    is_run = any(numbers == list(range(first, first + len(labels))) for first in (0, 1))
    return is_run and dim_of(pd.Index(numbers), units) == "unit"


def doubt_the_order(unread: Sequence[Hashable], argument: str) -> None:
    if unread:
        warn(
            f"The rows of {argument} were read as consecutive times, and {listed(unread, 20)} "
            "passed over. Give dates, units and groups as the Dataset does, put scenarios into "
            "the index, and drop the rest.",
            DataWarning,
        )


def as_dates(labels: pd.Index) -> pd.Index | None:
    """The labels as dates, if they are dates, periods or ISO text."""
    if isinstance(labels, pd.DatetimeIndex | xr.CFTimeIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    texts = pd.Index(schema.as_text(labels), dtype=object)
    if len(texts) and texts.str.match(r"\d{4}-\d\d-\d\d").all():
        return pd.to_datetime(texts, format="ISO8601", errors="coerce")
    return None


def dim_of(labels: pd.Index, units: pd.Index) -> Hashable | None:
    """Which of the data's dims these labels belong on, if any."""
    if labels.name in OWN_DIMS:
        return labels.name
    texts = schema.as_text(labels)
    # Dates in other spellings count too, so that they are refused and not passed over.
    if as_dates(labels) is not None or all(
        re.match(r"\d+[-/.]\d+[-/.]\d|\d{4}-", t) for t in texts
    ):
        return "time"
    if not isinstance(labels, pd.RangeIndex) and set(schema.as_text(units)) <= set(texts):
        return "unit"
    return None
