"""By how much the deviation of each prior may differ from its estimate."""

import numpy as np

from xhhh4.design.latents import Group
from xhhh4.estimate.draws.target import Target
from xhhh4.estimate.objective.likelihood import Point
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.variance import quadratic_height

# A log deviation with a smaller standard error is as good as normal.
_WELL_KNOWN = 0.15
# The grid spans these multiples of the estimate, and reaches a deviation of 1 at least.
_LOWEST, _HIGHEST, _GRID = 1 / 8, 5.0, 30


def scale_quantiles(target: Target, mode: Point, levels: np.ndarray) -> np.ndarray:
    """Of the factor on each prior's deviations, on (level, prior), each with the others held."""
    groups = target.design.parameters.groups
    if not groups:
        return np.ones((levels.size, 0))
    expected = mode._replace(information=target.expected_information(mode))
    return np.exp([_log_factors(target, expected, group, levels) for group in groups]).T


def scaled(penalty: Penalty, group: Group, factor: float) -> Penalty:
    values = penalty.values.copy()
    values[group.values] = group.prior.scaled(values[group.values].tolist(), factor)
    return penalty.moved(values - penalty.values)


def _log_factors(target: Target, mode: Point, group: Group, levels: np.ndarray) -> np.ndarray:
    penalty = target.penalty

    def heights(logs: np.ndarray) -> np.ndarray:
        others = (scaled(penalty, group, factor) for factor in np.exp(logs))
        return np.array([quadratic_height(mode, other, target.metric.signs) for other in others])

    # In standard errors, a step of `_WELL_KNOWN` is the root of this.
    bend = -np.diff(heights(_WELL_KNOWN * np.arange(-1, 2)), 2).item()
    own = np.exp(penalty.values[group.values][penalty.structure.is_deviation[group.values]].max())
    if bend > 1:
        logs = np.linspace(-4, 4, _GRID) * _WELL_KNOWN / np.sqrt(bend)
        density = -bend * (logs / _WELL_KNOWN) ** 2 / 2
    else:
        logs = np.linspace(np.log(_LOWEST), np.log(max(_HIGHEST, 1 / own)), _GRID)
        tail = (own * np.exp(logs) / max(1, 2 * own)) ** 2 / 2
        density = heights(logs) + _log_prior(target, mode, group, logs) - tail
    weights = np.exp(density - density.max())
    if not weights.sum() > 0:
        return np.zeros(levels.size)
    return np.interp(levels, (np.cumsum(weights) - weights / 2) / weights.sum(), logs)


def _log_prior(target: Target, mode: Point, group: Group, logs: np.ndarray) -> np.ndarray:
    """The root of the effective degrees of freedom, which are the slope of the determinant.

    Where the data hardly see the effects, that is flat in the deviation. Where they see them well,
    it is flat in its log, which gives a new level Student's interval.
    """
    nothing = np.zeros(mode.theta.size)
    blank = mode._replace(theta=nothing, score=nothing)
    others = [scaled(target.penalty, group, factor) for factor in np.exp(logs)]
    parts = [quadratic_height(blank, x, target.metric.signs) - x.log_prior for x in others]
    return np.asarray(np.log(np.fmax(-np.gradient(parts, logs), 1e-12)) / 2)
