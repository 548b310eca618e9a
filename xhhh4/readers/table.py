"""A table of text cells, whatever file it came from. Work is done once per distinct value."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from xhhh4.errors import DataError, listed, suggestion
from xhhh4.readers.cells import PADDING, as_cell, tidy

#: Fills a column that one of several files lacks.
NO_CELL = "\ue000"
#: `Table.lines` holds the number of a row plus this many for each file up to its own.
LINES_PER_FILE = 10**10

_SAMPLE = 200


def looked_up(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """values[codes], read-only. NumPy would first copy the codes to 64 bits."""
    return pc.take(pa.array(values), pa.array(codes)).to_numpy()


def _occurring(codes: np.ndarray, size: int) -> np.ndarray:
    """A mask of the codes in use. Most show in a sample, and a few more are quickly looked for."""
    used = np.zeros(size, dtype=bool)
    used[codes[:: 1 + codes.size // (20 * size + 1)]] = True
    doubtful = np.flatnonzero(~used).tolist()
    if len(doubtful) > 16:
        used[codes] = True
    else:
        used[doubtful] = [(codes == code).any() for code in doubtful]
    return used


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    #: An Arrow array of strings, perhaps as a dictionary.
    cells: Any
    #: Whether the cells were numbers before they became text.
    typed: bool = False
    #: The user's codes for a missing number.
    missing_codes: frozenset[str] = frozenset()
    #: From 1, among several columns of one name.
    number: int = 0

    @property
    def key(self) -> str:
        """What arguments and layouts call the column."""
        return f"{self.name}#{self.number}" if self.number else self.name

    @classmethod
    def of(cls, name: str, texts: Sequence[str]) -> "Column":
        return cls(name, pa.array(texts, pa.large_string()))

    @classmethod
    def of_series(cls, name: str, series: pd.Series) -> "Column":
        if isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        if series.dtype.kind in "iuf":
            cells = pa.array(series, from_pandas=True).cast(pa.large_string()).fill_null("")
            return (
                cls(name, pa.chunked_array(cells).combine_chunks(), True)
                if isinstance(cells, pa.ChunkedArray)
                else cls(name, cells, True)
            )
        try:
            codes, values = pd.factorize(series, use_na_sentinel=False)
        except TypeError:  # lists and the like, which cannot be hashed
            codes, values = pd.factorize(series.map(str))
        return cls(name, cls.of(name, [as_cell(value) for value in values]).cells.take(codes))

    @cached_property
    def distinct(self) -> tuple[np.ndarray, Any]:
        """Each row's code, and the trimmed Arrow strings that codes stand for. Those may repeat."""
        encoded = self.cells.dictionary_encode()
        codes, values = encoded.indices.to_numpy(), encoded.dictionary
        if pa.types.is_dictionary(self.cells.type):
            # The dictionary also holds the texts of rows that have been dropped.
            used = _occurring(codes, len(values))
            if not used.all():
                # An unused code takes the text of a used one, which spares recoding every row.
                values = values.take(np.where(used, np.arange(used.size), used.argmax()))
        return codes, pc.utf8_trim(values, PADDING)

    @cached_property
    def factors(self) -> tuple[np.ndarray, list[str]]:
        """Each row's code, and the sorted texts that codes stand for."""
        codes, values = self.distinct
        texts = np.array([tidy(text) for text in values.to_pylist()], dtype=object)
        order, labels = pd.factorize(texts, sort=True)
        return looked_up(order.astype(np.int32), codes), labels.tolist()

    @cached_property
    def sample(self) -> list[str]:
        """Cells from all over the column, without the empty ones."""
        return self._spread(self.cells) or self._spread(self.cells.filter(~self.blanks))

    @staticmethod
    def _spread(cells: Any) -> list[str]:
        rows = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE)).astype(int)
        texts = map(tidy, cells.take(rows).to_pylist())
        return [text for text in texts if text not in ("", NO_CELL)]

    @property
    def blanks(self) -> np.ndarray:
        """A mask of the empty cells."""
        codes, values = self.distinct
        blank = pc.is_in(values, pa.array(["", NO_CELL], values.type)).to_numpy(False)
        return blank[codes] if blank.any() else np.zeros(codes.size, dtype=bool)

    @cached_property
    def varies(self) -> bool:
        return len(set(self.sample)) > 1 or len(self.distinct[1].unique()) > 1

    def mostly(self, test: Callable[[str], Any]) -> bool:
        return sum(bool(test(text)) for text in self.sample) > 0.5 * len(self.sample)

    def text(self, row: Any) -> str:
        return tidy(self.cells[int(row)].as_py())

    def take(self, rows: np.ndarray) -> "Column":
        return replace(self, cells=self.cells.take(rows))


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    #: Each row's number as the user sees it.
    lines: np.ndarray
    separator: str | None = None
    #: By the name of a column that some of several files lack, the first of these.
    lacking: Mapping[str, int] = field(default_factory=dict)
    #: Columns that were made from several, which both proposing and reading ask for.
    _joined: dict[Any, Column] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, columns: list[Column], lines: np.ndarray, separator: str | None = None) -> "Table":
        """With numbers for columns of one name, and without blank rows."""
        totals, seen = Counter(column.name for column in columns), Counter[str]()
        for k, column in enumerate(columns):
            if totals[column.name] > 1:
                seen[column.name] += 1
                columns[k] = replace(column, number=seen[column.name])
        table = cls(columns, lines, separator)
        # Among dates alone, a blank row may be a case without one.
        return table.take(~all_blank(columns)) if len(columns) > 1 else table

    def column(self, key: str, argument: str) -> Column:
        """The column of this name, in any letter case."""
        found = [c for c in self.columns if key in (c.key, c.name)] or [
            c for c in self.columns if key.casefold() in (c.key.casefold(), c.name.casefold())
        ]
        if len(found) > 1:
            raise DataError(
                f"{len(found)} columns are named {key!r}. Call them "
                f"{listed(c.key for c in found)}, or name other rows with header=."
            )
        if not found:
            keys = [c.key for c in self.columns]
            raise DataError(
                f"{argument}= names {key!r}, which is not a column. {suggestion(key, keys)}"
            )
        return found[0]

    def named(self, keys: Iterable[str], argument: str) -> list[Column]:
        return [self.column(key, argument) for key in keys]

    def joined(self, columns: Sequence[Column], join: Callable[[list[str]], str]) -> Column:
        """One column from the texts of several."""
        if len(columns) == 1:
            return columns[0]
        if (key := (*columns, join)) not in self._joined:
            codes, kinds = pd.factorize(combined(*(column.distinct[0] for column in columns)))
            rows = np.empty(len(kinds), dtype=np.int64)
            rows[codes] = np.arange(codes.size)
            parts = (map(tidy, column.cells.take(rows).to_pylist()) for column in columns)
            texts = pa.array([join(list(row)) for row in zip(*parts)], pa.large_string())
            self._joined[key] = Column(
                " and ".join(column.name for column in columns),
                pa.DictionaryArray.from_arrays(codes.astype(np.int32), texts),
            )
        return self._joined[key]

    def with_missing_codes(self, codes: Iterable[str]) -> "Table":
        texts = frozenset(codes)
        return replace(self, columns=[replace(c, missing_codes=texts) for c in self.columns])

    def take(self, keep: np.ndarray) -> "Table":
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return replace(self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows])

    def row(self, row: Any) -> list[str]:
        return [column.text(row) for column in self.columns]

    def where(self, conditions: Iterable[tuple[str, Sequence[str]]]) -> "Table":
        table = self
        for name, texts in conditions:
            codes, labels = table.column(name, "where").factors
            for text in texts:
                if text not in labels:
                    raise DataError(
                        f"where= asks for {name} = {text!r}, which no row has. "
                        + suggestion(text, labels[:5000])
                    )
            table = table.take(np.isin(labels, texts)[codes])
        return table


