"""Which units are neighbours, and how many steps lie between them.

The `neighbours` coordinate holds one string per unit, "place:neighbour,neighbour". Lying on `unit`
alone, it follows every selection and is never units x units. Because each entry names its own
place, relabelling the units cannot detach it, and strata of one region share a place.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhhh4.data.schema import (
    NEIGHBOURS,
    as_text,
    index_of,
    locate,
    require_variable,
    square_frame_as_matrix,
    unit_labels,
    zeros_hint,
)
from xhhh4.errors import DataError, DataWarning, ModelError, check_integer, listed, warn
from xhhh4.runtime import require_memory

#: The most pairs of units that weights may link; a fit holds several numbers for each.
MOST_PAIRS = 50_000_000
# Up to here, one search of the whole graph beats a sparse product per order.
_MOST_DENSE_UNITS = 200
_SLAB = 10_000

_ESCAPES = str.maketrans({"%": "%25", ":": "%3A", ",": "%2C"})


class Pairs(NamedTuple):
    """Directed pairs of units, sorted by target and then source, with a value each."""

    source: np.ndarray
    target: np.ndarray
    value: np.ndarray

    @classmethod
    def from_sparse(cls, matrix: Any) -> "Pairs":
        columns = scipy.sparse.csc_array(matrix, copy=True)
        columns.sum_duplicates()
        target = np.repeat(np.arange(columns.shape[1]), np.diff(columns.indptr))
        return cls(columns.indices.astype(np.int64), target, columns.data)


@dataclass(frozen=True)
class Graph:
    """Undirected edges between places, each listed both ways, and the place of every unit."""

    place: np.ndarray
    size: int
    source: np.ndarray
    target: np.ndarray

    @cached_property
    def adjacency(self) -> Any:
        """Between places."""
        flags = np.ones(self.source.size, dtype=bool)
        bounds = np.searchsorted(self.target, np.arange(self.size + 1)).astype(np.int32)
        return scipy.sparse.csr_array(
            (flags, self.source.astype(np.int32), bounds), (self.size,) * 2
        )

    def orders(self, max_order: int | None, from_zero: bool = False) -> Pairs:
        """All connected pairs of units up to `max_order` steps apart, with their order."""
        if max_order == 1 and not from_zero and self.size == self.place.size:
            return Pairs(self.source, self.target, np.ones(self.source.size))
        if self.place.size <= _MOST_DENSE_UNITS:
            steps = self._steps_from(None, max_order)[np.ix_(self.place, self.place)]
            target, source = np.nonzero(np.isfinite(steps))
            pairs = Pairs(source, target, steps[target, source])
        else:
            pairs = self._sparse_orders(max_order)
        keep = pairs.value >= (0 if from_zero else 1)
        return Pairs(pairs.source[keep], pairs.target[keep], pairs.value[keep])

    def _steps_from(self, places: np.ndarray | None, max_order: int | None) -> np.ndarray:
        return scipy.sparse.csgraph.dijkstra(
            self.adjacency, indices=places, unweighted=True, limit=max_order or np.inf
        )

    def _sparse_orders(self, max_order: int | None) -> Pairs:
        self._refuse_too_many(max_order)
        # `reached` holds order + 1, since a sparse matrix cannot tell order 0 from no path.
        reached = scipy.sparse.eye_array(self.size, dtype=np.int32, format="csr")
        frontier = reached.astype(bool)
        order = 0
        while frontier.nnz and order != max_order:
            order += 1
            frontier = (frontier @ self.adjacency) > reached.astype(bool)
            reached = reached + frontier * np.int32(order + 1)
        if self.size < self.place.size:
            reached = reached[self.place][:, self.place]
        pairs = Pairs.from_sparse(reached)
        return pairs._replace(value=pairs.value - 1.0)

    def _refuse_too_many(self, max_order: int | None) -> None:
        units = self.place.size
        if units**2 <= MOST_PAIRS:
            return
        probes = self.place[np.linspace(0, units - 1, 16).astype(int)]
        pairs = np.isfinite(self._steps_from(probes, max_order)[:, self.place]).mean() * units**2
        if pairs > MOST_PAIRS:
            raise ModelError(
                f"max_order={max_order} links about {pairs:,.0f} pairs of the {units:,} units; the "
                f"limit is {MOST_PAIRS:,}. Cut the weights at a lower order, as in "
                "PowerLaw(max_order=5)."
            )


def read_graph(ds: xr.Dataset) -> Graph:
    """The graph among the units present."""
    if NEIGHBOURS not in ds.variables:
        raise DataError(
            "The Dataset has no neighbours. Add them with ds.hhh4.with_neighbours(), from a map, "
            "a matrix or a table of edges."
        )
    variable = ds.variables[NEIGHBOURS]
    entries = variable.values.tolist() if variable.dims == ("unit",) else [None]
    numbers: dict[str, int] = {}
    lists: list[str] = []
    place = []
    for entry in entries:
        name, colon, others = entry.partition(":") if isinstance(entry, str) else ("", "", "")
        number = numbers.setdefault(name, len(numbers))
        if number == len(lists):
            lists.append(others)
        if not colon or lists[number] != others:
            raise DataError(
                "The neighbours coordinate is incomplete or was not written by xhhh4, as after "
                "adding units. Rebuild it with ds.hhh4.with_neighbours()."
            )
        place.append(number)
    # Read in slabs, since the names of all neighbours would take 60 bytes each.
    slabs = (",".join(lists[k : k + _SLAB]).split(",") for k in range(0, len(lists), _SLAB))
    names = itertools.chain.from_iterable(slabs)
    source = np.fromiter(map(numbers.get, names, itertools.repeat(-1)), np.int64)
    target = np.repeat(np.arange(len(lists)), [others.count(",") + 1 for others in lists])
    return _graph(np.array(place), source[source >= 0], target[source >= 0])


def _graph(place: np.ndarray, a: np.ndarray, b: np.ndarray) -> Graph:
    size = int(place.max()) + 1
    apart = a != b
    a, b = (np.asarray(ends[apart], dtype=np.int64) for ends in (a, b))
    keys = np.concatenate([[-1], a * size + b, b * size + a])
    keys.sort()
    target, source = np.divmod(keys[1:][keys[1:] > keys[:-1]], size)
    return Graph(place, size, source, target)


def write_graph(ds: xr.Dataset, a: np.ndarray, b: np.ndarray) -> xr.Dataset:
    """The Dataset with undirected edges between the units at positions `a` and `b`."""
    names = [name.translate(_ESCAPES) or "%" for name in as_text(unit_labels(ds))]
    graph = _graph(np.arange(len(names)), a, b)
    bounds = np.searchsorted(graph.target, np.arange(len(names) + 1)).tolist()
    others = [names[j] for j in graph.source.tolist()]
    entries = [
        f"{name}:{','.join(others[bounds[i] : bounds[i + 1]])}" for i, name in enumerate(names)
    ]
    ds = ds.drop_vars(NEIGHBOURS, errors="ignore")
    return ds.assign_coords({NEIGHBOURS: xr.Variable("unit", np.array(entries, dtype=object))})


def edges_of(ds: xr.Dataset, source: Any) -> tuple[np.ndarray, np.ndarray]:
    """Positions of adjacent units, from a matrix, the name of one, or a table of edges."""
    source = square_frame_as_matrix(source)
    if isinstance(source, pd.DataFrame):
        return _table_edges(unit_labels(ds), source)
    if isinstance(source, str):
        require_variable(ds, source, "the neighbours")
        source = ds[source]
    if not isinstance(source, xr.DataArray) or set(source.dims) != {"source", "unit"}:
        raise DataError(
            "Neighbours come from a DataArray on (source, unit), the name of one, or a DataFrame "
            "with two columns of unit labels. Label a bare matrix with "
            "pd.DataFrame(matrix, units, units)."
        )
    matrix = aligned_matrix(ds, source, "The neighbour matrix")[0]
    apart = ~np.eye(len(matrix), dtype=bool)
    adjacent = (matrix == 1) & apart
    if not adjacent.any() and (matrix[apart] > 0).any() and (matrix[apart] % 1 > 0).any():
        raise DataError("The neighbour matrix has no entry equal to 1. Pass matrix > 0 instead.")
    if (adjacent != adjacent.T).any():
        j, i = np.argwhere(adjacent & ~adjacent.T)[0]
        units = unit_labels(ds)
        raise DataError(
            f"The neighbour matrix is not symmetric: it links {str(units[j])!r} to "
            f"{str(units[i])!r} but not back. Make it symmetric, or pass directed flows as "
            "model(weights=...)."
        )
    a, b = np.nonzero(adjacent)
    return a, b


def names_units(ds: xr.Dataset, source: Any) -> bool:
    """Whether a source of neighbours speaks of these units, and not of their regions."""
    source = square_frame_as_matrix(source)
    if isinstance(source, pd.DataFrame | xr.DataArray):
        labels = source.get_index("unit") if "unit" in getattr(source, "dims", ()) else source
        return not set(as_text(np.ravel(labels))).isdisjoint(as_text(unit_labels(ds)))
    return source is not None


def _table_edges(units: pd.Index, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    if table.shape[1] != 2:
        raise DataError(
            f"A table of edges has two columns of unit labels, not {table.shape[1]}. Pass a "
            "matrix as a DataArray on (source, unit)."
        )
    known = pd.Index(as_text(units))
    names = pd.Index(as_text(table.iloc[:, 0]) + as_text(table.iloc[:, 1]))
    found = known.get_indexer(names)
    if (found < 0).any():
        unknown = names[found < 0].unique()
        raise DataError(
            f"The edges name units that the Dataset lacks: {listed(unknown)}. "
            + (zeros_hint(unknown, known) or "Correct or drop those rows.")
        )
    return found[: len(table)], found[len(table) :]


def aligned_matrix(ds: xr.Dataset, matrix: xr.DataArray, what: str) -> np.ndarray:
    """A DataArray as (time, source, unit) in the Dataset's order; absent dims have length 1."""
    order = ("time", "source", "unit")
    if set(matrix.dims) - set(order):
        raise DataError(f"{what} has dims {matrix.dims}; it may lie on source, unit and time.")
    values = matrix.variable.set_dims(order).transpose(*order).values
    for axis, dim in enumerate(order):
        if dim not in matrix.dims:
            continue
        if dim not in matrix.coords:
            raise DataError(f"{what} has no labels on {dim}. Add them with .assign_coords.")
        wanted = index_of(ds, "time" if dim == "time" else "unit")
        if not wanted.equals(index_of(matrix, dim)):
            values = values.take(locate(wanted, index_of(matrix, dim), what, str(dim)), axis)
    if values.dtype.kind not in "biuf":
        raise DataError(f"{what} must hold numbers, not {values.dtype}.")
    return values


