"""Opening a file or a DataFrame as a `Table`: archives, workbooks and other formats."""

import gzip
import importlib
import io
import os
import re
import tempfile
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from xhhh4.errors import DataError, listed, suggestion
from xhhh4.readers.cells import as_cell, tidy
from xhhh4.readers.header import Cells, as_columns, with_header
from xhhh4.readers.layout import WESTERN, Layout, Opening
from xhhh4.readers.table import (
    LINES_PER_FILE,
    NO_CELL,
    Column,
    Table,
    one_after_another,
)
from xhhh4.readers.text import LONG_TEXT, as_utf8, is_text, split
from xhhh4.readers.workbooks import Sheets, old_workbook_sheets, workbook_sheets

#: The most bytes that an archive may unpack to; a tenth of it if it grows over 200-fold.
MOST_UNPACKED = 1_000_000_000

_ONE_LAYOUT = "Files that are read together need one layout."
_TEXT_FILES = (".csv", ".tsv", ".txt")
_TABLE_FILES = (*_TEXT_FILES, ".xlsx", ".xls", ".parquet", ".dta", ".sav")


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


#: What a source holds: a table as it is, the bytes of a text, or sheets.
Contents: TypeAlias = pd.DataFrame | memoryview | Sheets


def open_table(source: Any, layout: Layout) -> Table:
    sources = sources_in(source)
    if layout.files and len(layout.files) != len(sources):
        raise DataError(
            f"The Layout is for {len(layout.files)} files that are opened in different ways, not "
            f"for {len(sources)}. Give the same files, or guess it anew."
        )
    openings = layout.files or [layout] * len(sources)
    return stacked([table_of(unpacked(s, how), how) for s, how in zip(sources, openings)])


def sources_in(source: Any) -> list[Any]:
    if isinstance(source, list | tuple) and source:
        return [each for part in source for each in sources_in(part)]
    return [source]


def unpacked(source: Any, how: Opening) -> Contents:
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "count")
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        given = "an empty list" if isinstance(source, list | tuple) else type(source).__name__
        raise DataError(f"read_counts takes a path, a DataFrame or a list of them, not {given}.")
    path = Path(source).expanduser()
    try:
        return _long_text(path, how) or _from_bytes(path.read_bytes(), path.name, how)
    except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, pa.ArrowException) as error:
        raise DataError(f"{path} is damaged or not a table ({error}). Export it again.") from error


def _long_text(path: Path, how: Opening) -> memoryview | None:
    """NumPy asks for large pages, and so reads faster than Python."""
    if path.suffix not in _TEXT_FILES or path.stat().st_size <= LONG_TEXT:
        return None
    data = np.fromfile(path, np.uint8).data
    is_plain = is_text(bytes(data[:4000])) and not bytes(data[:4]).startswith((b"PK", b"PAR1"))
    return data if is_plain and how.sheet is None and how.member is None else None


def table_of(contents: Contents, how: Opening) -> Table:
    if isinstance(contents, pd.DataFrame):
        return _from_frame(contents)
    if isinstance(contents, memoryview):
        return with_header(split(as_utf8(contents, how.encoding), how.sep), how)
    return with_header(sheet_cells(contents, how.sheet), how)


def sheet_cells(pages: Sheets, sheet: str | int | None) -> Cells:
    if sheet is None and len(pages) > 1:
        raise DataError(f"The workbook has the sheets {listed(pages, 12)}. Choose with sheet=.")
    if sheet is None or (isinstance(sheet, int) and 0 <= sheet < len(pages)):
        sheet = list(pages)[sheet or 0]
    if isinstance(sheet, int) or sheet not in pages:
        raise DataError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, pages)}")
    return Cells(as_columns(pages[sheet]()))


def stacked(tables: list[Table]) -> Table:
    """Columns are matched by name. Those that could be named after a time may be absent."""
    if len(tables) == 1:
        return tables[0]
    by_name = [{c.name.casefold(): c for c in table.columns} for table in tables]
    firsts = {name: c for columns in by_name for name, c in columns.items()}
    lacking: dict[str, int] = {}
    for k, (table, columns) in enumerate(zip(tables, by_name), 1):
        absent = [c.name for name, c in firsts.items() if name not in columns]
        if len(columns) < len(table.columns):
            raise DataError(f"File {k} has a column name twice. {_ONE_LAYOUT}")
        if not all(re.search(r"\d", name) for name in absent):
            raise lacks_columns(k, absent)
        lacking = dict.fromkeys(absent, k) | lacking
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
        lacking,
    )


def lacks_columns(file: int, names: list[str]) -> DataError:
    return DataError(f"File {file} lacks the columns {listed(names)}. {_ONE_LAYOUT}")


def _from_bytes(data: bytes, name: str, how: Opening) -> Contents:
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
        return workbook_sheets(data)
    if data.startswith(_OLE):
        return old_workbook_sheets(data, name, _optional("xlrd", "xls", name))
    if how.sheet is not None:
        raise DataError("sheet= applies to Excel workbooks, and this file is not one.")
    if data.startswith(b"PAR1"):
        return pd.read_parquet(io.BytesIO(data))
    if data.startswith((b"<stata_dta>", b"$FL2", b"$FL3")) or name.lower().endswith(".dta"):
        return _statistical_table(data, name)
    kind = next((kind for magic, kind in _NO_TABLES.items() if data.startswith(magic)), None)
    if kind is not None or (how.encoding in ("utf-8", WESTERN) and not is_text(data)):
        raise _no_table(name, kind or "a binary file")
    return memoryview(data)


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
    return Table.of(columns, np.arange(len(frame)))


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
