"""BYM2 (Riebler et al. 2016): N(0, sd² ((1 - mixing) I + mixing K⁺)), with a scaled K.

The first layer of effects is the whole, and the second its spatial part. The search moves the log
deviations of the two parts, so that either end of the mixing is a deviation that vanishes.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from xhhh4.latent.prior import Finding, Hyperparameter, Prior, Quantity, Subject, has_vanished
from xhhh4.latent.structure import Structure
from xhhh4.linear.entries import Constraints, Entries


class Bym2(Prior):
    def __init__(self, subject: Subject, spatial: Structure) -> None:
        self.subjects, self._spatial = [subject], spatial
        self._ranks = spatial.size, spatial.rank
        self.hyperparameters = [
            Hyperparameter(f"{part}({subject.name})", rank, share=math.sqrt(0.5))
            for part, rank in zip(("independent", "spatial"), self._ranks)
        ]
        self.quantities = [
            Quantity(f"sd({subject.name})", subject.name),
            Quantity(f"mixing({subject.name})", subject.name, scipy.special.expit),
        ]

    def matrices(self) -> Entries:
        size, (a, b, _, weight) = self._spatial.size, self._spatial.entries
        row, column = np.indices((2, 2)).reshape(2, -1, 1)
        each, signs = np.arange(size), np.where(row == column, 1.0, -1.0)
        differences = Entries.of(each + row * size, each + column * size, 0, signs)
        return Entries.joined([differences, Entries.of(a + size, b + size, 1, weight)])

    def constraints(self) -> Constraints:
        return self._spatial.constraints.at(self._spatial.size + np.arange(self._spatial.size))

    def weights(self, values: Sequence[float]) -> tuple[Sequence[float], float]:
        logs = sum(rank * value for rank, value in zip(self._ranks, values))
        return [math.exp(-2 * x) for x in values], self._spatial.log_determinant - 2 * logs

    def slopes(self, values: Sequence[float]) -> tuple[Sequence[Sequence[float]], Sequence[float]]:
        independent, spatial = self.weights(values)[0]
        return [[-2 * independent, 0], [0, -2 * spatial]], [-2 * rank for rank in self._ranks]

    def reported(self, values: Sequence[float]) -> list[float]:
        return [math.log(math.hypot(*map(math.exp, values))), 2 * (values[1] - values[0])]

    def findings(self, values: Sequence[float], flat: Sequence[bool]) -> list[Finding]:
        subject, deviations = self.subjects[0], list(map(math.exp, values))
        gone = list(map(has_vanished, deviations, flat))
        found = subject.findings(max(deviations), all(gone))
        if found or not any(gone):
            return found
        limit = "1: all its variation is spatial" if gone[0] else "0: none of it is spatial"
        return [Finding(f"The mixing of {subject.name} tends to {limit}.")]
