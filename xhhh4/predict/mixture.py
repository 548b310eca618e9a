"""One step ahead where some effects are unknown: the moments of the mixture over them."""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.families.forecast import CountForecast
from xhhh4.kernels.rates import ZI
from xhhh4.predict.filtering import filtered, with_overdisp
from xhhh4.predict.unseen import Carried

_NODES = 20
# The squared coefficient of variation of a mean whose log has a deviation of about 0.65.
_ROUGH = 0.5


def one_step(estimate: Estimate, times: np.ndarray) -> tuple[CountForecast, np.ndarray]:
    """The family's distribution of each cell on (time, unit), given the counts before it.

    If effects are filtered or unseen, it has the mean and the variance of the mixture. The
    second result marks the times at which unseen effects vary too much for it to have its shape.
    """
    design, span = estimate.design, slice(int(times[0]), int(times[-1]) + 1)
    rough = np.zeros(times.size, dtype=bool)
    if not design.parameters.has_effects:
        return design.forecast(estimate.theta, times), rough
    carried, rows = Carried(estimate, design), times - span.start
    theta, unseen = carried.theta(estimate.theta), carried.unseen(span)
    if unseen is None and not design.parameters.filtered:
        return design.forecast(theta, times), rough
    # Of the log rates, on (time, unit or 1, rate) and (time, unit or 1, rate, rate).
    mean, covariance = np.zeros((times.size, 1, ZI + 1)), np.zeros((times.size, 1, ZI + 1, ZI + 1))
    if design.parameters.filtered:
        laws, series = estimate.transitions, np.append(design.series_by_kind, -1)
        beliefs = filtered(design, theta, laws, span.start - 1, span.stop - 1).carried_on(laws)[
            rows
        ]
        # A last series of zeros stands for none.
        mean[:, 0] = np.pad(beliefs.mean, ((0, 0), (0, 1)))[:, series]
        padded = np.pad(beliefs.covariance, ((0, 0), (0, 1), (0, 1)))
        covariance[:, 0] = padded[:, series][..., series]
    if unseen is not None:
        covariance = covariance + unseen.covariance(span)[rows]
    parts = design.means(theta, span.start, span.stop).transpose(2, 1, 0)[rows]
    expected = parts[..., :ZI] * np.exp(mean + np.diagonal(covariance, 0, 2, 3) / 2)[..., :ZI]
    if covariance[..., ZI, ZI].any():
        _mix_extra_zeros(parts[..., ZI], expected, covariance[..., ZI, :])
    total, family = expected.sum(-1), design.family(theta)
    spread = np.einsum("...a,...ab,...b", expected, np.expm1(covariance[..., :ZI, :ZI]), expected)
    if unseen is not None:
        rough = (spread > _ROUGH * total**2).any(1)
    overdisp = family.overdisp + (1 + family.overdisp) * spread / np.where(total > 0, total, 1) ** 2
    return with_overdisp(family, overdisp).forecast(np.moveaxis(parts, -1, 0), total), rough


def _mix_extra_zeros(odds: np.ndarray, expected: np.ndarray, covariance: np.ndarray) -> None:
    """Put in place the odds of the mixture, and the parts of its mean where there is no such zero.

    `covariance` is that of the log odds with each log rate.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    # Weighting a normal by the exponential of a rate moves the log odds by their covariance.
    shifts = np.concatenate([covariance[..., :ZI], np.zeros_like(covariance[..., :1])], axis=-1)
    kept = np.zeros((*odds.shape, ZI + 1))
    for node, weight in zip(nodes, weights / weights.sum()):
        kept += weight / (
            1 + odds[..., None] * np.exp(shifts + np.sqrt(covariance[..., ZI:]) * node)
        )
    expected *= kept[..., :ZI] / kept[..., ZI:]
    odds[:] = np.maximum(1 / kept[..., ZI] - 1, 0)
