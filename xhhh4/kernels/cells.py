"""Coding the cells of a text table that has no quotes."""

import numpy as np

from xhhh4.kernels.jit import inlined, kernel

_NEWLINE, _RETURN, _QUOTE = 10, 13, 34
_SPREAD = 0x1E3779B97F4A7C15


@kernel
def count_rows(data: np.ndarray) -> int:
    newlines = 0
    for k in range(data.size - 1):
        newlines += data[k] == _NEWLINE
    return newlines + 1


@kernel
def code_cells(
    data: np.ndarray, sep: int, slots: np.ndarray, texts: np.ndarray, codes: np.ndarray, row: int
) -> int:
    """Fill `codes` on (column, row) from this row on, and return the number of distinct texts.

    `data` are bytes that end with a newline. `slots` is a hash table of -1, as long as a power of
    two. Each row of `texts` gets the start, length, column and two words of the text that it codes.
    A short row gets empty cells. For a long row, a quote, a lone carriage return or more texts than
    `texts` holds, the result is -1.
    """
    at, found, last, mask = 0, 0, codes.shape[0] - 1, slots.size - 1
    while at < data.size:
        for column in range(last + 1):
            stop, low, high = _scanned(data, at, sep)
            length = stop - at
            slot = np.uint64((low + 31 * high + column) * _SPREAD >> 47 & mask)
            while slots[slot] >= 0:
                k = np.uint64(slots[slot])
                differs = (texts[k, 1] ^ length) | (texts[k, 2] ^ column)
                differs |= (texts[k, 3] ^ low) | (texts[k, 4] ^ high)
                if not differs and (length <= 16 or _is_same(data, texts[k, 0], at, length)):
                    break
                slot = np.uint64((np.int64(slot) + 1) & mask)
            if slots[slot] < 0:
                if found == len(texts):
                    return -1
                for field, value in enumerate((at, length, column, low, high)):
                    texts[found, field] = value
                slots[slot] = found
                found += 1
            codes[column, row] = slots[slot]
            at = stop + (data[stop] == sep and column < last)
        at += data[at] == _RETURN
        if data[at] != _NEWLINE:
            return -1
        at, row = at + 1, row + 1
    return found


@inlined
def _scanned(data: np.ndarray, at: int, sep: int) -> tuple[int, np.int64, np.int64]:
    """Where the cell ends, or a quote stands; and two words, which hold up to 16 bytes exactly."""
    low = high = np.int64(0)
    while True:
        byte = np.int64(data[np.uint64(at)])
        if byte == sep or (byte <= _QUOTE and byte in (_NEWLINE, _RETURN, _QUOTE)):
            return at, low, high
        # Earlier bytes wrap around, so that they still spread the slots.
        high = (high << 8 | high >> 56 & 255) ^ (low >> 56 & 255)
        low = low << 8 | byte
        at += 1


@inlined
def _is_same(data: np.ndarray, first: int, second: int, length: int) -> bool:
    differs = 0
    for k in range(length):
        differs |= data[np.uint64(first + k)] ^ data[np.uint64(second + k)]
    return differs == 0


@kernel
def recode(codes: np.ndarray, first: int, stop: int, new: np.ndarray) -> None:
    """In place, for these rows."""
    for column in range(codes.shape[0]):
        for row in range(first, stop):
            codes[column, row] = new[np.uint64(codes[column, row])]
