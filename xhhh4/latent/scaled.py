"""Effects with the precision K / sd²: independent ones, CAR effects, walks and splines."""

import math
from collections.abc import Sequence

from xhhh4.errors import ModelError
from xhhh4.latent.correlated import Correlated
from xhhh4.latent.prior import LARGEST_DEVIATION, Finding, Hyperparameter, Prior, Quantity, Subject
from xhhh4.latent.structure import Structure
from xhhh4.linear.entries import Constraints, Entries


class Scaled(Prior):
    def __init__(self, subject: Subject, structure: Structure, kind: str = "iid") -> None:
        """Only terms of one `kind` have the same structure, and can be correlated."""
        self._structure, self._kind, self._rank = structure, kind, structure.rank
        name, upper = f"sd({subject.name})", math.log(LARGEST_DEVIATION) + subject.span
        self.subjects = [subject]
        self.hyperparameters = [
            Hyperparameter(name, structure.rank, upper=upper, span=subject.span)
        ]
        self.quantities = [Quantity(name, subject.name)]

    def matrices(self) -> Entries:
        return self._structure.entries

    def constraints(self) -> Constraints:
        return self._structure.constraints

    def weights(self, values: Sequence[float]) -> tuple[Sequence[float], float]:
        log_determinant = self._structure.log_determinant - 2 * self._rank * values[0]
        return [math.exp(-2 * values[0])], log_determinant

    def slopes(self, values: Sequence[float]) -> tuple[Sequence[Sequence[float]], Sequence[float]]:
        return [[-2 * math.exp(-2 * values[0])]], [-2 * self._rank]

    def reported(self, values: Sequence[float]) -> list[float]:
        return [values[0] + math.log(self.subjects[0].scale)]

    def findings(self, values: Sequence[float], flat: Sequence[bool]) -> list[Finding]:
        return self.subjects[0].findings(math.exp(values[0]), flat[0])

    def joined(self, others: Sequence[Prior]) -> Prior:
        if not all(isinstance(other, Scaled) and other._kind == self._kind for other in others):
            raise ModelError("corr='all' cannot correlate iid with CAR effects. Use one type.")
        return Correlated([prior.subjects[0] for prior in (self, *others)], self._structure)
