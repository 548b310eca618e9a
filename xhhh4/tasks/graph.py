"""Arrays made of dask tasks: left lazy, or computed at once with a progress bar."""

import itertools
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xhhh4.errors import ModelError, check_integer
from xhhh4.tasks.running import run

_MOST_TASKS = 200_000


class Output(NamedTuple):
    """An array in blocks."""

    chunks: Sequence[Sequence[int]]
    dtype: Any
    #: For the index of a block, the call that makes it: (function, task it reads, *more).
    block: Callable[..., tuple[Any, ...]]

    def blocks(self) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
        """The index and the place of each."""
        places = [
            [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]
            for sizes in self.chunks
        ]
        return zip(itertools.product(*(range(len(p)) for p in places)), itertools.product(*places))


class TaskGraph:
    """A dask graph in which a large input stands once, however many tasks use it."""

    def __init__(self) -> None:
        self._tasks: dict[Any, Any] = {}
        self._token = uuid.uuid4().hex

    def value(self, value: Any) -> Any:
        from dask.task_spec import DataNode, TaskRef

        key = (f"input-{self._token}", len(self._tasks))
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from dask.task_spec import Task, TaskRef

        key = (f"{function.__name__}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def lazy(self, outputs: Mapping[str, Output]) -> dict[str, Any]:
        import dask.array
        from dask.task_spec import Task

        arrays = {}
        for name, output in outputs.items():
            key = f"{name}-{self._token}"
            blocks = {(key, *at): Task((key, *at), *output.block(*at)) for at, _ in output.blocks()}
            chunks = tuple(map(tuple, output.chunks))
            meta = np.empty((0,) * len(chunks), output.dtype)
            arrays[name] = dask.array.Array(self._tasks | blocks, key, chunks, meta=meta)
        return arrays

    def compute(self, outputs: Mapping[str, Output], description: str) -> dict[str, Any]:
        """On the current scheduler. Dask arrays would cost more than a small problem does."""
        import dask.local
        import dask.threaded
        from dask.task_spec import Task

        scheduler = dask.base.get_scheduler() or dask.threaded.get
        results = {n: np.empty([*map(sum, out.chunks)], out.dtype) for n, out in outputs.items()}
        groups: dict[Any, tuple[list[np.ndarray], list[Any]]] = {}
        for name, output in outputs.items():
            for at, place in output.blocks():
                call = output.block(*at)
                places, blocks = groups.setdefault(call[1].key, ([], []))
                places.append(results[name][place])
                blocks.append(Task(None, *call))
        # Tasks in this process fill the result themselves. Joining their blocks would take one
        # core and twice the memory.
        is_local = scheduler in (dask.threaded.get, dask.local.get_sync)
        keys = [
            (self.call(_fill, places, *blocks) if is_local else self.call(_collect, *blocks)).key
            for places, blocks in groups.values()
        ]
        done = run(scheduler, self._tasks, keys, description)
        for (places, _), blocks in zip(groups.values(), () if is_local else done):
            _fill(places, *blocks)
        return results


def _fill(places: Sequence[np.ndarray], *blocks: np.ndarray) -> None:
    for place, block in zip(places, blocks):
        place[...] = block


def _collect(*blocks: np.ndarray) -> tuple[np.ndarray, ...]:
    return blocks


def split(size: int, chunk: int) -> list[int]:
    if size > _MOST_TASKS * chunk:
        raise ModelError(
            f"{size:,} in chunks of {chunk:,} would be more than {_MOST_TASKS:,} tasks. Use "
            "larger chunks, or ask for less."
        )
    return [min(chunk, size - start) for start in range(0, size, chunk)]


def chunk_sizes(chunks: Any, sizes: Mapping[str, int], main: str) -> dict[str, int]:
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
