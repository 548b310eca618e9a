"""The contract of a prior.

Effects are normal with mean 0 and the precision P = sum of w[k] S[k]. The sparse matrices S are
fixed, and the weights w are functions of a few hyperparameters. So the engine lays out its sparse
system once, and its passes over the cells know nothing of any prior.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xhhh4.errors import ModelError, listed
from xhhh4.linear.entries import Constraints, Entries

#: Limits of a deviation. Below the first, rounding swamps the gradient.
SMALLEST_DEVIATION, LARGEST_DEVIATION = 1e-3, 100.0


class Hyperparameter(NamedTuple):
    """A number that the search moves: by default, the log of a deviation of log rates."""

    #: Unique in a model. Saved fits go by it.
    key: str
    #: About how many independent effects tell of it.
    rank: int
    is_deviation: bool = True
    lower: float = math.log(SMALLEST_DEVIATION)
    upper: float = math.log(LARGEST_DEVIATION)
    #: For a deviation, its size at the start beside that of the others. All else starts at 0.
    share: float = 1.0
    #: See `Subject.span`.
    span: float = 0.0


class Quantity(NamedTuple):
    """A row of `Fit.variances`."""

    name: str
    #: The term under which it is listed; None lists it after those of all terms.
    term: str | None
    #: From the unbounded scale, on which it has its limits and takes a prior, to its own.
    transform: Callable[[np.ndarray], np.ndarray] = np.exp
    takes_prior: bool = True


class Subject(NamedTuple):
    """A random term, as its prior speaks of it."""

    name: str
    #: What it means that its variance vanishes, and what to do then.
    if_vanished: str
    #: What to do if its variance grows without limit.
    if_unbounded: str = "Give it fixed coefficients in its place."
    #: An effect times this is on the scale that users see.
    scale: float = 1.0
    #: A name that will do in a correlation with another term that has one.
    short: str | None = None
    #: For a curve, the log of the deviation at which even its finest bends have the size 1. Such a
    #: term can have a maximum for each scale of detail.
    span: float = 0.0

    def findings(self, deviation: float, is_flat: bool) -> list["Finding"]:
        """Say whether its deviation is at a limit."""
        if deviation > 0.99 * LARGEST_DEVIATION * math.exp(self.span):
            text = f"The variance of {self.name} grows without limit. {self.if_unbounded}"
            return [Finding(text, is_simpler=False)]
        if has_vanished(deviation, is_flat):
            text = f"The variance of {self.name} vanishes or is not determined: {self.if_vanished}"
            return [Finding(text)]
        return []


class Finding(NamedTuple):
    """A sentence on a hyperparameter that ended at a limit."""

    text: str
    #: Whether that limit is a sound, simpler model.
    is_simpler: bool = True


def has_vanished(deviation: float, is_flat: bool) -> bool:
    return deviation < 3 * SMALLEST_DEVIATION or is_flat


class Prior(ABC):
    """The distribution of the effects of one or more terms, which are numbered term after term.

    `values` are always those of its `hyperparameters`.
    """

    subjects: list[Subject]
    hyperparameters: list[Hyperparameter]
    quantities: list[Quantity]
    #: Whether predictions filter its effects from the counts, by `transition`. If not, they take
    #: them from the fit.
    is_filtered = False

    @abstractmethod
    def matrices(self) -> Entries:
        """Both triangles of all S[k], with k as the origin."""

    def constraints(self) -> Constraints:
        """What pins down the directions that P leaves free."""
        return Constraints()

    @abstractmethod
    def weights(self, values: Sequence[float]) -> tuple[Sequence[float], float]:
        """w, and the log-determinant of P bordered by the constraints."""

    @abstractmethod
    def slopes(self, values: Sequence[float]) -> tuple[Sequence[Sequence[float]], Sequence[float]]:
        """The derivatives of both results of `weights`, hyperparameter by hyperparameter."""

    @abstractmethod
    def reported(self, values: Sequence[float]) -> list[float]:
        """The `quantities` on their unbounded scales."""

    @abstractmethod
    def findings(self, values: Sequence[float], flat: Sequence[bool]) -> list[Finding]:
        """What is at a limit. `flat` marks the hyperparameters that the data do not determine."""

    def scaled(self, values: Sequence[float], factor: float) -> list[float]:
        """The hyperparameters at which the effects are so many times as large."""
        kinds = zip(values, self.hyperparameters)
        return [value + math.log(factor) * each.is_deviation for value, each in kinds]

    def covariance(self, values: Sequence[float]) -> np.ndarray:
        """Between its terms at one level, as users see them."""
        return np.exp([[2 * self.reported(values)[0]]])

    def shrinkage(self, values: Sequence[float], traces: np.ndarray) -> Sequence[float]:
        """Per term, its share of trace(V P), given each trace(V S[k]) for a covariance V."""
        return [float(traces @ self.weights(values)[0])]

    def transition(self, values: Sequence[float]) -> tuple[float, float]:
        """If `is_filtered`: the deviation of a step in time, and the share that is carried on."""
        raise NotImplementedError

    def joined(self, others: Sequence["Prior"]) -> "Prior":
        """One prior under which its term is correlated with those of the others."""
        names = listed(prior.subjects[0].name for prior in (self, *others))
        raise ModelError(f"{names} cannot be correlated. Use corr='none'.")
