"""One-step-ahead predictive distributions."""

import operator
from typing import Any

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.predict import shocks
from xhhh4.predict.refit import RefitPlan, Refitter
from xhhh4.predict.tasks import TaskGraph, split

#: Arrays by name, whose first axis is the predicted time.
Predictions = dict[str, Any]

_FLAGS = {"converged": bool, "at_boundary": bool, "reason": object}


def predict(estimate: Estimate | str, targets: np.ndarray, plan: RefitPlan) -> Predictions:
    """Text in place of an estimate is the reason why there is none."""
    n, names = targets.size, plan.design.parameters.names
    if isinstance(estimate, str):
        values = {name: np.full((n, width), np.nan) for name, width in _widths(plan).items()}
        flags: tuple[Any, ...] = (False, False, estimate)
    else:
        parameters = estimate.design.parameters
        params = parameters.reported(estimate.theta)
        if parameters.names != names:
            params = np.append(params, np.nan)[[parameters.position.get(k, -1) for k in names]]
        if parameters.shock_series:
            forecast = shocks.one_step(
                estimate.design, estimate.theta, estimate.shock_laws, targets
            )
        else:
            forecast = estimate.design.forecast(estimate.theta, targets)
        values = {name: np.array(value) for name, value in forecast.variables().items()}
        values["params"] = np.tile(params, (n, 1))
        reason = "" if estimate.finished else " ".join(estimate.problems)
        flags = (estimate.finished, bool(estimate.problems), reason)
    return values | {name: np.full(n, flag, _FLAGS[name]) for name, flag in zip(_FLAGS, flags)}


def _widths(plan: RefitPlan) -> dict[str, int]:
    parameters = plan.design.parameters
    variables = plan.design.family(np.zeros(parameters.size)).distribution.VARIABLES
    return dict.fromkeys(variables, parameters.units) | {"params": len(parameters.names)}


def roll(plan: RefitPlan, targets: np.ndarray) -> Predictions:
    refitter = Refitter(plan)
    rows = [predict(refitter.before(t, t + 1), np.array([t]), plan) for t in targets.tolist()]
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def refit(plan: RefitPlan, start: int, stop: int) -> Estimate | str:
    return Refitter(plan).before(start, stop)


def one_step_arrays(
    plan: RefitPlan, final: Estimate, targets: np.ndarray, mode: str, chunk: int | None
) -> Predictions:
    """Lazy predictions, `chunk` times to a task."""
    if chunk is None:
        # A task's first refit starts cold and the others from their neighbour, so longer runs are
        # cheaper; eight tasks still spread over the cores.
        chunk = min(13, -(-targets.size // 8)) if mode == "rolling" else targets.size
    sizes = split(targets.size, chunk)
    runs = np.split(targets, np.cumsum(sizes)[:-1])
    graph = TaskGraph()
    shared = graph.value(plan)
    if mode == "rolling":
        blocks = [graph.call(roll, shared, run) for run in runs]
    else:
        first, last = int(targets[0]), int(targets[-1])
        estimate = (
            graph.value(final) if mode == "final" else graph.call(refit, shared, first, last + 1)
        )
        blocks = [graph.call(predict, estimate, run, shared) for run in runs]

    def output(name: str, dtype: type, *widths: int) -> Any:
        pick = operator.itemgetter(name)
        chunks = [sizes, *([width] for width in widths)]
        return graph.array(name, chunks, dtype, lambda k, *_: (pick, blocks[k]))

    numbers = {name: output(name, float, width) for name, width in _widths(plan).items()}
    return numbers | {name: output(name, dtype) for name, dtype in _FLAGS.items()}
