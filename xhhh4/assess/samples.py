"""The empirical forecast of each cell, kept as a tally of its distinct values.

Tallies of counts are small and can be merged. So an ensemble chunked along `sample` is reduced
chunk by chunk, and never has to be held or rechunked as a whole.
A few samples are kept as they are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from xhhh4.kernels.tallies import merge_tallies
from xhhh4.tasks.identity import Shipped, Tokens

_VALUES_AT_ONCE = 2_000_000
_VALUES_IN_CACHE = 200_000
# So few samples take less memory as small integers than as a tally.
_FEW_SAMPLES = 128
_RUNNING_SUMS = 8
# The more chunks of samples are merged, the more distinct values each cell has.
_CELLS_PER_SLAB, _CELLS_OF_FEW_PARTS, _FEW_PARTS = 30_000, 100_000, 4
_MOST_SLABS = 16


@dataclass(frozen=True, eq=False)
class Tally(Shipped):
    """Cell c has the ascending values[bounds[c]:bounds[c + 1]]; its repeats sum to `n`."""

    bounds: np.ndarray
    values: np.ndarray
    repeats: np.ndarray
    n: int

    @classmethod
    def of(cls, samples: np.ndarray) -> "Tally":
        """From an array whose first axis is the sample."""
        n = len(samples)
        flat = samples.reshape(n, -1)
        lengths, values, repeats = [np.zeros(1, np.int64)], [np.empty(0)], [np.empty(0, np.int32)]
        # Processors sort integers of four bytes quickest.
        stride, dtype = max(1, _VALUES_AT_ONCE // n), np.int32 if flat.dtype.char in "BH" else float
        for start in range(0, flat.shape[1], stride):
            ordered = np.array(flat[:, start : start + stride].T, dtype=dtype, order="C")
            ordered.sort(axis=1)
            new = np.ones(ordered.shape, dtype=bool)
            new[:, 1:] = ordered[:, 1:] > ordered[:, :-1]
            if dtype is float and np.isnan(ordered[:, -1]).any():
                new[:, 1:] |= np.isnan(ordered[:, 1:]) > np.isnan(ordered[:, :-1])
            firsts = np.flatnonzero(new)
            lengths.append(np.count_nonzero(new, axis=1))
            values.append(ordered.ravel()[firsts])
            repeats.append(np.diff(firsts, append=new.size).astype(np.int32))
        return cls(
            np.cumsum(np.concatenate(lengths)), np.concatenate(values), np.concatenate(repeats), n
        )

    def __add__(self, other: "Tally") -> "Tally":
        size = self.values.size + other.values.size
        out = np.zeros_like(self.bounds), np.empty(size), np.empty(size, dtype=np.int32)
        # Arrays that came from another process may be read-only, which would compile anew.
        a, b = (
            tuple(np.require(x, requirements="W") for x in (t.bounds, t.values, t.repeats))
            for t in (self, other)
        )
        merge_tallies(a, b, out)  # type: ignore[arg-type]
        end = out[0][-1]
        return Tally(out[0], out[1][:end].copy(), out[2][:end].copy(), self.n + other.n)

    def __getitem__(self, cells: slice) -> "Tally":
        bounds = self.bounds[cells.start : cells.stop + 1]
        part = slice(bounds[0], bounds[-1])
        return Tally(bounds - bounds[0], self.values[part], self.repeats[part], self.n)

    def _expected(self, values: np.ndarray) -> np.ndarray:
        means = np.add.reduceat(values * self.repeats, self.bounds[:-1]) / self.n
        return np.where(np.isnan(self.values[self.bounds[1:] - 1]), np.nan, means)

    def _each(self, per_cell: np.ndarray) -> np.ndarray:
        return np.repeat(per_cell, np.diff(self.bounds))

    @cached_property
    def _running(self) -> np.ndarray:
        return np.cumsum(self.repeats, dtype=np.int64)

    @cached_property
    def mean(self) -> np.ndarray:
        return self._expected(self.values)

    @cached_property
    def variance(self) -> np.ndarray:
        squares = self._expected((self.values - self._each(self.mean)) ** 2)
        return np.where(np.isinf(self.mean), np.inf, squares * self.n / max(self.n - 1, 1))

    def log_probability(self, y: np.ndarray) -> np.ndarray:
        return np.log(self._expected(self.values == self._each(y)))

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._expected(self.values <= self._each(y))

    def quantile(self, level: float) -> np.ndarray:
        rank = max(1, int(np.ceil(level * self.n - 1e-9)))
        at = np.searchsorted(self._running, np.arange(self.bounds.size - 1) * self.n + rank)
        return np.where(np.isnan(self.mean), np.nan, self.values[at])

    def ranked_probability_score(self, y: np.ndarray) -> np.ndarray:
        middle = (self._running - self.repeats / 2) % self.n / self.n
        gaps = self.values - self._each(y)
        return 2 * self._expected(gaps * ((gaps > 0) - middle))


Summary = Callable[[Any, np.ndarray], np.ndarray]


def _summarise(summary: Summary, observed: np.ndarray, *tallies: Tally) -> np.ndarray:
    tally, y = _merged(*tallies), np.asarray(observed, dtype=float).ravel()
    stride = max(1, _VALUES_AT_ONCE * y.size // max(tally.values.size, 1))
    parts = [summary(tally[k : k + stride], y[k : k + stride]) for k in range(0, y.size, stride)]
    return np.concatenate(parts, axis=1).reshape(-1, *observed.shape)


def _summarise_whole(summary: Summary, observed: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    """From the samples themselves, on (sample, cell), in blocks that fit the processor's cache."""
    y, stride = (
        np.asarray(observed, dtype=float).reshape(-1),
        _VALUES_IN_CACHE // sum(map(len, parts)) + 1,
    )
    blocks = [slice(k, k + stride) for k in range(0, y.size, stride)]
    rows = [summary(Tally.of(np.concatenate([x[:, at] for x in parts])), y[at]) for at in blocks]
    return np.concatenate(rows, axis=1).reshape(-1, *observed.shape)