def rows_text(lines: np.ndarray) -> str:
    lines = np.unique(lines)
    shown = [
        f"{line % LINES_PER_FILE} of file {line // LINES_PER_FILE}"
        if line >= LINES_PER_FILE
        else line
        for line in lines.tolist()
    ]
    return ("row " if lines.size == 1 else "rows ") + listed(shown).replace("'", "")


def one_after_another(columns: Sequence[Column]) -> Any:
    """The cells of all these columns."""
    return pa.concat_arrays([column.cells.cast(pa.large_string()) for column in columns])


def combined(*codes: np.ndarray) -> np.ndarray:
    """A code for each combination of codes. Not every number need occur."""
    result = codes[0]
    for more in codes[1:]:
        width = int(more.max(initial=0)) + 1
        if int(result.max(initial=0)) * width > 2**60:
            result = pd.factorize(result)[0]
        result = result * np.int64(width) + more
    return result


def repeats(codes: np.ndarray) -> bool:
    span = int(codes.max(initial=0)) + 1
    if span < codes.size:
        return True
    if span < 20 * codes.size:
        seen = np.zeros(span, dtype=bool)
        seen[codes] = True
        return bool(np.count_nonzero(seen) < codes.size)
    return pd.unique(codes).size < codes.size


def all_blank(columns: Sequence[Column]) -> np.ndarray:
    """A mask of the rows that are empty in all these columns."""
    blank = columns[0].blanks
    for column in columns[1:]:
        if not blank.any():
            break
        blank = blank & column.blanks
    return blank


def follows(codes: np.ndarray, by: np.ndarray) -> bool:
    """Whether rows that agree in `by` agree in `codes`."""
    partner = np.empty(int(by.max()) + 1, dtype=codes.dtype)
    partner[by] = codes
    return bool((partner[by] == codes).all())


def keys_of(columns: Iterable[Column]) -> list[str]:
    return [column.key for column in columns]
