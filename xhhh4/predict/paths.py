"""Simulated paths, as lazy arrays whose draws depend on (seed, origin, sample) alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.sampler import ParameterSampler
from xhhh4.kernels.simulation import Dynamics, simulate_paths
from xhhh4.predict.dynamics import dynamics, earlier_counts, start_counts, unpredictable
from xhhh4.predict.refit import RefitPlan, Refitter
from xhhh4.predict.tasks import TaskGraph, split
from xhhh4.spec.model import COMPONENTS


@dataclass(frozen=True)
class Request:
    """What every path of one call shares."""

    steps: int
    units: int
    seed: int
    components: tuple[str, ...] = COMPONENTS
    parameter_uncertainty: bool = False
    #: Start counts on (time, unit), in place of the data's.
    start: np.ndarray | None = None


class PathSource:
    """Makes any of the paths that begin at one time."""

    def __init__(
        self, estimate: Estimate, design: Design, start: int, request: Request, partly: bool = False
    ) -> None:
        """`design` is the fitted one, or that of the same model on longer data.

        A missing start count or covariate is an error; with `partly`, the cells it reaches are NaN.
        """
        self._request, self._start = request, start
        if not partly:
            design.check_run(start, start + request.steps)
        old, new = estimate.design.parameters, design.parameters
        self._order = np.arange(new.size)
        self._order[: len(new.names)] = [old.position[name] for name in new.names]
        self._model = self._dynamics(design, estimate.theta)
        begin = earlier_counts if partly else start_counts
        history = begin(design, start, self._model, request.start)
        self.unpredicted = unpredictable(self._model, history)
        self._history = np.nan_to_num(history)
        self._key = np.random.SeedSequence([request.seed, start]).generate_state(1, np.uint64)[0]
        self._uncertain = (
            (design, ParameterSampler(estimate)) if request.parameter_uncertainty else None
        )
        self.at_boundary = bool(estimate.problems)

    def _dynamics(self, design: Design, theta: np.ndarray) -> Dynamics:
        stop, components = self._start + self._request.steps, self._request.components
        with np.errstate(all="ignore"):
            return dynamics(design, theta[self._order], self._start, stop, components)

    def paths(self, first: int, count: int) -> np.ndarray:
        request = self._request
        out = np.empty((count, request.steps, request.units))
        space = np.empty(1, dtype=np.uint64), np.empty((3, request.units))
        if self._uncertain is None:
            simulate_paths(self._model, self._history, self._key, first, *space, out)
        else:
            design, sampler = self._uncertain
            for k in range(count):
                theta = sampler.draw(np.random.default_rng([request.seed, self._start, first + k]))
                model = self._dynamics(design, theta)
                simulate_paths(model, self._history, self._key, first + k, *space, out[k : k + 1])
        out[:, self.unpredicted] = np.nan
        return out


def refitted_source(plan: RefitPlan, start: int, request: Request) -> PathSource | str:
    """Every origin is fitted from a cold start, so its draws owe nothing to any other."""
    estimate = Refitter(plan).before(start, start + request.steps)
    if isinstance(estimate, str):
        return estimate
    return PathSource(estimate, estimate.design, start, request, partly=True)


def simulate(
    source: PathSource | str, first: int, count: int, steps: int, units: int
) -> np.ndarray:
    if isinstance(source, str):
        return np.full((1, count, steps, units), np.nan)
    return source.paths(first, count)[None]


def path_array(
    graph: TaskGraph, sources: Sequence[Any], n: int, chunk: int, request: Request
) -> Any:
    """On (source, sample, time, unit). `sources` are references into the graph."""
    sizes, shape = split(n, chunk), (request.steps, request.units)
    return graph.array(
        "simulate",
        [[1] * len(sources), sizes, [request.steps], [request.units]],
        float,
        lambda k, s, *_: (simulate, sources[k], s * chunk, sizes[s], *shape),
    )


def _exploded(paths: np.ndarray) -> np.ndarray:
    return np.asarray(np.fmax.reduce(paths, axis=(-2, -1)) == np.inf)


def exploded_array(paths: Any) -> Any:
    """On (source, sample), from the result of `path_array`."""
    from dask.task_spec import TaskRef

    return TaskGraph(paths).array(
        "exploded",
        paths.chunks[:2],
        bool,
        lambda *at: (_exploded, TaskRef((paths.name, *at, 0, 0))),
    )


def _reason(source: PathSource | str) -> np.ndarray:
    return np.array([source if isinstance(source, str) else ""], dtype=object)


def _converged(source: PathSource | str) -> np.ndarray:
    return np.array([not isinstance(source, str)])


def _at_boundary(source: PathSource | str) -> np.ndarray:
    return np.array([not isinstance(source, str) and source.at_boundary])


def _unpredicted(source: PathSource | str, steps: int, units: int) -> np.ndarray:
    return np.ones((1, steps, units), bool) if isinstance(source, str) else source.unpredicted[None]


def unpredicted_array(graph: TaskGraph, sources: Sequence[Any], request: Request) -> Any:
    """On (source, time, unit)."""
    shape = (request.steps, request.units)
    chunks = [[1] * len(sources), *([size] for size in shape)]
    return graph.array(
        "unpredicted", chunks, bool, lambda k, *_: (_unpredicted, sources[k], *shape)
    )


def status_arrays(graph: TaskGraph, sources: Sequence[Any]) -> list[Any]:
    """Per source: whether it was fitted, whether at a boundary, and why not."""
    return [
        graph.array(f.__name__[1:], [[1] * len(sources)], dtype, lambda k, f=f: (f, sources[k]))
        for f, dtype in ((_converged, bool), (_at_boundary, bool), (_reason, object))
    ]
