"""The cells of a text file."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from xhhh4.errors import DataError
from xhhh4.readers.header import HEAD_ROWS, Cells, as_columns
from xhhh4.readers.layout import WESTERN

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Coded while they are parsed, on all cores, the texts of a column never have to be held.
_DICTIONARY = pa.dictionary(pa.int32(), pa.large_string())


def as_utf8(data: bytes, encoding: str) -> bytes:
    if encoding in ("utf-8", WESTERN) and data.isascii():
        return data
    try:
        text = _as_western(data) if encoding == WESTERN else data.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise DataError(f"The file cannot be read as {encoding}: {error}. Set encoding=.") from None
    return text.removeprefix("\ufeff").encode()


def is_text(data: bytes) -> bool:
    head = data[:4000]
    return (
        marked_encoding(head) is not None
        or len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) <= len(head) // 50
    )


def marked_encoding(data: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    odd, even = data[1:400:2].count(0), data[:400:2].count(0)
    if marked is None and abs(odd - even) > len(data[:400]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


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


def split(data: bytes, sep: str) -> Cells:
    """`data` are in UTF-8."""
    with io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="") as stream:
        first_lines = list(itertools.islice(stream, HEAD_ROWS))
        consumed = 0

        def lines() -> Iterable[str]:
            nonlocal consumed
            for line in itertools.chain(first_lines, stream):
                consumed += len(line.encode())
                yield line

        reader = csv.reader(lines(), delimiter=sep, skipinitialspace=sep != " ")
        try:
            head = list(itertools.islice(reader, 10 * HEAD_ROWS))
            spaced_quotes = any(f'{sep} "' in line for line in first_lines)
            columns = None if spaced_quotes else _with_fast_tail(head, data, consumed, sep)
            columns = columns or as_columns(itertools.chain(head, reader))
        except csv.Error as error:
            raise DataError(
                f"The file is damaged or not a table ({error}). Export it again."
            ) from error
    return Cells(columns, sep, [len(row) for row in head])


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
