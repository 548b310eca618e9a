"""Many series fitted side by side, each by the steps that `search.newton` would take for it.

A small fit spends its time in Python, and here all series share that. Only a plain interior maximum
is accepted: whatever would need a message is left to `Optimiser`.
"""

from typing import NamedTuple

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.estimate import FitOptions
from xhhh4.estimate.objective.priors import Priors
from xhhh4.estimate.objective.separate import Points, SeparateLikelihoods
from xhhh4.estimate.optimiser import SHARES
from xhhh4.estimate.search.newton import FIRST_RADIUS, LARGEST_RADIUS, NOISE
from xhhh4.estimate.search.starts import may_trade_roles
from xhhh4.kernels.rates import ZI
from xhhh4.kernels.small_steps import damped_steps

_TOLERANCE, _MOST_STEPS, _LONGEST_LAST_STEP = 1e-8, 25, 0.05
# Well short of where `Optimiser` calls a parameter collinear, or the likelihood flat in it.
_MOST_INFLATION, _MOST_FLATNESS = 1e7, 1e4


class Solved(NamedTuple):
    """The series that came to a plain maximum, and their numbers as an `Estimate` has them."""

    series: np.ndarray
    theta: np.ndarray
    std_errors: np.ndarray
    loglik: np.ndarray
    log_prior: np.ndarray
    passes: np.ndarray


def suits_lockstep(design: Design, options: FitOptions) -> bool:
    """Whether each unit alone would have this design, and be fitted from one start."""
    parameters, transmission = design.parameters, design.transmission
    is_plain = not (parameters.has_effects or design.deferred or ZI in design.kinds)
    return (
        is_plain
        and design.reporting is None
        and transmission.network is None
        and not transmission.start
        and all(block.is_common for block in parameters.blocks)
        and len(options.fixed) < parameters.size
        and not options.start
        and options.starts in (None, 1)
        and not may_trade_roles(design)
    )


@np.errstate(all="ignore")
def fit_in_lockstep(design: Design, options: FitOptions, used: np.ndarray) -> Solved:
    """Fit each unit to its `used` cells, of which there must be some."""
    parameters = design.parameters
    priors = Priors.on(parameters.names, options.priors_by_name(design))
    likelihoods = SeparateLikelihoods(design, used, priors)
    origin, fixed = np.zeros(parameters.size), parameters.by_position(options.fixed)
    origin[list(fixed)] = list(fixed.values())
    free = np.setdiff1d(np.arange(parameters.size), list(fixed))
    geometry = _Geometry(design, likelihoods, origin, free)
    series = np.flatnonzero(geometry.is_regular & _are_possible(design, used, origin))
    theta, passes = _climbed(likelihoods, geometry, series)
    series = np.flatnonzero(passes)
    if not series.size:
        return Solved(series, *np.empty((5, 0)))
    final = likelihoods.evaluate(theta[series], series)
    variances = _inverse_diagonals(geometry.of_free(final.information))
    is_plain = ((variances > 0) & (variances < _MOST_FLATNESS * geometry.variances[series])).all(1)
    errors = np.full(final.theta.shape, np.nan)
    errors[:, free] = np.sqrt(variances)
    log_prior = likelihoods.log_prior(final.theta)
    numbers = series, final.theta, errors, final.loglik - log_prior, log_prior, passes[series] + 2
    return Solved(*(each[is_plain & np.isfinite(final.loglik)] for each in numbers))


class _Geometry:
    """What `Metric` is to one fit: X'X of each series, and its start values."""

    def __init__(
        self, design: Design, likelihoods: SeparateLikelihoods, origin: np.ndarray, free: np.ndarray
    ) -> None:
        self.free, to_slots, bounds = free, likelihoods.to_slots, design.basis.bounds
        gram, means = likelihoods.gram(origin)
        whole, with_prior = to_slots.T @ gram @ to_slots, likelihoods.priors.place
        whole[:, with_prior, with_prior] += 1
        self.matrix = self.of_free(whole)
        constants = np.repeat(bounds[:-1], np.diff(bounds))
        cells = np.maximum(gram[:, constants, constants], 1)[:, None]
        #: The square of a step's length.
        self.form = self.of_free(to_slots.T @ (gram / cells) @ to_slots)
        self.variances = _inverse_diagonals(self.matrix)
        inflation = self.variances * np.diagonal(self.matrix, 0, 1, 2)
        self.is_regular = ((inflation > 0) & (inflation < _MOST_INFLATION)).all(1)

        shares = np.array(SHARES[0])[design.kinds]
        cases = np.einsum("it,it->i", design.transmission.counts, likelihoods.used)
        levels = (cases[:, None] * shares / shares.sum() + 0.5) / means
        self.is_regular &= (cases > 0) & (np.isfinite(levels) & (levels > 0)).all(1)
        target = np.zeros(gram.shape[:2])
        target[:, bounds[: shares.size]] = np.log(levels)
        pull = (np.einsum("iab,ib->ia", gram, target) @ to_slots)[self.is_regular][:, free, None]
        self.start = np.tile(origin, (len(gram), 1))
        steps = np.linalg.solve(self.matrix[self.is_regular], pull)[..., 0]
        self.start[np.ix_(self.is_regular, free)] += steps

    def of_free(self, matrices: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrices[:, self.free[:, None], self.free])


