"""One fit from start to finish, and refits that set out from the last."""

from dataclasses import dataclass, field

import numpy as np

from xhhh4.design.design import Design
from xhhh4.errors import ModelError
from xhhh4.estimate.diagnose.checks import checked_likelihood
from xhhh4.estimate.diagnose.curvature import (
    FLAT_VARIANCE,
    Curvature,
    expected,
    inverse_over,
    measure,
)
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.penalty import Penalty, RandomStructure
from xhhh4.estimate.objective.system import System
from xhhh4.estimate.search.integration import Integration
from xhhh4.estimate.search.maxima import Maxima
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.variance import held_curvature, made_positive

# Shares of ar, ne and end in the cases at the start. The later ones are tried only if the first
# leads to no interior maximum, which a component that vanished on the way can cause.
_SHARES = ((0.4, 0.15, 0.45), (0.1, 0.7, 0.2), (0.05, 0.05, 0.9))
# A refit follows the maxima that were at most this far behind, since new cells may put them ahead.
_MAY_OVERTAKE = 20.0
# It looks for new maxima once this share of the cells differs from when it last did.
_CHANGED_CELLS = 0.15


@dataclass(frozen=True)
class Start:
    """Values by position on the scale of `theta`, and perhaps what is random."""

    values: dict[int, float] = field(default_factory=dict)
    #: A whole vector, of which the effects are taken.
    effects: np.ndarray | None = None
    #: The first of the variance parameters.
    variances: np.ndarray | None = None


