"""The information about parameters, effects and variances together.

It is the sparse information of a penalized fit, with a dense border for the variance parameters.
Eliminating the effects from it leaves the curvature of the integrated log-likelihood.
"""

from typing import Any, NamedTuple

import numpy as np

from xhhh4.design.parameters import Block
from xhhh4.estimate.objective.integral import Integral, Integrated
from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import DIFFERENCE, Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.variance import held_curvature, made_positive
from xhhh4.linear.sparse import Factor

# A term with more parameters than this has them moved all at once, which keeps the work linear in
# the units. That loses nothing if each effect acts on one unit, independently of the others.
_MOST_MOVED_SINGLY = 6
# Otherwise they are moved singly, up to this many. The parameters of a larger term go without.
_MOST_IF_LINKED = 40
#: Below this curvature, a variance parameter is not determined: its standard error is above 30.
FLAT_VARIANCE = 1e-3


class Curvature(NamedTuple):
    """The inverse of [[M, B], [B', C]], as M's factor, M^-1 B and the inverse of C - B'M^-1 B."""

    factor: Factor
    #: (variance parameter, parameter)
    coupling: np.ndarray
    variance_cov: np.ndarray
    #: What M needed to be positive.
    damping: float = 0.0

    @classmethod
    def without_variances(cls, factor: Factor, damping: float = 0.0) -> "Curvature":
        return cls(factor, np.empty((0, factor.pattern.order.size)), np.empty((0, 0)), damping)

    def step(self, right: np.ndarray, of_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        move = self.variance_cov @ (of_variances - self.coupling @ right)
        return self.factor.solve(right) - move @ self.coupling, move

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.step(right, np.zeros(len(self.coupling)))[0]

    @property
    def variances(self) -> np.ndarray:
        if not len(self.coupling):
            return self.factor.variances
        return self.factor.variances + (self.variance_cov @ self.coupling * self.coupling).sum(0)

    def variances_of(self, rows: Any, centre: np.ndarray | None = None) -> np.ndarray:
        """Of the combinations of the parameters in a SciPy CSR array, each less the `centre`."""
        lengths, pattern = np.diff(rows.indptr), self.factor.pattern
        own = np.repeat(np.arange(lengths.size), lengths)
        # Every pair of entries within a row.
        first = np.repeat(np.arange(own.size), lengths[own])
        starts = np.cumsum(lengths[own]) - lengths[own]
        second = rows.indptr[own[first]] + np.arange(first.size) - starts[first]
        a, b = rows.indices[first].astype(np.int64), rows.indices[second].astype(np.int64)
        if pattern.holds(a, b).all():
            products = (
                rows.data[first] * rows.data[second] * self.factor.inverse[pattern.locate(a, b)]
            )
            moved = rows @ self.coupling.T
            whole = np.bincount(own[first], products, lengths.size)
            whole = whole + (moved @ self.variance_cov * moved).sum(1)
        else:
            dense = (rows[[k]].toarray()[0] for k in range(lengths.size))
            whole = np.array([row @ self.solve(row) for row in dense])
        if centre is None:
            return np.asarray(np.maximum(whole, 0))
        pulled = self.solve(centre)
        rest = whole - 2 * (rows @ pulled) + centre @ pulled
        # What is left at the centre itself is rounding.
        return np.where(rest > 1e-11 * whole, rest, 0.0)


def inverse_over(matrix: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Of the rows and columns of a mask; 0 elsewhere."""
    both = free & free[:, None]
    return np.linalg.inv(np.where(both, matrix, np.eye(free.size))) * both


def measure(integral: Integral, here: Integrated, metric: Metric, signs: np.ndarray) -> Curvature:
    """At a maximum of the integral: its own curvature, or the expected one if that is no peak's."""
    observed = None if integral.in_expectation else _observed(integral, here, signs)
    return observed or expected(integral.likelihood, here.point, here.penalty, metric, signs)


def expected(
    likelihood: Likelihood, point: Point, penalty: Penalty, metric: Metric, signs: np.ndarray
) -> Curvature:
    """From the expected information."""
    return with_variances(likelihood.expected_information(point), point, penalty, metric, signs)


def with_variances(
    information: np.ndarray, point: Point, penalty: Penalty, metric: Metric, signs: np.ndarray
) -> Curvature:
    """From an information that is taken not to change with the parameters."""
    factor, damping = metric.positive_factor(penalty.added_to(information), signs)
    at_rest = point._replace(score=np.asarray(penalty.slope(point.theta)))
    gradient = penalty.marginal_gradient(point.theta, factor)
    held = held_curvature(at_rest, information + damping * metric.matrix, penalty, signs, gradient)
    held, pulls = made_positive(held), penalty.slope_derivatives(point.theta)
    coupling = np.array([factor.solve(pull) for pull in pulls])
    coupling[:, penalty.structure.system.parameters.multipliers] = 0
    free = penalty.is_interior & (np.diag(held) > FLAT_VARIANCE)
    return Curvature(factor, coupling, inverse_over(held, free))


def _observed(integral: Integral, here: Integrated, signs: np.ndarray) -> Curvature | None:
    """What log|F + P| adds is taken by differences of its analytic gradient."""
    pattern, theta = integral.likelihood.system.pattern, here.point.theta
    factor = pattern.factorise(here.matrix + _determinant_part(integral, here, signs), signs)
    # The part is small, but its errors can exceed the curvature that the effects leave.
    factor = factor or pattern.factorise(here.matrix, signs)
    if factor is None:
        return None
    border = here.penalty.slope_derivatives(theta + here.to_mode)
    shifts = np.array([integral.solve(here.effects, -pull) for pull in border])
    # The differences are those of the profile over the effects, so their share is put back.
    corner, (step, nudged) = -shifts @ border.T, here.penalty.nudged()
    for k, penalty in enumerate(nudged):
        moved = theta + integral.mode_shift(here, np.zeros(theta.size), penalty)
        near = integral.at(moved, penalty, np.inf) or here
        border[k] += (here.gradient - near.gradient) / step
        border[k] -= pattern.multiply(here.matrix, shifts[k]) * integral.is_named
        corner[k] += (here.variance_gradient - near.variance_gradient) / step
    coupling = np.array([integral.solve(factor, row) for row in border])
    reduced = (corner + corner.T) / 2 - border @ coupling.T
    free = here.penalty.is_interior & (np.abs(np.diag(reduced)) > FLAT_VARIANCE)
    if free.any() and np.linalg.eigvalsh(reduced[np.ix_(free, free)])[0] <= 0:
        return None
    return Curvature(factor, coupling, inverse_over(reduced, free))


def _determinant_part(integral: Integral, here: Integrated, signs: np.ndarray) -> np.ndarray:
    """Half the second derivatives of log|F + P| in the named parameters, on the pattern."""
    pattern, theta = integral.likelihood.system.pattern, here.point.theta
    free = integral.is_named & (signs != 0)
    parameters = integral.likelihood.design.parameters
    blocks = [block for block in parameters.blocks if free[block.index].any()]
    is_linked = bool(parameters.constraints.roots.size) or any(
        list(latent.effects.by) != ["unit"] for latent in parameters.latents
    )
    scale = np.abs(here.point.information[pattern.diagonal])
    sizes = DIFFERENCE / np.sqrt(np.maximum(scale, 1e-2)) * free
    sums, repeats = np.zeros((2, pattern.size))
    for block in blocks:
        members = np.unique(block.index)
        members = members[free[members]]
        if is_linked and members.size > _MOST_IF_LINKED:
            continue
        together = members.size > _MOST_MOVED_SINGLY and not is_linked
        for moved in [members] if together else members[:, None]:
            change = np.zeros(theta.size)
            change[moved] = sizes[moved]
            shift = integral.mode_shift(here, change, here.penalty)
            near = integral.at(theta + change + shift, here.penalty, np.inf) or here
            if together:
                rows, columns = np.hstack([_nested(other, block) for other in blocks])
            else:
                rows, columns = np.broadcast_arrays(np.flatnonzero(free), moved)
            keep = free[rows] & free[columns] & pattern.holds(rows, columns)
            rows, columns = rows[keep], columns[keep]
            place = pattern.locate(rows, columns)
            np.add.at(sums, place, (here.correction - near.correction)[rows] / sizes[columns])
            np.add.at(repeats, place, 1)
    return sums / np.maximum(repeats, 1)


def _nested(inner: Block, outer: Block) -> np.ndarray:
    """The pairs of parameters in which that of `inner` shares units with just one of `outer`."""
    a, b, weight = np.broadcast_arrays(inner.index, outer.index, inner.weight * outer.weight)
    width = int(b.max()) + 1
    a, b = np.divmod(np.unique((a * width + b)[weight != 0]), width)
    single = np.bincount(a)[a] == 1
    return np.array([a[single], b[single]])
