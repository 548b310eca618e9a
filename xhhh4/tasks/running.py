"""Running tasks on the scheduler that the user chose, with their warnings and a progress bar."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, NamedTuple

from xhhh4.errors import Note, is_on_worker, noting_warnings, warn
from xhhh4.runtime import OPTIONS, is_in_pool

_PROGRESS_DELAY = 2.0
_IN_TASK = ContextVar("in_task", default=False)


class Noted(NamedTuple):
    """The result of a task, with the warnings of that task and of those that it read."""

    value: Any
    notes: list[Note]


def keeping_warnings(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task whose warnings travel to the caller, in a `Noted` if there are any."""
    token = _IN_TASK.set(True)
    try:
        with noting_warnings() as notes:
            value = function(*(_opened(argument, notes) for argument in arguments))
    finally:
        _IN_TASK.reset(token)
    return Noted(value, list(dict.fromkeys(notes))) if notes else value


def giving_warnings(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task of a lazy result, which has no caller to hand its warnings to."""
    return _with_warnings_given([keeping_warnings(function, *arguments)])[0]


def _opened(result: Any, notes: list[Note]) -> Any:
    if not isinstance(result, Noted):
        return result
    notes += result.notes
    return result.value


def _with_warnings_given(results: Sequence[Any]) -> list[Any]:
    notes: list[Note] = []
    values = [_opened(result, notes) for result in results]
    for note in dict.fromkeys(notes):
        warn(*note)
    return values


def current_scheduler(reads: Sequence[Any] = ()) -> Callable[..., Any]:
    """The user's choice, unless this is a task: waiting there for other tasks can deadlock.

    `reads` are the dask collections that the work needs.
    """
    import dask.local
    import dask.threaded

    if is_on_worker() and sys.modules["distributed"].futures_of(list(reads)):
        # Only the cluster has what was persisted. Its client frees this thread while it waits.
        return sys.modules["distributed"].get_client().get
    if _IN_TASK.get() or is_on_worker():
        return dask.local.get_sync
    # Without a choice, asking dask would only import distributed, which is slow.
    is_chosen = "distributed" in sys.modules or dask.config.get("scheduler", None)
    chosen = (dask.base.get_scheduler() if is_chosen else None) or dask.threaded.get
    has_own_pool = chosen is dask.threaded.get and dask.config.get("pool", None) is None
    is_safe = has_own_pool or _client_of(chosen) is not None or not is_in_pool()
    return chosen if is_safe else dask.local.get_sync


def is_in_this_process() -> bool:
    """Whether tasks will get their inputs without a copy. Only speed may depend on the answer."""
    import dask.local
    import dask.threaded

    is_local = current_scheduler() in (dask.threaded.get, dask.local.get_sync)
    return is_local and dask.config.get("pool", None) is None


def run(
    tasks: dict[Any, Any], keys: list[Any], description: str, reads: Sequence[Any]
) -> list[Any]:
    """Compute the keys, and give each distinct warning of their tasks once."""
    scheduler = current_scheduler(reads)
    if (client := _client_of(scheduler)) is not None and not is_on_worker():
        results = _on_cluster(client, tasks, keys, description)
    else:
        with _local_progress(description) if _is_watched() else nullcontext():
            results = scheduler(tasks, keys)
    return _with_warnings_given(results)


def _client_of(scheduler: Any) -> Any:
    client = getattr(scheduler, "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _on_cluster(
    client: Any, tasks: dict[Any, Any], keys: list[Any], description: str
) -> Sequence[Any]:
    import distributed

    futures = client.get(tasks, keys, sync=False)
    try:
        with _progress_bar(description, total=len(futures), disable=not _is_watched()) as bar:
            for future in distributed.as_completed(futures):
                if future.status == "error":
                    future.result()
                bar.update()
        return client.gather(futures)
    finally:
        # A traceback keeps the futures alive, and with them their tasks.
        for future in futures:
            future.release()


def _progress_bar(description: str, **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(desc=description, delay=_PROGRESS_DELAY, leave=False, unit="task", **options)


def _is_watched() -> bool:
    if _IN_TASK.get() or is_in_pool():
        return False
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return bool(OPTIONS["progress"]) and (terminal or "ipykernel" in sys.modules)


@contextmanager
def _local_progress(description: str) -> Iterator[None]:
    from dask.callbacks import Callback

    with _progress_bar(description) as bar:

        def advance(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
            parts = ("ready", "waiting", "running", "finished")
            bar.total = sum(len(state[part]) for part in parts)
            bar.update()

        with Callback(posttask=advance):
            yield