def _packed(samples: np.ndarray, lead: int) -> np.ndarray:
    """On (sample, cell), in one or two bytes each if they are small counts."""
    flat = samples.reshape(math.prod(samples.shape[:lead]), -1)
    if not 0 <= flat.min() <= (top := flat.max()) < 2**16:
        return flat
    small = flat.astype(np.uint8 if top < 2**8 else np.uint16)
    return small if np.array_equal(small, flat) else flat


def _tally(samples: np.ndarray, lead: int) -> Tally:
    return Tally.of(samples.reshape(math.prod(samples.shape[:lead]), *samples.shape[lead:]))


def _merged(*tallies: Tally) -> Tally:
    return reduce(Tally.__add__, tallies)


def summarise_samples(samples: Any, observed: Any, summary: Summary, outputs: int) -> Any:
    """`summary(tally, counts)` as (output, cell...). The axes that `observed` lacks come first.

    Together they hold the samples.
    """
    lead = samples.ndim - np.ndim(observed)
    if isinstance(samples, np.ndarray):
        flat = samples.reshape(math.prod(samples.shape[:lead]), -1)
        return _summarise_whole(summary, np.asarray(observed), flat)
    import dask.array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import Task, TaskRef

    is_few = math.prod(samples.shape[:lead]) <= _FEW_SAMPLES
    samples = samples if is_few else _in_slabs(samples, lead)
    sums = max(1, _RUNNING_SUMS // math.prod(samples.numblocks[lead:]))
    observed = _in_chunks(observed, samples.chunks[lead:])
    token = Tokens().of((samples.name, observed.name, summary))
    name = f"summarise-{token}"
    tasks: dict[Any, Any] = {}

    def add(key: tuple[Any, ...], function: Any, *arguments: Any) -> Any:
        tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    reduced = _packed if is_few else _tally
    for at in np.ndindex(samples.numblocks[lead:]):
        parts = [
            add((f"tally-{token}", *k, *at), reduced, TaskRef((samples.name, *k, *at)), lead)
            for k in np.ndindex(samples.numblocks[:lead])
        ]
        if is_few:
            add((name, 0, *at), _summarise_whole, summary, TaskRef((observed.name, *at)), *parts)
            continue
        # A tree would hold ever more tallies as it grows; running sums do not.
        level, length = list[Any](), -(-len(parts) // sums)
        for k, part in enumerate(parts):
            key = (f"add-{token}", k, *at)
            level.append(add(key, _merged, level.pop(), part) if k % length else part)
        add((name, 0, *at), _summarise, summary, TaskRef((observed.name, *at)), *level)
    graph = HighLevelGraph.from_collections(name, tasks, [samples, observed])
    meta = np.empty((0,) * (1 + observed.ndim))
    return dask.array.Array(graph, name, ((outputs,), *samples.chunks[lead:]), meta=meta)


def _in_slabs(samples: Any, lead: int) -> Any:
    """With the cells of large chunks split, since a tally takes several times their memory."""
    cells, parts = samples.chunksize[lead:], math.prod(samples.numblocks[:lead])
    wanted = math.prod(cells) // (_CELLS_PER_SLAB if parts > _FEW_PARTS else _CELLS_OF_FEW_PARTS)
    slabs = min(wanted, _MOST_SLABS)
    if slabs < 2:
        return samples
    return samples.rechunk({lead + int(np.argmax(cells)): -(-max(cells) // slabs)})


def _in_chunks(counts: Any, chunks: tuple[tuple[int, ...], ...]) -> Any:
    """As a dask array. Counts that are the same for all members stand in the graph once."""
    import dask.array

    if not isinstance(counts, np.ndarray):
        return counts.rechunk(chunks)
    core = counts[(*(slice(None if stride else 1) for stride in counts.strides), ...)]
    own = tuple(sizes if stride else (1,) for sizes, stride in zip(chunks, counts.strides))
    return dask.array.broadcast_to(dask.array.from_array(core, own), counts.shape, chunks)
