"""Guessing how to open a file: its encoding, separator, sheet and header."""

import contextlib
import csv
import itertools
import re
from collections import Counter
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xhhh4.errors import DataError, listed
from xhhh4.readers import sources, text
from xhhh4.readers.header import HEAD_ROWS, Cells, with_header
from xhhh4.readers.layout import WESTERN, Opening
from xhhh4.readers.numbers import is_number
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.spellings import is_calendar_number, is_time
from xhhh4.readers.proposing.vocabulary import is_known
from xhhh4.readers.table import Column, Table, all_blank

_SURVSTAT_TIME = re.compile(r"melde|saison|notification|season", re.IGNORECASE)
_UPPER, _LOWER = "\xc0-\xcf\xd1-\xd6\xd8-\xdc\u0152", "\xdf-\xef\xf1-\xf6\xf8-\xfc\u0153"
_MARK = (
    "\xa0\xa3\xa7\xa9-\xab\xae\xb0-\xb3\xb5\xb7\xba\xbb\u2013\u2014\u2018-\u201e\u2020\u2026\u20ac"
)
# What Western European text does not do, and text in another code page soon does when read as such.
_GARBLED = re.compile(
    "|".join(
        [
            f"[^\x00-\x7f{_UPPER}{_LOWER}{_MARK}]",
            f"[^\x00-\x7f{_MARK}]{{3}}",
            "([\xe0-\xe6\xe8\xea-\xef\xf2-\xfc])(?!\\1)[\xe0-\xe6\xe8-\xef\xf2-\xfc]",
            f"[a-z{_LOWER}][{_UPPER}]|[\xc2\xc3][{_MARK}]",
            f"[A-Za-z{_UPPER}{_LOWER}][\xa3\xa7\xa9\xb1\xb3\u2018\u201a-\u201e\u2020\u2026][^\\W\\d]",
            f"[\u2018-\u2020][{_LOWER}][^a-z]|[\u2018-\u2020][{_UPPER}][^A-Za-z]|[{_MARK[1:]}]{{2}}",
        ]
    )
)


class _Opened(NamedTuple):
    how: Opening
    table: Table
    #: SurvStat leaves a cell empty where the count is 0.
    is_survstat: bool = False


def propose_opening(source: Any, draft: Draft) -> Table:
    opened = [_opened(each, draft) for each in sources.sources_in(source)]
    ways = tuple(each.how for each in opened)
    draft.set(**asdict(ways[0]), files=ways if len(set(ways)) > 1 else ())
    if all(each.is_survstat for each in opened):
        draft.is_survstat = True
        draft.guess(absent="zero", empty="zero")
    return sources.stacked([each.table for each in opened])


def _opened(source: Any, draft: Draft) -> _Opened:
    own = draft.layout
    how = Opening(**{name: getattr(own, name) for name in asdict(Opening())})
    contents = sources.unpacked(source, how)
    if isinstance(contents, pd.DataFrame):
        if "header" in draft.said:
            raise DataError("header= applies to text files and workbooks. Leave it out.")
        return _Opened(how, sources.table_of(contents, how))
    if isinstance(contents, memoryview):
        encoding = how.encoding if "encoding" in draft.said else _encoding(contents, draft)
        data = text.as_utf8(contents, encoding)
        sep = how.sep if "sep" in draft.said else _separator(data)
        return _under_header(text.split(data, sep), replace(how, encoding=encoding, sep=sep), draft)
    found, problems = [], []
    for sheet in list(contents) if how.sheet is None and len(contents) > 1 else [how.sheet]:
        try:
            cells = sources.sheet_cells(contents, sheet)
            found.append(_under_header(cells, replace(how, sheet=sheet), draft))
        except DataError as error:
            problems.append(error)
    if not found:
        raise problems[0]
    found = [each for each in found if _has_figures(each.table)] or found
    if len(found) > 1:
        titles = listed((each.how.sheet for each in found), 12)
        raise DataError(f"The workbook has tables in {titles}. Choose with sheet=.")
    return found[0]


