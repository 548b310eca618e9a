"""Terms on the same levels whose effects are correlated: the precision is inverse(L L') x K.

The hyperparameters are the entries of the Cholesky factor L row by row, the diagonal as logs.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from xhhh4.kernels.linear import invert_root
from xhhh4.latent.prior import (
    LARGEST_DEVIATION,
    Finding,
    Hyperparameter,
    Prior,
    Quantity,
    Subject,
    has_vanished,
)
from xhhh4.latent.structure import Structure
from xhhh4.linear.entries import Constraints, Entries


class Correlated(Prior):
    def __init__(self, subjects: list[Subject], structure: Structure) -> None:
        self.subjects, self._structure, self._count = subjects, structure, len(subjects)
        cells, rank = [(r, c) for r in range(self._count) for c in range(r + 1)], structure.rank
        self._diagonal = [k for k, (r, c) in enumerate(cells) if r == c]
        keys = [f"root({subjects[r].name},{subjects[c].name})" for r, c in cells]
        off_diagonal = False, -LARGEST_DEVIATION, LARGEST_DEVIATION
        self.hyperparameters = [
            Hyperparameter(key, rank) if r == c else Hyperparameter(key, rank, *off_diagonal)
            for key, (r, c) in zip(keys, cells)
        ]
        # Only the first deviation is a hyperparameter by itself.
        self.quantities = [
            Quantity(f"sd({subject.name})", subject.name, takes_prior=k == 0)
            for k, subject in enumerate(subjects)
        ]
        for a, b in itertools.combinations(subjects, 2):
            pair = f"{a.short},{b.short}" if a.short and b.short else f"{a.name},{b.name}"
            self.quantities.append(Quantity(f"cor({pair})", None, np.tanh, takes_prior=False))
        self._in_log_determinant = [-2.0 * rank * (r == c) for r, c in cells]

    def matrices(self) -> Entries:
        (a, b, _, weight), size = self._structure.entries, self._structure.size
        row, column = np.indices((self._count, self._count)).reshape(2, -1, 1)
        return Entries.of(a + row * size, b + column * size, row * self._count + column, weight)

    def constraints(self) -> Constraints:
        return self._structure.repeated(self._count).constraints

    def weights(self, values: Sequence[float]) -> tuple[Sequence[float], float]:
        logs = sum(values[k] for k in self._diagonal)
        log_determinant = self._count * self._structure.log_determinant
        return (
            _expanded(self._count, *values)[2].ravel().tolist(),
            log_determinant - 2 * self._structure.rank * logs,
        )

    def slopes(self, values: Sequence[float]) -> tuple[Sequence[Sequence[float]], Sequence[float]]:
        slopes = _expanded(self._count, *values)[3:].reshape(len(values), -1)
        return slopes.tolist(), self._in_log_determinant

    def covariance(self, values: Sequence[float]) -> np.ndarray:
        root = _expanded(self._count, *values)[0] * [[subject.scale] for subject in self.subjects]
        return np.asarray(root @ root.T)

    def shrinkage(self, values: Sequence[float], traces: np.ndarray) -> Sequence[float]:
        """Each term counts with what it adds to those before it, so no share is out of range."""
        inverse = _expanded(self._count, *values)[1]
        return list(np.diag(inverse @ traces.reshape(inverse.shape) @ inverse.T))

    def reported(self, values: Sequence[float]) -> list[float]:
        covariance = self.covariance(values)
        deviations = np.sqrt(np.diag(covariance))
        correlations = covariance / np.outer(deviations, deviations)
        return [*np.log(deviations), *np.arctanh(correlations[np.triu_indices(self._count, 1)])]

    def scaled(self, values: Sequence[float], factor: float) -> list[float]:
        moved = super().scaled(values, factor)
        return [x if k in self._diagonal else x * factor for k, x in enumerate(moved)]

    def findings(self, values: Sequence[float], flat: Sequence[bool]) -> list[Finding]:
        root, found = _expanded(self._count, *values)[0], []
        for k, (subject, at) in enumerate(zip(self.subjects, self._diagonal)):
            own = math.exp(values[at])
            if has_vanished(own, flat[at]) and np.abs(root[k, :k]).max(initial=0) > 10 * own:
                text = f"{subject.name} is perfectly correlated with the other random effects."
                found.append(Finding(f"{text} Use corr='none', or drop one of them."))
            else:
                found += subject.findings(own, flat[at])
        return found


@lru_cache(maxsize=16)
def _expanded(count: int, *values: float) -> np.ndarray:
    """The results of `invert_root`, which the weights and their slopes both need."""
    out = np.zeros((3 + len(values), count, count))
    invert_root(np.array(values), out)
    return out
