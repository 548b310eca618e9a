"""Terms that read the counts, recomputed step by step along simulated paths."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhhh4.terms.base.expressions import Evaluator
from xhhh4.terms.base.frame import Frame
from xhhh4.terms.base.meaning import Source


@dataclass(frozen=True, eq=False)
class Follower:
    """A product of parts that multiplies a slot's coefficient, or else the rate itself."""

    #: The predictor, by its place in the design and as one of AR, NE, END and ZI.
    predictor: int
    kind: int
    slot: int | None
    parts: tuple[np.ndarray | Source, ...]


class PointEvaluator(Evaluator):
    """Evaluates with what a fit learned, on values that `_variable` gives at the lag in hand."""

    _has_all_times = False

    def __init__(self, frame: Frame, learned: dict[str, Any]) -> None:
        super().__init__(frame, np.empty(0, dtype=bool), 0, learned)
        self._columns: dict[Any, np.ndarray] = {}

    def source(self, source: Source) -> np.ndarray:
        """Its values. A basis is computed once for all its columns, and is NaN off its domain."""
        basis = source.basis
        if basis is None:
            return self.numbers(source.tree)
        if basis not in self._columns:
            self._columns[basis] = self._all_columns(source, basis)
        return self._columns[basis][source.column]

    def _all_columns(self, source: Source, basis: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        def at(lag: int) -> np.ndarray:
            values = self._shifted(source.tree, lag)
            usable = np.isfinite(values) if values.dtype.kind == "f" else True
            return np.where(usable, basis(np.where(usable, values, 0)), np.nan)

        if source.lag_weights is None:
            return at(0)
        # A curve by lag has many values at one lag only, and the others are not broadcast.
        by_shape: dict[tuple[int, ...], np.ndarray] = {}
        for lag, weights in source.lag_weights.items():
            part = at(lag)[:, None] * weights[:, None, None]
            by_shape[part.shape] = by_shape.get(part.shape, 0) + part
        return np.concatenate(list(np.asarray(sum(by_shape.values()))))


class PathEvaluator(PointEvaluator):
    """Evaluates at one time on many paths: values are on (sample or 1, unit or 1)."""

    def __init__(
        self, frame: Frame, learned: dict[str, Any], paths: np.ndarray, first: int
    ) -> None:
        """`paths` is on (sample, time, unit) from the time `first`, and fills as it goes."""
        super().__init__(frame, learned)
        self._paths, self._first_time, self._now = paths, first, first
        self._windows: dict[tuple[ast.expr, int, int, int], tuple[int, np.ndarray]] = {}

    def factors(
        self, followers: list[Follower], coefficients: np.ndarray, time: int, out: np.ndarray
    ) -> None:
        """What multiplies each rate, as out[kind, sample, unit]; not finite outside a domain.

        `coefficients` are on (sample or 1, unit, slot).
        """
        self._now, self._columns = time, {}
        for kind in {follower.kind for follower in followers}:
            exponent, exposure = np.zeros(out.shape[1:]), None
            for follower in (f for f in followers if f.kind == kind):
                value = self._part(follower.parts[0])
                for part in follower.parts[1:]:
                    value = value * self._part(part)
                if follower.slot is None:
                    exposure = np.where(value < 0, np.nan, value)
                else:
                    exponent += coefficients[..., follower.slot] * value
            # An infinite term cannot exist, which its exponential would hide.
            np.exp(exponent, out=out[kind])
            out[kind][np.isinf(exponent)] = np.nan
            if exposure is not None:
                out[kind] *= np.where(np.isinf(exposure), np.nan, exposure)

    def _part(self, part: np.ndarray | Source) -> np.ndarray:
        return part[:, self._now] if isinstance(part, np.ndarray) else self.source(part)

    def _variable(self, name: str) -> np.ndarray:
        time = self._now - self._shift
        if name == self.frame.response:
            return self._paths[:, time - self._first_time]
        values = self.frame.variables[name]
        if values.shape[1] > 1 and time < 0:
            return np.full((1, 1), np.nan)
        return values[:, time if values.shape[1] > 1 else 0][None]

    def past(self, x: ast.expr, first: int, last: int) -> np.ndarray:
        """The sum of the step before, plus the value that enters and less the one that leaves."""
        key, now = (x, first, last, self._shift), self._now
        then, total = self._windows.get(key, (None, None))
        if total is not None and then == now - 1:
            total = total + self._shifted(x, first) - self._shifted(x, last + 1)
        if total is None or then not in (now, now - 1) or not np.isfinite(total).all():
            total = sum(
                (self._shifted(x, lag) for lag in range(first + 1, last + 1)),
                self._shifted(x, first),
            )
        self._windows[key] = now, total
        return total
