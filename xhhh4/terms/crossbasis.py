"""`crossbasis(x, max_lag, ...)`: a distributed lag non-linear term (Gasparrini et al. 2010).

Its columns are the sums over the lags q of B_v(x[t - q]) L_k(q). B is a natural spline without the
constant and L one with it, both with the columns of R's `ns`, so the coefficients are dlnm's.
"""

import ast
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from xhhh4.errors import ModelError, check_integer, counted
from xhhh4.terms.base.columns import MOST_COLUMNS, Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.cubic import MOST_KNOTS, CubicSplines, checked_knots, natural_values
from xhhh4.terms.base.expressions import learned_keys, touched, usable
from xhhh4.terms.base.lag_sums import Deferred, LagSums
from xhhh4.terms.base.meaning import Piece, Source, waves_in
from xhhh4.terms.base.term import Term, option

_DEFAULT_DF = 3
# Ends at the 5th and 95th percentile are in use, and so are inner knots at the 10th and 90th.
_MOST_OUTSIDE = 0.15


class CrossBasis(Term):
    functions = ("crossbasis",)
    in_place_of = (("onebasis", "ns(x, df=3)"),)

    def expand(self, context: Context) -> Expansion:
        names = ("x", "max_lag", "df", "lag_df", "knots", "lag_knots", "min_lag")
        given, name, evaluator = self.arguments(*names, required=2), self.name, context.evaluator
        x, lags = given["x"], self._lags(given, len(context.frame.times))
        weights = self._lag_weights(given, lags)
        df, knots = self._size(given, "df", "knots", _DEFAULT_DF, with_constant=False)
        if df * len(weights) > MOST_COLUMNS:
            raise ModelError(f"{name} has more than the limit of {MOST_COLUMNS:,} columns.")
        # A cell is flawed wherever the plain sum over its lags would be.
        context.cleaned(evaluator.past(x, lags[0], lags[-1]), name)
        values = evaluator.lagged(x, lags[0])
        if values.shape[1] == 1:
            raise ModelError(
                f"{name} needs a variable that varies in time. For one of the units, use ns()."
            )
        basis: Callable[[np.ndarray], np.ndarray] = _Line()
        if knots is None and df > 1:
            knots = evaluator.learn_from_cells(
                name, True, lambda cells: self._quantiles(values, _read_by(cells, len(lags)), df)
            )
        elif knots is not None and name not in evaluator.learned:
            evaluator.learned[name] = knots
            evaluator.doubts += self._doubt_ends(knots, usable(name, values))
        if knots is not None:
            basis = CubicSplines(knots, natural_values(knots))
        sums = LagSums(context.cleaned(values, name), basis, weights)
        source = Source(x, basis, lag_weights=dict(zip(lags, weights.T)))
        first = Piece(name, waves=waves_in(name), scaled_by=learned_keys(x) | {name})
        # One series that all units share is too small to be worth making anew.
        series = sums.rows() if len(values) == 1 else None
        return Expansion(
            [
                context.column(
                    replace(
                        first, name=f"{name}[v{v + 1}.l{k + 1}]", source=replace(source, column=c)
                    ),
                    Deferred(sums, c) if series is None else series[c],
                )
                for c, (v, k) in enumerate(np.ndindex(df, len(weights)))
            ]
        )

    def _lags(self, given: dict[str, ast.expr], times: int) -> range:
        least = check_integer(f"min_lag in {self.name}", option(given, "min_lag", 0), 0)
        most = check_integer(f"max_lag in {self.name}", option(given, "max_lag", None), least)
        if most >= times:
            raise ModelError(f"A lag of {most:,} leaves nothing of the {times} times.")
        return range(least, most + 1)

    def _size(
        self, given: dict[str, ast.expr], df: str, knots: str, default: int, with_constant: bool
    ) -> tuple[int, np.ndarray | None]:
        """The number of a spline's columns, and its knots if they are written out."""
        asked, written = option(given, df, None), option(given, knots, None)
        if asked is not None:
            check_integer(f"{df} in {self.name}", asked, maximum=MOST_KNOTS - 1)
        if written is None:
            return asked or default, None
        values = checked_knots(self.name, written, 2)
        count = values.size - 1 + with_constant
        if asked not in (None, count):
            raise ModelError(
                f"{self.name} has {df}={asked}, but its {knots} give {count}: they include both "
                f"ends. Add the ends, or leave out {df}."
            )
        return count, values

    def _lag_weights(self, given: dict[str, ast.expr], lags: range) -> np.ndarray:
        """On (spline, lag)."""
        default = min(_DEFAULT_DF, len(lags))
        df, knots = self._size(given, "lag_df", "lag_knots", default, with_constant=True)
        if df == 1:
            return np.ones((1, len(lags)))
        if df > len(lags):
            raise ModelError(
                f"{self.name} has {df} splines for {counted(len(lags), 'lag')}. Use a smaller "
                "lag_df, or fewer lag_knots."
            )
        knots = np.linspace(lags[0], lags[-1], df) if knots is None else knots
        if (knots[0], knots[-1]) != (lags[0], lags[-1]):
            raise ModelError(
                f"lag_knots in {self.name} must include both ends: begin with {lags[0]} and end "
                f"with {lags[-1]}."
            )
        weights = CubicSplines(knots, natural_values(knots, constant=True))(np.array(lags, float))
        if np.linalg.matrix_rank(weights, 1e-8) < df:
            raise ModelError(f"lag_knots in {self.name} crowd between whole lags. Use fewer.")
        return weights

    def _doubt_ends(self, knots: np.ndarray, sample: np.ndarray) -> list[str]:
        """dlnm and ns() take the inner knots alone."""
        outside = np.mean((sample < knots[0]) | (sample > knots[-1]))
        doubt = (
            f"The knots of {self.name} include both ends, and it is linear beyond them, where "
            f"{outside:.0%} of the values lie. If these are the inner knots, add "
            f"{sample.min():.4g} and {sample.max():.4g}."
        )
        return [doubt] if outside > _MOST_OUTSIDE else []

    def _quantiles(self, values: np.ndarray, read: np.ndarray, df: int) -> np.ndarray:
        sample = usable(self.name, values, touched(values, read))
        distinct, levels = np.unique(sample), np.linspace(0, 1, df + 1)
        if distinct.size <= df:
            raise ModelError(
                f"{self.name} has df={df}, but its variable takes only "
                f"{counted(distinct.size, 'value')} at the fitted times. Use a smaller df."
            )
        knots = np.quantile(sample, levels)
        # Rain is often 0 in so many cells that its quantiles coincide.
        return knots if (np.diff(knots) > 0).all() else np.quantile(distinct, levels)


class _Line:
    """The basis that is x itself. Each term has its own, since columns are cached by basis."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return x[None]


def _read_by(cells: np.ndarray, lags: int) -> np.ndarray:
    """A mask of the values that lie less than `lags` steps before one of these cells."""
    window: dict[str, Any] = {"axis": 1, "mode": "constant", "origin": -(lags // 2)}
    return np.asarray(scipy.ndimage.maximum_filter1d(cells, lags, **window))