def _inverse_diagonals(matrices: np.ndarray) -> np.ndarray:
    """NaN for a matrix that is not positive."""
    count, size = matrices.shape[:2]
    rest, is_positive = matrices.transpose(1, 2, 0).copy(), np.ones(count, dtype=bool)
    for k in range(size):  # the sweep operator, which ends at minus the inverse
        pivot, line = rest[k, k].copy(), rest[k] / rest[k, k]
        is_positive &= pivot > 0
        rest -= rest[k][:, None] * line
        rest[k] = rest[:, k] = line
        rest[k, k] = -1 / pivot
    return np.where(is_positive[:, None], -np.diagonal(rest), np.nan)


def _are_possible(design: Design, used: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Per series, whether `checked_likelihood` would let its cells pass."""
    bad = np.zeros(used.shape, dtype=bool)
    for flaw in (flaw for flaws in design.flaws.values() for flaw in flaws if flaw.reason):
        bad |= flaw.cells
    if not design.is_always_exposed:
        bad |= (design.means(origin, 0, used.shape[1]).sum(0) == 0) & (design.frame.counts > 0)
    return ~(bad & used).any(1)


def _climbed(
    likelihoods: SeparateLikelihoods, geometry: _Geometry, series: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For all series: where each came to rest, and after how many passes; 0 if it did not."""
    found, passes = geometry.start.copy(), np.zeros(len(geometry.start), dtype=int)
    if not series.size:
        return found, passes
    free, points = geometry.free, likelihoods.evaluate(geometry.start[series], series)
    radius, last_damping = np.full(series.size, FIRST_RADIUS), np.full(series.size, 1e-2)
    for count in range(1, _MOST_STEPS + 1):
        own, facts = np.zeros((series.size, free.size)), np.zeros((series.size, 3))
        problem = geometry.of_free(points.information), np.ascontiguousarray(points.score[:, free])
        measures = geometry.matrix[series], geometry.form[series], radius, last_damping
        damped_steps(*problem, *measures, _TOLERANCE, np.empty((free.size,) * 2), own, facts)
        length, gain, damping = facts.T
        steps = np.zeros(points.theta.shape)
        steps[:, free] = own
        rests = (gain < _TOLERANCE) & (damping == 0) & (length < _LONGEST_LAST_STEP)
        found[series[rests]], passes[series[rests]] = (points.theta + steps)[rests], count
        goes_on = (gain >= _TOLERANCE) & np.isfinite(points.loglik) & (radius > 1e-10)
        if not goes_on.any():
            break
        series, points = series[goes_on], Points(*(each[goes_on] for each in points))
        last_damping = np.where(damping > 0, damping, last_damping)[goes_on]
        fraction = np.minimum(1, radius / length)[goes_on]
        trial = likelihoods.evaluate(points.theta + fraction[:, None] * steps[goes_on], series)
        promised = gain[goes_on] * fraction * (2 - fraction)
        radius, is_better = _judged(
            points, trial, promised, fraction * length[goes_on], radius[goes_on]
        )
        for old, new in zip(points, trial):
            old[is_better] = new[is_better]
    return found, passes


def _judged(
    points: Points, trial: Points, promised: np.ndarray, length: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The new radii, and which steps are taken."""
    gained = trial.loglik - points.loglik
    is_noise = (promised < NOISE) & (gained > -NOISE - 1e-14 * np.abs(points.loglik))
    wider = np.minimum(LARGEST_RADIUS, np.maximum(radius, 2 * length))
    cases = [is_noise, gained > 0.6 * promised, gained > 0.2 * promised]
    radius = np.select(cases, [radius, wider, radius], 0.4 * length)
    return radius, is_noise | (gained > 1e-3 * promised)
