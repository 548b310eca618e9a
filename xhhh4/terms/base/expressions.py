"""Evaluating the arithmetic inside formula terms.

Values are 2-D arrays on (unit, time). NaN means missing, and drops the cell. Infinity marks a value
that cannot exist, such as the log of zero: it survives all further arithmetic, and is an error only
if a fit or a prediction uses that cell.
"""

import ast
import operator
import re
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.data.timeaxis import label
from xhhh4.errors import DataError, ModelError, check_integer
from xhhh4.terms.base.frame import Frame
from xhhh4.terms.base.syntax import arguments, called, literal

_DATE = re.compile(r"\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])( \d\d:\d\d:\d\d(\.\d+)?)?")

_OPERATIONS: dict[Any, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Evaluator:
    """Evaluates expressions on a frame, and keeps what they learn from the fitted times."""

    #: If not, `_variable` gives the values at the lag in hand, and none need to be moved.
    _has_all_times = True

    def __init__(
        self, frame: Frame, chosen: np.ndarray, first: int, learned: dict[str, Any] | None
    ) -> None:
        """`chosen` masks the times to learn from; those before `first` only supply lags."""
        self.frame = frame
        #: Knots, levels, means and scales, by the text of the expression.
        self.learned = dict(learned or {})
        self.learns_from_time = False
        #: Whether the model is being stated, and not carried to other values of its variables.
        self.is_stating = learned is None
        #: How far back each variable is read, as (shortest, longest) lag.
        self.lags: dict[str, tuple[int, int]] = {}
        #: Guesses that have a rival, made while learning.
        self.doubts: list[str] = []
        self._chosen, self._first = chosen, first
        self._shift = 0
        self._lessons: dict[str, tuple[Callable[[np.ndarray], Any], np.ndarray]] = {}

    def learn(self, key: str, values: np.ndarray, method: Callable[[np.ndarray], Any]) -> Any:
        """What `method` finds in the usable values at the chosen times, unless already known."""
        timed = values.shape[1] > 1
        self.learns_from_time |= timed
        if key not in self.learned:
            self.learned[key] = method(usable(key, values[:, self._chosen] if timed else values))
        return self.learned[key]

    def learn_from_cells(self, key: str, timed: bool, method: Callable[[np.ndarray], Any]) -> Any:
        """What `method` finds given a mask of the fitted cells, unless already known.

        Which cells are fitted is only certain once all terms are built: see `corrected`.
        """
        missing = np.isnan(self.frame.counts)
        self.learns_from_time |= timed or bool(missing.any())
        if key not in self.learned:
            times = self._chosen & (np.arange(self._chosen.size) >= self._first)
            cells = times & ~missing
            cells = cells if cells.any() else np.broadcast_to(times, missing.shape)
            self._lessons[key] = method, cells
            self.learned[key] = method(cells)
        return self.learned[key]

    def corrected(self, used_cells: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
        """What is learned from the cells that the chosen times really leave, if those differ."""
        if not self._lessons or not (used := used_cells(self._chosen)).any():
            return {}
        lessons = self._lessons.items()
        return {k: method(used) for k, (method, cells) in lessons if (cells != used).any()}

    def numbers(self, node: ast.expr) -> np.ndarray:
        return _numbers(self.values(node), node)

    def lagged(self, node: ast.expr, steps: int) -> np.ndarray:
        return _numbers(self._shifted(node, steps), node)

    def scalar(self, node: ast.expr) -> float:
        values = self.numbers(node)
        if values.size != 1 or not np.isfinite(values).all():
            raise ModelError(f"{ast.unparse(node)} must be a single finite number.")
        return values.item()

    def values(self, node: ast.expr) -> np.ndarray:
        if isinstance(node, ast.Name):
            return self._variable(node.id)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return np.full((1, 1), node.value, dtype=object)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return np.full((1, 1), float(node.value) if abs(node.value) < 1e300 else np.inf)
        if isinstance(node, ast.UnaryOp):
            return _apply(_OPERATIONS[type(node.op)], self.numbers(node.operand))
        if isinstance(node, ast.BinOp):
            left, right = self.numbers(node.left), self.numbers(node.right)
            return _apply(_OPERATIONS[type(node.op)], left, right)
        if isinstance(node, ast.BoolOp):
            combine = partial(_apply, _OPERATIONS[type(node.op)])
            return reduce(combine, map(self.numbers, node.values))
        if isinstance(node, ast.Compare):
            return self._comparison(node)
        if isinstance(node, ast.Call):
            return self._call(node)
        raise ModelError(f"{ast.unparse(node)} cannot stand where a value is needed.")

    def _variable(self, name: str) -> np.ndarray:
        if name == self.frame.response and self._shift == 0:
            raise ModelError(
                f"{name} cannot explain itself. Use lag({name}) or past({name}, 1, ...) for "
                "earlier counts."
            )
        shortest, longest = self.lags.get(name, (self._shift, self._shift))
        self.lags[name] = (min(shortest, self._shift), max(longest, self._shift))
        return self.frame.variables[name]

    def _comparison(self, node: ast.Compare) -> np.ndarray:
        operands = [self.values(part) for part in (node.left, *node.comparators)]
        result = np.ones((1, 1))
        for op, a, b in zip(node.ops, operands, operands[1:]):
            compare = _OPERATIONS[type(op)]
            if a.dtype.kind == b.dtype.kind == "f":
                holds = _apply(compare, a, b)
            else:
                texts = _comparable(a, b, ordered=not isinstance(op, ast.Eq | ast.NotEq), node=node)
                holds = np.where(absent(a) | absent(b), np.nan, compare(*texts))
            result = _apply(np.multiply, result, holds)
        return result

    def _call(self, node: ast.Call) -> np.ndarray:
        function = str(called(node))
        if function == "lag":
            return self._shifted(*_lagged(node))
        if function == "past":
            return self.past(*_window(node))
        if function in ("minimum", "maximum"):
            pair = arguments(node, "a", "b", required=2).values()
            return _apply(getattr(np, function), *map(self.numbers, pair))
        if function == "I":
            return self.values(arguments(node, "x")["x"])
        x = self.numbers(arguments(node, "x")["x"])
        if function not in ("center", "scale"):
            return _apply(getattr(np, function), x)
        mean, deviation = self.learn(
            ast.unparse(node), x, lambda v: [float(v.mean()), float(v.std(ddof=min(1, v.size - 1)))]
        )
        return _apply(lambda v: (v - mean) / (deviation if function == "scale" else 1), x)

    def past(self, x: ast.expr, first: int, last: int) -> np.ndarray:
        """The sum of an expression over the lags from `first` to `last`."""
        self._shifted(x, last)  # notes how far back its variables are read
        values, width = self.lagged(x, first), last - first + 1
        if values.shape[1] == 1:
            return values * width

        def in_window(series: np.ndarray) -> np.ndarray:
            sums = np.cumsum(series, axis=1)
            sums[:, width:] -= sums[:, :-width].copy()
            return sums

        sums = in_window(np.where(np.isfinite(values), values, 0))
        sums[in_window(np.isinf(values)) > 0] = np.inf
        sums[in_window(np.isnan(values)) > 0] = sums[:, :last] = np.nan
        return sums

    def _shifted(self, x: ast.expr, steps: int) -> np.ndarray:
        self._shift += steps
        values = self.values(x)
        self._shift -= steps
        if not self._has_all_times or values.shape[1] == 1 or steps == 0:
            return values
        shifted = np.full_like(values, np.nan)
        shifted[:, steps:] = values[:, :-steps]
        return shifted


def usable(name: str, values: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
    """The values that are neither missing nor impossible, flat; with a mask, one for each cell."""
    sample = values.ravel() if cells is None else np.broadcast_to(values, cells.shape)[cells]
    sample = sample[np.isfinite(sample) if sample.dtype.kind == "f" else ~absent(sample)]
    if sample.size == 0:
        raise DataError(f"{name} has no usable value at the fitted times.")
    return sample


def touched(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """A mask of the values, on (1 or unit, 1 or time), that belong to any cell of a mask."""
    return np.asarray(cells.any(tuple(k for k in (0, 1) if values.shape[k] == 1), keepdims=True))


@lru_cache(maxsize=1024)
def learned_keys(tree: ast.expr) -> frozenset[str]:
    """The keys in `learned` of the means and scales that an expression uses."""
    calls = (node for node in ast.walk(tree) if called(node) in ("center", "scale"))
    return frozenset(map(ast.unparse, calls))


def _numbers(values: np.ndarray, node: ast.expr) -> np.ndarray:
    if values.dtype.kind != "f":
        raise ModelError(
            f"{ast.unparse(node)} holds text or dates where numbers are needed. Convert it, or use "
            "it as a factor with C(...)."
        )
    return values


@lru_cache(maxsize=256)
def _lagged(call: ast.Call) -> tuple[ast.expr, int]:
    given = arguments(call, "x", "k")
    steps = check_integer("The k of lag(x, k)", literal(given["k"]), 0) if "k" in given else 1
    return given["x"], steps


@lru_cache(maxsize=256)
def _window(call: ast.Call) -> tuple[ast.expr, int, int]:
    given = arguments(call, "x", "first", "last", required=3)
    first = check_integer("first in past(x, first, last)", literal(given["first"]), 0)
    last = check_integer("last in past(x, first, last)", literal(given["last"]), first)
    return given["x"], first, last


def absent(values: np.ndarray) -> np.ndarray:
    """Missing values. netCDF stores missing text as the empty string."""
    return np.isnan(values) if values.dtype.kind == "f" else pd.isna(values) | (values == "")


def holds_dates(values: np.ndarray) -> bool:
    present = values[~absent(values)]
    return present.size > 0 and all(_DATE.fullmatch(str(value)) for value in pd.unique(present))


def _comparable(a: np.ndarray, b: np.ndarray, ordered: bool, node: ast.expr) -> list[np.ndarray]:
    """Both sides as text. Dates in full ISO form sort as text as they do in time."""
    dated = holds_dates(a)
    if dated != holds_dates(b):
        raise ModelError(
            f"{ast.unparse(node)} compares dates with something else. Write a date in full and in "
            "quotes, as in '2002-03-04', or compare t with a number."
        )
    if ordered and not dated:
        raise ModelError(
            f"{ast.unparse(node)} would order text by the alphabet. Convert it to numbers, or "
            "compare with == and !=."
        )
    return [np.reshape([label(text) for text in as_text(x.ravel())], x.shape) for x in (a, b)]


def _apply(function: Callable[..., Any], *operands: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        result = np.asarray(function(*operands), dtype=float)
    if not all(np.isfinite(values).all() for values in (result, *operands)):
        result = np.where(np.isnan(result), np.inf, result)
        for operand in operands:
            result = np.where(np.isinf(operand), np.inf, result)
        for operand in operands:
            result = np.where(np.isnan(operand), np.nan, result)
    return result
