"""What is known of the shocks at each time from the counts before it, and paths that carry them on.

The filter keeps a normal distribution, and updates it by Laplace's approximation at each time. It
never sees a later count, as the shocks of a fit do.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from xhhh4.design.build import on_counts
from xhhh4.design.design import Design
from xhhh4.estimate.estimate import Estimate
from xhhh4.families.forecast import CountForecast
from xhhh4.kernels.family import Family
from xhhh4.kernels.rates import ZI
from xhhh4.predict.history import earlier_counts

# The filter begins where less than this is left of what it could have known earlier; the counts
# make it forget much faster still.
_FORGOTTEN, _LONGEST_MEMORY = 1e-3, 60
_DIFFERENCE, _TOLERANCE, _MOST_STEPS = 1e-3, 1e-3, 30


@dataclass(frozen=True)
class Beliefs:
    """On (time, series) and (time, series, series), each before that time's counts."""

    mean: np.ndarray
    covariance: np.ndarray


def filtered(design: Design, theta: np.ndarray, laws: np.ndarray, first: int, last: int) -> Beliefs:
    """For the times from `first` to `last`. `theta` has no shocks."""
    deviation, rho = laws.T
    memory = np.log(_FORGOTTEN) / np.log(max(np.abs(rho).max(), _FORGOTTEN))
    begin = max(first - min(int(memory) + 1, _LONGEST_MEMORY), 0)
    parts, family = design.means(theta, begin, last), design.family(theta)
    counts = design.frame.counts[:, begin:last]
    beliefs = [(np.zeros(rho.size), np.diag(deviation**2 / (1 - rho**2)))]
    for t in range(last - begin):
        beliefs.append(_after(design, family, laws, parts[..., t], counts[:, t], *beliefs[-1]))
    return Beliefs(*map(np.array, zip(*beliefs[first - begin :])))


