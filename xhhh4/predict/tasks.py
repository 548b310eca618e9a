"""Building dask arrays from plain tasks, and computing them with a progress bar."""

import itertools
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from xhhh4.errors import ModelError, check_integer
from xhhh4.runtime import OPTIONS

_PROGRESS_DELAY = 2.0
_MOST_TASKS = 200_000


class TaskGraph:
    """A dask graph in which a large input stands once, however many tasks use it."""

    def __init__(self, basis: Any = None) -> None:
        """New tasks may refer to the blocks of the dask array `basis`."""
        self._tasks: dict[Any, Any] = {} if basis is None else dict(basis.__dask_graph__())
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

    def array(
        self,
        name: str,
        chunks: Sequence[Sequence[int]],
        dtype: Any,
        block: Callable[..., tuple[Any, ...]],
    ) -> Any:
        """An array whose block at each index is the call (function, *arguments) from `block`."""
        import dask.array
        from dask.task_spec import Task

        name = f"{name}-{self._token}"
        blocks = {
            (name, *at): Task((name, *at), *block(*at))
            for at in itertools.product(*(range(len(sizes)) for sizes in chunks))
        }
        meta = np.empty((0,) * len(chunks), dtype)
        return dask.array.Array(self._tasks | blocks, name, tuple(map(tuple, chunks)), meta=meta)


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


def compute(arrays: Sequence[Any], description: str) -> Sequence[np.ndarray]:
    """Compute on the current scheduler."""
    import dask

    scheduler = dask.base.get_scheduler(collections=arrays)
    if hasattr(getattr(scheduler, "__self__", None), "scheduler_info"):
        return _on_cluster(arrays, description)
    with _local_progress(description):
        if scheduler not in (dask.threaded.get, dask.local.get_sync):
            return dask.compute(*arrays)
        # Tasks fill the result themselves. Joining their blocks would take one core and twice the
        # memory.
        results = [np.empty(array.shape, array.dtype) for array in arrays]
        dask.compute(*(_filling(result, array) for result, array in zip(results, arrays)))
        return results


def _filling(result: np.ndarray, array: Any) -> Any:
    """A lazy array without content, whose tasks copy the blocks of `array` into `result`."""
    from dask.array.core import slices_from_chunks
    from dask.task_spec import TaskRef

    places = dict(zip(np.ndindex(array.numblocks), slices_from_chunks(array.chunks)))

    def fill(at: tuple[int, ...], block: np.ndarray) -> np.ndarray:
        result[places[at]] = block
        return np.zeros((1,) * block.ndim, dtype=bool)

    chunks = [[1] * count for count in array.numblocks]
    return TaskGraph(array).array(
        "fill", chunks, bool, lambda *at: (fill, at, TaskRef((array.name, *at)))
    )


def _progress_bar(description: str, **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(desc=description, delay=_PROGRESS_DELAY, leave=False, unit="task", **options)


def _is_watched() -> bool:
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return bool(OPTIONS["progress"]) and (terminal or "ipykernel" in sys.modules)


def _on_cluster(arrays: Sequence[Any], description: str) -> Sequence[np.ndarray]:
    import dask
    import distributed

    if _is_watched():
        arrays = dask.persist(*arrays)
        futures = distributed.futures_of(arrays)
        with _progress_bar(description, total=len(futures)) as bar:
            for _ in distributed.as_completed(futures):
                bar.update()
    return dask.compute(*arrays)


@contextmanager
def _local_progress(description: str) -> Iterator[None]:
    if not _is_watched():
        yield
        return
    from dask.callbacks import Callback

    with _progress_bar(description) as bar:

        def advance(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
            parts = ("ready", "waiting", "running", "finished")
            bar.total = sum(len(state[part]) for part in parts)
            bar.update()

        with Callback(posttask=advance):
            yield
