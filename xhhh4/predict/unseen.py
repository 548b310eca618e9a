"""Effects of levels that a fit has not seen, such as next year's.

Given the effects that were seen, the others keep their prior: a new group is independent of them,
and a walk goes on from where it was.
"""

import itertools

import numpy as np
import scipy

from xhhh4.design.design import Design
from xhhh4.design.latents import Latent
from xhhh4.design.parameters import Parameters
from xhhh4.kernels.rates import ZI
from xhhh4.linear.constrained import NormalNoise, constrained_factor
from xhhh4.linear.entries import Entries
from xhhh4.predict.fitted import Fitted


class Carried:
    """A fit's parameters on the design of the same model on other data."""

    def __init__(self, fitted: Fitted, design: Design) -> None:
        self._fitted, self._design, parameters = fitted, design, design.parameters
        self._places = parameters.places_in(fitted.parameters)
        self._is_effect = np.zeros(parameters.size, dtype=bool)
        self._is_effect[len(parameters.names) : parameters.multipliers.start] = True
        is_new = self._is_effect & (self._places < 0)
        self._new = Unseen(design, fitted.variances, is_new) if is_new.any() else None

    def theta(self, fitted: np.ndarray) -> np.ndarray:
        """From a vector of the fit. The effect of a new level is at its mean."""
        theta = np.append(fitted, 0.0)[self._places]
        if self._new is not None:
            theta[self._new.index] = self._new.mean(theta)
        return theta

    def thetas(self, fitted: np.ndarray, unseen: "Unseen | None") -> np.ndarray:
        """From vectors of the fit on (sample, parameter), with `unseen` effects at their means."""
        thetas = np.where(self._places < 0, 0.0, fitted[:, self._places])
        if unseen is not None:
            thetas[:, unseen.index] = [unseen.mean(x) for x in thetas] if unseen.is_tied else 0
        return thetas

    def unseen(self, times: slice, only_new: bool = False) -> "Unseen | None":
        """The effects without a fitted cell that these times need, if there are any.

        With `only_new`, not those that are in the fit's vector.
        """
        if not self._is_effect.any():
            return None
        fitted, design, parameters = self._fitted, self._design, self._design.parameters
        known = fitted.seen | only_new
        blind = self._is_effect & ~np.append(known, False)[self._places]
        if not blind.any():
            return None
        needed = np.zeros(blind.size, dtype=bool)
        for latent in parameters.latents:
            load = latent.loads[0]
            # What follows the counts is not known to be 0.
            carried = load.weight[:, None] if design.followers else design.carried_by(load, times)
            index, carried = np.broadcast_arrays(load.index_at(times), carried)
            needed[index[carried != 0]] = True
        if not (needed & blind).any():
            return None
        return Unseen(self._design, fitted.variances, _linked(parameters, blind, needed))


def _linked(parameters: Parameters, among: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Those of the mask `among` that the priors tie, within it, to any that is `chosen`."""
    a, b, *_ = parameters.prior_entries
    within = among[a] & among[b]
    links = scipy.sparse.coo_array((within[within], (a[within], b[within])), (among.size,) * 2)
    part = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    return np.isin(part, part[among & chosen])


class Unseen:
    """The normal distribution of some effects, given all others."""

    def __init__(self, design: Design, variances: np.ndarray, chosen: np.ndarray) -> None:
        self._design, parameters = design, design.parameters
        #: Their places in the vector, and for each place its number among them or -1.
        self.index = np.flatnonzero(chosen)
        self._number = number = np.where(chosen, np.cumsum(chosen) - 1, -1)
        a, b, origin, weight = parameters.prior_entries
        values = weight * parameters.prior_weights(variances)[0][origin]
        inner, outer = chosen[a] & chosen[b], chosen[a] & ~chosen[b]
        self._pull = number[a[outer]], b[outer], values[outer]
        # A constraint that also covers known effects only fixed their level against the intercept.
        row, variable, _, roots = parameters.constraints
        is_own = np.bincount(row, ~chosen[variable], roots.size) == 0
        constraints = parameters.constraints.chosen(is_own).at(number)
        precision = Entries(number[a[inner]], number[b[inner]], origin[inner], values[inner])
        self._factor = constrained_factor(self.index.size, precision, constraints)
        self._noise = NormalNoise(self._factor, constraints, self.index.size)
        #: How many standard normal numbers a draw takes.
        self.size = self._noise.size

    @property
    def latents(self) -> list[Latent]:
        """The terms that they belong to."""
        return [x for x in self._design.parameters.latents if (self._number[x.place] >= 0).any()]

    @property
    def is_tied(self) -> bool:
        """Whether their mean depends on other effects. If not, it is 0."""
        return bool(self._pull[0].size)

    @property
    def priors(self) -> np.ndarray:
        """The number of each one's prior."""
        numbers = np.zeros(self._number.size, dtype=int)
        for k, group in enumerate(self._design.parameters.groups):
            numbers[group.index] = k
        return numbers[self.index]

    def mean(self, theta: np.ndarray) -> np.ndarray:
        rows, others, values = self._pull
        pull = np.bincount(rows, values * theta[others], self.size).astype(float)
        return -self._factor.solve(pull)[: self.index.size]

    def deviations(self, standard: np.ndarray) -> np.ndarray:
        """From their mean, on (sample, effect), for standard normal numbers on (sample, `size`)."""
        noise = self._noise
        return np.array([noise.constrained(noise.free(row))[: self.index.size] for row in standard])

    def log_factors(self, deviations: np.ndarray, times: slice, rates: int) -> np.ndarray:
        """What they add to the log rates, on (sample, time, rate, unit)."""
        design, padded = self._design.for_paths, np.pad(deviations, ((0, 0), (0, 1)))
        shape = (len(padded), times.stop - times.start, rates, design.parameters.units)
        logs = np.zeros(shape)
        for load in (latent.loads[0] for latent in self.latents):
            number, carried = self._number[load.index_at(times)].T, design.carried_by(load, times).T
            logs[:, :, design.kinds[load.channels[0]]] += padded[:, number] * carried
        return logs

    def covariance(self, times: slice) -> np.ndarray:
        """Of the log rates, on (time, unit, rate, rate)."""
        design, latents = self._design, self.latents
        result = np.zeros((design.parameters.units, times.stop - times.start, ZI + 1, ZI + 1))
        for group in design.parameters.groups:
            loads = [latent.loads[0] for latent in group.latents if latent in latents]
            for one, other in itertools.product(loads, repeat=2):
                a, b = np.broadcast_arrays(*(self._number[x.index_at(times)] for x in (one, other)))
                both, shared = (a >= 0) & (b >= 0), np.zeros(a.shape)
                shared[both] = self._factor.inverse[self._factor.pattern.locate(a[both], b[both])]
                shared = shared * design.carried_by(one, times) * design.carried_by(other, times)
                row, column = (design.kinds[load.channels[0]] for load in (one, other))
                result[..., row, column] += shared
        return result.swapaxes(0, 1)
