"""The cells of a text file."""

import codecs
import csv
import io
import itertools
import re
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from xhhh4.errors import DataError
from xhhh4.kernels.cells import code_cells, count_rows, recode
from xhhh4.readers.header import HEAD_ROWS, Cells, as_columns
from xhhh4.readers.layout import WESTERN
from xhhh4.runtime import map_blocks

#: The bytes from which on a text is worth compiling kernels for.
LONG_TEXT = 1 << 24

_NEWLINE = re.compile(b"\n")
_MOST_TEXTS = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Coded while they are parsed, on all cores, the texts of a column never have to be held.
_DICTIONARY = pa.dictionary(pa.int32(), pa.large_string())


def is_ascii(data: memoryview) -> bool:
    return bool(np.frombuffer(data, np.uint8).max(initial=0) < 128)


def lines_of(data: memoryview) -> io.TextIOWrapper:
    """A stream of UTF-8 text that copies only what is read."""
    return io.TextIOWrapper(pa.BufferReader(pa.py_buffer(data)), "utf-8", newline="")


def as_utf8(data: memoryview, encoding: str) -> memoryview:
    if encoding in ("utf-8", WESTERN) and is_ascii(data):
        return data
    try:
        text = _as_western(data) if encoding == WESTERN else str(data, encoding)
    except (UnicodeError, LookupError) as error:
        raise DataError(f"The file cannot be read as {encoding}: {error}. Set encoding=.") from None
    return memoryview(text.removeprefix("\ufeff").encode())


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


def _as_western(data: memoryview) -> str:
    """What is not UTF-8 is taken as Windows-1252, unless the result is unlike any such language."""
    text = str(data, "utf-8", "surrogateescape")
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


def split(data: memoryview, sep: str) -> Cells:
    """`data` are in UTF-8."""
    with lines_of(data) as stream:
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
            columns = None if spaced_quotes else _with_tail(head, data, consumed, sep)
            columns = columns or as_columns(itertools.chain(head, reader))
        except csv.Error as error:
            raise DataError(
                f"The file is damaged or not a table ({error}). Export it again."
            ) from error
    return Cells(columns, sep, [len(row) for row in head])


def _with_tail(head: list[list[str]], data: memoryview, start: int, sep: str) -> list[Any] | None:
    """The head's columns and those of the rest; None if only Python's slow reader can read that."""
    columns = as_columns(head)
    if start >= len(data) or not columns:
        return columns
    is_long = len(data) - start > LONG_TEXT and sep.isascii()
    coded = _by_kernel(columns, data, start, sep) if is_long else None
    return coded or _by_arrow(columns, data, start, sep)


def _by_arrow(head: list[Any], data: memoryview, start: int, sep: str) -> list[Any] | None:
    """None unless all rows are equally long."""
    from pyarrow import csv as arrow_csv

    names = [str(k) for k in range(len(head))]
    has_quotes = bool(re.search(b'"', data))
    try:
        tail = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            arrow_csv.ReadOptions(column_names=names, block_size=1 << 23),
            arrow_csv.ParseOptions(
                delimiter=sep, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _DICTIONARY)),
        )
    except pa.ArrowInvalid:
        return None
    return [
        pa.chunked_array([top.dictionary_encode(), *rest.chunks])
        .unify_dictionaries()
        .combine_chunks()
        for top, rest in zip(head, tail.columns)
    ]


def _by_kernel(head: list[Any], data: memoryview, start: int, sep: str) -> list[Any] | None:
    """Three times as fast as Arrow. None if there are quotes, or too many distinct texts."""
    # Few blocks, since each hands over its distinct texts; and an even number, to share them out.
    count = 2 * (1 + len(data) // (8 * LONG_TEXT))
    marks = np.linspace(start, len(data), count + 1)[1:-1].astype(int).tolist()
    # A last row without a newline has to be copied, so it is in a small block.
    newlines = (_NEWLINE.search(data, mark) for mark in [*marks, max(start, len(data) - 2**16)])
    bounds = sorted({start, *(found.end() for found in newlines if found), len(data)})
    blocks = list(itertools.pairwise(bounds))
    bytes_ = np.frombuffer(data, np.uint8)
    sizes = map_blocks(lambda first, stop: count_rows(bytes_[first:stop]), blocks)
    ends = np.cumsum([len(head[0]), *sizes])
    codes, rows = np.empty((len(head), ends[-1]), np.int32), dict(zip(bounds, ends))
    known: list[dict[bytes, int]] = [{} for _ in head]
    lock, failed = threading.Lock(), threading.Event()

    def shared_codes(cells: Iterable[tuple[int, bytes]]) -> np.ndarray:
        with lock:
            return np.array([known[j].setdefault(x, len(known[j])) for j, x in cells], np.int32)

    def code(first: int, stop: int) -> None:
        own, row, end = data, rows[first], rows[stop]
        if data[stop - 1] != ord("\n"):
            own, first, stop = memoryview(bytes(data[first:stop]) + b"\n"), 0, stop - first + 1
        slots, texts = np.full(2 * _MOST_TEXTS, -1, np.int32), np.empty((_MOST_TEXTS, 5), np.int64)
        block = np.frombuffer(own, np.uint8, stop - first, first)
        found = -1 if failed.is_set() else code_cells(block, ord(sep), slots, texts, codes, row)
        if found < 0:
            return failed.set()
        cells = ((j, block[a : a + n].tobytes()) for a, n, j in texts[:found, :3].tolist())
        recode(codes, row, end, shared_codes(cells))

    for j, column in enumerate(head):
        codes[j, : ends[0]] = shared_codes((j, text.encode()) for text in column.to_pylist())
    map_blocks(code, blocks)
    if failed.is_set():
        return None
    texts = (pa.array(list(own), pa.large_string()) for own in known)
    return [pa.DictionaryArray.from_arrays(*pair, safe=False) for pair in zip(codes, texts)]
