"""The filter on one model's reports. Arrays are on (unit, time) unless said otherwise."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhhh4.coupling.all_to_all import AllToAllWeights
from xhhh4.coupling.drivers import Transmission
from xhhh4.coupling.edges import EdgeWeights
from xhhh4.coupling.spread import Spread, no_flows
from xhhh4.kernels.rates import AR, NE, ZI
from xhhh4.kernels.simulation import Flows
from xhhh4.reporting.draws import TrueCounts
from xhhh4.reporting.sweeps import LEAST_EXCESS, Chain, States, sweep_forwards

# With a larger share of all pairs linked, a full matrix is quicker than a list of edges.
_CROWDED = 0.2
_SLAB = 128


class Space:
    """Arrays that one pass after another overwrites. Fresh memory would take as long as a sweep."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def array(self, name: str, *shape: int) -> np.ndarray:
        if name not in self._arrays:
            self._arrays[name] = np.empty(shape)
        return self._arrays[name]


@dataclass(frozen=True, eq=False)
class Reports:
    """The counts, with the probability that a case is among them."""

    #: Each is NaN where it is missing.
    counts: np.ndarray
    probability: np.ndarray
    #: The cells whose rates can be computed.
    has_rates: np.ndarray
    transmission: Transmission

    def shares(self, times: slice) -> np.ndarray:
        """The probability at these times, on (time, unit)."""
        return self.probability[:, times].T.copy()

    @cached_property
    def is_seen(self) -> np.ndarray:
        """The cells whose counts say something."""
        return ~np.isnan(self.counts) & (self.probability > 0)

    @cached_property
    def reached_by_unknown(self) -> np.ndarray:
        """The cells whose mean needs a true count of which nothing is known.

        The filter bridges a missing count, unless that cell has no mean either, as at the start.
        """
        transmission, reached = self.transmission, np.zeros(self.counts.shape, dtype=bool)
        reached[:, 0] = transmission.max_lag > 0
        gaps = np.flatnonzero(~self.is_seen[:, :-1].all(0)).tolist()
        spread, received = Spread(no_flows(len(reached))), np.ones(reached.T.shape)
        if gaps and transmission.network is not None:
            weights = transmission.weights(np.array(list(transmission.start.values())))
            flows, factor = weights.flows(slice(None))
            spread, received = Spread(flows), received * factor
        for t in gaps:
            unknown = ~self.is_seen[:, t] & (reached[:, t] | ~self.has_rates[:, t])
            if unknown.any():
                reached[:, t + 1] = received[t + 1] * spread.inflow(t + 1, unknown * 1.0) > 0
                reached[:, t + 1] |= unknown & transmission.has_ar
        return reached

    @property
    def is_known(self) -> np.ndarray:
        """The cells of which the filter knows the true count's mean and variance."""
        return self.is_seen | (self.has_rates & ~self.reached_by_unknown)

    @cached_property
    def _by_time(self) -> tuple[np.ndarray, ...]:
        """The counts, shares, carried cells and priors of a `Chain`."""
        counts, shares = (np.where(self.is_seen, x, 0.0) for x in (self.counts, self.probability))
        # Without a count, a mean that lacks some of its sources is still the best guess.
        carried = self.has_rates & ~(self.reached_by_unknown & self.is_seen)
        counts, shares, carried = (
            np.ascontiguousarray(x.T, float) for x in (counts, shares, carried)
        )
        priors, anew = np.zeros((len(counts), 2)), ~carried.all(1)
        priors[anew] = np.transpose(_prior(counts[anew], shares[anew]))
        return counts, shares, carried, priors

    @cached_property
    def _not_carried(self) -> np.ndarray:
        """Their places among the cells on (time, unit)."""
        return np.flatnonzero(self._by_time[2] == 0)

    @cached_property
    def scaled_up(self) -> np.ndarray:
        """The counts over their probability, and 0 where nothing is seen."""
        seen = self.is_seen
        return np.divide(self.counts, self.probability, out=np.zeros(seen.shape), where=seen)

    def filtered(
        self, rates: np.ndarray, extras: np.ndarray, overdisp: np.ndarray, space: Space
    ) -> "Filtered":
        """Run the filter from the first time, for as long as there are `rates`.

        `extras` are the parameters of the weights.
        """
        (units, times), network = rates.shape[1:], self.transmission.network
        counts, *others = (x[:times] for x in self._by_time)
        by_time, anew = space.array("rates", ZI, times, units), self._not_carried
        # In slabs, since a long stride would miss the cache at every value.
        for at in (slice(k, k + _SLAB) for k in range(0, units, _SLAB)):
            by_time[..., at] = rates[:, at].swapaxes(1, 2)
        flows, loops, weights = no_flows(units), np.zeros((1, units)), None
        if network is not None:
            weights = self.transmission.weights(extras)
            flows, received = weights.flows(slice(times))
            if flows.to_all:
                by_time[NE] *= received
                loops = flows.weights * flows.to_itself
            elif network.self_weighted.size:
                loops = weights.on_diagonal()[0, :, :times].T.copy()
        by_time.reshape(ZI, -1)[:, anew[: anew.searchsorted(counts.size)]] = 0
        chain = Chain(by_time, loops, _filled_if_crowded(flows), overdisp, counts, *others)
        return Filtered(chain, swept(chain, np.zeros((2, units)), space), weights)


