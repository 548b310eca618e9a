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
from xhhh4.estimate.diagnose.differences import measured
from xhhh4.estimate.diagnose.sharpening import sharpened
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
SHARES = ((0.4, 0.15, 0.45), (0.1, 0.7, 0.2), (0.05, 0.05, 0.9))


@dataclass(frozen=True)
class Start:
    """Values by position on the scale of `theta`, and perhaps what is random."""

    values: dict[int, float] = field(default_factory=dict)
    #: A whole vector, of which the effects are taken.
    effects: np.ndarray | None = None
    #: The first of the variance parameters.
    variances: np.ndarray | None = None


class Optimiser:
    """Fits one design to any cells."""

    def __init__(self, design: Design, options: FitOptions, tolerance: float = 1e-8) -> None:
        self.design, self._options, self._tolerance = design, options, tolerance
        self._fixed = design.parameters.by_position(options.fixed)
        self.system = System(design, options.priors_by_name(design))
        self.structure = RandomStructure(self.system)
        self.signs = self.system.signs.copy()
        self.signs[list(self._fixed)] = 0

    def fit(
        self, used: np.ndarray, start: Start | None = None, explore: bool = True, exact: bool = True
    ) -> Estimate:
        """Unless `exact`, standard errors are rough. `options.starts` overrules `explore`."""
        return self.search(used, start, explore, exact).result(exact)

    def search(
        self,
        used: np.ndarray,
        start: Start | None = None,
        explore: bool = True,
        exact: bool = False,
    ) -> Maxima:
        """The penalized maxima, from a cold start."""
        likelihood, count = checked_likelihood(self.design, self.system, used), self._options.starts
        with np.errstate(all="ignore"):
            maxima = Maxima(self._options, likelihood, self.metric(likelihood), self._tolerance)
            attempts = [
                (shares, None) for shares in SHARES[: 1 if len(self.design.kinds) == 1 else 3]
            ]
            for shares, given in ([(SHARES[0], start)] if start else []) + attempts:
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
        return maxima

    def follow(self, last: Maxima, used: np.ndarray) -> Maxima:
        """On cells much like the last ones: from the last maximum, if that `is_clear`."""
        if not last.is_clear:
            return self.search(used)
        likelihood = checked_likelihood(self.design, self.system, used)
        with np.errstate(all="ignore"):
            # More cells cannot make terms collinear, so the old metric still serves.
            fewer = np.count_nonzero(last.likelihood.used > used)
            metric = self.metric(likelihood) if fewer else last.metric
            maxima, best = Maxima(self._options, likelihood, metric, self._tolerance), last.found[0]
            best.search.restart()
            maxima.climb(best.estimate.theta, best.search, polish=False)
        return maxima if maxima.is_clear else self.search(used)

    def metric(self, likelihood: Likelihood) -> Metric:
        return Metric(likelihood, self.structure, self._origin({}), self.signs)

    def information_at(self, estimate: Estimate) -> Curvature:
        """What the standard errors of an estimate come from."""
        likelihood = Likelihood(self.design, self.system, estimate.used)
        with np.errstate(all="ignore"):
            metric, penalty = self.metric(likelihood), self.structure.of(estimate)
            signs, exact = metric.signs.copy(), estimate.variance_cov is not None
            signs[: estimate.flat.size] *= ~(estimate.flat & exact)
            if exact and estimate.finished and not likelihood.is_approximate:
                integral = Integral(likelihood, estimate.in_expectation)
                here = integral.at(estimate.theta, penalty, np.inf)
                if here is not None:
                    return measure(integral, here, metric, signs)
            point = likelihood.evaluate(estimate.theta)
            if exact and likelihood.is_approximate:
                return measured(likelihood, point, penalty, metric, signs)
            matrix = penalty.added_to(sharpened(likelihood, point, penalty, metric))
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
