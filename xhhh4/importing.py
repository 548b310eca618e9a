"""Importing without the collector, which would visit all that is there again and again."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector while objects are made that last as long as the process."""
    if not gc.isenabled() or gc.get_freeze_count():  # the user manages it
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        # This moves them to the oldest generation unvisited. Left frozen, they would never be
        # finalised, and a file that the user had opened before might not be flushed.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
