"""Arrays made of dask tasks: left lazy, or computed at once with a progress bar."""

import itertools
import math
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xhhh4.errors import ModelError, check_integer
from xhhh4.tasks.identity import Tokens
from xhhh4.tasks.running import giving_warnings, keeping_warnings, run

_MOST_CHUNKS = 200_000


class Output(NamedTuple):
    """An array in blocks."""

    chunks: Sequence[Sequence[int]]
    dtype: Any
    #: For the index of a block, the call that makes it: (function, task it reads, *more).
    block: Callable[..., tuple[Any, ...]]


class TaskGraph:
    """A dask graph in which a large input stands once, however many tasks use it."""

    def __init__(self, is_lazy: bool = False) -> None:
        """Tasks of a lazy graph are named by what they do, so that equal results share them."""
        self.is_lazy = is_lazy
        self._tasks: dict[Any, Any] = {}
        self._arrays: list[Any] = []
        self._tokens, self._name = Tokens(), uuid.uuid4().hex

    def _key(self, name: str, *contents: Any) -> tuple[str, Any]:
        # dask takes keys that begin alike for one group, and paces large groups to save memory.
        if self.is_lazy:
            return name, self._tokens.of(contents)
        return f"{name}-{self._name}", len(self._tasks)

    def value(self, value: Any) -> Any:
        """Add an input, and give what stands for it in calls."""
        from dask.task_spec import DataNode, TaskRef

        key = self._key("input", value)
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Add a task, and give what stands for its result."""
        from dask.task_spec import Task, TaskRef

        key = self._key(function.__name__.strip("_"), function, *arguments)
        runner = giving_warnings if self.is_lazy else keeping_warnings
        self._tasks[key] = Task(key, runner, function, *arguments)
        return TaskRef(key)

    def pieces(self, array: Any, chunks: Sequence[Sequence[int]]) -> np.ndarray:
        """What stands for each block of a NumPy or dask array. The latter is not read."""
        from dask.task_spec import TaskRef

        pieces = np.empty(tuple(map(len, chunks)), dtype=object)
        if isinstance(array, np.ndarray):
            for at, place in _blocks(chunks):
                # The user may edit the array before a lazy result is computed.
                pieces[at] = self.value(np.array(array[place], copy=self.is_lazy or None))
        else:
            self._arrays.append(array := array.rechunk(tuple(map(tuple, chunks))))
            for at in np.ndindex(pieces.shape):
                pieces[at] = TaskRef((array.name, *at))
        return pieces

    def arrays(self, outputs: Mapping[str, Output], description: str) -> dict[str, Any]:
        """Dask arrays if the graph is lazy, and else NumPy's, computed now."""
        return self._lazy(outputs) if self.is_lazy else self._computed(outputs, description)

    def results(self, wanted: Sequence[Any], description: str) -> list[Any]:
        """Compute some calls on the current scheduler."""
        from dask.core import flatten

        tasks = dict(self._tasks)
        for array in self._arrays:
            tasks |= array.__dask_graph__().cull(set(flatten(array.__dask_keys__())))
        return run(tasks, [each.key for each in wanted], description, self._arrays)

    def _lazy(self, outputs: Mapping[str, Output]) -> dict[str, Any]:
        import dask.array
        from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
        from dask.task_spec import Task

        shared = f"tasks-{self._tokens.of(list(self._tasks))}"
        base = HighLevelGraph.from_collections(shared, self._tasks, self._arrays)
        arrays = {}
        for name, output in outputs.items():
            chunks = tuple(map(tuple, output.chunks))
            calls = {at: output.block(*at) for at, _ in _blocks(chunks)}
            key = f"{name}-{self._tokens.of((chunks, calls))}"
            own = MaterializedLayer({(key, *at): Task((key, *at), *c) for at, c in calls.items()})
            graph = HighLevelGraph({**base.layers, key: own}, {**base.dependencies, key: {shared}})
            meta = np.empty((0,) * len(chunks), output.dtype)
            arrays[name] = dask.array.Array(graph, key, chunks, meta=meta)
        return arrays

    def _computed(self, outputs: Mapping[str, Output], description: str) -> dict[str, Any]:
        """Dask arrays would cost more than a small problem does."""
        results = {n: np.empty([*map(sum, out.chunks)], out.dtype) for n, out in outputs.items()}
        groups: dict[Any, tuple[_Delivery, list[Any]]] = {}
        for name, output in outputs.items():
            for at, place in _blocks(output.chunks):
                function, *own = output.block(*at)
                delivery, arguments = groups.setdefault(own[0].key, (_Delivery(), []))
                delivery.add(function, len(own), results[name][place])
                arguments += own
        calls = [self.call(_deliver, delivery, *own) for delivery, own in groups.values()]
        for (delivery, _), blocks in zip(groups.values(), self.results(calls, description)):
            if not delivery.is_done:
                delivery.fill(blocks)
        return results


