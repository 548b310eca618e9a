"""Refitting a model to the times before an origin, with nothing from after it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from xhhh4.design.build import on_counts, retrain
from xhhh4.design.design import Design
from xhhh4.design.relearned import rescaled, same, with_another_reference
from xhhh4.errors import ConvergenceWarning, DataError, ModelError, ModelWarning, listed, warn
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.optimiser import Optimiser, Start
from xhhh4.estimate.search.maxima import Maxima
from xhhh4.tasks.identity import Shipped
from xhhh4.terms import advice

# The last Newton step is taken too, which leaves an error of about this many standard errors.
_TOLERANCE = 1e-6
#: A chain of refits begins anew at multiples of this time.
CHAIN = 13


def times_before(chosen: np.ndarray, times: int, origin: int, window: int | None) -> np.ndarray:
    """Times left out of the fit stay out; those after its end come in."""
    eligible, last = np.ones(times, dtype=bool), min(int(chosen.nonzero()[0][-1]), times)
    eligible[:last] = chosen[:last]
    eligible[origin:] = eligible[: max(origin - window, 0) if window else 0] = False
    return eligible


@dataclass(frozen=True, eq=False)
class RefitPlan(Shipped):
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


def warn_of_failed_refit(reason: str) -> None:
    warn(f"A refit failed, and has `converged` false. {reason}", ConvergenceWarning)


class Refitter:
    """Each fit from a cold start."""

    def __init__(self, plan: RefitPlan, for_paths: bool = False) -> None:
        self._plan, self._for_paths = plan, for_paths

    def before(self, start: int, stop: int) -> Estimate | str:
        """A fit for predicting the times start:stop, or the reason why there is none."""
        try:
            return self._fit(start, stop)
        except (DataError, ModelError) as error:
            return str(error)

    def _fit(self, start: int, stop: int) -> Estimate | str:
        plan, options = self._plan, self._plan.options
        times = self._times(start)
        design = retrain(plan.design, times)
        if design is not plan.design:
            held = [*options.fixed, *options.priors_by_name(design)]
            if contrasts := with_another_reference(plan.design, design, held):
                return (
                    f"Before the origin, the factor of {listed(contrasts, 2)} has another first "
                    f"level than fixed= or priors= meant. {advice.FIX_REFERENCE}"
                )
        used = design.used_cells(times)
        if not np.count_nonzero(used & (design.transmission.counts > 0)):
            return "There is no case to fit before the origin."
        ahead = np.zeros(used.shape, dtype=bool)
        ahead[:, start:stop] = True
        design.check_terms(ahead)
        optimiser, maxima = self._search(design, start, used)
        design, estimate = optimiser.design, maxima.result(exact=False)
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

    def _times(self, origin: int) -> np.ndarray:
        plan = self._plan
        return times_before(plan.options.chosen, len(plan.design.frame.times), origin, plan.window)

    def _search(self, design: Design, origin: int, used: np.ndarray) -> tuple[Optimiser, Maxima]:  # noqa: ARG002
        optimiser = Optimiser(design, self._plan.options, _TOLERANCE)
        return optimiser, optimiser.search(used)


class ChainedRefitter(Refitter):
    """For rising origins: each fit sets out from the one before, which is several times as fast.

    With several maxima, the start decides which is found. So chains begin at fixed times, and
    pass through every origin, asked for or not.
    """

    def __init__(self, plan: RefitPlan) -> None:
        super().__init__(plan)
        #: The origins of the first and the last link, and what was found there; None once broken.
        self._first = self._last = -1
        self._link: tuple[Optimiser, Maxima] | None = None

    def _search(self, design: Design, origin: int, used: np.ndarray) -> tuple[Optimiser, Maxima]:
        self._lead_up_to(origin, design)
        if self._link is not None and same(self._link[0].design.learned, design.learned):
            (optimiser, last), self._link = self._link, None
            found = optimiser, optimiser.follow(last, used)
        else:
            found = super()._search(design, origin, used)
            if origin != self._first:
                return found
        self._link, self._last = found, origin
        self._break_unless_clear()
        return found

    def _lead_up_to(self, origin: int, design: Design) -> None:
        first = origin - origin % CHAIN
        try:
            if first != self._first:
                self._first, self._last, self._link = first, first, None
                if first < origin:
                    at_first = retrain(self._plan.design, self._times(first))
                    used = at_first.used_cells(self._times(first))
                    self._link = super()._search(at_first, first, used)
                    self._break_unless_clear()
            while self._link and self._last < origin - 1:
                optimiser, last = self._link
                if not same(optimiser.design.learned, design.learned):
                    return
                self._last += 1
                used = optimiser.design.used_cells(self._times(self._last))
                self._link = optimiser, optimiser.follow(last, used)
                self._break_unless_clear()
        except (DataError, ModelError):
            self._link = None

    def _break_unless_clear(self) -> None:
        if self._link is not None and not self._link[1].is_clear:
            self._link = None


def _with_stand_ins(counts: np.ndarray, start: int) -> np.ndarray:
    """For the counts along a path, which are not known yet: each unit's own largest so far."""
    counts = counts.copy()
    # At least 2, which neither a product nor a log turns into 0.
    counts[:, start:] = np.fmax.reduce(counts[:, :start], 1, initial=2)[:, None]
    return counts