class Optimiser:
    """Fits one design to any cells, and remembers the last fit to start the next from."""

    def __init__(self, design: Design, options: FitOptions, tolerance: float = 1e-8) -> None:
        self.design, self._options, self._tolerance = design, options, tolerance
        self._fixed = design.parameters.by_position(options.fixed)
        self.system = System(design, options.priors_by_name(design))
        self.structure = RandomStructure(self.system)
        self.signs = self.system.signs.copy()
        self.signs[list(self._fixed)] = 0
        self._last: Maxima | None = None
        self._explored = np.empty(0, dtype=bool)

    def fit(
        self, used: np.ndarray, start: Start | None = None, explore: bool = True, exact: bool = True
    ) -> Estimate:
        """Unless `exact`, standard errors are rough. `options.starts` overrules `explore`."""
        likelihood, count = checked_likelihood(self.design, self.system, used), self._options.starts
        with np.errstate(all="ignore"):
            maxima = Maxima(self._options, likelihood, self.metric(likelihood), self._tolerance)
            attempts = [
                (shares, None) for shares in _SHARES[: 1 if len(self.design.kinds) == 1 else 3]
            ]
            for shares, given in ([(_SHARES[0], start)] if start else []) + attempts:
                theta, penalty = self._starting_point(likelihood, maxima.metric, shares, given)
                maxima.climb(theta, maxima.new_search(penalty), exact)
                if maxima.found and _needs_no_retry(maxima.found[0].estimate):
                    break
            if not maxima.found:
                raise ModelError(
                    "The log-likelihood overflows at the start values. Check fixed= and the size "
                    "of the exposures, or give each component an intercept."
                )
            if count != 1 and (explore or count):
                maxima.explore_scales(exact)
                maxima.explore((count or 1) - 1, exact)
            self._last, self._explored = maxima, used
            return maxima.result(exact)

    def refit(self, used: np.ndarray) -> Estimate:
        """Fit to cells much like the last ones, from the last interior maximum."""
        last = self._last
        if last is None or last.found[0].estimate.problems:
            return self.fit(used, exact=False)
        likelihood = checked_likelihood(self.design, self.system, used)
        with np.errstate(all="ignore"):
            # More cells cannot make terms collinear, so the old metric still serves.
            fewer = np.count_nonzero(last.likelihood.used > used)
            metric = self.metric(likelihood) if fewer else last.metric
            maxima = Maxima(self._options, likelihood, metric, self._tolerance)
            for maximum in last.within(_MAY_OVERTAKE):
                maximum.search.restart()
                maxima.climb(maximum.estimate.theta, maximum.search, polish=False)
            if not maxima.found or maxima.found[0].estimate.problems:
                return self.fit(used, exact=False)
            count, changed = self._options.starts, np.count_nonzero(used != self._explored)
            if count != 1 and changed > _CHANGED_CELLS * maxima.found[0].estimate.nobs:
                maxima.explore((count or 1) - 1, polish=False)
                self._explored = used
            self._last = maxima
            return maxima.result(exact=False)

    def metric(self, likelihood: Likelihood) -> Metric:
        return Metric(likelihood, self.structure, self._origin({}), self.signs)

    def information_at(self, estimate: Estimate, hold_flat: bool) -> Curvature:
        """What the standard errors of an estimate come from."""
        likelihood = Likelihood(self.design, self.system, estimate.used)
        with np.errstate(all="ignore"):
            metric, penalty = self.metric(likelihood), self.structure.of(estimate)
            signs, exact = metric.signs.copy(), estimate.variance_cov is not None
            signs[: estimate.flat.size] *= ~(estimate.flat & (hold_flat or exact))
            if exact and estimate.finished:
                integral = Integral(likelihood, estimate.in_expectation)
                here = integral.at(estimate.theta, penalty, np.inf)
                if here is not None:
                    return measure(integral, here, metric, signs)
            matrix = penalty.added_to(likelihood.evaluate(estimate.theta).information)
            return Curvature.without_variances(*metric.positive_factor(matrix, signs))

    def in_expectation(self, estimate: Estimate) -> Estimate:
        """An integrated estimate once more, with the expected information in the determinant."""
        likelihood = Likelihood(self.design, self.system, estimate.used)
        with np.errstate(all="ignore"):
            integration = Integration(likelihood, self.metric(likelihood), self._tolerance, False)
            return integration.estimate(estimate, self.structure.of(estimate), in_expectation=True)

    def variance_cov(self, estimate: Estimate) -> np.ndarray:
        """Of the variance parameters; if penalized, from the curvature of their criterion."""
        if estimate.variance_cov is not None:
            return estimate.variance_cov
        likelihood = Likelihood(self.design, self.system, estimate.used)
        with np.errstate(all="ignore"):
            point, penalty = likelihood.evaluate(estimate.theta), self.structure.of(estimate)
            signs = self.signs.copy()
            signs[: estimate.flat.size] *= ~(estimate.flat | estimate.aliased)
            if estimate.in_expectation:
                metric = self.metric(likelihood)
                return expected(likelihood, point, penalty, metric, signs).variance_cov
            factor = self.system.pattern.factorise(penalty.added_to(point.information), signs)
            if factor is None:
                return np.zeros((penalty.values.size,) * 2)
            theta = point.theta + factor.solve(point.score - penalty.slope(point.theta))
            gradient = penalty.marginal_gradient(theta, factor)
            curvature = made_positive(
                held_curvature(point, point.information, penalty, signs, gradient)
            )
        return inverse_over(curvature, penalty.is_interior & (np.diag(curvature) > FLAT_VARIANCE))

    def _origin(self, given: dict[int, float]) -> np.ndarray:
        theta = np.zeros(self.signs.size)
        theta[self.design.parameters.transmission] = list(self.design.transmission.start.values())
        for values in (given, self._fixed):
            theta[list(values)] = list(values.values())
        return theta

    def _starting_point(
        self,
        likelihood: Likelihood,
        metric: Metric,
        shares: tuple[float, float, float],
        start: Start | None,
    ) -> tuple[np.ndarray, Penalty]:
        held = np.zeros(self.signs.size, dtype=bool)
        penalty = self.structure.independent(0.8)
        if start is None:
            return metric.start(shares, held), penalty
        given = {k: value for k, value in start.values.items() if not metric.aliased[k]}
        held[list(given)] = True
        named = len(self.design.parameters.names)
        theta = self._origin(given)
        if not (held | (metric.signs == 0))[: self.design.parameters.transmission.start].all():
            theta = Metric(likelihood, self.structure, theta, self.signs).start(shares, held)
        if start.effects is not None:
            theta[named:] = start.effects[named:]
        if start.variances is not None:
            rest = penalty.values[start.variances.size :]
            penalty = Penalty(self.structure, np.append(start.variances, rest))
        return theta, penalty


def _needs_no_retry(estimate: Estimate) -> bool:
    """Collinear terms, and an overdispersion or a variance of 0, are the same from any start."""
    return (
        estimate.finished and not estimate.flat[: estimate.design.parameters.overdisp.start].any()
    )
