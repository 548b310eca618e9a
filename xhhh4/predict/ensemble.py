"""The tasks of many paths from many sources."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xhhh4.design.build import on_counts
from xhhh4.errors import DataError, ModelWarning, warn
from xhhh4.estimate.estimate import Estimate
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.paths import PathSource, Request
from xhhh4.predict.refit import RefitPlan, Refitter, warn_of_failed_refit
from xhhh4.tasks.graph import Output, TaskGraph, split

#: Text in place of a source is the reason why there is none.
Source = PathSource | str


def source_at(
    plan: RefitPlan,
    estimate: Estimate | None,
    counts: np.ndarray | None,
    start: int,
    request: Request,
) -> Source:
    """Paths from `start`, on `counts` in place of the plan's if there are any.

    Without an `estimate` it is fitted from a cold start, and owes nothing to other origins.
    """
    try:
        design = plan.design
        if counts is None and design.followers:
            # Later counts must not even decide whether a term can be computed.
            counts = design.frame.counts[:, :start]
        if counts is not None:
            padded = np.full(design.frame.counts.shape, np.nan)
            padded[:, :start] = counts
            design = on_counts(design, padded)
        if estimate is None:
            refitter = Refitter(replace(plan, design=design), for_paths=True)
            found = refitter.before(start, start + request.steps)
            if isinstance(found, str):
                return found
            estimate, design = found, found.design
        seen, own = (each.frame.counts[:, :start] for each in (estimate.design, design))
        return PathSource(
            Fitted.of(estimate, request.parameter_uncertainty),
            design,
            start,
            request,
            partly=True,
            on_fitted_counts=np.array_equal(seen, own, equal_nan=True),
        )
    except DataError as error:
        return str(error)


def simulate(source: Source, first: int, count: int, request: Request) -> np.ndarray:
    """On (layer, 1, sample, time, unit)."""
    if isinstance(source, str):
        return np.full((len(request.layers), 1, count, request.steps, request.units), np.nan)
    return source.paths(first, count)[:, None]


def simulate_aloud(source: Source, first: int, count: int, request: Request) -> np.ndarray:
    """`simulate` for a lazy result, whose caller cannot look at it to warn."""
    layers = simulate(source, first, count, request)
    if isinstance(source, str):
        warn_of_failed_refit(source)
    elif np.fmax.reduce(layers[0], axis=None) == np.inf:
        warn(
            "Some paths exploded: their counts are infinite from then on, and `exploded` marks "
            "them. Look at max_eigenvalue(), or shorten the horizon.",
            ModelWarning,
        )
    return layers


def _peak(layers: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(layers[0], axis=(-2, -1))


def _undefined(layers: np.ndarray, source: Source) -> np.ndarray:
    unexplained = np.isnan(layers[0]) & (not isinstance(source, str) and ~source.unpredicted)
    return np.asarray(unexplained.any(-1))


def path_outputs(
    graph: TaskGraph, sources: Sequence[Any], n: int, chunk: int, request: Request
) -> dict[str, Output]:
    """By name, on (source, sample, time, unit) or the first of these."""
    sizes, shared = split(n, chunk), graph.value(request)
    draw = simulate_aloud if graph.is_lazy else simulate
    blocks = [
        [graph.call(draw, source, s * chunk, size, shared) for s, size in enumerate(sizes)]
        for source in sources
    ]
    chunks = [[1] * len(sources), sizes, [request.steps], [request.units]]
    outputs = {
        name: Output(chunks, float, lambda k, s, *_, at=at: (operator.getitem, blocks[k][s], at))
        for at, name in enumerate(request.layers)
    }
    outputs["peak"] = Output(chunks[:2], float, lambda k, s: (_peak, blocks[k][s]))
    outputs["undefined"] = Output(
        chunks[:3], bool, lambda k, s, _: (_undefined, blocks[k][s], sources[k])
    )
    return outputs


def _status(source: Source, name: str, request: Request) -> np.ndarray:
    if isinstance(source, str):
        gone = np.ones((request.steps, request.units), dtype=bool)
        values = {
            "converged": False,
            "at_boundary": False,
            "gaps": 0,
            "reason": source,
            "unpredicted": gone,
        }
    else:
        values = {"converged": True, "reason": ""} | vars(source)
    return np.array([values[name]], dtype=_STATUS[name])


_STATUS = {
    "converged": bool,
    "at_boundary": bool,
    "gaps": int,
    "reason": object,
    "unpredicted": bool,
}


def status_outputs(graph: TaskGraph, sources: Sequence[Any], request: Request) -> dict[str, Output]:
    """Per source: whether it was fitted and why not, and what it lacks."""
    shared, cells = graph.value(request), [[request.steps], [request.units]]
    return {
        name: Output(
            [[1] * len(sources), *(cells if name == "unpredicted" else ())],
            dtype,
            lambda k, *_, name=name: (_status, sources[k], name, shared),
        )
        for name, dtype in _STATUS.items()
    }