def _has_figures(table: Table) -> bool:
    """Tells a table of data from a sheet of notes."""
    samples = [column.sample for column in table.columns]
    return any(sum(cell[0].isdigit() for cell in s) > max(1, 0.7 * len(s)) for s in samples)


def _encoding(data: memoryview, draft: Draft) -> str:
    if (marked := text.marked_encoding(bytes(data[:400]))) or text.is_ascii(data):
        return marked or "utf-8"
    with contextlib.suppress(UnicodeError):
        str(data, "utf-8")
        return "utf-8"
    western = str(text.as_utf8(data, WESTERN), "utf-8")
    words = dict.fromkeys(re.findall(r"[^\s,;\"]*[^\x00-\x7f][^\s,;\"]*", western))
    if odd := [word for word in words if _GARBLED.search(word + " ")]:
        draft.doubts.append(
            "The file is not UTF-8, and as Western European text it looks garbled: "
            f"{listed(odd, 3)}. Name its code page, as in encoding='cp1250', 'cp850' or "
            "'shift_jis'; or 'cp1252' if it is right."
        )
    return WESTERN


def _separator(data: memoryview) -> str:
    """The one that gives the most rows of equal length. The comma loses ties: it may be decimal."""
    filled = filter(str.strip, text.lines_of(data))
    lines = [line[:100_000] for line in itertools.islice(filled, HEAD_ROWS)]

    def even_rows(sep: str) -> int:
        widths = Counter(map(len, csv.reader(lines, delimiter=sep, skipinitialspace=True)))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;|,", key=even_rows)
    return best if even_rows(best) else ","


def _under_header(cells: Cells, how: Opening, draft: Draft) -> _Opened:
    blank = all_blank([Column("", column) for column in cells.columns]) if cells.columns else [True]
    if np.all(blank):
        raise DataError("The file is empty. Export it again.")
    # One blank row stands for any number of them.
    shown = np.flatnonzero(~np.logical_and(blank, np.append(True, blank[:-1])))[:HEAD_ROWS]
    if "header" not in draft.said:
        how = replace(how, header=(int(shown[_header_row(cells.rows(shown))]),))
    how = replace(
        how, row_numbers=len(how.header) == 1 and _has_row_numbers(cells, how.header[0], draft)
    )
    table = with_header(cells, how, "header" in draft.said)
    top = min(how.header, default=0)
    above, names = cells.rows([max(top - 1, 0), top])
    if "header" not in draft.said and (top or any(column.number for column in table.columns)):
        draft.hint = f"The names were taken from row {top + 1}; header= names other rows, from 0."
    is_survstat = (
        not names[0]
        and sum(map(bool, above)) == sum(map(bool, above[:2])) == 2
        and bool(_SURVSTAT_TIME.search(" ".join(above)))
    )
    return _Opened(how, table, is_survstat)


def _has_row_numbers(cells: Cells, top: int, draft: Draft) -> bool:
    """R's write.table gives them no name, so that its header is one cell short."""
    first = cells.columns[0][top + 1 :][:HEAD_ROWS].to_pylist()
    if not first or first != [str(k + 1) for k in range(len(first))]:
        return False
    names, last = cells.rows([top])[0], Column("", cells.columns[-1][top + 1 :])
    if list(map(bool, names[-2:])) != [True, False] or not last.sample:
        return False
    if top < len(cells.widths) and cells.widths[top] < len(names):
        return True
    if "header" not in draft.said:
        draft.doubts.append(
            "The first column was taken for row numbers, and the names moved one to the right. If "
            f"it is the last column that has no name, set header={top}."
        )
    return "header" not in draft.said


def _header_row(head: list[list[str]]) -> int:
    filled = np.array([[bool(cell) for cell in row] for row in head])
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


def _is_figure(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def _names_times(texts: list[str]) -> bool:
    return sum(is_time(cell) or is_calendar_number(cell) for cell in texts[-8:]) >= 2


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
    below = [cell for cell in head[following] if cell]
    return (
        len(set(texts)) < len(texts)
        and len(set(below)) == len(below)
        and not any(map(_is_figure, below))
    )


def _known(row: list[str]) -> int:
    return sum(map(is_known, row))
