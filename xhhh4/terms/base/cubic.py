"""Cubic splines that are given by their values at the knots."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xhhh4.errors import ModelError

#: Each knot is a column, and columns that vary by unit and time cost their square.
MOST_KNOTS = 100


def checked_knots(term: str, knots: Any, least: int) -> np.ndarray:
    """The knots that a user wrote, in ascending order."""
    try:
        values = np.sort(np.array(knots, dtype=float))
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all() or (np.diff(values) == 0).any():
        raise ModelError(f"knots in {term} must be a list of different numbers.")
    if not least <= values.size <= MOST_KNOTS:
        raise ModelError(f"{term} has {values.size:,} knots, and needs {least} to {MOST_KNOTS}.")
    return values


def natural_values(knots: np.ndarray, constant: bool = False) -> np.ndarray:
    """The columns of R's `ns` at the knots, which include both ends, on (knot, spline).

    They are the combinations of B-splines that have no bend at either end. Without the `constant`,
    the first B-spline is left out, and all are 0 at the first knot.
    """
    padded = np.pad(knots, 3, "edge")
    splines = scipy.interpolate.BSpline(padded, np.eye(knots.size + 2)[:, int(not constant) :], 3)
    straight = np.linalg.qr(splines(knots[[0, -1]], 2).T, "complete")[0][:, 2:]
    return np.asarray(splines(knots) @ straight)


@dataclass(frozen=True, eq=False)
class CubicSplines:
    """Natural splines, which are linear beyond the knots, or periodic ones."""

    knots: np.ndarray
    #: On (knot, spline). If periodic, the last knot is the first again, and has no row.
    values: np.ndarray

    @property
    def is_periodic(self) -> bool:
        return len(self.values) < self.knots.size

    @cached_property
    def _curves(self) -> Any:
        values = np.concatenate([self.values, self.values[: self.is_periodic]])
        kind = "periodic" if self.is_periodic else "natural"
        return scipy.interpolate.CubicSpline(self.knots, values, bc_type=kind)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """One array like `x` for each spline."""
        inside = x if self.is_periodic else x.clip(self.knots[0], self.knots[-1])
        result = self._curves(inside)
        if (beyond := inside != x).any():
            result[beyond] += (x - inside)[beyond][:, None] * self._curves(inside[beyond], 1)
        return np.moveaxis(result, -1, 0)

    def roughness(self) -> np.ndarray:
        """The integral of f'' g'' for each pair of them."""
        bends, widths = self._curves(self.knots, 2), np.diff(self.knots)[:, None]
        # A second derivative is linear between two knots.
        left, right = bends[:-1], bends[1:]
        return (
            np.asarray(
                left.T @ (widths * (2 * left + right)) + right.T @ (widths * (left + 2 * right))
            )
            / 6
        )
