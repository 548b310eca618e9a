"""A table of text cells, whatever file it came from. Work is done once per distinct value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
        return [text for text in self.sampled_rows if text and text != NO_CELL]

    @cached_property
    def sampled_rows(self) -> list[str]:
        """The same rows of every column."""
        size = len(self.cells)
        rows = np.linspace(0, size - 1, min(size, _SAMPLE)).astype(int)
        return list(map(tidy, self.cells.take(rows).to_pylist()))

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
    #: SurvStat leaves a cell empty where the count is 0.
    from_survstat: bool = False
    #: What the user should hear about how the file was opened.
    doubts: tuple[str, ...] = ()

    def column(self, name: Any, argument: str) -> Column:
        """The column of this name, in any letter case."""
        wanted = tidy(as_cell(name))
        found = [c for c in self.columns if c.name == wanted] or [
            c for c in self.columns if c.name.casefold() == wanted.casefold()
        ]
        if len(found) > 1:
            raise DataError(f"{len(found)} columns are named {wanted!r}. Rename all but one.")
        if not found:
            names = [c.name for c in self.columns]
            raise DataError(
                f"{argument}= names {wanted!r}, which is not a column. {suggestion(wanted, names)}"
            )
        return found[0]

    def named(self, wanted: Any, argument: str) -> list[Column]:
        """The columns that an argument names, which may be none, one or a list."""
        if wanted is None or wanted is False:
            return []
        several = wanted if isinstance(wanted, list | tuple) else [wanted]
        return [self.column(name, argument) for name in several]

    def with_missing_codes(self, codes: Any) -> "Table":
        texts = frozenset(
            map(tidy, map(as_cell, codes if pd.api.types.is_list_like(codes) else [codes]))
        )
        return replace(self, columns=[replace(c, missing_codes=texts) for c in self.columns])

    def take(self, keep: np.ndarray) -> "Table":
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        return replace(self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows])

    def row(self, row: Any) -> list[str]:
        return [column.text(row) for column in self.columns]

    def where(self, conditions: Any) -> "Table":
        if not hasattr(conditions, "items"):
            raise DataError("where must be a dict, as in where={'age': 'all'}.")
        table = self
        for name, wanted in conditions.items():
            codes, labels = table.column(name, "where").factors
            values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
            texts = [tidy(as_cell(value)) for value in values]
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


def joined(columns: Sequence[Column], join: Callable[[list[str]], str]) -> Column:
    """One column from the texts of several."""
    if len(columns) == 1:
        return columns[0]
    codes = pd.factorize(combined(*(column.distinct[0] for column in columns)))[0]
    firsts = np.unique(codes, return_index=True)[1]
    texts = [join([column.text(row) for column in columns]) for row in firsts]
    return Column.of(" and ".join(column.name for column in columns), texts).take(codes)


def are_twins(a: Column, b: Column) -> bool:
    """Whether each value of one goes with one value of the other, as codes and names do."""
    (first, labels), (second, others) = a.factors, b.factors
    if len(labels) != len(others):
        return False
    partner = np.empty(len(labels), dtype=second.dtype)
    partner[first] = second
    return bool((partner[first] == second).all())
