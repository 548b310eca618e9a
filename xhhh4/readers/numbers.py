"""Numbers as people write them: decimal commas, thousands marks and words for missing."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xhhh4.errors import DataError, listed
from xhhh4.readers.proposing.vocabulary import names, names_counts, names_rates
from xhhh4.readers.table import NO_CELL, Column, Table, looked_up, rows_text

#: Stands for a count that is a dash, which means 0 at one agency and missing at another.
DASH = -np.inf
#: Stand for a count whose cell is empty, and for one in a column that its file lacks.
EMPTY, NO_COUNT = -np.finfo(float).max, np.inf

_DASHES = ("-", "\u2013", "\u2014")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", *_DASHES)
_SPACES = "[ '\u2019]"


def _pattern(decimal: str) -> str:
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(\d+|[1-9]\d{{0,2}}({other}\d{{3}})+|[1-9]\d{{0,2}}({_SPACES}\d{{3}})+)"
    return rf"^[-+]?({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_NUMBER = re.compile("|".join(_PATTERNS.values()).replace("[ ", "[\xa0\u202f\u2009 "))
_WHOLE = re.compile(r"[-+]?(\d+([.,]0*)?|[1-9]\d{0,2}(\W\d{3})+([.,]0*)?|\d[.,]?\d*[eE]\+?\d+)")
_MASK = re.compile(r"([<>\u2264]=?|less than|under) ?\d+|\*+|\d+ to \d+", re.IGNORECASE)
_BAND = re.compile(rf"{_MASK.pattern}|\d+ ?(-|\u2013|a|bis) ?\d+|\d+\+", re.IGNORECASE)


def is_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def _present(column: Column) -> list[str]:
    return [
        text
        for text in column.sample
        if text.lower() not in _MISSING and text not in column.missing_codes
    ]


def holds_numbers(column: Column) -> bool:
    """By the majority, so that a stray word is reported and does not change the column's role."""
    texts = _present(column)
    return 2 * sum(map(is_number, texts)) >= len(texts)


def holds_whole_numbers(column: Column) -> bool:
    texts = [text for text in _present(column) if is_number(text)]
    return holds_numbers(column) and bool(texts) and all(map(_WHOLE.fullmatch, texts))


def holds_masked_counts(column: Column) -> bool:
    """Cells such as "<5" or "1 to 4" must be reported, even if they are the majority."""
    texts = _present(column)
    words = {text for text in texts if not is_number(text)}
    if len(words) < len(set(texts)) and (len(words) <= 2 or all(map(_BAND.fullmatch, words))):
        return True
    return any(map(_MASK.fullmatch, words))


def holds_some_counts(column: Column) -> bool:
    """As a column does whose other rows hold rates."""
    texts = _present(column)
    return 3 * sum(bool(_WHOLE.fullmatch(text)) for text in texts) > len(texts)


def holds_bands(column: Column) -> bool:
    return any(map(_BAND.fullmatch, column.sample))


def has_leading_zeros(column: Column) -> bool:
    return any(re.fullmatch(r"0\d+", text) for text in column.sample)


def read_numbers(column: Column, table: Table, decimal: str | None, whole: bool) -> np.ndarray:
    """The cells as floats. `whole` says that they are counts, which can settle what 1.234 means."""
    codes, texts = column.distinct
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        plain = pc.replace_substring(pc.utf8_normalize(texts, "NFKC"), "\u2212", "-")
        # The raised mark of a footnote would become one more digit.
        texts = pc.if_else(pc.match_substring_regex(texts, r"\p{No}"), texts, plain)
    missing = _flags(pc.is_in(pc.ascii_lower(texts), pa.array(_MISSING, texts.type)))
    coded = _flags(pc.is_in(texts, pa.array([NO_CELL, *column.missing_codes], texts.type)))
    missing = missing | coded
    fits = {
        mark: _flags(pc.match_substring_regex(texts, p)) & ~coded for mark, p in _PATTERNS.items()
    }

    def refuse(bad: np.ndarray, fault: str) -> DataError:
        rows = np.flatnonzero(bad[codes])
        lines = table.lines[rows % table.lines.size]
        return DataError(
            f"{column.name} has {column.text(rows[0])!r} ({rows_text(lines)}), {fault}"
        )

    mark = "." if column.typed else decimal or _only_mark(fits)
    if mark is None:
        marked = _flags(pc.match_substring_regex(texts, "[.,]")) & fits["."]
        mark = _settle(texts, marked, missing, table, whole) if marked.any() else "."
        if mark is None:
            raise refuse(
                marked, "whose mark may part thousands or decimals. Set decimal='.' or ','."
            )
    bad = ~(fits[mark] | missing)
    if bad.any():
        codes_found = [*sorted(column.missing_codes), *texts.filter(bad).to_pylist()[:12]]
        raise refuse(
            bad,
            "which is not a number. If such cells are to be missing, set "
            f"na_values={codes_found}; else correct them.",
        )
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
        raise refuse(
            fractional,
            "which is not a whole number. "
            + (
                _advice_on_indicators(table, fractional[codes])
                or "Choose the column of counts with count=, or set decimal= if the mark parts "
                "thousands."
            ),
        )
    if whole:
        for value, spellings in ((DASH, _DASHES), (EMPTY, ("",)), (NO_COUNT, (NO_CELL,))):
            own = [text for text in spellings if text not in column.missing_codes]
            values[_flags(pc.is_in(texts, pa.array(own, texts.type)))] = value
    return looked_up(values, codes)


def _advice_on_indicators(table: Table, fractional: np.ndarray) -> str:
    """If the fractions are confined to some values of a column, those rows hold rates."""
    rows = np.flatnonzero(fractional) % table.lines.size
    for column in table.columns:
        if holds_numbers(column) or not column.varies:
            continue
        codes, levels = column.factors
        rates = [levels[k] for k in np.unique(codes[rows])]
        whole = [level for level in levels if level not in rates and not names_rates(level)]
        if whole and (names(column.name, "measure") or all(map(names_rates, rates))):
            chosen = max(whole, key=names_counts)
            return (
                f"The rows of {listed(rates, 3)} hold rates. Keep those with counts, as in "
                f"where={{{column.name!r}: {chosen!r}}}."
            )
    return ""


def _flags(array: Any) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def _only_mark(fits: dict[str, np.ndarray]) -> str | None:
    """The decimal mark that more values need."""
    point, comma = int((fits["."] & ~fits[","]).sum()), int((fits[","] & ~fits["."]).sum())
    return None if point == comma == 0 else "." if point >= comma else ","


def _settle(
    texts: Any, marked: np.ndarray, missing: np.ndarray, table: Table, whole: bool
) -> str | None:
    """The decimal mark where every marked value looks like 1.234 or 1,234."""
    others = [t for c in table.columns[:200] if not c.typed and holds_numbers(c) for t in c.sample]
    elsewhere = _only_mark(
        {m: np.array([bool(re.match(p, t)) for t in others], bool) for m, p in _PATTERNS.items()}
    )
    if elsewhere is not None:
        return elsewhere
    examples = texts.filter(marked).to_pylist()
    as_thousands = "," if "." in examples[0] else "."
    if as_thousands == table.separator == ",":
        return "."
    if whole and (~marked & ~missing).any():
        return as_thousands
    # Without a bare number beside them, these may be rates, or counts printed with three decimals.
    fixed_width = all(text.endswith("000") for text in examples)
    if whole and not fixed_width and (as_thousands == "." or table.separator == ";"):
        return as_thousands
    return (
        "."
        if table.separator == "," or (as_thousands == "," and table.separator != ";" and not whole)
        else None
    )