def swept(chain: Chain, first: np.ndarray, space: Space) -> States:
    """The states of a chain, from the means and variances before its first time."""
    times, units = chain.counts.shape
    true = space.array("true", 2, times + 1, units)
    inflow, intensity = space.array("others", 2, 2, times, units)
    true[:, 0] = first
    sweep_forwards(chain, states := States(true, inflow, *intensity))
    return states


def _filled_if_crowded(flows: Flows) -> Flows:
    units = flows.bounds.size - 1
    if flows.to_all or len(flows.weights) > 1 or flows.targets.size < _CROWDED * units**2:
        return flows
    weights, everyone = np.zeros((units, units)), np.arange(units)
    weights[np.repeat(everyone, np.diff(flows.bounds)), flows.targets] = flows.weights[0]
    bounds, targets = units * np.arange(units + 1), np.tile(everyone, units)
    return flows._replace(bounds=bounds, targets=targets, weights=weights.reshape(1, -1))


class Filtered(NamedTuple):
    """What is known of the true counts at each time, from the reports up to it."""

    chain: Chain
    states: States
    weights: EdgeWeights | AllToAllWeights | None

    def parts(self, start: int) -> np.ndarray:
        """Of the expected true count given the earlier reports, on (ar, ne or end; unit; time)."""
        parts = self.chain.rates[:ZI, start:].copy()
        parts[AR] *= self.states.true[0, start:-1]
        parts[NE] *= self.states.inflow[0, start:]
        return parts.swapaxes(1, 2)

    def overdisp(self, start: int) -> np.ndarray:
        """Of each count given the earlier reports, on (time, unit)."""
        excess = self.states.excess[start:]
        return np.where(excess > LEAST_EXCESS, excess, 0.0)

    def last_counts(self, others: np.ndarray | None = None) -> TrueCounts:
        """At the last time; or for each of `others`, the latest reports on (sample, time, unit)."""
        chain = self.chain
        if others is None:
            return TrueCounts(chain.counts[-1:], *self.states.true[:, -1:].copy())
        first, space = len(chain.counts) - others.shape[1], Space()
        tail = chain.from_time(first)
        others = np.where(tail.shares > 0, others, 0.0)
        moments = np.empty((2, len(others), others.shape[2]))
        for k, counts in enumerate(others):
            moments[:, k] = swept(
                tail._replace(counts=counts), self.states.true[:, first], space
            ).true[:, -1]
        return TrueCounts(others[:, -1], *moments)


def _prior(counts: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the excess of the intensity over the units of one time, by their reports.

    A flat prior would put 1 / q cases into every unit that reports none, which is many times the
    truth if the disease is rare. Units are the last axis, and cells not seen hold zeros.
    """
    mean = (counts.sum(-1) + 0.5) / np.maximum(shares.sum(-1), 1e-100)
    expected = shares * mean[..., None]
    beyond_chance = ((counts - expected) ** 2 - counts).sum(-1)
    # At least an exponential's, since a few units say little of how they differ.
    return mean, np.maximum(beyond_chance / np.maximum((expected**2).sum(-1), 1e-100), 1)


def without_past(counts: np.ndarray, probability: np.ndarray) -> TrueCounts:
    """From the reports of one time alone, on (sample, unit), as at the filter's first."""
    is_seen = ~np.isnan(counts) & (probability > 0)
    prior = _prior(*(np.where(is_seen, x, 0.0) for x in (counts, probability)))
    mean, excess = (x[..., None] for x in prior)
    hidden = (1 - probability) / (1 + probability * excess * mean)
    unreported = hidden * mean * (1 + excess * counts)
    return TrueCounts(counts, counts + unreported, unreported * (1 + hidden * excess * mean))
