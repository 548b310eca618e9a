"""The columns that one factor of a term stands for."""

import ast
import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text, locate
from xhhh4.errors import ModelError, check_integer, listed
from xhhh4.terms.base.expressions import Evaluator, absent, holds_dates
from xhhh4.terms.base.following import Indicators, Part, Source, SplineBasis
from xhhh4.terms.base.syntax import arguments, called, literal, term_name
from xhhh4.terms.holiday import holiday_series

_MOST_COLUMNS = 1000


@dataclass(frozen=True)
class Column:
    """`series` x `weight`, with one coefficient for each group of units.

    Keeping what varies by unit apart from what varies in time is what makes unit-level terms free.
    """

    #: Per coefficient: the parts of its name, and the unit label that follows them, if any.
    names: list[tuple[tuple[str, ...], str]]
    #: Per unit, the number of its coefficient or -1; length 1 if all units share one.
    codes: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    weight: np.ndarray = field(default_factory=lambda: np.ones(1))
    #: (1 or unit, time), or None for a constant. Equal series have equal keys.
    series: np.ndarray | None = None
    key: tuple[str, ...] = ()
    #: What `series` is the product of: known series, and sources of those that follow the counts.
    parts: tuple[Part, ...] = ()

    def __mul__(self, other: "Column") -> "Column":
        both = (self.codes >= 0) & (other.codes >= 0)
        crossed, codes = (other.codes * len(self.names) + self.codes)[both], np.full(both.size, -1)
        present = np.unique(crossed) if crossed.size > 1 else crossed
        codes[both] = present.searchsorted(crossed)
        pairs = [
            (self.names[k % len(self.names)], other.names[k // len(self.names)]) for k in present
        ]
        if self.series is None or other.series is None:
            series = other.series if self.series is None else self.series
        else:
            series = self.series * other.series
        names = [(x[0] + y[0], x[1] or y[1]) for x, y in pairs]
        key = tuple(sorted(self.key + other.key))
        return Column(
            names, codes, self.weight * other.weight, series, key, self.parts + other.parts
        )


@dataclass(frozen=True)
class Expansion:
    columns: list[Column]
    #: Where the columns sum to a constant: the columns to use beside that constant.
    reduced: list[Column] | None = None
    #: Where they sum to a constant within each unit: those to use beside the units' intercepts.
    reduced_by_unit: list[Column] | None = None


@dataclass(frozen=True)
class Flaw:
    """Cells in which a term is missing (`reason` None) or cannot be computed."""

    term: str
    cells: np.ndarray
    reason: str | None
    #: Whether the term reads the counts, so that on a path it has other values.
    follows: bool


class Expander:
    """Turns factors into columns for one component, and collects their flaws."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.flaws: list[Flaw] = []
        self._units = evaluator.frame.units
        self._follows = False

    def reads_counts(self, tree: ast.expr) -> bool:
        response = self.evaluator.frame.response
        return any(isinstance(node, ast.Name) and node.id == response for node in ast.walk(tree))

    def exposure(self, tree: ast.expr, name: str) -> Column:
        values, self._follows = self.evaluator.numbers(tree), self.reads_counts(tree)
        self.note(name, values < 0, "is negative")
        return self._numeric(name, np.abs(self.cleaned(values, name)), Source(tree))

    def _numeric(self, name: str, values: np.ndarray, source: Source | None = None) -> Column:
        if values.shape[1] == 1:
            return Column([((name,), "")], weight=values[:, 0])
        part = source if source and self._follows else values
        return Column([((name,), "")], series=values, key=(name,), parts=(part,))

    def _holiday(self, name: str, day: ast.expr, steps: ast.expr | None = None) -> list[Column]:
        count = (
            1
            if steps is None
            else check_integer("holiday's steps", literal(steps), maximum=_MOST_COLUMNS)
        )
        series = holiday_series(self.evaluator.frame, literal(day), count)
        names = [name] if count == 1 else [f"{name}[{k + 1}]" for k in range(count)]
        return [self._numeric(each, row[None]) for each, row in zip(names, series)]

    def expand(self, tree: ast.expr, name: str) -> Expansion:
        function, self._follows = called(tree), self.reads_counts(tree)
        if function == "holiday":
            return Expansion(self._holiday(name, **arguments(tree, "day", "steps")))
        if function == "season":
            return Expansion(self._season(**arguments(tree, "S", "period", required=0)))
        if function == "by_unit":
            return self._by_unit(**arguments(tree, "x", "units"))
        if function in ("bs", "cr", "cc", "poly"):
            return self._spline(tree, name)
        if function == "C":
            given = arguments(tree, "x", "levels", "reference")
            x = given.pop("x")
            options = {key: literal(value) for key, value in given.items()}
            return self._categories(x, self.evaluator.values(x), name, **options)
        values = self.evaluator.values(tree)
        if values.dtype.kind != "f":
            if holds_dates(values):
                raise ModelError(
                    f"{name} holds dates. Use t for a trend, I({name} >= '2002-03-04') for a step, "
                    f"or C({name}) for a level per date."
                )
            return self._categories(tree, values, name)
        return Expansion([self._numeric(name, self.cleaned(values, name), Source(tree))])

    def cleaned(self, values: np.ndarray, name: str) -> np.ndarray:
        """The values with a harmless number in each flawed cell, which is noted."""
        finite = np.isfinite(values)
        if finite.all():
            return values
        self.note(name, np.isnan(values), None)
        reason = "is not a finite number"
        if "log" in name:
            reason += " (the log of zero or less?)"
        self.note(name, np.isinf(values), reason)
        return np.where(finite, values, values.T[finite.T][0] if finite.any() else 1.0)

    def note(self, term: str, cells: np.ndarray, reason: str | None) -> None:
        if cells.any():
            self.flaws.append(Flaw(term, cells, reason, self._follows))

    def _season(self, S: ast.expr | None = None, period: ast.expr | None = None) -> list[Column]:
        frame = self.evaluator.frame
        length = frame.period if period is None else self.evaluator.scalar(period)
        if length is None:
            raise ModelError(
                "season() needs a period, since time holds integers. Use season(1, period=52) or "
                "set ds.time.attrs['steps_per_year']."
            )
        wanted: Any = 1 if S is None else literal(S)
        per_unit = isinstance(wanted, dict)
        counts = [
            check_integer("season's S", n, 0) for n in (wanted.values() if per_unit else [wanted])
        ]
        most = max(counts, default=0)
        if 2 * most > min(length, _MOST_COLUMNS):
            raise ModelError(
                f"season({most}) is finer than a period of {length:g} steps can show. Use at most "
                "period / 2 pairs, or give another period=."
            )
        harmonics = np.zeros(len(self._units), dtype=int)
        if per_unit:
            harmonics[locate(wanted, self._units, "The Dataset, for season(),", "unit")] = counts
        t = self.cleaned(self.evaluator.numbers(ast.Name("t")), "t")
        columns = []
        for s in range(1, most + 1):
            for wave in (np.sin, np.cos):
                if wave is np.sin and 2 * s == length:
                    continue  # zero at every step
                name = f"{wave.__name__}({2 * s}*pi*t/{length:.10g})"
                column = self._numeric(name, wave(2 * s * np.pi * t / length))
                columns.append(column * self._each(harmonics >= s) if per_unit else column)
        return columns

    def _each(self, chosen: np.ndarray) -> Column:
        codes = np.where(chosen, np.cumsum(chosen) - 1, -1)
        return Column([((), label) for label in as_text(self._units[chosen])], codes)

    def _by_unit(self, x: ast.expr, units: ast.expr | None = None) -> Expansion:
        chosen = np.full(len(self._units), units is None)
        if units is not None:
            labels = literal(units)
            labels = labels if isinstance(labels, list | tuple) else [labels]
            chosen[locate(labels, self._units, "The Dataset, for by_unit(),", "unit")] = True
        known = len(self.flaws)
        inner = self.expand(x, term_name(x))
        # A unit without the coefficient does not need the covariate.
        self.flaws[known:] = [
            replace(f, cells=f.cells & chosen[:, None]) for f in self.flaws[known:]
        ]
        each = self._each(chosen)
        reduced = None if inner.reduced is None else [column * each for column in inner.reduced]
        return Expansion([column * each for column in inner.columns], reduced_by_unit=reduced)

    def _categories(
        self,
        tree: ast.expr,
        values: np.ndarray,
        name: str,
        levels: Any = None,
        reference: Any = None,
    ) -> Expansion:
        if levels is None:
            order = self.evaluator.frame.levels.get(getattr(tree, "id", ""), [])
            sort = partial(_sorted_levels, order)
            levels = self.evaluator.learn(name, values, sort, fitted_only=True)
        levels = as_text(np.atleast_1d(np.array(levels, dtype=object)))
        if reference is not None:
            first = locate([reference], levels, name, "level")[0]
            levels = [levels[first], *levels[:first], *levels[first + 1 :]]
        indicators = Indicators(levels)
        codes = indicators.codes(values)
        missing = absent(values)
        unseen = (codes < 0) & ~missing
        self.note(name, missing, None)
        strangers = listed(as_text(pd.unique(values[unseen])))
        self.note(name, unseen, f"has a level that the fitted times lack ({strangers})")
        if values.shape[1] == 1:
            full = Column([((f"{name}[{level}]",), "") for level in levels], codes[:, 0])
            rest = Column(
                [((f"{name}[T.{level}]",), "") for level in levels[1:]],
                np.maximum(codes[:, 0] - 1, -1),
            )
            return Expansion([full], [rest])
        if len(levels) > _MOST_COLUMNS:
            raise ModelError(
                f"{name} has {len(levels):,} levels that vary in time; the limit is "
                f"{_MOST_COLUMNS:,}. If it is a number, convert it; else merge levels."
            )
        columns = [
            self._numeric(f"{name}[{v}]", (codes == k) * 1.0, Source(tree, indicators, k))
            for k, v in enumerate(levels)
        ]
        renamed = [replace(c, names=[((f"{name}[T.{v}]",), "")]) for c, v in zip(columns, levels)]
        return Expansion(columns, renamed[1:])

    def _spline(self, tree: ast.expr, name: str) -> Expansion:
        function = str(called(tree))
        bounds = ("lower_bound", "upper_bound")
        allowed = {
            "poly": ("degree", "raw"),
            "bs": ("df", "knots", "degree", "include_intercept", *bounds),
        }.get(function, ("df", "knots", *bounds, "constraints"))
        given = arguments(tree, "x", *allowed)
        argument = given.pop("x")
        x = self.evaluator.numbers(argument)
        options = {key: literal(value) for key, value in given.items()}
        for key, most in (("df", _MOST_COLUMNS), ("degree", 20)):
            if key in options and check_integer(f"{key} in {name}", options[key], 0) > most:
                raise ModelError(f"{key} in {name} may be at most {most}.")
        if function != "poly":
            options["extrapolation"] = "extend"

        def knots(sample: np.ndarray) -> dict[str, Any]:
            state: dict[str, Any] = {}
            SplineBasis(name, function, options, state)(sample)
            return state

        basis = SplineBasis(
            name, function, options, copy.deepcopy(self.evaluator.learn(name, x, knots))
        )
        rows = basis(self.cleaned(x, name))
        columns = [
            self._numeric(f"{name}[{k + 1}]", row, Source(argument, basis, k))
            for k, row in enumerate(rows)
        ]
        sums_to_one = options.get("include_intercept") or (
            function in ("cr", "cc") and options.get("constraints") is None
        )
        return Expansion(columns, columns[1:] if sums_to_one else None)


def _sorted_levels(order: list[str], sample: np.ndarray) -> list[str]:
    levels = pd.unique(sample)
    if levels.dtype.kind == "f":
        return as_text(np.sort(levels))
    rank = {level: k for k, level in enumerate(order)}
    return sorted(set(as_text(levels)), key=lambda level: (rank.get(level, len(rank)), level))
