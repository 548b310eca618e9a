"""Distributions of the weight over lags min_lag, ..., max_lag (Bracher and Held 2022)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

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


def by_differences(function: Callable[[np.ndarray], Any], theta: np.ndarray) -> Derivatives:
    """Values (n), gradients (k, n) and Hessians (k, k, n)."""
    sizes = 1e-4 * np.maximum(np.abs(theta), 0.1)
    steps = np.diag(sizes)

    def at(step: np.ndarray) -> np.ndarray:
        return np.asarray(function(theta + step), dtype=float)

    values = at(np.zeros_like(theta))
    first = np.reshape([at(a) - at(-a) for a in steps], (theta.size, values.size))
    second = np.reshape(
        [[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for b in steps] for a in steps],
        (theta.size, *first.shape),
    )
    return values, first / (2 * sizes[:, None]), second / (4 * np.outer(sizes, sizes)[..., None])


@dataclass(frozen=True)
class _EstimatedLag:
    max_lag: int
    _: KW_ONLY
    min_lag: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "min_lag", check_integer("min_lag", self.min_lag))
        object.__setattr__(
            self, "max_lag", check_integer("max_lag", self.max_lag, self.min_lag + 1)
        )

    @property
    def _count(self) -> int:
        return self.max_lag - self.min_lag + 1


@dataclass(frozen=True)
class LagFunction(_EstimatedLag):
    """Base class of lag distributions of your own. A subclass defines `start` and `weights`.

    Parameters
    ----------
    max_lag
        The longest lag.
    min_lag
        The shortest.
    """

    def start(self) -> dict[str, float]:
        """Name the parameters. Any real value of them must be allowed.

        Returns
        -------
        dict
            The start value of each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define start().")

    def weights(self, theta: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Compute the weight of each lag. They are scaled to sum to 1 afterwards.

        Parameters
        ----------
        theta
            The parameters, in the order of `start`.
        lags
            The lags, in steps.

        Returns
        -------
        numpy.ndarray
            One for each lag, not negative.
        """
        raise NotImplementedError(f"{type(self).__name__} must define weights().")

    def _start(self) -> dict[str, float]:
        start = {name: float(value) for name, value in self.start().items()}
        if not np.isfinite(self._shares(np.array(list(start.values())))).all():
            raise ModelError(
                f"{type(self).__name__}.weights must give one finite weight, not negative, for "
                "each lag, and not all 0. At the start values it does not."
            )
        return start

    def _shares(self, theta: np.ndarray) -> np.ndarray:
        """NaN makes the likelihood NaN, and the step that led here is taken back."""
        lags = np.arange(self.min_lag, self.max_lag + 1.0)
        values = np.asarray(self.weights(theta, lags), dtype=float)
        usable = values.shape == lags.shape and values.min() >= 0 and 0 < values.sum() < np.inf
        return values / values.sum() if usable else np.full(lags.size, np.nan)

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        return by_differences(self._shares, theta)


@dataclass(frozen=True)
class GeometricLag(_EstimatedLag):
    """Lag weights w_q ∝ (1 - p)^(q - min_lag), with the parameter ``lags.logit_p``.

    Parameters
    ----------
    max_lag
        The longest lag.
    min_lag
        The shortest.

    References
    ----------
    Bracher and Held (2022), as in the R package hhh4addon.
    """

    def _start(self) -> dict[str, float]:
        return {"logit_p": 0.0}

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        steps = np.arange(self._count)
        log_rest = -np.logaddexp(0, theta[0])
        p, rest = math.exp(-np.logaddexp(0, -theta[0])), math.exp(log_rest)
        return _normalised(steps * log_rest, -p * steps[None], -p * rest * steps[None, None])


@dataclass(frozen=True)
class PoissonLag(_EstimatedLag):
    """Lag weights ∝ m^k / k! at k = q - min_lag, with the parameter ``lags.log_m``.

    Parameters
    ----------
    max_lag
        The longest lag.
    min_lag
        The shortest.

    References
    ----------
    Bracher and Held (2022), as in the R package hhh4addon.
    """

    def _start(self) -> dict[str, float]:
        return {"log_m": math.log(self._count / 4)}

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        steps = np.arange(self._count, dtype=float)
        log_factorials = np.cumsum(np.log(np.maximum(steps, 1)))
        return _normalised(steps * theta[0] - log_factorials, steps[None], np.zeros((1, 1, 1)))


@dataclass(frozen=True)
class FreeLag(_EstimatedLag):
    """A weight per lag: ``lags.log_w2`` and so on are logs of the ratio to the first.

    Parameters
    ----------
    max_lag
        The longest lag.
    min_lag
        The shortest.
    """

    def __post_init__(self) -> None:
        check_integer("FreeLag's max_lag", self.max_lag, 2, maximum=MOST_FREE_WEIGHTS)
        super().__post_init__()

    def _start(self) -> dict[str, float]:
        return {f"log_w{self.min_lag + k}": -0.5 * math.log(k + 1) for k in range(1, self._count)}

    def _derivatives(self, theta: np.ndarray) -> Derivatives:
        return _normalised(np.append(0, theta), np.eye(self._count)[1:], np.zeros((1, 1, 1)))


@dataclass(frozen=True)
class FixedLag:
    """Known lag weights, such as a serial interval.

    Parameters
    ----------
    weights
        For the shortest lag, the next, and so on. They are scaled to sum to 1.
    min_lag
        The shortest lag.
    """

    weights: Sequence[float]
    _: KW_ONLY
    min_lag: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "min_lag", check_integer("min_lag", self.min_lag))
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
        return self.min_lag + len(self.weights) - 1

    def _start(self) -> dict[str, float]:
        return {}

    def _derivatives(self, _: np.ndarray) -> Derivatives:
        weights = np.array(self.weights) / sum(self.weights)
        return weights, np.empty((0, weights.size)), np.empty((0, 0, weights.size))


LagDistribution = GeometricLag | PoissonLag | FreeLag | FixedLag | LagFunction
