"""Ordered levels: those that a fit spans, and how they go on beyond it.

What lies beyond must not depend on later data, or these would reach a prediction through the number
of steps to its level.
"""

import ast

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, listed
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.expressions import holds_dates, touched, usable
from xhhh4.terms.base.grouping import as_labels, refuse_measurements, sorted_levels
from xhhh4.terms.base.syntax import called, term_name


def walk_levels(
    context: Context, term: str, x: ast.expr, values: np.ndarray, cyclic: bool, most: int
) -> tuple[list[str], slice]:
    """All levels in order, and the slice of those that the fit spans.

    At `most` so many are added at either end.
    """
    present = pd.unique(usable(term, values))
    refuse_measurements(term, term_name(x), present)
    declared = _declared(context, term, x, present, cyclic, most)

    def spanned(cells: np.ndarray) -> list[str]:
        if cyclic and declared:
            return declared
        times, timed = np.flatnonzero(cells.any(0)), values.shape[1] > 1
        within = values[:, times[0] : times[-1] + 1] if timed else values
        every = declared or sorted_levels([], usable(term, within))
        if cyclic or not timed:
            return every
        fitted = np.flatnonzero(np.isin(every, as_text(pd.unique(values[touched(values, cells)]))))
        return every[fitted[0] : fitted[-1] + 1] if fitted.size else every

    varies = values.shape[1] > 1 and not (cyclic and declared)
    core = context.evaluator.learn_from_cells(term, varies, spanned)
    if cyclic:
        return core, slice(0, len(core))
    if values.dtype.kind == "f":
        before, after = _further_steps(np.array(core, dtype=float), present, most)
    else:
        every = declared or sorted({*core, *as_text(present)})
        before, after = every[: every.index(core[0])], every[every.index(core[-1]) + 1 :]
    return [*before, *core, *after], slice(len(before), len(before) + len(core))


def _declared(
    context: Context, term: str, x: ast.expr, present: np.ndarray, cyclic: bool, most: int
) -> list[str]:
    """The levels that are known without data: those of a cycle, or of ordered categories."""
    if present.dtype.kind == "f":
        cycle = context.cycle(x) if cyclic else None
        if cycle is None or (np.append(present, cycle) % 1).any():
            return []
        return as_text(np.arange(cycle[0], min(cycle[1], cycle[0] + 10 * most), dtype=float))
    while isinstance(x, ast.Call) and called(x) in ("I", "lag") and x.args:
        x = x.args[0]
    if (order := context.frame.order_of(x)) or holds_dates(present):
        return order
    raise ModelError(
        f"{term} needs ordered levels, and text such as {listed(present, 2)} has no order. Use "
        "numbers or a pandas Categorical, and write the variable's name without quotes."
    )


def _further_steps(core: np.ndarray, present: np.ndarray, most: int) -> tuple[list[str], list[str]]:
    """Numbers go on in the smallest step between the fitted ones, as far as any value lies."""
    step = np.diff(core).min() if core.size > 1 else 1.0
    reach = np.array([core[0] - present.min(), present.max() - core[-1]])
    below, above = np.clip(np.rint(reach / step), 0, most)
    ends = core[0] - step * np.arange(below, 0, -1), core[-1] + step * np.arange(1, above + 1)
    return as_text(as_labels(ends[0])), as_text(as_labels(ends[1]))
