"""Which times and units the rows of a table are for."""

import re
from collections.abc import Hashable, Sequence, Set
from itertools import combinations
from typing import Any

import pandas as pd
import xarray as xr

from xhhh4.data import schema
from xhhh4.errors import DataWarning, listed, warn
from xhhh4.inputs.groups import Groups, texts_of

OWN_DIMS = ("time", "unit", "source")
_COUNTS_TIME = re.compile(
    r"t|(day|(epi|iso)?_?week|month|quarter|year|step|horizon|lead)s?(_?ahead)?", re.I
)


def indexed(table: pd.DataFrame, units: pd.Index, groups: Groups, read: Set[str]) -> pd.DataFrame:
    """Columns of labels must not be passed over, or the rows would be read by position."""

    def has_labels() -> bool:
        index = table.index
        return index.nlevels > 1 or groups.has(index.name) or bool(dim_of(index, units))

    def with_keys(keys: Sequence[Any]) -> pd.DataFrame:
        return table.set_index(list(keys), append=has_labels()) if keys else table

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


def doubt_the_columns(table: pd.DataFrame, units: pd.Index, groups: Groups, read: Set[str]) -> None:
    """Those that may label the rows, and were not taken so."""
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    for_all = not any(groups.has(x.name) or dim_of(x, units) == "unit" for x in levels)
    by_position = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    for name, column in table.items():
        own = groups.labels(name) if for_all and groups.has(name) else set()
        if len(own) > 1:
            parts_units = groups.is_code(name) or texts_of(column) <= own
        elif own:
            parts_units = name not in read and own < texts_of(column)
        else:
            parts_units = for_all and name not in read and _picks_units(column, units, groups)
        if parts_units and table.shape[1] > 1:
            fate = "becomes the new value of all units" if name in read else "was passed over"
            warn(
                f"{name} in future {fate}. If it says which units a row is for, use set_index(). "
                "If not, give the values as a dict.",
                DataWarning,
            )
        elif name not in read and by_position and _may_name_rows(column, units, groups):
            warn(
                f"The rows of future were read as consecutive times, and {name} was passed over. "
                "If it names units or groups, spell it and its labels as the Dataset does. If it "
                f"names scenarios, use set_index({name!r}). Else drop it.",
                DataWarning,
            )


def _picks_units(column: pd.Series, units: pd.Index, groups: Groups) -> bool:
    """Whether a column that the Dataset lacks has labels of units, or a group's name respelt."""
    name = str(column.name).lower()
    if groups.has(name):
        return len(groups.labels(name)) > 1 and texts_of(column) <= groups.labels(name)
    return column.dtype.kind == "O" and texts_of(column) < set(schema.as_text(units))


def _may_name_rows(column: pd.Series, units: pd.Index, groups: Groups) -> bool:
    """Numbers are measurements, unless the table could have one row for each unit or group."""
    if len(column) < 2 or not column.is_unique:
        return False
    if column.dtype.kind == "O":
        return True
    rises_by_one = column.dtype.kind in "iuf" and (column.diff().iloc[1:] == 1).all()
    if len(units) == 1 or (rises_by_one and _COUNTS_TIME.fullmatch(str(column.name))):
        return False
    return groups.has(column.name) or len(column) == len(units) or len(column) in groups.sizes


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
