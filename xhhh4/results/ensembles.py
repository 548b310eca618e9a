"""From the arguments of a simulation to its Dataset."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.scores import SHARED
from xhhh4.data import timeaxis
from xhhh4.design.design import Design
from xhhh4.errors import (
    ConvergenceWarning,
    DataWarning,
    ModelWarning,
    check_choice,
    check_integer,
    check_seed,
    counted,
    listed,
    warn,
)
from xhhh4.predict.dynamics import refuse_same_time_counts
from xhhh4.predict.ensemble import path_outputs, status_outputs
from xhhh4.predict.paths import PathSource, Request
from xhhh4.record import FitRecord
from xhhh4.runtime import require_memory
from xhhh4.spec.model import COMPONENTS
from xhhh4.tasks.graph import Output, TaskGraph, chunk_sizes, refuse_many_chunks

_CELLS_PER_TASK = 1_000_000
_LARGE_CELLS = 32_000_000


# One path in twenty would show in the usual intervals. Fewer are the tail of any outbreak model.
_FAR_OUT, _SHARE_FAR_OUT = 100, 0.05
_KEPT_AS = {"predicted": "conditional_mean"}
# So many paths tell where the bulk is; and so many times off, it has moved.
_TELLING, _MOVED = 50, 1.25


def request(
    design: Design,
    steps: int,
    seed: Any,
    uncertainty: bool,
    keep_means: bool,
    components: Any = None,
    start: np.ndarray | None = None,
) -> Request:
    refuse_same_time_counts(design)
    present = [name for name in design.formulas if name in COMPONENTS]
    components = present if components is None else components
    names = (components,) if isinstance(components, str) else tuple(components)
    for name in names or (None,):
        check_choice("components", name, present)
    seed = check_seed(seed)
    kept = design.family(np.zeros(design.parameters.size)).distribution.VARIABLES * bool(keep_means)
    units, is_thinned = len(design.frame.units), design.reporting is not None
    return Request(steps, units, seed, names, bool(uncertainty), start, kept, is_thinned)


def ensemble(
    record: FitRecord,
    graph: TaskGraph,
    sources: Sequence[Any],
    sizes: dict[Any, int],
    asked: Request,
    chunks: Any,
    origins: pd.Index | None = None,
) -> xr.Dataset:
    """`sizes` ends with sample, time and unit; the dims before them run over `sources`."""
    design, n, dims = record.design, check_integer("n", sizes["sample"]), list(sizes)
    require_memory(8.0 * n, f"Numbering {n:,} paths", "Use a smaller n.")
    lengths, per_task = _chunking(design, sizes, asked, chunks)
    outputs = path_outputs(graph, sources, n, lengths.get("sample", per_task), asked)
    if not design.followers:
        del outputs["undefined"]
    status = {} if origins is None else status_outputs(graph, sources, asked)
    outputs |= status
    if chunks is None and origins is None and asked.parameter_uncertainty and n >= _TELLING:
        totals = (_plain_totals, sources[0], graph.value(asked.start), n)
        outputs["plain"] = Output([[_TELLING], [asked.steps]], float, lambda *_: totals)
    arrays = graph.arrays(outputs, "simulating")
    arrays["exploded"] = arrays["peak"] == np.inf
    leading, variables = tuple(sizes.values())[:-3], {}
    for name, array in arrays.items():
        if name in ("converged", "at_boundary", "unpredicted"):
            variables[name] = ("origin", *dims[-2:])[: array.ndim], array
        elif name not in ("peak", "plain", *status):
            values = array.reshape(leading + array.shape[1:]) if leading else array[0]
            variables[_KEPT_AS.get(name, name)] = tuple(dims[: values.ndim]), values
    result = xr.Dataset(
        variables, {"sample": np.arange(n)}, {"seed": str(asked.seed)} | dependence(design)
    )
    if chunks is not None:
        return result.chunk(lengths) if lengths else result
    if origins is not None:
        warn_of_failures(origins, arrays["reason"])
        _warn_of_unpredicted(origins, arrays["unpredicted"] & arrays["converged"][:, None, None])
        warn_of_gaps(int(arrays["gaps"].sum()))
    _warn_of_paths(arrays)
    if not arrays["exploded"].any() and not record.is_given:
        warn_if_far_out(design, arrays["peak"], "paths", asked.start)
    if "plain" in arrays:
        _warn_if_moved(arrays["plain"], arrays["simulated"][0].sum(2))
    return result


def dependence(design: Design) -> dict[str, Any]:
    """The attribute that keeps tests from taking a prediction's cells as independent."""
    return {SHARED: 1} if design.parameters.indexed_loads else {}


