"""The filter's sweep forwards in time, and the sweep backwards that gives its gradient.

It carries the mean m and the variance v of each unit's true count, and takes the units as
independent. Given the earlier reports, a cell's intensity then has

    mean = end + ar m + ne Σ w m                      V = Σ (ar δ + ne w)² v
    excess = ψ + (1 + ψ) V / mean²                    its variance over mean²

Taken as a gamma variable, it makes the reported count negative binomial with mean q mean and
overdispersion `excess`, and the unreported count negative binomial given that. Arrays are on
(time, unit).
"""

from typing import NamedTuple

import numpy as np

from xhhh4.families.cells import POISSON_SIZE
from xhhh4.kernels.elementary import fill, total
from xhhh4.kernels.jit import inlined, kernel, reduction
from xhhh4.kernels.rates import AR, END, NE
from xhhh4.kernels.simulation import Flows
from xhhh4.reporting.cells import BY_EXCESS, BY_MEAN, TERM_ROWS, fill_terms

LEAST_EXCESS = 1 / POISSON_SIZE
#: Its square, times the least excess, is still a normal number.
SMALLEST_MEAN = 1e-100
_WIDEST_EXCESS = 2.0
WORK_ROWS = 4 + TERM_ROWS


class Chain(NamedTuple):
    """A model at given parameters, and the reports."""

    #: On (ar, ne or end; time; unit), and 0 where a cell is not `carried`.
    rates: np.ndarray
    #: On (time or 1, unit): the weight with which ne's rate takes in a unit's own count.
    loops: np.ndarray
    flows: Flows
    overdisp: np.ndarray
    #: Both are 0 where a count is missing.
    counts: np.ndarray
    shares: np.ndarray
    #: 1 in the cells that follow from the time before. The others begin anew.
    carried: np.ndarray
    #: On (time, mean or excess): the intensity from which they do.
    priors: np.ndarray

    def from_time(self, first: int) -> "Chain":
        loops, weights = (x[first:] if len(x) > 1 else x for x in (self.loops, self.flows.weights))
        model = self.rates[:, first:].copy(), loops, self.flows._replace(weights=weights)
        reports = self.counts, self.shares, self.carried, self.priors
        return Chain(*model, self.overdisp, *(x[first:] for x in reports))


class States(NamedTuple):
    """What the forward sweep finds."""

    #: On (m or v, time + 1, unit). Row t is the state before time t, and the first is given.
    true: np.ndarray
    #: On (Σ w m or Σ w² v, time, unit).
    inflow: np.ndarray
    #: Of the intensity.
    mean: np.ndarray
    excess: np.ndarray


@inlined
def row_of(rows: np.ndarray, t: int) -> int:
    """The place of a time among rows on (time or 1, ...)."""
    return t if rows.shape[0] > 1 else 0


@kernel
def sweep_forwards(chain: Chain, states: States) -> None:
    """Fill `states`, from the first row of `true`."""
    overdisp = chain.overdisp
    for t in range(chain.counts.shape[0]):
        m, v = states.true[0, t], states.true[1, t]
        inflow, variance_inflow = states.inflow[0, t], states.inflow[1, t]
        _send(chain.flows, t, m, v, inflow, variance_inflow)
        ar, ne, end = chain.rates[AR, t], chain.rates[NE, t], chain.rates[END, t]
        loops, means, excesses = (
            chain.loops[row_of(chain.loops, t)],
            states.mean[t],
            states.excess[t],
        )
        for i in range(m.size):
            means[i] = end[i] + ar[i] * m[i] + ne[i] * inflow[i]
        for i in range(m.size):
            own = ar[i] * (ar[i] + 2 * ne[i] * loops[i]) * v[i]
            variance, mean = own + ne[i] * ne[i] * variance_inflow[i], max(means[i], SMALLEST_MEAN)
            excess = overdisp[i] + (1 + overdisp[i]) * variance / (mean * mean)
            excesses[i] = max(excess, LEAST_EXCESS)
        counts, shares, carried = chain.counts[t], chain.shares[t], chain.carried[t]
        m, v = states.true[0, t + 1], states.true[1, t + 1]
        prior_mean, prior_excess = chain.priors[t, 0], chain.priors[t, 1]
        for i in range(m.size):
            y, q = counts[i], shares[i]
            is_anew = carried[i] == 0 and q > 0
            mean = prior_mean if is_anew else means[i]
            spread = mean * (prior_excess if is_anew else _passed_on(q, excesses[i])[0])
            hidden = (1 - q) / (1 + q * spread)
            unreported = hidden * (mean + spread * y)
            m[i], v[i] = y + unreported, unreported * (1 + hidden * spread)


@inlined
def _passed_on(q: float, excess: float) -> tuple[float, float]:
    """The excess that a cell's state takes, and its derivative in the log excess.

    Over a long gap, the variance may grow without bound for the sake of ever rarer outbreaks. A
    gamma variable that matched it would be 0 almost surely, so it is bent towards a limit.
    """
    lack = _WIDEST_EXCESS**2 / (4 * excess)
    is_bent = q == 0 and excess > _WIDEST_EXCESS / 2
    return (_WIDEST_EXCESS - lack if is_bent else excess), (lack if is_bent else excess)


