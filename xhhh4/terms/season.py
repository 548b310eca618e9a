"""`season(S, period)`: pairs of a sine and a cosine of time."""

import ast
from dataclasses import dataclass

import numpy as np

from xhhh4.data.schema import locate
from xhhh4.errors import ModelError, check_integer
from xhhh4.terms.base.columns import MOST_COLUMNS, Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.meaning import Piece, Source, Wave
from xhhh4.terms.base.term import Term, option

_TIME = ast.Name("t")


class Season(Term):
    functions = ("season",)
    in_place_of = (("addSeason2formula", "season(S, period=...)"),)

    def unwritten_variables(self) -> set[str]:
        return {"t"}

    def expand(self, context: Context) -> Expansion:
        given, units = self.arguments("S", "period", required=0), context.frame.units
        period = context.frame.period
        if "period" in given:
            period = context.evaluator.scalar(given["period"])
        if period is None:
            raise ModelError(
                "season() needs a period, since time holds integers. Use season(1, period=52) or "
                "set ds.time.attrs['steps_per_year']."
            )
        wanted = option(given, "S", 1)
        per_unit = isinstance(wanted, dict)
        counts = [
            check_integer("season's S", n, 0) for n in (wanted.values() if per_unit else [wanted])
        ]
        most = max(counts, default=0)
        if 2 * most > min(period, MOST_COLUMNS):
            raise ModelError(
                f"season({most}) is finer than a period of {period:g} steps can show. Use at most "
                "period / 2 pairs, or give another period=."
            )
        harmonics = np.zeros(len(units), dtype=int)
        if per_unit:
            harmonics[locate(wanted, units, "The Dataset, for season(),", "unit")] = counts
        t = context.cleaned(context.evaluator.numbers(_TIME), "t")
        columns, written = [], f"{period:.10g}"
        for s in range(1, most + 1):
            basis = _Harmonic(s, period)
            for k, (function, values) in enumerate(zip(("sin", "cos"), basis(t))):
                if function == "sin" and 2 * s == period:
                    continue  # zero at every step
                name = f"{function}({2 * s}*pi*t/{written})"
                wave = Wave(function, float(written), (0, len(name)))
                column = context.column(Piece(name, Source(_TIME, basis, k), waves=(wave,)), values)
                columns.append(column * context.each_unit(harmonics >= s) if per_unit else column)
        return Expansion(columns)


@dataclass(frozen=True)
class _Harmonic:
    number: int
    period: float

    def __call__(self, t: np.ndarray) -> np.ndarray:
        angle = 2 * self.number * np.pi * t / self.period
        return np.array([np.sin(angle), np.cos(angle)])
