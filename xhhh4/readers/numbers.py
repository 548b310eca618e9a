"""Numbers as people write them: decimal commas, thousands marks and words for missing."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xhhh4.errors import DataError
from xhhh4.readers.table import NO_CELL, Column, Table, looked_up, one_after_another, rows_text

#: Stands for a count that is a dash, which means 0 at one agency and missing at another.
DASH = -np.inf
#: Stand for a count whose cell is empty, and for one in a column that its file lacks.
EMPTY, NO_COUNT = -np.finfo(float).max, np.inf

_DASHES = ("-", "\u2013", "\u2014")
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", *_DASHES)
_SPACES = "[ '\u2019]"


def _pattern(decimal: str) -> str:
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}({other}\d{{3}})+|[1-9]\d{{0,2}}({_SPACES}\d{{3}})+)"
    return rf"^[-+]?({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_NUMBER = re.compile("|".join(PATTERNS.values()).replace("[ ", "[\xa0\u202f\u2009 "))


def is_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


class Written(NamedTuple):
    """Distinct cells in plain characters, with masks."""

    texts: Any
    missing: np.ndarray
    #: By decimal mark, the texts that are numbers with it.
    fits: dict[str, np.ndarray]
    #: Those such as 1.234, which are other numbers with each mark.
    ambiguous: np.ndarray


class Fractions(DataError):
    """Some counts are not whole. The caller adds advice."""

    def __init__(self, message: str, table: Table, rows: np.ndarray) -> None:
        super().__init__(message)
        self.table, self.rows = table, rows


def written(texts: Any, missing_codes: Iterable[str]) -> Written:
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        plain = pc.replace_substring(pc.utf8_normalize(texts, "NFKC"), "\u2212", "-")
        # The raised mark of a footnote would become one more digit.
        texts = pc.if_else(pc.match_substring_regex(texts, r"\p{No}"), texts, plain)
    missing = _flags(pc.is_in(pc.ascii_lower(texts), pa.array(MISSING, texts.type)))
    coded = _flags(pc.is_in(texts, pa.array([NO_CELL, *missing_codes], texts.type)))
    fits = {
        mark: _flags(pc.match_substring_regex(texts, p)) & ~coded for mark, p in PATTERNS.items()
    }
    ambiguous = _flags(pc.match_substring_regex(texts, "[.,]")) & fits["."] & fits[","]
    return Written(texts, missing | coded, fits, ambiguous)


def together(columns: Sequence[Column]) -> Column:
    """Column after column, since one decimal mark serves them all."""
    if len(columns) == 1:
        return columns[0]
    typed = all(column.typed for column in columns)
    return Column("The table", one_after_another(columns), typed, columns[0].missing_codes)


def read_numbers(column: Column, table: Table, decimal: str | None, whole: bool) -> np.ndarray:
    """The cells as floats. Counts are `whole`, and get codes for the ways to be missing."""
    codes, mark = column.distinct[0], "." if column.typed else decimal or "."
    texts, missing, fits, ambiguous = written(column.distinct[1], column.missing_codes)

    def fault(bad: np.ndarray, words: str) -> str:
        rows = np.flatnonzero(bad[codes])
        lines = table.lines[rows % table.lines.size]
        return f"{column.name} has {column.text(rows[0])!r} ({rows_text(lines)}), {words}"

    if ambiguous.any() and not (decimal or column.typed):
        raise DataError(
            fault(ambiguous, "whose mark may part thousands or decimals. Set decimal='.' or ','.")
        )
    bad = ~(fits[mark] | missing)
    if bad.any():
        codes_found = [*sorted(column.missing_codes), *texts.filter(bad).to_pylist()[:12]]
        fix = f"If such cells are to be missing, set na_values={codes_found}; else correct them"
        fix += " or set decimal=" * bool((bad & (fits["."] | fits[","])).any())
        raise DataError(fault(bad, f"which is not a number. {fix}."))
    plain = pc.if_else(missing, "nan", texts)
    if mark == "," or pc.any(pc.match_substring_regex(plain, "[, '\u2019+]")).as_py():
        plain = pc.replace_substring_regex(
            plain, rf"^\+|{_SPACES}|[{',' if mark == '.' else '.'}]", ""
        )
        plain = pc.replace_substring(plain, ",", ".")
    values = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    # The code -99 also stands for -99.0.
    numeric_codes = [float(c) for c in column.missing_codes if re.fullmatch(r"-?\d+(\.\d+)?", c)]
    values[np.isin(values, numeric_codes)] = np.nan
    fractional = (np.floor(values) < values) | np.isinf(values)
    if whole and fractional.any():
        rows = np.flatnonzero(fractional[codes]) % table.lines.size
        raise Fractions(fault(fractional, "which is not a whole number."), table, rows)
    if whole:
        for value, spellings in ((DASH, _DASHES), (EMPTY, ("",)), (NO_COUNT, (NO_CELL,))):
            own = [text for text in spellings if text not in column.missing_codes]
            values[_flags(pc.is_in(texts, pa.array(own, texts.type)))] = value
    return looked_up(values, codes)


def _flags(array: Any) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)
