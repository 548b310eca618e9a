"""A predictor as a function of one variable, linear in the parameter vector."""

import ast
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from xhhh4.data.schema import as_text, locate
from xhhh4.design.design import Design
from xhhh4.design.latents import Latent
from xhhh4.errors import ModelError, listed, suggestion
from xhhh4.terms.base.expressions import usable
from xhhh4.terms.base.following import PointEvaluator
from xhhh4.terms.base.grouping import Indicators, sorted_levels
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.meaning import Piece, variables_in


def readers_of(design: Design) -> dict[str, set[str]]:
    """By predictor, the variables that it depends on."""
    parameters = design.parameters
    names = {c: _reads(pieces) for c, pieces in design.exposure_pieces.items()}
    for pieces, owner in {(meaning.pieces, meaning.owner) for meaning in parameters.meanings}:
        names.get(owner, set()).update(_reads(pieces))
    for latent in parameters.latents:
        names[latent.components[0]] |= _multiplied(latent) | _grouping(latent)
    return names


def _reads(pieces: tuple[Piece, ...]) -> set[str]:
    return set().union(*(piece.reads for piece in pieces))


def _multiplied(latent: Latent) -> set[str]:
    return set().union(*map(_reads, latent.effects.pieces))


def _grouping(latent: Latent) -> set[str]:
    return set().union(*map(variables_in, latent.effects.by.values()))


