"""Guessing whether a column holds numbers, and with which decimal mark."""

import re

import numpy as np

from xhhh4.readers.numbers import MISSING, PATTERNS, is_number, written
from xhhh4.readers.table import Column, Table

_WHOLE = re.compile(r"[-+]?(\d+([.,]0*)?|[1-9]\d{0,2}(\W\d{3})+([.,]0*)?|\d[.,]?\d*[eE]\+?\d+)")
_MASK = re.compile(r"([<>\u2264]=?|less than|under) ?\d+|\*+|\d+ to \d+", re.IGNORECASE)
_BAND = re.compile(rf"{_MASK.pattern}|\d+ ?(-|\u2013|a|bis) ?\d+|\d+\+", re.IGNORECASE)


def _present(column: Column) -> list[str]:
    return [t for t in column.sample if t.lower() not in MISSING and t not in column.missing_codes]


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


def holds_text(column: Column) -> bool:
    return not holds_numbers(column) or has_leading_zeros(column)


def numbers_rows(column: Column) -> bool:
    numbers = [int(text) for text in column.factors[1] if text.isdecimal()]
    return len(numbers) == len(column.cells) > 2 and max(numbers) - min(numbers) < len(numbers)


def decimal_mark(column: Column, table: Table, whole: bool) -> str | None:
    """None if no cell has a mark, or if nothing settles what 1.234 means."""
    if column.typed:
        return None
    for some in (column.distinct[1][:1000], column.distinct[1]):
        texts, missing, fits, ambiguous = written(some, column.missing_codes)
        if mark := _only_mark(fits):
            return mark
    if not ambiguous.any():
        return None
    others = [t for c in table.columns[:200] if not c.typed and holds_numbers(c) for t in c.sample]
    fits = {m: np.array([bool(re.match(p, t)) for t in others], bool) for m, p in PATTERNS.items()}
    if mark := _only_mark(fits):
        return mark
    examples, sep = texts.filter(ambiguous).to_pylist(), table.separator
    as_thousands = "," if "." in examples[0] else "."
    if as_thousands == sep == ",":
        return "."
    # Without a bare number beside them, these may be rates, or counts printed with three decimals.
    is_varied = not all(text.endswith("000") for text in examples)
    is_usual = as_thousands == "." or sep == ";"
    if whole and ((~ambiguous & ~missing).any() or (is_varied and is_usual)):
        return as_thousands
    return "." if sep == "," or not (is_usual or whole) else None


def _only_mark(fits: dict[str, np.ndarray]) -> str | None:
    """The decimal mark that more values need."""
    point, comma = int((fits["."] & ~fits[","]).sum()), int((fits[","] & ~fits["."]).sum())
    return None if point == comma == 0 else "." if point >= comma else ","
