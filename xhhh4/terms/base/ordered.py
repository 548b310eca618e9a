"""Ordered levels: those that a fit spans, and how they go on beyond it.

What lies beyond must not depend on later data, or these would reach a prediction through the number
of steps to its level.
"""

import ast
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, listed
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.expressions import absent, holds_dates, touched, usable
from xhhh4.terms.base.grouping import refuse_measurements, sorted_levels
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

    def learn(cells: np.ndarray) -> dict[str, Any]:
        so_far = values[:, : np.flatnonzero(cells.any(0))[-1] + 1]
        known = declared or sorted_levels([], usable(term, so_far))
        span = [0, len(known)]
        if not cyclic and values.shape[1] > 1:
            fitted = as_text(pd.unique(values[touched(values, cells)]))
            if (at := np.flatnonzero(np.isin(known, fitted))).size:
                span = [int(at[0]), int(at[-1]) + 1]
        return {"levels": known, "span": span}

    varies = values.shape[1] > 1 and not (cyclic and declared)
    learned = context.evaluator.learn_from_cells(term, varies, learn)
    known, (first, stop) = learned["levels"], learned["span"]
    before, after = ([], []) if cyclic or declared else _beyond(known, values, most)
    return [*before, *known, *after], slice(len(before) + first, len(before) + stop)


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


def _beyond(known: list[str], values: np.ndarray, most: int) -> tuple[list[str], list[str]]:
    """The levels that come before and after the known ones, added as time brings them.

    Whole numbers that were consecutive stay so, even if a value skips some.
    """
    is_number = values.dtype.kind == "f"
    ends: Any = np.array([known[0], known[-1]], dtype=values.dtype)
    counts = is_number and known == as_text(np.floor(ends[0]) + np.arange(len(known)))
    before: list[Any] = []
    after: list[Any] = []
    for now in values.T:
        now = np.unique(now[np.isfinite(now) if is_number else ~absent(now)])
        if counts and now.size:
            reach = np.clip([ends[0] - now[0], now[-1] - ends[1]], 0, most) // 1
            now = np.append(ends[0] - np.arange(reach[0], 0, -1), ends[1] + 1 + np.arange(reach[1]))
        lower, higher = now[now < ends[0]][::-1], now[now > ends[1]]
        before += list(lower[: most - len(before)])
        after += list(higher[: most - len(after)])
        ends = (before or ends[:1])[-1], (after or ends[1:])[-1]
    return as_text(np.array(before[::-1])), as_text(np.array(after))
