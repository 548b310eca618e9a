"""From the arguments of a simulation to its Dataset."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.design.design import Design
from xhhh4.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ModelWarning,
    check_choice,
    check_integer,
    counted,
    listed,
    warn,
)
from xhhh4.predict import paths, tasks
from xhhh4.predict.dynamics import refuse_observed_lags
from xhhh4.runtime import require_memory
from xhhh4.spec.model import COMPONENTS

_CELLS_PER_TASK = 1_000_000
_LARGE_CELLS = 32_000_000


def request(
    design: Design, steps: int, seed: Any, components: Any, uncertainty: bool, start: Any
) -> paths.Request:
    refuse_observed_lags(design, steps, own_start=start is not None)
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = np.random.default_rng(seed).integers(2**63)
    present = [name for name in design.formulas if name in COMPONENTS]
    components = present if components is None else components
    names = (components,) if isinstance(components, str) else tuple(components)
    for name in names or (None,):
        check_choice("components", name, present)
    counts = None if start is None else _start_counts(design, start)
    seed = check_integer("seed", seed, 0, maximum=math.inf)
    return paths.Request(steps, len(design.frame.units), seed, names, bool(uncertainty), counts)


def _start_counts(design: Design, start: Any) -> np.ndarray:
    """On (time, unit); counts without a time stand for every lag."""
    units, depth = design.frame.units, max(design.transmission.max_lag, 1)
    if isinstance(start, Mapping | pd.Series):
        start = xr.DataArray(list(dict(start).values()), {"unit": list(start.keys())})
    if not isinstance(start, xr.DataArray):
        if np.ndim(start) > 0 and len(units) > 1:
            raise DataError("start needs unit labels: give a DataArray, a dict or one number.")
        start = xr.DataArray(start, dims=("time",) * np.ndim(start))
    if "unit" in start.dims:
        start = start.isel(unit=schema.locate(units, start.get_index("unit"), "start", "unit"))
    if "time" in start.indexes:
        start = start.sortby("time")
    counts = schema.unit_time_array(start.variable, "start")
    schema.check_counts(
        counts, "start", start.get_index("time") if "time" in start.dims else (), units
    )
    return np.broadcast_to(counts, (len(units), start.sizes.get("time", depth))).T


def ensemble(
    graph: tasks.TaskGraph,
    sources: Sequence[Any],
    sizes: dict[Any, int],
    asked: paths.Request,
    chunks: Any,
    origins: pd.Index | None = None,
) -> xr.Dataset:
    """`sizes` ends with sample, time and unit; the dims before them run over `sources`."""
    n = check_integer("n", sizes["sample"])
    require_memory(8.0 * n, f"Numbering {n:,} paths", "Use a smaller n.")
    dims: list[Hashable] = list(sizes)
    cells, total = asked.steps * asked.units, math.prod(sizes.values())
    lengths = tasks.chunk_sizes(chunks, sizes, "sample")
    per_task = max(
        1, min(_CELLS_PER_TASK * (1 if chunks is None else 8) // cells, -(-n * len(sources) // 8))
    )
    if chunks is None:
        remedy = f"Pass chunks={{'sample': {max(1, 8 * _CELLS_PER_TASK // cells)}}} to work lazily."
        require_memory(17.0 * total, f"An ensemble of {counted(total, 'count')}", remedy)
    elif total > _LARGE_CELLS and not {*dims[-2:]} & set(lengths):
        # Stored in slabs of time, a large ensemble can be scored slab by slab.
        slabs = min(total // _LARGE_CELLS + 1, 16)
        dim = dims[-2] if asked.steps >= slabs else dims[-1]
        lengths[str(dim)] = -(-sizes[dim] // slabs)
    simulated = paths.path_array(graph, sources, n, lengths.get("sample", per_task), asked)
    arrays = [simulated, paths.exploded_array(simulated)]
    if origins is not None:
        arrays += [
            *paths.status_arrays(graph, sources),
            paths.unpredicted_array(graph, sources, asked),
        ]
    if chunks is None:
        arrays = list(tasks.compute(arrays, "simulating"))
    leading = tuple(sizes.values())[:-3]
    values, flags = (a.reshape(leading + a.shape[1:]) if leading else a[0] for a in arrays[:2])
    result = xr.Dataset(
        {"simulated": (dims, values), "exploded": (dims[:-2], flags)},
        {"sample": np.arange(n)},
        {"seed": str(asked.seed)},
    )
    if origins is not None:
        result["converged"], result["at_boundary"] = (("origin", a) for a in arrays[2:4])
        result["unpredicted"] = ("origin", *dims[-2:]), arrays[5]
    if chunks is not None:
        return result.chunk(lengths) if lengths else result
    if origins is not None:
        warn_of_failures(origins, arrays[4])
        _warn_of_gaps(origins, arrays[5] & arrays[2][:, None, None])
    exploded = int(result["exploded"].sum())
    if exploded:
        warn(
            f"{exploded} of {counted(total // cells, 'path')} exploded: their counts are infinite "
            "from then on, and `exploded` marks them. Look at max_eigenvalue(), or shorten the "
            "horizon.",
            ModelWarning,
        )
    return result


def _warn_of_gaps(origins: pd.Index, gaps: np.ndarray) -> None:
    if gaps.any():
        warn(
            f"A missing count or covariate reaches {gaps.sum():,} of the {gaps.size:,} cells, "
            f"first from the origin {timeaxis.label(origins[gaps.any((1, 2))][0])}. They are NaN "
            "and marked in `unpredicted`; fill the data to predict them.",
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
