"""The maxima of one likelihood: climbing to each, looking for more, and ranking them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xhhh4.estimate.diagnose.conclusion import penalized_estimate
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.integration import SMALL_DEVIATION, Integration
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import SAME_MAXIMUM, Optimum, TrustRegion
from xhhh4.estimate.search.starts import OtherStarts, may_trade_roles, share_terms, slope_groups
from xhhh4.estimate.search.variance import VarianceSearch, other_scales
from xhhh4.kernels.rates import ZI
from xhhh4.spec.model import COMPONENTS

#: In units of log-likelihood: the data do not decide against a maximum that is only this much
#: lower.
NEARLY_AS_GOOD = 3.0
# A scout stops this far short of its maximum, and is followed up if it is at most this far behind.
# With random effects it had the first maximum's variances, which put it at a disadvantage.
_SCOUT_TOLERANCE, _BEHIND, _BEHIND_WITH_EFFECTS = 0.01, 6.0, 30.0
# Where terms are shared, a few scattered starts are tried if a slope's standard error moves its log
# rate by more than the first of these. Many are beyond the second, or once another maximum has
# shown. Small data have the most maxima, and the cheapest passes.
_SOMEWHAT_VAGUE, _VAGUE = 0.17, 0.3
_FEW, _MANY, _MANY_IF_SMALL, _SMALL_CELLS = 2, 12, 40, 5000
# One maximum that is reached twice differs from itself by less.
_OTHER_HEIGHT = 0.1
# New cells may put a maximum ahead that was at most this far behind.
_MAY_OVERTAKE = 20.0
# Maxima tell different stories if they put this share of the cases in different components.
_OTHER_SPLIT = 0.05


@dataclass(frozen=True, eq=False)
class Maximum:
    estimate: Estimate
    #: Where the variances came to rest, with what a refit can use of their curvature.
    search: VarianceSearch
    #: Penalized likelihoods at different variances cannot be compared, so this is the integrated.
    height: float


class Maxima:
    def __init__(
        self, options: FitOptions, likelihood: Likelihood, metric: Metric, tolerance: float
    ) -> None:
        self._options, self._tolerance = options, tolerance
        self.likelihood, self.metric = likelihood, metric
        #: The best comes first.
        self.found: list[Maximum] = []
        self._visited: list[np.ndarray] = []
        #: Those that were nearly the best when they were found. Any of them may integrate highest.
        self._contenders: list[Maximum] = []
        self._is_vague = False

    @cached_property
    @np.errstate(all="ignore")
    def is_clear(self) -> bool:
        """After the search: whether it has one interior maximum, which more cells should keep."""
        if not self.found or self._is_vague or self.found[0].search.in_expectation:
            return False
        best = self.found[0].estimate
        if best.problems or len(self._within(_MAY_OVERTAKE)) > 1:
            return False
        # Even if it alone has slopes, a vague component can trade roles with a constant one.
        errors = best.std_errors / np.sqrt(
            self.metric.factor.variances[: best.flat.size] * best.nobs
        )
        slopes = slope_groups(best.design) if len(best.design.formulas) > 1 else []
        return not any((errors[at] > _SOMEWHAT_VAGUE).any() for _, at in slopes)

    def new_search(self, penalty: Penalty) -> VarianceSearch:
        tolerance = np.sqrt(self._tolerance) / 10
        folds = any(maximum.search.in_expectation for maximum in self.found)
        return VarianceSearch(penalty, self.metric.signs, tolerance, folds)

    def climb(self, theta: np.ndarray, search: VarianceSearch, polish: bool) -> None:
        """With `polish`, statistics are those at the very last step, which costs one more pass."""
        likelihood, metric = self.likelihood, self.metric
        point = likelihood.evaluate(theta)
        if not np.isfinite(point.loglik):
            return
        try:
            optimum = TrustRegion(likelihood, metric, self._tolerance).maximise(point, search)
            if polish and optimum.theta is not optimum.point.theta:
                point = likelihood.evaluate(optimum.theta)
                optimum = Optimum(point, optimum.theta, optimum.penalty, optimum.finished)
            estimate = penalized_estimate(self._options, likelihood, metric, optimum, search)
        except FloatingPointError:
            return
        height = optimum.loglik
        if search.penalty.values.size:
            height = Integral(likelihood, search.in_expectation).value(
                optimum.point, optimum.penalty
            )
        self._add(Maximum(estimate, search, height))

    def _add(self, new: Maximum) -> None:
        self._visited.append(new.estimate.theta)
        # The same maximum differs from itself by rounding, and the first one found stays.
        noise = 1e-2 if new.search.penalty.values.size else 1e-5
        at = sum(not _is_better(new, old, noise) for old in self.found)
        self.found.insert(at, new)
        is_close = new.estimate.finished and new.height > self.found[0].height - NEARLY_AS_GOOD
        if (is_close or not at) and all(self._differ(new, old) for old in self._contenders):
            self._contenders.append(new)

    def explore(self, more: int, polish: bool) -> None:
        """Try the starts that the model calls for, and then so many more.

        A longer search begins as a shorter one does, so it cannot end lower.
        """
        design, first = self.likelihood.design, self.found[0].estimate
        if len(design.formulas) < 2 or not (more or may_trade_roles(design)):
            return
        others = OtherStarts(self.likelihood, self.metric, first, self.metric.signs)
        scattered = others.scattered()
        if others.shaped and may_trade_roles(design):
            self._explore_roles(others, scattered, polish)
        if more:
            starts = itertools.chain(others.opposites(True), others.mirrored(), scattered)
            self.scout(itertools.islice(starts, more), polish)

    def _explore_roles(
        self, others: OtherStarts, scattered: Iterator[np.ndarray], polish: bool
    ) -> None:
        first, shared = self.found[0].estimate, share_terms(self.likelihood.design)
        before, vagueness = len(self._visited), others.vagueness(first.std_errors)
        self._is_vague = vagueness > (_SOMEWHAT_VAGUE if shared else _VAGUE)
        if vagueness > _VAGUE or len(others.shaped) > 1:
            self.scout(others.opposites(all_shaped=shared), polish)
        if shared and len(others.shaped) > 2:
            self.scout(others.mirrored(), polish)
        if shared and vagueness > _SOMEWHAT_VAGUE:
            self.scout(itertools.islice(scattered, _FEW), polish)
        if (shared and vagueness > _VAGUE) or len(self._visited) > before:
            many = _MANY_IF_SMALL if first.nobs < _SMALL_CELLS else _MANY
            self.scout(itertools.islice(scattered, many), polish)

    def explore_scales(self, polish: bool) -> None:
        """Climb from other deviations of the curves, and again from wherever that is better."""
        best, spans = None, self.found[0].search.penalty.structure.spans
        for _ in range(np.count_nonzero(spans)):
            if best is self.found[0]:
                break
            best = self.found[0]
            point = self.likelihood.evaluate(best.estimate.theta)
            for penalty in other_scales(point, best.search.penalty, self.metric.signs):
                self.climb(point.theta, self.new_search(penalty), polish)

    def scout(self, starts: Iterable[np.ndarray], polish: bool) -> None:
        """Follow each start until it leads to a known maximum, and climb those that promise."""
        for theta in starts:
            best, likelihood = self.found[0], self.likelihood
            penalty, point = best.search.penalty, likelihood.evaluate(theta)
            region = TrustRegion(likelihood, self.metric, _SCOUT_TOLERANCE)
            try:
                rough = (
                    region.scout(point, penalty, self._visited)
                    if np.isfinite(point.loglik)
                    else None
                )
            except FloatingPointError:
                continue
            if rough is None:
                continue
            self._visited.append(rough.theta)
            behind = _BEHIND_WITH_EFFECTS if penalty.values.size else _BEHIND
            if rough.loglik > best.estimate.log_posterior - behind or not best.estimate.finished:
                self.climb(
                    rough.theta, self.new_search(penalty.at_least(10 * SMALL_DEVIATION)), polish
                )

    def _within(self, gap: float) -> list[Maximum]:
        """The best, and the distinct maxima at most this far below it."""
        kept = self.found[:1]
        for other in self.found[1:]:
            close = other.estimate.finished and other.height > kept[0].height - gap
            if close and all(self._differ(other, maximum) for maximum in kept):
                kept.append(other)
        return kept

    def _differ(self, a: Maximum, b: Maximum) -> bool:
        gap = abs(a.height - b.height)
        apart = self.metric.length(a.estimate.theta - b.estimate.theta) > SAME_MAXIMUM
        # Along a plateau, one maximum has many places.
        flat = a.estimate.flat.any() or b.estimate.flat.any()
        # Fine bends of a curve can gain much, and yet move the rates little on average.
        return gap > _OTHER_HEIGHT or (apart and not (flat and gap < 1e-2))

    @np.errstate(all="ignore")
    def result(self, exact: bool) -> Estimate:
        """The best estimate by the method asked for, with a word on any that is nearly as good."""
        ranked = [(m.height, m.estimate) for m in self._within(NEARLY_AS_GOOD)]
        if self._options.method == "laplace" and self.likelihood.design.parameters.has_effects:
            integration = Integration(self.likelihood, self.metric, self._tolerance, exact)
            integrated = [
                integration.estimate(m.estimate, m.search.penalty) for m in self._contenders
            ]
            ranked = [(estimate.log_posterior, estimate) for estimate in integrated]
            ranked.sort(key=lambda pair: (pair[1].finished, pair[0]), reverse=True)
        (height, best), *others = ranked
        rivals = (
            _describe_rival(best, other, height - lower)
            for lower, other in others
            if other.finished and height - lower < NEARLY_AS_GOOD
        )
        doubts = [*best.doubts, *itertools.islice(filter(None, rivals), 1)]
        if (doubts, self.likelihood.passes) == (best.doubts, best.passes):
            return best
        return replace(best, doubts=doubts, passes=self.likelihood.passes)


def _is_better(new: Maximum, old: Maximum, noise: float) -> bool:
    if new.estimate.finished != old.estimate.finished:
        return new.estimate.finished
    return new.height > old.height + noise


def _describe_rival(best: Estimate, other: Estimate, gap: float) -> str:
    design, times = best.design, best.used.shape[1]
    ours, theirs = (
        np.where(best.used, design.means(e.theta, 0, times)[:ZI], 0) for e in (best, other)
    )
    moved = np.abs(ours - theirs).sum() / (2 * ours.sum())
    if moved < _OTHER_SPLIT:
        return ""

    def split(parts: np.ndarray) -> str:
        shares = zip(COMPONENTS, parts.sum((1, 2)) / parts.sum())
        return ", ".join(f"{name} {share:.0%}" for name, share in shares if name in design.formulas)

    return (
        f"Another maximum is only {gap:.2f} lower in log-likelihood, and puts {moved:.0%} of the "
        f"cases in other components ({split(theirs)}; here {split(ours)}). The split between the "
        "components is in doubt. Keep a shared season or covariate in just one of them."
    )
