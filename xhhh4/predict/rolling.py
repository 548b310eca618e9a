"""One-step-ahead predictive distributions."""

import operator
from typing import Any

import numpy as np

from xhhh4.design.design import Design
from xhhh4.design.relearned import with_another_reference
from xhhh4.estimate.estimate import Estimate
from xhhh4.predict.in_lockstep import is_plain_series, plain_refits
from xhhh4.predict.mixture import one_step, variables_of
from xhhh4.predict.refit import CHAIN, ChainedRefitter, RefitPlan, Refitter, warn_of_failed_refit
from xhhh4.tasks.graph import Output, TaskGraph, split

#: Arrays by name, whose first axis is the predicted time.
Predictions = dict[str, Any]

_FLAGS = {"converged": bool, "at_boundary": bool, "reason": object}
# The refits of a small, plain model are done before another core would have begun.
_CHAINS_IF_QUICK, _FEW_CELLS = 12, 2000


def predict(estimate: Estimate | str, targets: np.ndarray, plan: RefitPlan) -> Predictions:
    out = _unpredicted(plan, targets.size)
    _predict_into(out, slice(None), estimate, targets, plan)
    return out


def roll(plan: RefitPlan, targets: np.ndarray) -> Predictions:
    refitter, out = ChainedRefitter(plan), _unpredicted(plan, targets.size)
    if is_plain_series(plan):
        rows, found = plain_refits(plan, targets)
        for name, values in (found | {"converged": True, "reason": ""}).items():
            out[name][rows] = values
    for k in np.flatnonzero(~out["converged"]).tolist():
        t, row = int(targets[k]), slice(k, k + 1)
        _predict_into(out, row, refitter.before(t, t + 1), targets[row], plan)
    return out


def _unpredicted(plan: RefitPlan, n: int) -> Predictions:
    numbers = {name: np.full((n, width), np.nan) for name, width in _widths(plan).items()}
    return numbers | {name: np.zeros(n, dtype) for name, dtype in _FLAGS.items()}


def _predict_into(
    out: Predictions, rows: slice, estimate: Estimate | str, targets: np.ndarray, plan: RefitPlan
) -> None:
    """Text in place of an estimate is the reason why there is none."""
    if isinstance(estimate, str):
        out["reason"][rows] = estimate
        return
    design, names = estimate.design, plan.design.parameters.names
    parameters = design.parameters
    params = parameters.reported(estimate.theta)
    if parameters.names != names:
        params = np.append(params, np.nan)[[parameters.position.get(k, -1) for k in names]]
    if contrasts := with_another_reference(plan.design, design, names):
        # The reference level is part of the other terms of its component.
        meanings = plan.design.parameters.meaning_of
        components = {meanings[name].owner for name in contrasts}
        params = np.where([meanings[name].owner in components for name in names], np.nan, params)
    variables = one_step(estimate, targets)
    for name in variables.keys() & out.keys():
        out[name][rows] = variables[name]
    out["params"][rows] = params
    out["converged"][rows], out["at_boundary"][rows] = estimate.finished, bool(estimate.problems)
    out["reason"][rows] = "" if estimate.finished else " ".join(estimate.problems)


def _widths(plan: RefitPlan) -> dict[str, int]:
    parameters, variables = plan.design.parameters, variables_of(plan.design)
    return dict.fromkeys(variables, parameters.units) | {"params": len(parameters.names)}


def refit(plan: RefitPlan, start: int, stop: int) -> Estimate | str:
    return Refitter(plan).before(start, stop)


def one_step_outputs(
    graph: TaskGraph,
    plan: RefitPlan,
    final: Estimate,
    targets: np.ndarray,
    mode: str,
    chunk: int | None,
) -> dict[str, Output]:
    """Predictions, `chunk` times to a task."""
    if chunk is None and mode == "rolling":
        sizes = _run_lengths(plan.design, targets)
    else:
        sizes = split(targets.size, chunk or targets.size)
    runs = np.split(targets, np.cumsum(sizes)[:-1])
    shared = graph.value(plan)
    if mode == "rolling":
        blocks = [graph.call(roll, shared, run) for run in runs]
    else:
        first, last = int(targets[0]), int(targets[-1])
        estimate = (
            graph.value(final) if mode == "final" else graph.call(refit, shared, first, last + 1)
        )
        blocks = [graph.call(predict, estimate, run, shared) for run in runs]

    if graph.is_lazy and mode != "final":
        blocks = [graph.call(_with_failures_said, block) for block in blocks]

    def output(name: str, dtype: type, *widths: int) -> Output:
        chunks = [sizes, *([width] for width in widths)]
        return Output(chunks, dtype, lambda k, *_: (operator.getitem, blocks[k], name))

    numbers = {name: output(name, float, width) for name, width in _widths(plan).items()}
    return numbers | {name: output(name, dtype) for name, dtype in _FLAGS.items()}


def _with_failures_said(predictions: Predictions) -> Predictions:
    """For a lazy result, whose caller cannot look at it to warn."""
    for reason in filter(None, predictions["reason"]):
        warn_of_failed_refit(reason)
    return predictions


def _run_lengths(design: Design, targets: np.ndarray) -> list[int]:
    """Whole chains, since a task must lead up to its first time from where that chain begins."""
    is_quick = design.frame.counts.size < _FEW_CELLS and not design.parameters.has_effects
    length = CHAIN * (_CHAINS_IF_QUICK if is_quick else 1)
    return list(
        np.unique((targets - targets[0] // CHAIN * CHAIN) // length, return_counts=True)[1].tolist()
    )
