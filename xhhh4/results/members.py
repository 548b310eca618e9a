"""A source of paths for each member of `future`, made in tasks from that member's slice."""

from typing import Any, NamedTuple

import numpy as np

from xhhh4.errors import DataError, ModelError
from xhhh4.inputs.continuation import Continuation
from xhhh4.inputs.future import Future
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.paths import PathSource, Request
from xhhh4.results.ensembles import warn_of_gaps
from xhhh4.tasks.graph import TaskGraph, refuse_many_chunks


class _Shared(NamedTuple):
    """What the tasks of all members read."""

    fitted: Fitted
    continuation: Continuation
    start: int
    request: Request
    #: Of the variables whose values the tasks get.
    names: list[str]

    def source(self, values: dict[str, np.ndarray], partly: bool = False) -> PathSource:
        design, skipped = self.continuation.design(values), self.continuation.first
        return PathSource(
            self.fitted, design, self.start, self.request, skipped=skipped, partly=partly
        )


def only_source(graph: TaskGraph, source: PathSource) -> list[Any]:
    """Put a source that is already made into the graph."""
    warn_of_gaps(source.gaps)
    source.keep_models()
    return [graph.value(source)]


def member_sources(
    graph: TaskGraph, fitted: Fitted, ahead: Future, start: int, request: Request
) -> list[Any]:
    """In the order of the further dims. A trial with one member refuses bad labels at once."""
    sizes, arrays = ahead.extra_sizes, ahead.values()
    refuse_many_chunks(sizes, dict.fromkeys(sizes, 1))
    if 0 in sizes.values():
        raise DataError(f"future has no members: its further dims are {dict(sizes)}.")
    shared = _Shared(fitted, ahead.continuation, start, request, list(arrays))
    trial = shared.source(ahead.trial_values(), partly=ahead.is_lazy)
    if not sizes and not ahead.is_lazy:
        return only_source(graph, trial)
    warn_of_gaps(trial.gaps)
    if not graph.is_lazy:
        ahead.check_lazy_values()
    pieces = []
    for array in arrays.values():
        chunks = [[1] * size if dim in sizes else [size] for dim, size in array.sizes.items()]
        by_member = [size if dim in array.dims else 1 for dim, size in sizes.items()]
        own = graph.pieces(array.data, chunks).reshape(by_member)
        pieces.append(np.broadcast_to(own, tuple(sizes.values())))
    labels = {
        d: ahead.extra_coords[d].values if d in ahead.extra_coords else range(n)
        for d, n in sizes.items()
    }
    common, sources = graph.value(shared), []
    for at in np.ndindex(*sizes.values()):
        name = ", ".join(f"{dim}={str(labels[dim][k])!r}" for dim, k in zip(sizes, at))
        sources.append(graph.call(_member_source, common, name, *(own[at] for own in pieces)))
    return sources


def _member_source(shared: _Shared, member: str, *values: np.ndarray) -> PathSource:
    try:
        return shared.source(dict(zip(shared.names, values)))
    except (DataError, ModelError) as error:
        raise type(error)(f"For {member}: {error}" if member else str(error)) from None
