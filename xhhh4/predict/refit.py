"""Refitting a model to the times before an origin, with nothing from after it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from xhhh4.design.build import on_counts, retrain
from xhhh4.design.design import Design
from xhhh4.design.relearned import rescaled, same, with_another_reference
from xhhh4.errors import DataError, ModelError, ModelWarning, listed, warn
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.optimiser import Optimiser, Start
from xhhh4.terms import advice

# The last Newton step is taken too, which leaves an error of about this many standard errors.
_TOLERANCE = 1e-6


def times_before(chosen: np.ndarray, times: int, origin: int, window: int | None) -> np.ndarray:
    """Times left out of the fit stay out; those after its end come in."""
    eligible, last = np.ones(times, dtype=bool), min(int(chosen.nonzero()[0][-1]), times)
    eligible[:last] = chosen[:last]
    eligible[origin:] = eligible[: max(origin - window, 0) if window else 0] = False
    return eligible


@dataclass(frozen=True, eq=False)
class RefitPlan:
    """All that a refit is given. It holds no estimate, so none can leak from later data."""

    design: Design
    options: FitOptions
    #: How many steps before the origin are fitted; None for all.
    window: int | None


def warn_of_rescaling(plan: RefitPlan, starts: np.ndarray) -> None:
    """`starts` has, for each refit, the first time that it predicts."""
    design, options, names = plan.design, plan.options, []
    if not (options.fixed and design.learns_from_time):
        return
    for start in {starts[0], starts[-1]}:
        times = times_before(options.chosen, len(design.frame.times), int(start), plan.window)
        with suppress(DataError, ModelError):  # the refit itself reports these
            names += rescaled(design, retrain(design, times), options.fixed)
    if names:
        warn(
            f"Each refit takes the centre, scale or knots of {listed(sorted(set(names)), 2)} anew, "
            "so a fixed value means something else at each origin. Write them out, as in I(x - 5).",
            ModelWarning,
        )


class Refitter:
    def __init__(self, plan: RefitPlan, for_paths: bool = False) -> None:
        self._plan, self._for_paths = plan, for_paths
        self._optimiser: Optimiser | None = None

    def before(self, start: int, stop: int) -> Estimate | str:
        """A fit for predicting the times start:stop, or the reason why there is none."""
        try:
            return self._fit(start, stop)
        except (DataError, ModelError) as error:
            return str(error)

    def _fit(self, start: int, stop: int) -> Estimate | str:
        plan, options = self._plan, self._plan.options
        times = times_before(options.chosen, len(plan.design.frame.times), start, plan.window)
        design = retrain(plan.design, times)
        if design is not plan.design:
            held = [*options.fixed, *options.priors_by_name(design)]
            if contrasts := with_another_reference(plan.design, design, held):
                return (
                    f"Before the origin, the factor of {listed(contrasts, 2)} has another first "
                    f"level than fixed= or priors= meant. {advice.FIX_REFERENCE}"
                )
        # What has not changed keeps its system, and sets out from the last fit.
        if self._optimiser is not None and same(self._optimiser.design.learned, design.learned):
            design = self._optimiser.design
        used = design.used_cells(times)
        if not np.count_nonzero(used & (design.transmission.counts > 0)):
            return "There is no case to fit before the origin."
        ahead = np.zeros(used.shape, dtype=bool)
        ahead[:, start:stop] = True
        design.check_terms(ahead)
        if self._optimiser is None or self._optimiser.design is not design:
            self._optimiser = Optimiser(design, options, _TOLERANCE)
        optimiser = self._optimiser
        estimate = optimiser.refit(used)
        if not estimate.finished and options.start:
            estimate = optimiser.fit(
                used, Start(design.parameters.by_position(options.start)), exact=False
            )
        if not estimate.finished:
            return " ".join(estimate.problems)
        if np.count_nonzero(estimate.aliased):
            # Held at 0, such a parameter does no harm unless the predicted cells tell it apart.
            if self._for_paths and stop > start + 1:
                design = on_counts(design, _with_stand_ins(design.frame.counts, start))
            wider = Likelihood(design, optimiser.system, used | (ahead & design.predictable))
            needed = estimate.aliased & ~optimiser.metric(wider).aliased[: estimate.aliased.size]
            if needed.any():
                names = listed(np.array(design.parameters.names)[needed])
                return f"The times before the origin say nothing about {names}."
        return estimate


def _with_stand_ins(counts: np.ndarray, start: int) -> np.ndarray:
    """For the counts along a path, which are not known yet: each unit's own largest so far."""
    counts = counts.copy()
    # At least 2, which neither a product nor a log turns into 0.
    counts[:, start:] = np.fmax.reduce(counts[:, :start], 1, initial=2)[:, None]
    return counts
