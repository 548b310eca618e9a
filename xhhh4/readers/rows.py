"""Which rows of a table hold data, and which are blank, totals or notes."""

import re
from collections.abc import Iterable

import numpy as np

from xhhh4.readers.numbers import is_number
from xhhh4.readers.proposing.spellings import is_time, part_of_year, spelling
from xhhh4.readers.proposing.vocabulary import TOTAL
from xhhh4.readers.table import NO_CELL, Column, Table

#: As in "Source: registry", after a footnote's mark, or a sentence.
_REMARK = re.compile(r"\D+:\s|[*#\u2020\u2021]\s*[^\W\d]|(\S+\s+){4}")


def has_counts(table: Table, at: list[int]) -> np.ndarray:
    """Footnotes and blank rows have nothing under the times. In SurvStat that means no cases."""
    codes, texts = table.columns[at[0]].factors
    is_data = np.array([text not in ("", NO_CELL) for text in texts])[codes]
    last = int(np.flatnonzero(is_data).max(initial=0))
    for row in np.flatnonzero(~is_data):
        cells = [text.replace(NO_CELL, "") for text in table.row(row)]
        is_unit = table.from_survstat or (row < last and is_data[:row].any())
        is_data[row] = any(cells[k] for k in at) or (is_unit and any(cells))
    return is_data


def find_decoration(table: Table, time: Column) -> tuple[np.ndarray, Iterable[int]]:
    """Blank rows, totals, footnotes, and a row of measurement units under the header.

    Also the lines of those notes that could be cases with a faulty date. Only a list of cases
    needs these, so they are found on demand.
    """
    codes, texts = time.factors
    timeless = np.array([not (spelling(text) or part_of_year(text)) for text in texts])
    result = np.zeros(codes.size, dtype=bool)
    if timeless.all() or not timeless.any():
        return result, []
    timeless = timeless[codes]
    first, last = np.flatnonzero(~timeless)[[0, -1]]
    notes = []
    for row in np.flatnonzero(timeless)[-10_000:]:
        cells = [text for text in table.row(row) if text]
        own = texts[codes[row]]
        is_total = bool(TOTAL.match(own)) or (
            row > last and not own and any(map(TOTAL.match, cells))
        )
        figures = any(is_number(text) or is_time(text) for text in cells)
        # A broken date alone in its row may be a case, and is reported.
        is_broken = own[:1].isdecimal() and not re.match(r"\d[.)]? \D{11}", own)
        is_note = not first <= row <= last and not figures and not is_broken
        result[row] = not cells or is_total or (is_note and (row < first or len(cells) == 1))
        if result[row] and not TOTAL.match(own):
            notes.append(row)
    return result, (int(table.lines[row]) for row in notes if _may_be_case(table, row, first, last))


def _may_be_case(table: Table, row: int, first: int, last: int) -> bool:
    """Any row may, but for a blank, a total or a remark. Dated rows go from `first` to `last`."""

    def filled(at: int) -> dict[int, str]:
        return {k: text for k, text in enumerate(table.row(at)) if text not in ("", NO_CELL)}

    def is_new(k: int) -> bool:
        codes = table.columns[k].factors[0]
        return not (codes[first : last + 1] == codes[row]).any()

    cells = filled(row)
    if not cells:  # among dates alone, a blank row may be a missing date
        return len(table.columns) == 1
    # "ALL" may be a diagnosis, whereas a total's label opens its row.
    k, text = next(iter(cells.items()))
    is_remark = list(cells) == [0] and len(filled(last)) > 1 and _REMARK.match(text)
    return not ((is_remark or TOTAL.fullmatch(text)) and is_new(k))
