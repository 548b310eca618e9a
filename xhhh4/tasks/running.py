"""Running tasks on the scheduler that the user chose, with a progress bar."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from xhhh4.runtime import OPTIONS

_PROGRESS_DELAY = 2.0


def run(scheduler: Any, tasks: dict[Any, Any], keys: list[Any], description: str) -> Any:
    client = getattr(scheduler, "__self__", None)
    if not _is_watched():
        return scheduler(tasks, keys)
    if client is None or not hasattr(client, "scheduler_info"):
        with _local_progress(description):
            return scheduler(tasks, keys)
    import distributed

    futures = client.get(tasks, keys, sync=False)
    with _progress_bar(description, total=len(futures)) as bar:
        for _ in distributed.as_completed(futures):
            bar.update()
    return client.gather(futures)


def _progress_bar(description: str, **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(desc=description, delay=_PROGRESS_DELAY, leave=False, unit="task", **options)


def _is_watched() -> bool:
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
