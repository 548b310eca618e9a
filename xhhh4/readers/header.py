"""Finding the row of column names below titles, notes and blank rows."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xhhh4.errors import DataError
from xhhh4.readers.cells import tidy
from xhhh4.readers.numbers import is_number
from xhhh4.readers.proposing.spellings import is_calendar_number, is_time
from xhhh4.readers.proposing.vocabulary import is_known
from xhhh4.readers.table import Column, Table, rows_text

HEAD_ROWS = 60

_SURVSTAT_TIME = re.compile(r"melde|saison|notification|season", re.IGNORECASE)


def with_header(cells: list[Any], separator: str | None) -> Table:
    """`cells` holds every row of the file, by column."""
    head = [list(map(tidy, row)) for row in zip(*(c[:HEAD_ROWS].to_pylist() for c in cells))]
    if not any(map(any, head)):
        raise DataError("The file is empty. Export it again.")
    top = _header_row(head)
    names, lines = head[top], np.arange(top + 2, len(cells[0]) + 1, dtype=np.int32)
    columns = [Column(name, column[top + 1 :]) for name, column in zip(names, cells)]
    last = max(k for k, name in enumerate(names) if name)
    if last == len(names) - 2 and _counts_rows(columns[0]) and columns[-1].sample:
        # R's write.table gives its row numbers no name.
        columns = [Column(name, column.cells) for name, column in zip(names, columns[1:])]
    for column in columns[last + 1 :]:
        filled = pc.not_equal(pc.utf8_trim_whitespace(column.cells.cast(pa.large_string())), "")
        if pc.any(filled).as_py():
            raise DataError(
                f"There are more cells than column names in "
                f"{rows_text(lines[filled.to_numpy(zero_copy_only=False)])}. Quote values that "
                "hold the separator, name the column, or set sep=."
            )
    columns = [column for column in columns[: last + 1] if column.name or column.sample]
    if not any(column.sample for column in columns):
        raise DataError("The file has column names but no rows of data. Export it again.")
    above = head[top - 1] if top else []
    survstat = (
        not names[0]
        and sum(map(bool, above)) == sum(map(bool, above[:2])) == 2
        and bool(_SURVSTAT_TIME.search(" ".join(above)))
    )
    return Table(columns, lines, separator, survstat)


def _counts_rows(column: Column) -> bool:
    first = column.cells[:HEAD_ROWS].to_pylist()
    return first == [str(k + 1) for k in range(len(first))]


def _header_row(head: list[list[str]]) -> int:
    filled = np.array([[bool(text) for text in row] for row in head])
    # A column counts if several rows use it, so that a long title or one ragged row does not.
    used = np.flatnonzero(filled.sum(0) >= min(2, filled.sum(0).max()))
    # The corner of a wide table, or the name of an index, is often blank.
    required = used[1:] if used.size > 1 else used
    full = [int(k) for k in np.flatnonzero(filled[:, required].all(1))]
    if not full:
        return int(filled.sum(1).argmax())
    for k, following in zip(full, [*full[1:], None]):
        texts = [head[k][j] for j in required]
        if following is None or not _precedes_header(head, k, following, texts):
            # A header with a further blank name stands right above the first full row.
            is_data = any(map(_is_figure, head[k])) and not _names_times(texts)
            above = head[k - 1] if k else []
            named = sum(map(bool, above)) > max(2, used.size / 2)
            return k - 1 if is_data and named and not any(map(_is_figure, above)) else k
    return full[0]


def _is_figure(text: str) -> bool:
    return is_number(text) or is_time(text)


def _names_times(texts: list[str]) -> bool:
    return sum(is_time(text) or is_calendar_number(text) for text in texts[-8:]) >= 2


def _precedes_header(head: list[list[str]], k: int, following: int, texts: list[str]) -> bool:
    """Whether a full row is only export details, or group names above the real names."""
    if _names_times(texts):
        return False
    if len(texts) == 1:
        # "Source,RKI" is as wide as a table of two columns. A row of names further down wins.
        later = [row for row in head[following:] if any(row)]
        figures = [any(map(_is_figure, row)) for row in later]
        return any(
            not figures[j]
            and figures[j + 1]
            and sum(map(is_known, later[j])) > _known(head[k]) - (following > k + 1 or j > 0)
            for j in range(min(len(later) - 1, 15))
            if sum(map(bool, later[j])) > 1 and any(map(is_known, later[j]))
        )
    below = [text for text in head[following] if text]
    return (
        len(set(texts)) < len(texts)
        and len(set(below)) == len(below)
        and not any(map(_is_figure, below))
    )


def _known(row: list[str]) -> int:
    return sum(map(is_known, row))
