"""Distributions of the weight over lags 1, ..., max_lag (Bracher and Held 2022)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xhhh4.errors import ModelError, check_integer

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]

#: Their second derivatives grow with the cube of this.
MOST_FREE_WEIGHTS = 200


def _normalised(log_weights: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> Derivatives:
    """Softmax and its derivatives, from those of the log weights: (k, lag) and (k, k, lag)."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    centred = slopes - (slopes @ weights)[:, None]
    second = centred[:, None] * centred[None] + bends
    return weights, centred * weights, (second - (second @ weights)[..., None]) * weights


@dataclass(frozen=True)
class _EstimatedLag:
    max_lag: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_lag", check_integer("max_lag", self.max_lag, 2))


@dataclass(frozen=True)
class GeometricLag(_EstimatedLag):
    """Lag weights w_q ∝ (1 - p)^(q - 1), with the parameter ``lags.logit_p``.

    Parameters
    ----------
    max_lag
        The longest lag.
    """

    def _start(self) -> dict[str, float]:
        return {"logit_p": 0.0}

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        steps = np.arange(self.max_lag)
        log_rest = -np.logaddexp(0, theta[0])
        p, rest = math.exp(-np.logaddexp(0, -theta[0])), math.exp(log_rest)
        return _normalised(steps * log_rest, -p * steps[None], -p * rest * steps[None, None])


@dataclass(frozen=True)
class PoissonLag(_EstimatedLag):
    """Lag weights w_q ∝ m^(q - 1) / (q - 1)!, with the parameter ``lags.log_m``.

    Parameters
    ----------
    max_lag
        The longest lag.
    """

    def _start(self) -> dict[str, float]:
        return {"log_m": math.log(self.max_lag / 4)}

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        steps = np.arange(self.max_lag, dtype=float)
        log_factorials = np.cumsum(np.log(np.maximum(steps, 1)))
        return _normalised(steps * theta[0] - log_factorials, steps[None], np.zeros((1, 1, 1)))


@dataclass(frozen=True)
class FreeLag(_EstimatedLag):
    """A weight per lag: ``lags.log_w2`` and so on are logs of the ratio to the first.

    Parameters
    ----------
    max_lag
        The longest lag.
    """

    def __post_init__(self) -> None:
        check_integer("FreeLag's max_lag", self.max_lag, 2, maximum=MOST_FREE_WEIGHTS)
        super().__post_init__()

    def _start(self) -> dict[str, float]:
        return {f"log_w{q}": -0.5 * math.log(q) for q in range(2, self.max_lag + 1)}

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        return _normalised(np.append(0, theta), np.eye(self.max_lag)[1:], np.zeros((1, 1, 1)))


@dataclass(frozen=True)
class FixedLag:
    """Known lag weights, such as a serial interval.

    Parameters
    ----------
    weights
        For lags 1, 2, and so on. They are scaled to sum to 1.
    """

    weights: Sequence[float]

    def __post_init__(self) -> None:
        try:
            values = np.asarray(self.weights, dtype=float)
        except (TypeError, ValueError):
            values = np.array([])
        if values.ndim != 1 or not (
            np.isfinite(values).all() and values.min(initial=0) >= 0 < values.sum()
        ):
            raise ModelError(
                f"FixedLag needs a list of finite weights, none negative and not all 0, not "
                f"{self.weights!r}."
            )
        object.__setattr__(self, "weights", tuple(values.tolist()))

    @property
    def max_lag(self) -> int:
        """The longest lag."""
        return len(self.weights)

    def _start(self) -> dict[str, float]:
        return {}

    def _derivatives(self, _: np.ndarray) -> Derivatives:
        weights = np.array(self.weights) / sum(self.weights)
        return weights, np.empty((0, self.max_lag)), np.empty((0, 0, self.max_lag))


LagDistribution = GeometricLag | PoissonLag | FreeLag | FixedLag