def report_islands(ds: xr.Dataset) -> None:
    graph = read_graph(ds)
    alone = np.bincount(graph.target, minlength=graph.size)[graph.place] == 0
    if alone.any() and alone.size > 1:
        warn(
            f"Units without neighbours: {listed(unit_labels(ds)[alone])}. Close gaps with snap=, "
            "link them with islands='nearest', or accept them with islands='keep'.",
            DataWarning,
        )


def unit_matrix(ds: xr.Dataset, pairs: Pairs, name: str, remedy: str) -> xr.DataArray:
    """Pairs as a dense array on (source, unit), after any leading `time` axis of their values."""
    units = unit_labels(ds)
    leading = pairs.value.shape[:-1]
    size = 8.0 * len(units) ** 2 * np.prod(leading)
    require_memory(size, f"A matrix of {len(units):,} x {len(units):,} units", remedy)
    dense = np.zeros((*leading, len(units), len(units)), dtype=pairs.value.dtype)
    dense[..., pairs.source, pairs.target] = pairs.value
    dims = ("time", "source", "unit")[-dense.ndim :]
    coords = {key: value for key, value in ds.coords.items() if value.dims in [(d,) for d in dims]}
    coords = {key: value.variable for key, value in coords.items() if value.dims != ("source",)}
    return xr.DataArray(dense, {**coords, "source": ds.variables["unit"].values}, dims, name)


def adjacency_order(ds: xr.Dataset, max_order: int | None) -> xr.DataArray:
    if max_order is not None:
        check_integer("max_order", max_order, error=DataError)
    remedy = "Models do not need it: PowerLaw(max_order=...) keeps the orders sparse."
    require_memory(8.0 * len(unit_labels(ds)) ** 2, "The matrix of adjacency orders", remedy)
    pairs = read_graph(ds).orders(max_order)
    return unit_matrix(ds, pairs._replace(value=pairs.value.astype(int)), "order", remedy)
