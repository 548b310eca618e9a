"""What other parameters do to the rates, for many vectors at once."""

from functools import reduce

import numpy as np

from xhhh4.design.design import Design


def rate_factors(design: Design, changes: np.ndarray, times: slice, out: np.ndarray) -> None:
    """Multiply `out` on (sample, time, rate, unit), for `changes` on (sample, parameter)."""
    for c, kind in enumerate(design.kinds):
        # Parts of one shape are summed first, so that few exponentials are taken for every cell.
        logs: dict[tuple[int, ...], np.ndarray] = {}
        for part in _log_parts(design, changes, c, times):
            logs[part.shape] = logs[part.shape] + part if part.shape in logs else part
        if logs:
            out[:, :, kind] *= reduce(
                np.multiply, (np.exp(logs[s]) for s in sorted(logs, key=np.prod))
            )


def _log_parts(design: Design, changes: np.ndarray, c: int, times: slice) -> list[np.ndarray]:
    """Summands of the change in one predictor, on (sample, time or 1, unit or 1)."""
    parameters, parts = design.parameters, []
    shared: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    for block in parameters.blocks:
        if design.channel_of[block.slot] != c:
            continue
        values = changes[:, block.index] * block.weight
        if block.slot == design.basis.bounds[c]:
            parts.append(values[:, None])
        elif block.is_common:
            series = design.series(block.slot, times).T
            shared.setdefault(series.shape[1], []).append((values[:, 0], series))
        else:
            parts.append(values[:, None] * design.series(block.slot, times).T)
    for terms in shared.values():
        values, series = map(np.array, zip(*terms))
        parts.append(np.tensordot(values, series, (0, 0)))
    for load in parameters.indexed_loads:
        if c in load.channels:
            parts.append(changes[:, load.index_at(times).T] * design.carried_by(load, times).T)
    return parts
