"""The rolling refits of a single series, as the units of one design, fitted in lock-step."""

from dataclasses import replace

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.lockstep import fit_in_lockstep, suits_lockstep
from xhhh4.predict.refit import RefitPlan, times_before


def is_plain_series(plan: RefitPlan) -> bool:
    """Whether every refit has the same design, and one that the lock-step takes."""
    design = plan.design
    return (
        design.parameters.units == 1
        and not design.learns_from_time
        and not any(flaw.reason for flaws in design.flaws.values() for flaw in flaws)
        and suits_lockstep(design, plan.options)
    )


def plain_refits(plan: RefitPlan, targets: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The places of those targets whose refit has a plain maximum, and their predictions."""
    design, parameters = plan.design, plan.design.parameters
    eligible = times_before(plan.options.chosen, times := len(design.frame.times), times, None)
    steps = np.arange(times)
    used = design.used_cells(eligible) & (steps < targets[:, None])
    if plan.window:
        used &= steps >= targets[:, None] - plan.window
    if not used.any():
        return np.empty(0, dtype=int), {}
    solved = fit_in_lockstep(_repeated(design, targets.size), plan.options, used)
    theta, at = solved.theta.reshape(-1, parameters.size), targets[solved.series]
    logs = np.zeros((len(design.kinds), at.size))
    for block in parameters.blocks:
        if (c := design.channel_of[block.slot]) < len(logs):
            logs[c] += theta[:, block.index[0]] * block.weight[0] * design.series(block.slot)[0, at]
    # With all coefficients 0, a part of the mean is its exposure times its driver.
    parts = design.means(np.zeros(parameters.size), 0, times)[design.kinds][:, 0, at]
    params = theta.copy()
    params[:, parameters.overdisp] = np.exp(-theta[:, parameters.overdisp])
    predicted = (parts * np.exp(logs)).sum(0)[:, None]
    return solved.series, {
        "predicted": predicted,
        "overdisp": parameters.unit_overdisp(theta),
        "params": params,
    }


def _repeated(design: Design, units: int) -> Design:
    counts = np.repeat(design.frame.counts, units, 0)
    return replace(
        design,
        frame=replace(design.frame, counts=counts),
        basis=design.basis._replace(exposure=np.repeat(design.basis.exposure, units, 1)),
        parameters=replace(design.parameters, units=units),
        transmission=design.transmission.on_counts(counts),
    )