class Curve:
    """The terms of a predictor that use a variable, with any others that they use as `given`.

    A random term whose `by` is not given is left out: it is 0 on average.
    """

    def __init__(self, design: Design, name: str, component: str, given: Mapping[str, Any]) -> None:
        self._design, self.name, self.component = design, name, component
        if name in ("unit", "time"):
            raise ModelError(
                f"{name} is no covariate. See latent() for effects by {name}, or use t."
            )
        self._unit, self._given = self._read(given)
        parameters = design.parameters
        using = {
            k: meaning
            for k, meaning in enumerate(parameters.meanings)
            if meaning.owner == component and name in meaning.reads
        }
        if self._unit is None and any(meaning.unit for meaning in using.values()):
            raise self._lacking({"unit"})
        self._fixed = {k: m.pieces for k, m in using.items() if m.unit in ("", self._unit)}
        self._exposures = [p for p in design.exposure_pieces[component] if name in p.reads]
        latents = [
            latent
            for latent in parameters.latents
            if component in latent.components and name in _multiplied(latent) | _grouping(latent)
        ]
        self._latents = [x for x in latents if _grouping(x) <= {name, *self._given}]
        if not (using or self._exposures or self._latents):
            raise self._lacking(_grouping(latents[0]) - {name, *self._given})
        self._values = design.frame.variables[name]
        sources = [p.source for pieces in self._fixed.values() for p in pieces if name in p.reads]
        levelled = [s.tree for s in sources if s and isinstance(s.basis, Indicators)]
        levelled += [tree for x in self._latents for tree in x.effects.by.values()]
        #: Whether it has a value only at the variable's own levels.
        self.is_discrete = self._values.dtype.kind != "f" or any(
            name in variables_in(tree) and not _is_coarser(tree) for tree in levelled
        )
        self._lags: set[int] = set()
        self._terms(usable(name, self._values)[:1], None, None)
        #: At which it reads the variable.
        self.lags = sorted(self._lags) or [0]

    def _read(self, given: Mapping[str, Any]) -> tuple[str | None, dict[str, np.ndarray]]:
        """The label of the given unit, and the value of each variable that is held."""
        frame, unit = self._design.frame, None
        held = {"pi": frame.variables["pi"]}
        if "unit" in given:
            at = locate([given["unit"]], frame.units, "The Dataset, for given,", "unit")
            unit = as_text(frame.units[at])[0]
            held |= {"unit": np.array([[unit]], dtype=object)}
            held |= {
                n: x[at] for n, x in frame.variables.items() if x.shape == (len(frame.units), 1)
            }
        for name, value in given.items():
            if name == self.name or name not in (*frame.variables, "unit"):
                others = set(frame.variables) - {self.name, "pi"}
                raise ModelError(f"given cannot hold {name!r}. {suggestion(name, others)}")
            if name != "unit":
                held[name] = _like(frame.variables[name], value, f"given[{name!r}]")[None]
                if held[name].size > 1:
                    raise ModelError(f"given[{name!r}] must be a single value.")
        return unit, held

    def _lacking(self, names: set[str]) -> ModelError:
        example = ", ".join(f"{name!r}: ..." for name in sorted(names))
        return ModelError(
            f"The effect of {self.name} on {self.component} depends on {listed(sorted(names))}. "
            f"Say where with given={{{example}}}."
        )

    def checked(self, values: Any, argument: str) -> np.ndarray:
        """Values of the variable that a user gave, as a flat array."""
        return _like(self._values, values, argument)

    def fitted_values(self, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values that the fitted cells read at the shortest lag, with their shares."""
        lag = self.lags[0] if self._values.shape[1] > 1 else 0
        sample = usable(self.name, self._values, np.roll(used, -lag, axis=1))
        if sample.dtype.kind == "f":
            values, counts = np.unique(sample, return_counts=True)
            return values, counts / sample.size
        levels = sorted_levels(self._design.frame.order_of(ast.Name(self.name)), sample)
        return np.array(levels, dtype=object), np.bincount(
            Indicators(levels).codes(sample)
        ) / sample.size

    def rows(
        self, values: np.ndarray, lag: int | None, elsewhere: np.ndarray
    ) -> tuple[Any, np.ndarray]:
        """A sparse array on (value, parameter), and the known part from exposures.

        The variable has these values at one `lag` and is `elsewhere` at the rest, or else at all.
        """
        terms, known = self._terms(values, lag, elsewhere)
        places, weights = np.zeros((2, len(terms), values.size))
        for k, (place, weight) in enumerate(terms):
            places[k], weights[k] = place, weight
        known = np.broadcast_to(known, values.shape)
        if (bad := ~np.isfinite(weights.sum(0) + known)).any():
            raise ModelError(
                f"The terms of {self.name} have no value at {listed(as_text(values[bad]), 3)}: "
                "that, or something given, is no level of the fit or lies outside a function's "
                "domain. Choose other values."
            )
        at = np.tile(np.arange(values.size), len(terms)), places.ravel().astype(np.int64)
        shape = values.size, self._design.parameters.size
        matrix = scipy.sparse.csr_array((weights.ravel(), at), shape)
        matrix.eliminate_zeros()
        return matrix, known

    def _terms(
        self, values: np.ndarray, lag: int | None, elsewhere: Any
    ) -> tuple[list[tuple[Any, Any]], Any]:
        """Places in the vector with what each multiplies, and the log of the exposures."""

        def value_of(name: str, shift: int) -> np.ndarray:
            if name == self.name:
                self._lags.add(shift)
                return np.asarray(values if lag in (None, shift) else elsewhere)[None]
            if name not in self._given:
                raise self._lacking({name})
            return self._given[name]

        evaluator = _GridEvaluator(self._design, value_of)
        terms = [(k, evaluator.product(pieces)) for k, pieces in self._fixed.items()]
        for latent in self._latents:
            terms += _of_latent(latent, evaluator, self.name, values.size)
        with np.errstate(all="ignore"):
            return terms, np.log(evaluator.product(tuple(self._exposures)))


def _is_coarser(tree: ast.expr) -> bool:
    """Whether an expression may put many values in one level, as a comparison does."""
    return any(isinstance(node, ast.Compare | ast.FloorDiv) for node in ast.walk(tree)) or (
        "floor" in {getattr(node, "id", None) for node in ast.walk(tree)}
    )


def _like(variable: np.ndarray, values: Any, argument: str) -> np.ndarray:
    flat = np.ravel(np.array(values, dtype=object))
    try:
        result = (
            flat.astype(float) if variable.dtype.kind == "f" else np.array(as_text(flat), object)
        )
    except (TypeError, ValueError):
        result = flat[:0]
    if not result.size or pd.isna(result).any():
        raise ModelError(f"{argument} must hold values of its variable, not {values!r}.")
    return result


def _of_latent(
    latent: Latent, evaluator: "_GridEvaluator", name: str, size: int
) -> Iterator[tuple[Any, Any]]:
    effects, labels, codes = latent.effects, {}, []
    otherwise = np.full(size, effects.otherwise)
    for dim, tree in effects.by.items():
        own, distinct = pd.factorize(
            np.broadcast_to(evaluator.values(tree)[0], size), use_na_sentinel=False
        )
        labels[dim] = pd.Index(distinct)
        is_level = np.isin(as_text(distinct), as_text(effects.levels.labels[dim]))
        if name not in variables_in(tree) and not is_level.all():
            raise ModelError(f"{latent.name} has no level {as_text(distinct)[0]!r} of {dim}.")
        otherwise = np.where(is_level[own], otherwise, np.nan)
        codes.append(own)
    level = (Levels(labels, np.array(codes)) if codes else Levels()).positions_in(effects.levels)
    scale = np.where(level < 0, otherwise, effects.subject.scale)
    for k, pieces in enumerate(effects.pieces):
        place = latent.place.start + k * effects.levels.size + np.maximum(level, 0)
        yield place, scale * evaluator.product(pieces)


class _GridEvaluator(PointEvaluator):
    """Evaluates on values that a function gives by variable and lag, each on (1, 1 or value)."""

    def __init__(self, design: Design, value_of: Callable[[str, int], np.ndarray]) -> None:
        super().__init__(design.frame, design.learned)
        self._value_of = value_of

    def product(self, pieces: tuple[Piece, ...]) -> np.ndarray:
        result = np.ones(1)
        for piece in pieces:
            # What reads no variable and is no constant marks special times, such as a holiday.
            result = result * (self.source(piece.source)[0] if piece.source else piece.is_constant)
        return result

    def _variable(self, name: str) -> np.ndarray:
        return self._value_of(name, self._shift)

    def past(self, x: ast.expr, first: int, last: int) -> np.ndarray:
        return np.asarray(sum(self._shifted(x, lag) for lag in range(first, last + 1)))
