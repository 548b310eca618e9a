"""Further starting points, for a likelihood that may have several maxima.

The mean is a sum, so components can trade roles. At another maximum one of the lesser components
usually has a small share, and a steep slope that points the other way: it has taken over the small
units, or the summer. So those starts come first. The rest are scattered, by a fixed sequence.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.search.metric import Metric
from xhhh4.kernels.rates import END, ZI

# A term with more levels than this, as by unit, sets levels and has no role to trade.
_MOST_LEVELS = 8
# Standard deviations of a log rate over the cells: of a slope turned round, and of a scattered one.
_OPPOSITE, _SCATTER = 2.5, 1.5
# A mirrored slope is this many times as far from the mean as it was, so that it does not fall back.
_MIRROR = 2.0
# The share of the cases that a component starts with: if it is turned round, and if scattered.
_NICHE, _LESSER = 0.06, 0.15
# Scatter in more directions than this is scaled down, so that splines get no wilder than a wave.
_DIRECTIONS = 4


def slope_groups(design: Design) -> list[tuple[int, np.ndarray]]:
    """For each predictor, the parameters that shape it over units and those that do over time."""
    return [(c, at) for c, _, at in _groups(design)]


def _groups(design: Design) -> list[tuple[int, bool, np.ndarray]]:
    parameters, basis = design.parameters, design.basis
    groups: dict[tuple[int, bool], list[int]] = {}
    for block in parameters.fixed_blocks:
        c = design.channel_of[block.slot]
        timed = block.slot > basis.bounds[c]
        if c < len(design.formulas):
            members = set(block.index.tolist())
            if timed or not (block.is_common or len(members) > _MOST_LEVELS):
                groups.setdefault((c, timed), []).extend(members)
    return [(c, timed, np.array(sorted(members))) for (c, timed), members in groups.items()]


def may_trade_roles(design: Design) -> bool:
    """Whether any predictor but the endemic one has slopes."""
    return any(design.kinds[c] != END for c, _ in slope_groups(design))


def share_terms(design: Design) -> bool:
    """Whether two predictors vary in time, or have the same covariate of the units."""
    meanings, seen = design.parameters.meanings, set[object]()
    for _, timed, at in _groups(design):
        own: set[object] = {"time"} if timed else {meanings[k].label for k in at}
        if own & seen:
            return True
        seen |= own
    return False


class OtherStarts:
    def __init__(
        self, likelihood: Likelihood, metric: Metric, first: Estimate, signs: np.ndarray
    ) -> None:
        """`signs` is 0 for what the starts leave as it is in the `first` estimate."""
        design, parameters = likelihood.design, likelihood.design.parameters
        self._likelihood, self._metric, self._kinds = likelihood, metric, design.kinds
        named = len(parameters.names)
        self._groups = [
            (c, at[signs[at] != 0]) for c, at in slope_groups(design) if signs[at].any()
        ]
        #: Each parameter's predictor, or -1.
        self._owner = np.full(parameters.size, -1)
        for c, name in enumerate(design.formulas):
            self._owner[:named][[meaning.owner == name for meaning in parameters.meanings]] = c
        self._owner[signs == 0] = -1
        self._theta = first.theta.copy()
        self._theta[named:] = 0
        self._theta[:named][first.flat] = 0
        totals = likelihood.totals(first.theta).sum(1) * (np.array(self._kinds) != ZI)
        self._shares = totals / totals.sum()
        self._shape_factor = metric.factor_without(self._owner < 0)
        self._cells = first.nobs
        #: The predictors that have slopes, from the smallest share up.
        self.shaped = sorted({c for c, _ in self._groups}, key=lambda c: self._shares[c])

    def vagueness(self, std_errors: np.ndarray) -> float:
        """The largest standard error of a slope, in the change that it makes to a log rate."""
        at = np.concatenate([at for _, at in self._groups])
        sizes = std_errors[at] / np.sqrt(self._shape_factor.variances[at] * self._cells)
        return float(np.nan_to_num(sizes, nan=np.inf).max())

    def opposites(self, all_shaped: bool) -> Iterator[np.ndarray]:
        """Unless `all_shaped`, only the least of the predictors with slopes is turned round."""
        largest = int(self._shares.argmax())
        for c, at in sorted(self._groups, key=lambda group: self._shares[group[0]]):
            own = np.zeros(self._theta.size)
            own[at] = self._theta[at]
            size = self._metric.deviation(own, c)
            wanted = (c != largest or len(self.shaped) < 3) if all_shaped else c == self.shaped[0]
            if size > 0 and wanted:
                shares = np.maximum(self._shares, _LESSER)
                shares[c] = _NICHE
                yield self._levelled(self._theta - own * (1 + _OPPOSITE / size), shares)

    def mirrored(self) -> Iterator[np.ndarray]:
        """Each shared slope on the other side of its mean over the components, if there is one."""
        meanings, theta = self._likelihood.design.parameters.meanings, self._theta.copy()
        namesakes: dict[object, list[int]] = {}
        for k in (k for c, at in self._groups if self._shares[c] > 0 for k in at):
            namesakes.setdefault(meanings[k].label, []).append(k)
        shared = [at for at in namesakes.values() if len(at) > 1]
        for at in shared:
            mean = np.average(theta[at], weights=self._shares[self._owner[at]])
            theta[at] = mean - _MIRROR * (theta[at] - mean)
        if shared:
            yield self._levelled(theta, np.ones(len(self._kinds)))

    def scattered(self) -> Iterator[np.ndarray]:
        """In pairs that point opposite ways: now all lesser components at once, now one alone."""
        generator, owner = np.random.default_rng(0), self._owner
        sizes = np.bincount(owner + 1, minlength=len(self._kinds) + 1)[owner + 1]
        scales = np.sqrt(
            self._cells / np.abs(self._shape_factor.pivots) * np.minimum(1, _DIRECTIONS / sizes)
        )
        lesser = [c for c in range(len(self._kinds)) if c != self._shares.argmax()] or [0]
        alone = itertools.cycle(self.shaped or lesser)
        for turn in itertools.count():
            noise = self._shape_factor.solve(generator.standard_normal(owner.size) * scales, False)
            moved = [next(alone)] if turn % 3 == 2 else lesser
            shares = np.maximum(self._shares, _LESSER)
            shares[moved] = _LESSER
            for sign in (1, -1):
                theta = np.where(np.isin(owner, moved), sign * _SCATTER * noise, self._theta)
                yield self._levelled(theta, shares)

    def _levelled(self, theta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        by_kind = np.zeros(ZI + 1)
        by_kind[self._kinds] = shares
        totals, metric = self._likelihood.totals(theta), self._metric
        return theta + metric.levelling(by_kind.tolist(), totals, metric.factor)