class _Delivery:
    """The blocks that one task makes, and their places in the caller's arrays.

    A task in the caller's process fills the places itself, since joining the blocks afterwards
    would take one core and twice the memory. A copy of this object has no places.
    """

    def __init__(self) -> None:
        #: Each function, with how many of the task's arguments it takes.
        self.calls: list[tuple[Callable[..., Any], int]] = []
        self.process: int | None = os.getpid()
        self.is_done = False
        self._places: list[np.ndarray] = []

    def __getstate__(self) -> dict[str, Any]:
        return {"calls": self.calls, "process": None}

    def add(self, function: Callable[..., Any], arguments: int, place: np.ndarray) -> None:
        self.calls.append((function, arguments))
        self._places.append(place)

    def fill(self, blocks: Sequence[np.ndarray]) -> None:
        for place, block in zip(self._places, blocks, strict=True):
            place[...] = block
        self.is_done = True


def _deliver(delivery: _Delivery, *arguments: Any) -> list[np.ndarray]:
    rest = iter(arguments)
    blocks = [function(*itertools.islice(rest, count)) for function, count in delivery.calls]
    if delivery.process != os.getpid():
        return blocks
    delivery.fill(blocks)
    return []


def _blocks(chunks: Sequence[Sequence[int]]) -> Iterator[tuple[tuple[int, ...], Any]]:
    """The index and the place of each. A place gives a view, also where there is no dim."""
    places = [
        [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
        for sizes in chunks
    ]
    return zip(
        itertools.product(*(range(len(p)) for p in places)), itertools.product(*places, [...])
    )


def split(size: int, chunk: int) -> list[int]:
    return [min(chunk, size - start) for start in range(0, size, chunk)]


def refuse_many_chunks(sizes: Mapping[Any, int], lengths: Mapping[Any, int]) -> None:
    """Refuse a result whose graph alone would take minutes and gigabytes."""
    counts = {dim: -(-size // lengths.get(dim, size)) for dim, size in sizes.items()}
    if math.prod(counts.values()) > _MOST_CHUNKS:
        factors = " x ".join(f"{count:,} along {dim}" for dim, count in counts.items() if count > 1)
        raise ModelError(
            f"The chunks, {factors}, would be more than {_MOST_CHUNKS:,} tasks. Use larger "
            "chunks, or ask for less."
        )


def chunk_sizes(chunks: Any, sizes: Mapping[Any, int], main: str) -> dict[str, int]:
    """The chunk lengths that `chunks` asks for. A bare number is for the dim `main`."""
    if chunks is None or chunks == "auto":
        return {}
    wanted = dict(chunks) if isinstance(chunks, Mapping) else {main: chunks}
    if set(wanted) - set(sizes):
        raise ModelError(f"chunks has the dims {list(wanted)}; the result has {list(sizes)}.")
    return {
        dim: sizes[dim] if length in (-1, None) else check_integer(f"chunks[{dim!r}]", length)
        for dim, length in wanted.items()
        if length != "auto"
    }