def _after(
    design: Design,
    family: Family,
    laws: np.ndarray,
    parts: np.ndarray,
    counts: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """From the belief about one time, and its counts, to that about the next."""
    deviation, rho = laws.T
    if (at := ~np.isnan(parts.sum(0) + counts) & (parts[:ZI].sum(0) > 0)).any():
        family = with_overdisp(family, family.overdisp[at])
        cells = _Cells(family, parts[:, at], counts[at], design.shock_by_kind)
        mean, covariance = cells.updated(mean, covariance)
    return rho * mean, np.outer(rho, rho) * covariance + np.diag(deviation**2)


def before_paths(
    estimate: Estimate, design: Design, first: int, start: int, given: np.ndarray | None
) -> tuple[Beliefs, Beliefs]:
    """For the times of the run-up from `first`; and at `start`, for each sample that is `given`.

    Where the given counts differ by sample, each has its own last counts, and shares the mean of
    the earlier ones.
    """
    laws, begin = estimate.shock_laws, max(min(first, start - 1), 0)
    if given is not None and start:
        given = earlier_counts(design, start, min(given.shape[1], start), given)
        counts = design.frame.counts.copy()
        counts[:, start - given.shape[1] : start] = given.mean(0).round().T
        design = on_counts(design, counts)
    theta = design.parameters.adopted(estimate.design.parameters, estimate.theta)
    known = filtered(design, theta, laws, begin, start)
    run_up = Beliefs(known.mean[first - begin : -1], known.covariance[first - begin : -1])
    if given is None or len(given) == 1 or not start:
        return run_up, Beliefs(known.mean[-1:], known.covariance[-1:])
    parts, family = design.means(theta, start - 1, start)[..., 0], design.family(theta)
    own = [
        _after(design, family, laws, parts, last, known.mean[-2], known.covariance[-2])
        for last in given[:, -1]
    ]
    return run_up, Beliefs(*map(np.array, zip(*own)))


def with_overdisp(family: Family, overdisp: np.ndarray) -> Family:
    return type(family)(overdisp)  # type: ignore[call-arg]


@dataclass(frozen=True)
class _Cells:
    """The units at one time."""

    family: Family
    parts: np.ndarray
    counts: np.ndarray
    series: np.ndarray

    def logliks(self, shocks: np.ndarray) -> np.ndarray:
        """At each row of shocks."""
        factors = np.exp(np.column_stack([shocks, np.zeros(len(shocks))])[:, self.series])
        mean = factors @ self.parts[:ZI]
        forecast = self.family.forecast(
            np.broadcast_to(self.parts[-1], (1, *mean.shape)), mean
        ).flat()
        return (
            forecast.log_probability(np.tile(self.counts, len(shocks)), True)
            .reshape(mean.shape)
            .sum(1)
        )

    def updated(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method, with the likelihood's derivatives by differences on a small grid."""
        precision, now, size = np.linalg.inv(covariance), mean, mean.size
        grid = _DIFFERENCE * np.array(list(itertools.product((-1, 0, 1), repeat=size)))
        for _ in range(_MOST_STEPS):
            values = self.logliks(now + grid).reshape((3,) * size)
            # Along each axis, through the middle of the grid.
            middle = 3 ** (size - 1) // 2
            lines = [np.moveaxis(values, k, 0).reshape(3, -1)[:, middle] for k in range(size)]
            slope = np.array([line[2] - line[0] for line in lines]) / (2 * _DIFFERENCE)
            bend = np.diag([2 * line[1] - line[0] - line[2] for line in lines])
            if size == 2:
                bend[0, 1] = bend[1, 0] = (
                    values[0, 2] + values[2, 0] - values[0, 0] - values[2, 2]
                ) / 4
            sizes, axes = np.linalg.eigh(bend / _DIFFERENCE**2)
            # The likelihood need not be concave, but counts cannot take knowledge away.
            information = precision + (axes * np.maximum(sizes, 0)) @ axes.T
            step = np.linalg.solve(information, slope - precision @ (now - mean))
            now = now + step / max(1.0, 2 * np.abs(step).max())
            if step @ information @ step < _TOLERANCE:
                break
        return now, np.linalg.inv(information)


def one_step(
    design: Design, theta: np.ndarray, laws: np.ndarray, times: np.ndarray
) -> CountForecast:
    """The family's distribution that has the mean and variance of the mixture over the shocks."""
    theta, first = design.parameters.adopted(design.parameters, theta), int(times[0])
    beliefs, series = filtered(design, theta, laws, first, int(times[-1])), design.shock_by_kind
    # A last series of zeros stands for no shock.
    mean = np.pad(beliefs.mean[times - first], ((0, 0), (0, 1)))[:, series]
    covariance = np.pad(beliefs.covariance[times - first], ((0, 0), (0, 1), (0, 1)))[:, series][
        ..., series
    ]
    parts = design.means(theta, first, int(times[-1]) + 1).transpose(0, 2, 1)[:, times - first]
    expected = parts[:ZI] * np.exp(mean + np.diagonal(covariance, 0, 1, 2) / 2).T[..., None]
    total = expected.sum(0)
    spread = np.einsum("ati,tab,bti->ti", expected, np.expm1(covariance), expected)
    family = design.family(theta)
    overdisp = family.overdisp + (1 + family.overdisp) * spread / np.where(total > 0, total, 1) ** 2
    return with_overdisp(family, overdisp).forecast(parts, total)


def sampled(beliefs: Beliefs, rows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """From these rows of the beliefs, with standard normal `noise` on (..., row, series)."""
    roots = np.linalg.cholesky(beliefs.covariance[rows])
    return beliefs.mean[rows] + (roots @ noise[..., None])[..., 0]


def carried_on(first: np.ndarray, laws: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """On (sample, step, series), like the standard normal `noise`, from the `first` step's."""
    deviation, rho = laws.T
    shocks = noise * deviation
    shocks[:, 0] = first
    for t in range(1, noise.shape[1]):
        shocks[:, t] += rho * shocks[:, t - 1]
    return shocks
