"""One step ahead where some effects are unknown: the mixture over them."""

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.estimate import Estimate
from xhhh4.families import with_overdisp
from xhhh4.families.mixed import Mixed
from xhhh4.kernels.rates import ZI
from xhhh4.predict.filtering import filtered
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.unseen import Carried

_NODES = 20
_OF_EFFECTS = Mixed.VARIABLES[2:]


def variables_of(design: Design) -> tuple[str, ...]:
    """The names that `one_step` gives, whichever times are fitted and predicted."""
    parameters = design.parameters
    own = design.family(np.zeros(parameters.size)).distribution.VARIABLES
    # An intercept by unit is unseen only if the unit has no counts.
    has_gaps = parameters.has_effects and np.isnan(design.frame.counts).any()
    return (*own, *_OF_EFFECTS) if has_gaps or not parameters.is_classical else own


def one_step(estimate: Estimate, times: np.ndarray) -> dict[str, np.ndarray | float]:
    """The variables of each cell's distribution on (time, unit), given the counts before it."""
    design, span = estimate.design, slice(int(times[0]), int(times[-1]) + 1)
    unmixed: dict[str, np.ndarray | float] = dict.fromkeys(_OF_EFFECTS, 0.0)
    are_all_seen = design.parameters.is_classical and estimate.used.any(1).all()
    if not design.parameters.has_effects or are_all_seen:
        return unmixed | design.forecast(estimate.theta, times).variables()
    carried, rows = Carried(Fitted.of(estimate), design), times - span.start
    theta, unseen = carried.theta(estimate.theta), carried.unseen(span)
    if unseen is None and not design.parameters.filtered:
        return unmixed | design.forecast(theta, times).variables()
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
    parts, family = design.given_the_past(theta, span.start, span.stop)
    overdisp = np.broadcast_to(family.overdisp, parts.T.shape[:2])[rows]
    parts = parts.T[rows]
    expected = parts[..., :ZI] * np.exp(mean + np.diagonal(covariance, 0, 2, 3) / 2)[..., :ZI]
    if covariance[..., ZI, ZI].any():
        _mix_extra_zeros(parts[..., ZI], expected, covariance[..., ZI, :])
    total = expected.sum(-1)
    shares = expected / np.where(total > 0, total, 1)[..., None]
    spread, *of_effects = _one_factor(shares, np.expm1(covariance[..., :ZI, :ZI]))
    family = with_overdisp(family, overdisp + (1 + overdisp) * spread)
    forecast = family.forecast(np.moveaxis(parts, -1, 0), total)
    return {**forecast.variables(), **dict(zip(_OF_EFFECTS, of_effects))}


def _one_factor(shares: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, ...]:
    """For shares of the mean with lognormal factors: their variance, and one such share and factor.

    `covariance` is that of the factors. The one has the same three moments, and is exact if the
    others are all the same or constant.
    """
    pulls = np.einsum("...ab,...b->...a", covariance, shares)
    variance, scaled = np.maximum((shares * pulls).sum(-1), 0), covariance * shares[..., None]
    third = 3 * (shares * pulls**2).sum(-1) + np.trace(scaled @ scaled @ scaled, 0, -2, -1)
    with np.errstate(all="ignore"):
        # A lognormal's skewness is 3 c + c^3, for its coefficient of variation c.
        variation = np.fmax(2 * np.sinh(np.arcsinh(third / variance**1.5 / 2) / 3), variance**0.5)
        variation[variance < 1e-30] = 0
        share = np.where(variation == 0, 0, variance**0.5 / variation)
    return variance, share, np.sqrt(np.log1p(variation**2))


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
