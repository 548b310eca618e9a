"""The cells of a file as a `Table`, under the names in its header."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from xhhh4.errors import DataError
from xhhh4.readers.cells import tidy
from xhhh4.readers.layout import Opening
from xhhh4.readers.table import Column, Table, rows_text

HEAD_ROWS = 60


class Cells(NamedTuple):
    """Every row of a text file or a sheet."""

    #: Arrow arrays of strings.
    columns: list[Any]
    separator: str | None = None
    #: Of a text file, how many cells each of its first rows has.
    widths: Sequence[int] = ()

    def rows(self, numbers: Iterable[int]) -> list[list[str]]:
        at = np.fromiter(numbers, int)
        cells = (column.take(at).to_pylist() for column in self.columns)
        return [list(map(tidy, row)) for row in zip(*cells)]


def as_columns(rows: Iterable[list[str]]) -> list[Any]:
    return [Column.of("", cells).cells for cells in itertools.zip_longest(*rows, fillvalue="")]


def with_header(cells: Cells, how: Opening, is_sure: bool = True) -> Table:
    """If the header `is_sure`, its last cells may be empty."""
    if not cells.columns:
        raise DataError("The file is empty. Export it again.")
    top, size = max(how.header, default=-1), len(cells.columns[0])
    if top >= size or not any(names := _names(cells, how.header)):
        raise DataError(f"Row {top + 1} has no column names. Name their row with header=, from 0.")
    lines = np.arange(top + 2, size + 1, dtype=np.int32)
    columns = [Column(name, column[top + 1 :]) for name, column in zip(names, cells.columns)]
    named = 1 + max(k for k, name in enumerate(names) if name)
    if how.row_numbers:
        if named != len(names) - 1 or not columns[-1].sample:
            raise DataError(
                "The rows begin with no unnamed number. Unset the Layout's row_numbers."
            )
        columns = [Column(name, column.cells) for name, column in zip(names, columns[1:])]
    is_measured = is_sure and 0 <= top < len(cells.widths)
    width = max(cells.widths[k] for k in how.header) if is_measured else named
    # A separator within a value shifts the rest of its row, but not in a sheet.
    for column in columns[width:] if cells.separator else ():
        if column.sample:
            raise DataError(
                f"There are more cells than column names in {rows_text(lines[~column.blanks])}. "
                "Quote values that hold the separator, name the column, or set sep= or header=."
            )
    columns = [column for column in columns if column.name or column.sample]
    if not any(column.sample for column in columns):
        raise DataError("The file has column names but no rows of data. Export it again.")
    return Table.of(columns, lines, cells.separator)


def _names(cells: Cells, header: Sequence[int]) -> list[str]:
    if not header:
        return [f"column {k + 1}" for k in range(len(cells.columns))]
    *groups, own = cells.rows(header)
    # A merged cell holds its text in the first of its columns.
    for row in groups:
        for k in range(1, len(row)):
            row[k] = row[k] or row[k - 1]
    return [" ".join(filter(None, parts)) for parts in zip(*groups, own)]