@inlined
def _send(
    flows: Flows, t: int, m: np.ndarray, v: np.ndarray, of_m: np.ndarray, of_v: np.ndarray
) -> None:
    weights = flows.weights[row_of(flows.weights, t)]
    if flows.to_all:
        all_m, all_v = _weighted(weights, m, v)
        own = 0.0 if flows.to_itself else 1.0
        for i in range(m.size):
            of_m[i] = max(all_m - own * weights[i] * m[i], 0.0)
            of_v[i] = max(all_v - own * weights[i] * weights[i] * v[i], 0.0)
        return
    fill(of_m, 0.0)
    fill(of_v, 0.0)
    for j in range(m.size):
        start, stop, mean, variance = flows.bounds[j], flows.bounds[j + 1], m[j], v[j]
        shares, targets = weights[start:stop], flows.targets[start:stop]
        if shares.size == m.size:
            for i in range(m.size):
                of_m[i] += shares[i] * mean
                of_v[i] += shares[i] * shares[i] * variance
        else:
            for e in range(shares.size):
                at = np.uint64(targets[e])
                of_m[at] += shares[e] * mean
                of_v[at] += shares[e] * shares[e] * variance


@reduction
def _weighted(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """Σ w a and Σ w² b."""
    first = second = 0.0
    for i in range(weights.size):
        first += weights[i] * a[i]
        second += weights[i] * weights[i] * b[i]
    return first, second


@inlined
def excess_slopes(mean: float, excess: float, psi: float) -> tuple[float, float, float]:
    """The derivatives of the log excess in the mean, in V and in the log size."""
    per_mean, per_excess = 1 / max(mean, SMALLEST_MEAN), 1 / excess
    unknown = max(excess - max(psi, LEAST_EXCESS), 0.0)
    return (
        -2 * unknown * per_excess * per_mean,
        (1 + psi) * per_excess * per_mean * per_mean,
        -psi * (1 + unknown / (1 + psi)) * per_excess,
    )


@inlined
def state_slopes(y: float, q: float, mean: float, excess: float) -> tuple[float, ...]:
    """The derivatives of m, and then those of v, in the mean and in the log excess."""
    excess, growth = _passed_on(q, excess)
    spread = excess * mean
    per_ratio = 1 / (1 + q * spread)
    hidden = (1 - q) * per_ratio
    unreported, widening, factor = (
        hidden * (mean + spread * y),
        1 + hidden * spread,
        hidden * per_ratio,
    )
    in_mean, in_excess = factor * (1 + excess * y), factor * spread * (y - q * mean)
    return (
        in_mean,
        in_excess,
        in_mean * widening + unreported * factor * excess,
        in_excess * widening + unreported * factor * growth * mean,
    )


@kernel
def sweep_backwards(
    chain: Chain,
    states: States,
    used: np.ndarray,
    work: np.ndarray,
    curvatures: np.ndarray,
    out: np.ndarray,
) -> float:
    """The log-likelihood of the cells in which `used` is 1, less a constant.

    `out` gets its derivatives in each cell's mean, V and log size, and `curvatures` those of
    `fill_terms`. `work` has `WORK_ROWS` rows of units, and starts at zero.
    """
    by_m, by_v, sent_m, sent_v, terms = work[0], work[1], work[2], work[3], work[4:]
    loglik, overdisp = 0.0, chain.overdisp
    for t in range(chain.counts.shape[0] - 1, -1, -1):
        counts, shares, carried = chain.counts[t], chain.shares[t], chain.carried[t]
        means, excesses = states.mean[t], states.excess[t]
        loglik += fill_terms(counts, shares, means, excesses, used[t], terms, curvatures[t])
        by_mean, by_variance, by_size = out[0, t], out[1, t], out[2, t]
        own_mean, by_excess = terms[BY_MEAN], terms[BY_EXCESS]
        for i in range(counts.size):
            slopes = state_slopes(counts[i], shares[i], means[i], excesses[i])
            own_mean[i] += by_m[i] * slopes[0] + by_v[i] * slopes[2]
            by_excess[i] += by_m[i] * slopes[1] + by_v[i] * slopes[3]
        for i in range(counts.size):
            in_mean, in_variance, in_size = excess_slopes(means[i], excesses[i], overdisp[i])
            through = carried[i] * by_excess[i]
            by_mean[i] = carried[i] * own_mean[i] + through * in_mean
            by_variance[i], by_size[i] = through * in_variance, through * in_size
        ar, ne, loops = chain.rates[AR, t], chain.rates[NE, t], chain.loops[row_of(chain.loops, t)]
        for i in range(counts.size):
            sent_m[i], sent_v[i] = ne[i] * by_mean[i], ne[i] * ne[i] * by_variance[i]
        _send_back(chain.flows, t, sent_m, sent_v, by_m, by_v)
        for i in range(counts.size):
            by_m[i] += ar[i] * by_mean[i]
            by_v[i] += ar[i] * (ar[i] + 2 * ne[i] * loops[i]) * by_variance[i]
    return loglik


@inlined
def _send_back(
    flows: Flows, t: int, a: np.ndarray, b: np.ndarray, of_a: np.ndarray, of_b: np.ndarray
) -> None:
    """The transpose of `_send`."""
    weights = flows.weights[row_of(flows.weights, t)]
    if flows.to_all:
        all_a, all_b, own = total(a), total(b), 0.0 if flows.to_itself else 1.0
        for j in range(a.size):
            of_a[j] = weights[j] * (all_a - own * a[j])
            of_b[j] = weights[j] * weights[j] * (all_b - own * b[j])
        return
    for j in range(a.size):
        start, stop = flows.bounds[j], flows.bounds[j + 1]
        shares, targets = weights[start:stop], flows.targets[start:stop]
        if shares.size == a.size:
            of_a[j], of_b[j] = _weighted(shares, a, b)
            continue
        first = second = 0.0
        for e in range(shares.size):
            at = np.uint64(targets[e])
            first += shares[e] * a[at]
            second += shares[e] * shares[e] * b[at]
        of_a[j], of_b[j] = first, second
