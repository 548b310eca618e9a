"""A text file as a `Table`: its encoding, its separator and its cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from xhhh4.errors import DataError, listed
from xhhh4.readers.header import HEAD_ROWS, with_header
from xhhh4.readers.table import Column, Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Coded while they are parsed, on all cores, the texts of a column never have to be held.
_DICTIONARY = pa.dictionary(pa.int32(), pa.large_string())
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


def from_text(data: bytes, encoding: str | None, sep: str | None) -> Table:
    data, doubts = _as_utf8(data, encoding)
    return replace(_parsed(data, sep), doubts=doubts)


def as_columns(rows: Iterable[list[str]]) -> list[Any]:
    return [Column.of("", cells).cells for cells in itertools.zip_longest(*rows, fillvalue="")]


def is_text(data: bytes) -> bool:
    head = data[:4000]
    return (
        _marked_encoding(head) is not None
        or len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) <= len(head) // 50
    )


def _marked_encoding(data: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    odd, even = data[1:400:2].count(0), data[:400:2].count(0)
    if marked is None and abs(odd - even) > len(data[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def _as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    encoding = encoding or _marked_encoding(data)
    if encoding is None and data.isascii():
        return data, ()
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(
                f"The file cannot be read as {encoding}: {error}. Set encoding=."
            ) from None
        text = _as_western(data)
        odd = [
            word
            for word in dict.fromkeys(re.findall(r"[^\s,;\"]*[^\x00-\x7f][^\s,;\"]*", text))
            if _GARBLED.search(word + " ")
        ]
        if odd:
            return text.encode(), (
                "The file is not UTF-8, and as Western European text it looks garbled: "
                f"{listed(odd, 3)}. Name its code page, as in encoding='cp1250', 'cp850' or "
                "'shift_jis'; or 'cp1252' if it is right.",
            )
    return text.removeprefix("\ufeff").encode(), ()


def _as_western(data: bytes) -> str:
    """What is not UTF-8 is taken as Windows-1252, unless the result is unlike any such language."""
    text = data.decode("utf-8", "surrogateescape")
    foreign = re.search(
        r"[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]|[A-Za-z][\udcb3\udcb9\udcbf\udc9f][a-z]",
        text,
    )
    if foreign:
        raise DataError(
            f"Row {text.count(chr(10), 0, foreign.start()) + 1} is neither UTF-8 nor Western "
            "European text. Name the file's code page, as in encoding='cp1250' or 'cp1251'."
        )
    return re.sub(
        r"[\udc80-\udcff]+",
        lambda m: m[0].encode("utf-8", "surrogateescape").decode("cp1252"),
        text,
    )


def _parsed(data: bytes, sep: str | None) -> Table:
    if sep is not None and len(sep) != 1:
        raise DataError(f"sep must be one character, such as ';', not {sep!r}.")
    with io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="") as stream:
        first_lines = list(itertools.islice(stream, HEAD_ROWS))
        sep = sep or _separator(first_lines)
        consumed = 0

        def lines() -> Iterable[str]:
            nonlocal consumed
            for line in itertools.chain(first_lines, stream):
                consumed += len(line.encode())
                yield line

        reader = csv.reader(lines(), delimiter=sep, skipinitialspace=sep != " ")
        head = list(itertools.islice(reader, 10 * HEAD_ROWS))
        spaced_quotes = any(f'{sep} "' in line for line in first_lines)
        columns = None if spaced_quotes else _with_fast_tail(head, data, consumed, sep)
        return with_header(columns or as_columns(itertools.chain(head, reader)), sep)


def _with_fast_tail(head: list[list[str]], data: bytes, start: int, sep: str) -> list[Any] | None:
    """Arrow reads the rest many times faster, but only if all its rows are equally long."""
    from pyarrow import csv as arrow_csv

    columns = as_columns(head)
    if start >= len(data) or not columns:
        return columns
    names = [str(k) for k in range(len(columns))]
    try:
        tail = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=sep, newlines_in_values=b'"' in data, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _DICTIONARY)),
        )
    except pa.ArrowInvalid:
        return None
    return [
        pa.chunked_array([top.dictionary_encode(), *rest.chunks])
        .unify_dictionaries()
        .combine_chunks()
        for top, rest in zip(columns, tail.columns)
    ]


def _separator(lines: list[str]) -> str:
    """The one that gives the most rows of equal length. The comma loses ties: it may be decimal."""

    def even_rows(sep: str) -> int:
        widths = Counter(
            len(row) for row in csv.reader(lines, delimiter=sep, skipinitialspace=True)
        )
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max("\t;|,", key=even_rows)
    return best if even_rows(best) else ","
