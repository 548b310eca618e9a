"""Opening a file or a DataFrame as a `Table`: archives, workbooks and other formats."""

import csv
import gzip
import importlib
import io
import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from xhhh4.errors import DataError, listed, suggestion
from xhhh4.readers.cells import as_cell, tidy
from xhhh4.readers.header import with_header
from xhhh4.readers.proposing.spellings import is_calendar_number, is_time
from xhhh4.readers.table import (
    LINES_PER_FILE,
    NO_CELL,
    Column,
    Table,
    one_after_another,
)
from xhhh4.readers.text import as_columns, from_text, is_text
from xhhh4.readers.workbooks import Sheets, old_workbook_sheets, workbook_sheets

#: The most bytes that an archive may unpack to; a tenth of it if it grows over 200-fold.
MOST_UNPACKED = 1_000_000_000

_TABLE_FILES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".dta", ".sav")


_OLE = b"\xd0\xcf\x11\xe0"
_NO_TABLES = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"\x89HDF": "a netCDF or HDF5 file (open it with xarray)",
    b"CDF\x01": "a netCDF file (open it with xarray)",
    b"CDF\x02": "a netCDF file (open it with xarray)",
    b"SQLite format": "an SQLite database (query it with pandas)",
    b"ARROW1": "a Feather file (open it with pandas)",
    b"RDX": "an R data file (open an sts object with read_sts)",
    b"X\n\x00\x00": "an R data file (open an sts object with read_sts)",
    b"7z\xbc\xaf": "a 7-Zip archive (unpack it)",
    b"Rar!": "a RAR archive (unpack it)",
    b"BZh9": "a bzip2 archive (unpack it)",
    b"\xfd7zXZ": "an xz archive (unpack it)",
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS data set (open it with pandas)",
}


@dataclass(frozen=True)
class Opening:
    """The user's arguments that say how to open a file."""

    encoding: str | None
    sep: str | None
    sheet: Any
    member: str | None


def open_table(source: Any, how: Opening) -> Table:
    if isinstance(source, list | tuple) and source:
        return _stacked([open_table(each, how) for each in source])
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "count")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if not isinstance(source, str | os.PathLike):
        given = "an empty list" if isinstance(source, list | tuple) else type(source).__name__
        raise DataError(f"read_counts takes a path, a DataFrame or a list of them, not {given}.")
    path = Path(source).expanduser()
    try:
        return _from_bytes(path.read_bytes(), path.name, how)
    except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, pa.ArrowException, csv.Error) as error:
        raise DataError(f"{path} is damaged or not a table ({error}). Export it again.") from error


def _stacked(tables: list[Table]) -> Table:
    """Columns are matched by name. Only those that are named after times may be absent."""
    if len(tables) == 1:
        return tables[0]
    by_name = [{c.name.casefold(): c for c in table.columns} for table in tables]
    firsts = {name: c for columns in by_name for name, c in columns.items()}
    for k, (table, columns) in enumerate(zip(tables, by_name), 1):
        absent = [c.name for name, c in firsts.items() if name not in columns]
        if len(columns) < len(table.columns) or not all(
            is_time(n) or is_calendar_number(n) for n in absent
        ):
            fault = f"lacks the columns {listed(absent)}" if absent else "has a column name twice"
            raise DataError(f"File {k} {fault}. Files that are read together need one layout.")
    merged = []
    for name, first in firsts.items():
        parts = [
            columns.get(name) or Column.of("", [NO_CELL] * table.lines.size)
            for table, columns in zip(tables, by_name)
        ]
        merged.append(Column(first.name, one_after_another(parts), all(c.typed for c in parts)))
    separators = {table.separator for table in tables}
    return Table(
        merged,
        np.concatenate([t.lines + np.int64(k * LINES_PER_FILE) for k, t in enumerate(tables, 1)]),
        separators.pop() if len(separators) == 1 else None,
        all(table.from_survstat for table in tables),
        tuple(doubt for table in tables for doubt in table.doubts),
    )


