"""The sheets of an Excel workbook, as rows of text."""

import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from xhhh4.errors import DataError
from xhhh4.readers.cells import as_cell

_RAISED = str.maketrans("0123456789()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾")

#: By title, what reads the rows of a sheet.
Sheets = dict[str, Callable[[], list[list[str]]]]


def workbook_sheets(data: bytes) -> Sheets:
    import openpyxl

    def plain(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return "".join(
            _run(str(run), hasattr(run, "font") and run.font.vertAlign == "superscript")
            for run in value
        )

    def rows(page: Any) -> list[list[str]]:
        # Some programs write a wrong size into the file, which would cut the table short.
        if quickly:
            page.reset_dimensions()
        return [
            [_spreadsheet_cell(plain(c.value), c.number_format) for c in row]
            for row in page.iter_rows()
        ]

    # The quick mode drops the fonts of text that stands in a sheet itself.
    with zipfile.ZipFile(io.BytesIO(data)) as parts:
        sheets = (name for name in parts.namelist() if "worksheets/" in name)
        quickly = not any(b"superscript" in parts.read(name) for name in sheets)
    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=quickly, data_only=True, rich_text=True
    )
    return {page.title: partial(rows, page) for page in book.worksheets}


def old_workbook_sheets(data: bytes, name: str, xlrd: ModuleType) -> Sheets:
    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    except Exception as error:  # xlrd has no one class for damaged files
        raise DataError(
            f"{name} is an encrypted or damaged Office file ({error}). Export it as CSV."
        ) from error

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a number, and would pass for a count
            return xlrd.error_text_from_code[cell.value]
        style = book.format_map[book.xf_list[cell.xf_index].format_key]
        return _spreadsheet_cell(cell.value, style.format_str)

    def rows(page: Any) -> list[list[str]]:
        cells = [list(map(text, row)) for row in page.get_rows()]
        for (row, column), runs in page.rich_text_runlist_map.items():
            whole = page.cell_value(row, column)
            stops = [start for start, _ in runs[1:]] + [len(whole)]
            cells[row][column] = as_cell(
                whole[: runs[0][0]]
                + "".join(
                    _run(whole[start:stop], book.font_list[font].escapement == 1)
                    for (start, font), stop in zip(runs, stops)
                )
            )
        return cells

    return {page.name: partial(rows, page) for page in book.sheets()}


def _run(text: str, is_raised: bool) -> str:
    """A part of a cell in one font. The mark of a footnote must not join the number before it."""
    return text.translate(_RAISED) if is_raised else text


def _spreadsheet_cell(value: Any, number_format: str | None) -> str:
    text = as_cell(value)
    # A code such as 03401 is often the number 3401 in the format 00000.
    padded = text.isdigit() and re.fullmatch("00+", number_format or "")
    return text.zfill(len(number_format or "")) if padded else text
