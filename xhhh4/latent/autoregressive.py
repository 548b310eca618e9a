"""A stationary AR(1) series, with the log deviation of its innovations and atanh(rho)."""

import math
from collections.abc import Sequence

import numpy as np

from xhhh4.latent.prior import Finding, Hyperparameter, Prior, Quantity, Subject, has_vanished
from xhhh4.linear.entries import Entries

# rho = 0.9993
_LARGEST_ATANH = 4.0
# It moves all units at once, and is seldom as large as the differences between units.
_SHARE = 0.25


class Autoregressive(Prior):
    is_filtered = True

    def __init__(self, subject: Subject, times: int, title: str) -> None:
        """`title` names it in sentences."""
        self.subjects, self._times, self._title = [subject], times, title
        deviation, rho = f"sd({subject.name})", f"rho({subject.name})"
        self.hyperparameters = [
            Hyperparameter(deviation, times, share=_SHARE),
            Hyperparameter(rho, times, False, -_LARGEST_ATANH, _LARGEST_ATANH),
        ]
        self.quantities = [Quantity(deviation, None), Quantity(rho, None, np.tanh)]

    def matrices(self) -> Entries:
        """There are three: for the two ends, between them, and next to the diagonal."""
        t = np.arange(self._times)
        diagonal = Entries.of(t, t, (t > 0) & (t < t[-1]), 1.0)
        beside = [Entries.of(a, b, 2, 1.0) for a, b in ((t[1:], t[:-1]), (t[:-1], t[1:]))]
        return Entries.joined([diagonal, *beside])

    def transition(self, values: Sequence[float]) -> tuple[float, float]:
        return math.exp(values[0]), math.tanh(values[1])

    def weights(self, values: Sequence[float]) -> tuple[Sequence[float], float]:
        precision, rho = math.exp(-2 * values[0]), math.tanh(values[1])
        log_determinant = math.log1p(-(rho**2)) - 2 * self._times * values[0]
        return [precision, precision * (1 + rho**2), -precision * rho], log_determinant

    def slopes(self, values: Sequence[float]) -> tuple[Sequence[Sequence[float]], Sequence[float]]:
        weights, rho = self.weights(values)[0], math.tanh(values[1])
        bend = weights[0] * (1 - rho**2)
        in_weights = [[-2 * weight for weight in weights], [0.0, 2 * rho * bend, -bend]]
        return in_weights, [-2 * self._times, -2 * rho]

    def reported(self, values: Sequence[float]) -> list[float]:
        return list(values)

    def findings(self, values: Sequence[float], flat: Sequence[bool]) -> list[Finding]:
        deviation, rho = self.transition(values)
        if has_vanished(deviation, flat[0]):
            return self.subjects[0]._replace(name=self._title).findings(0.0, True)
        if abs(rho) > 0.999:
            remedy = "Add a trend or a season, or give it a prior."
            return [Finding(f"rho of {self._title} tends to {rho:+.0f}. {remedy}", False)]
        return []