def _from_bytes(data: bytes, name: str, how: Opening) -> Table:
    if data.startswith(b"\x1f\x8b"):
        packed, name = len(data), name.removesuffix(".gz")
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(_limit(packed) + 1)
        _check_unpacked(len(data), packed)
    # A table whose first column is named "PK..." begins almost like an archive.
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not _is_workbook(data):
        data, name = _member(data, name, how.member)
    elif how.member is not None:
        raise DataError(f"member= applies to zip archives, and {name} is not one.")
    if data.startswith(b"PK") and _is_workbook(data):
        return _from_sheets(workbook_sheets(data), how.sheet)
    if data.startswith(_OLE):
        return _from_sheets(
            old_workbook_sheets(data, name, _optional("xlrd", "xls", name)), how.sheet
        )
    if how.sheet is not None:
        raise DataError("sheet= applies to Excel workbooks, and this file is not one.")
    if data.startswith(b"PAR1"):
        return _from_frame(pd.read_parquet(io.BytesIO(data)))
    if data.startswith((b"<stata_dta>", b"$FL2", b"$FL3")) or name.lower().endswith(".dta"):
        return _from_frame(_statistical_table(data, name))
    kind = next((kind for magic, kind in _NO_TABLES.items() if data.startswith(magic)), None)
    if kind is not None or not (how.encoding or is_text(data)):
        raise _no_table(name, kind or "a binary file")
    return from_text(data, how.encoding, how.sep)


def _no_table(name: str, kind: str) -> DataError:
    return DataError(
        f"{name} is {kind}, which read_counts does not read. Pass a DataFrame, or export it as CSV."
    )


def _optional(package: str, extra: str, name: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise DataError(
            f"Reading {name} needs {package}. Install it, or xhhh4 with the extra [{extra}]."
        ) from None


def _statistical_table(data: bytes, name: str) -> pd.DataFrame:
    """Stata or SPSS. Labelled numbers become their labels."""
    spss = _optional("pyreadstat", "spss", name) if data.startswith(b"$FL") else None
    try:
        if spss is None:
            return pd.read_stata(io.BytesIO(data))
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "table.sav").write_bytes(data)
            return spss.read_sav(str(path), apply_value_formats=True)[0]
    except Exception as error:  # each library has errors of its own
        raise DataError(f"{name} is damaged or not a table ({error}). Export it again.") from error


def _from_frame(frame: pd.DataFrame) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The DataFrame has several levels of columns. Select or flatten them.")
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        unnamed = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=unnamed, allow_duplicates=True)
    columns = [Column.of_series(tidy(as_cell(name)), series) for name, series in frame.items()]
    return Table(columns, np.arange(len(frame)))


def _limit(packed: int) -> int:
    return max(MOST_UNPACKED // 10, min(MOST_UNPACKED, 200 * packed))


def _check_unpacked(size: int, packed: int) -> None:
    if size > _limit(packed):
        raise DataError(
            f"The archive unpacks to more than the limit of {_limit(packed) / 1e6:,.0f} MB. If you "
            "trust it, unpack it yourself and read the table inside."
        )


def _is_workbook(data: bytes) -> bool:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked(sum(member.file_size for member in archive.infolist()), len(data))
        return "xl/workbook.xml" in archive.namelist()


def _member(data: bytes, name: str, member: str | None) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
        if {"mimetype", "[Content_Types].xml"} & set(files):
            raise _no_table(name, "an office document that is no .xlsx workbook")
        if member is not None:
            tables = [n for n in files if n == member] or [
                n for n in files if Path(n).name == member
            ]
            if len(tables) != 1:
                raise DataError(
                    f"The archive has no one member {member!r}. {suggestion(member, files)}"
                )
        else:
            tables = [n for n in files if n.lower().endswith(_TABLE_FILES)]
            tables = [n for n in tables if not n.lower().endswith(".txt")] or tables
        if len(tables) != 1:
            raise DataError(
                "The archive must hold one table, but has "
                f"{listed(tables or files, 20) or 'nothing'}. Choose with member=."
            )
        return archive.read(tables[0]), tables[0]


def _from_sheets(pages: Sheets, sheet: Any) -> Table:
    if isinstance(sheet, int) and 0 <= sheet < len(pages):
        sheet = list(pages)[sheet]
    if sheet is not None and sheet not in pages:
        raise DataError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, pages)}")
    tables, problems = {}, []
    for title in pages if sheet is None else [sheet]:
        try:
            tables[title] = with_header(as_columns(pages[title]()), None)
        except DataError as error:
            problems.append(error)
    if not tables:
        raise problems[0]
    if len(tables) > 1:
        tables = {title: table for title, table in tables.items() if _has_figures(table)} or tables
    if len(tables) > 1:
        raise DataError(f"The workbook has tables in {listed(tables, 12)}. Choose with sheet=.")
    return next(iter(tables.values()))


def _has_figures(table: Table) -> bool:
    """Tells a table of data from a sheet of notes."""
    samples = [column.sample for column in table.columns]
    return any(sum(text[0].isdigit() for text in s) > max(1, 0.7 * len(s)) for s in samples)
