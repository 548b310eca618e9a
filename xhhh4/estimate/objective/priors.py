"""Normal priors on some entries of a vector."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Priors(NamedTuple):
    place: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def on(cls, names: Sequence[str], by_name: Mapping[str, Sequence[float]]) -> "Priors":
        """`by_name` has means and deviations, perhaps also for other names."""
        place = [k for k, name in enumerate(names) if name in by_name] if by_name else []
        mean, deviation = np.array([by_name[names[k]] for k in place]).reshape(-1, 2).T
        return cls(np.array(place, dtype=np.int64), mean, deviation**-2.0)

    def log_density(self, values: np.ndarray) -> float:
        """Up to a constant."""
        return (
            -0.5 * float(self.precision @ (values[self.place] - self.mean) ** 2)
            if self.place.size
            else 0.0
        )

    def slope(self, values: np.ndarray) -> np.ndarray:
        return self.precision * (self.mean - values[self.place])