def _chunking(
    design: Design, sizes: dict[Any, int], asked: Request, chunks: Any
) -> tuple[dict[str, int], int]:
    """The chunk lengths of the result, and the paths to a task unless those say."""
    dims, cells, total = list(sizes), asked.steps * asked.units, math.prod(sizes.values())
    lengths = chunk_sizes(chunks, sizes, "sample")
    # Terms that follow a path cost some Python at each step, which larger tasks share out better.
    spread = -(-total // cells // (2 if design.followers else 8))
    per_task = max(1, min(_CELLS_PER_TASK * (1 if chunks is None else 8) // cells, spread))
    if chunks is None:
        remedy = f"Pass chunks={{'sample': {max(1, 8 * _CELLS_PER_TASK // cells)}}} to work lazily."
        require_memory(
            17.0 * total * len(asked.layers),
            f"An ensemble of {counted(total, 'count')}",
            remedy,
        )
    elif sizes["sample"] * cells > _LARGE_CELLS and not {*dims[-2:]} & set(lengths):
        # Stored in slabs of time, a large ensemble can be scored slab by slab.
        slabs = min(sizes["sample"] * cells // _LARGE_CELLS + 1, 16)
        dim = dims[-2] if asked.steps >= slabs else dims[-1]
        lengths[str(dim)] = -(-sizes[dim] // slabs)
    by_task = dict.fromkeys(dims[:-3], 1) | {"sample": lengths.get("sample", per_task)}
    refuse_many_chunks(sizes, lengths | by_task)
    return lengths, per_task


def _warn_of_paths(arrays: dict[str, Any]) -> None:
    exploded, paths = int(arrays["exploded"].sum()), counted(arrays["peak"].size, "path")
    if exploded:
        warn(
            f"{exploded} of {paths} exploded: their counts are infinite from then on, and "
            "`exploded` marks them. Look at max_eigenvalue(), or shorten the horizon.",
            ModelWarning,
        )
    if "undefined" in arrays and (undefined := int(arrays["undefined"].any(-1).sum())):
        warn(
            f"On {undefined} of {paths}, a term that follows the counts left its domain, as with "
            "the log of a negative number or a new level. They are NaN from then on, and "
            "`undefined` marks them. Bound the term, as with maximum(..., 0.01).",
            ModelWarning,
        )


def warn_if_far_out(
    design: Design, peaks: np.ndarray, what: str, start: np.ndarray | None = None
) -> None:
    """`peaks` has the largest value of each. Those of one origin or scenario are in a row."""
    largest = max(
        design.transmission.counts.max(), 0 if start is None else np.nan_to_num(start).max(), 10
    )
    far = peaks > _FAR_OUT * largest
    if (far.mean(-1) > _SHARE_FAR_OUT * (peaks.ndim - 1)).any():
        warn(
            f"{far.sum():,} of {far.size:,} {what} reach over {_FAR_OUT} times the largest count "
            f"in the data, up to {np.nanmax(peaks):.3g}. A season or trend may be carried beyond "
            "what the data show: look at max_eigenvalue(), and simplify the model or give it "
            "priors=.",
            ModelWarning,
        )


def _plain_totals(source: PathSource, start: np.ndarray | None, n: int) -> np.ndarray:
    """On (sample, time): those of a few paths without uncertain parameters."""
    spread = np.arange(_TELLING) * n // _TELLING
    plain = source.plain(None if start is None else start[spread % len(start)])
    return np.asarray(plain.paths(0, _TELLING)[0].sum(2))


def _warn_if_moved(plain: np.ndarray, uncertain: np.ndarray) -> None:
    """Compare the totals of both kinds of path, on (sample, time)."""
    low, middle, high = np.quantile(plain, [0.15, 0.5, 0.85], 0, method="nearest")
    moved = np.quantile(uncertain, 0.5, 0, method="nearest")
    is_low = moved < np.minimum(low, middle / _MOVED) - 1
    for t in np.flatnonzero(is_low | (moved > np.maximum(high, middle * _MOVED) + 1))[:1]:
        warn(
            f"With uncertain parameters, the median of the total at step {t + 1} is "
            f"{moved[t]:,.0f}, and about {middle[t]:,.0f} without. The parameters are too weakly "
            "determined for this horizon. Simplify the model, or give it priors=.",
            ModelWarning,
        )


def warn_of_gaps(count: int) -> None:
    if count:
        warn(
            f"The paths set out from {counted(count, 'missing count')}, which each path simulates "
            "first. Give them with start=, or fill the data.",
            DataWarning,
        )


def _warn_of_unpredicted(origins: pd.Index, gaps: np.ndarray) -> None:
    if gaps.any():
        warn(
            f"A missing covariate reaches {gaps.sum():,} of the {gaps.size:,} cells, first from "
            f"the origin {timeaxis.label(origins[gaps.any((1, 2))][0])}. They are NaN and marked "
            "in `unpredicted`; fill the data to predict them.",
            DataWarning,
        )


def warn_of_failures(times: pd.Index, reasons: np.ndarray) -> None:
    failed = reasons != ""
    if failed.any():
        warn(
            f"{failed.sum()} of {counted(failed.size, 'origin')} failed and have `converged` "
            f"false: {listed(map(timeaxis.label, times[failed]), 3)}. The first: "
            f"{reasons[failed][0]}",
            ConvergenceWarning,
        )
