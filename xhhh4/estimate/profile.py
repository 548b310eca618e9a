"""Limits from the profile likelihood: how far a parameter can go while all others adapt."""

import copy
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.priors import Priors
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.estimate.search.integration import Integration
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import TrustRegion
from xhhh4.estimate.search.variance import VarianceSearch

_TOLERANCE = 1e-6
# So far from an even start, in log rates and on the scale of a variance, there is no limit.
_FAR_RATE, _FAR_VARIANCE = 30.0, 10.0
# The most that a variance's tether gives way, as a deviation.
_SLACK = 0.05


class _NoMaximumError(Exception):
    """The other parameters could not be fitted."""


class Profile:
    """Of one estimate. Limits are infinite where there is none, and NaN where a search fails."""

    def __init__(self, estimate: Estimate, integrate: bool = False) -> None:
        """A penalized fit has its variances held, unless told to `integrate`."""
        optimiser = Optimiser(estimate.design, estimate.options)
        self._system, self._structure = optimiser.system, optimiser.structure
        self._likelihood = Likelihood(estimate.design, optimiser.system, estimate.used)
        self._metric, self._estimate = optimiser.metric(self._likelihood), estimate
        self._even = self._metric.even_start()
        #: The most by which any point of a profile lay above the estimate.
        self.excess = 0.0
        if integrate and estimate.is_penalized:
            integration = Integration(self._likelihood, self._metric, _TOLERANCE, exact=False)
            self._estimate = integration.estimate(estimate, self._structure.of(estimate))
        self._is_integrated = self._estimate.variance_cov is not None
        #: The highest point, by whether it takes the expected information.
        self._tops = {self._estimate.in_expectation: self._estimate.log_posterior}

    def of_parameter(self, k: int, z: float) -> list[float]:
        """The lower and the upper limit of a named one, on the scale of `theta`."""
        estimate, metric = self._estimate, copy.copy(self._metric)
        if not metric.signs[k]:
            return [math.nan] * 2
        others = np.arange(metric.signs.size) != k
        metric.signs, flat = metric.signs * others, estimate.flat & others[: estimate.flat.size]
        # The others set out having made up for what they can. Then `unit` moves the log rates by 1.
        ridge = metric.factor.solve(1.0 * ~others)
        ridge[self._system.parameters.multipliers] = 0
        unit, ridge = math.sqrt(estimate.nobs * ridge[k]), ridge / ridge[k]

        def point(in_expectation: bool, value: float) -> tuple[float, float]:
            start = replace(
                estimate, theta=estimate.theta + (value - estimate.theta[k]) * ridge, flat=flat
            )
            if self._is_integrated:
                return value, self._fall(self._integrated(start, metric, in_expectation))
            return value, estimate.log_posterior - self._climbed(start, metric)

        ends = self._even[k] + _FAR_RATE * unit * np.array([-1, 1])
        scale = float(np.fmin(estimate.std_errors[k], unit))
        return [self._limit(point, estimate.theta[k], way * scale, ends, z) for way in (-1, 1)]

    def of_variance(self, k: int, error: float, z: float) -> list[float]:
        """The limits of one of the `quantities`, on its unbounded scale.

        It may depend on several hyperparameters, so it is not held but tethered by a prior. The
        maximum under that prior is a point of the profile, wherever it comes to lie.
        """
        estimate, system = self._estimate, self._system
        reported, usual = system.parameters.reported_variances, system.variance_priors
        scale = float(np.fmin(error or math.nan, 0.5))

        def point(in_expectation: bool, aim: float) -> tuple[float, float]:
            tether = Priors(
                np.array([k]), np.array([aim]), np.array([min(scale / 3, _SLACK) ** -2])
            )
            system.variance_priors = Priors(*map(np.concatenate, zip(usual, tether)))
            try:
                found = self._integrated(estimate, self._metric, in_expectation)
            finally:
                system.variance_priors = usual
            values = reported(found.variances)
            return values[k], self._fall(found) + tether.log_density(values)

        own, ends = reported(estimate.variances)[k], _FAR_VARIANCE * np.array([-1, 1])
        return [self._limit(point, own, way * scale, ends, z) for way in (-1, 1)]

    def _limit(
        self,
        point: Callable[[bool, float], tuple[float, float]],
        origin: float,
        step: float,
        ends: np.ndarray,
        z: float,
    ) -> float:
        """`point` gives, for an aim, the value reached and the fall of the likelihood there.

        If one point needs the expected information, all take it, so that the profile has no jump.
        """
        for in_expectation in (True,) if self._estimate.in_expectation else (False, True):
            with suppress(_NoMaximumError):
                return self._crossing(partial(point, in_expectation), origin, step, ends, z)
        return math.nan

    def _crossing(
        self,
        point: Callable[[float], tuple[float, float]],
        origin: float,
        step: float,
        ends: np.ndarray,
        z: float,
    ) -> float:
        at = cache(lambda steps: point(origin + steps * step) if steps else (origin, 0.0))

        def root(steps: float) -> float:
            """Nearly a straight line through 0."""
            return math.sqrt(2 * min(max(at(steps)[1], 0), 1e6))

        inside, outside, last, excess = 0.0, z, max((ends - origin) / step), 0.0
        while root(outside) < z and outside < last:
            excess = max(excess, -at(outside)[1])
            longer = outside * min(1.05 * z / max(root(outside), 1e-9), 2)
            inside, outside = outside, min(longer, last)
        limit = math.copysign(math.inf, step)
        if root(outside) >= z:
            limit = at(scipy.optimize.brentq(lambda x: root(x) - z, inside, outside, xtol=1e-3))[0]
        self.excess = max(self.excess, excess)
        return limit

    def _climbed(self, start: Estimate, metric: Metric) -> float:
        """The highest penalized likelihood at held variances, from on and from off any plateau."""
        heights, flat = [], np.flatnonzero(start.flat)
        loosened = start.theta.copy()
        loosened[flat] = self._even[flat]
        for theta in (start.theta, loosened)[: 1 + bool(flat.size)]:
            search = VarianceSearch(self._structure.of(start), metric.signs, _TOLERANCE, False)
            search.is_held, point = True, self._likelihood.evaluate(theta)
            if np.isfinite(point.loglik):
                region = TrustRegion(self._likelihood, metric, _TOLERANCE)
                try:
                    heights.append(region.maximise(point, search).loglik)
                except FloatingPointError:
                    continue
        if not heights:
            raise _NoMaximumError
        return max(heights)

    def _integrated(self, start: Estimate, metric: Metric, in_expectation: bool) -> Estimate:
        integration = Integration(self._likelihood, metric, _TOLERANCE, exact=False)
        found = integration.climbed(start, self._structure.of(start), in_expectation)
        if found is None or found.in_expectation != in_expectation:
            raise _NoMaximumError
        return found

    def _fall(self, found: Estimate) -> float:
        """From the highest point of the same approximation."""
        if found.in_expectation not in self._tops:
            self._tops[True] = self._integrated(self._estimate, self._metric, True).log_posterior
        return self._tops[found.in_expectation] - found.log_posterior
