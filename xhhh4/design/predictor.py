"""From one formula to its columns, exposure and random intercept."""

import ast
import itertools
import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xhhh4.design.factors import Column, Expander, Expansion, Flaw
from xhhh4.errors import ModelError, check_choice
from xhhh4.spec.formula import STANDALONE, Formula
from xhhh4.terms.base.expressions import Evaluator
from xhhh4.terms.base.syntax import Factor, arguments, called, literal


@dataclass(frozen=True)
class Predictor:
    columns: list[Column]
    exposure: Column
    #: ("iid" or "car", whether correlated), or None
    random: tuple[str, bool] | None
    shocks: bool
    flaws: list[Flaw]


def build_predictor(formula: Formula, evaluator: Evaluator) -> Predictor:
    expander = Expander(evaluator)
    special = [term[0] for term in formula.terms if term[0].function in STANDALONE]
    terms = [term for term in formula.terms if term[0].function not in STANDALONE]
    random = [_random_kind(factor) for factor in special if factor.function == "ri"]
    shocks = [arguments(f.tree, required=0) for f in special if f.function == "shocks"]
    per_unit = [term[0] for term in terms if len(term) == 1 and _is_unit_intercept(term[0])]
    if len(random) > 1 or (random and per_unit):
        raise ModelError(
            f"The formula {formula.text!r} has two intercepts for a unit. Keep one ri() or "
            "by_unit(1)."
        )

    expansions = {f.name: expander.expand(f.tree, f.name) for term in terms for f in term}
    own_level = np.full(len(evaluator.frame.units), bool(random))
    for factor in per_unit:
        own_level |= _units_in(expansions[factor.name])
    for name in (term[0].name for term in terms if len(term) == 1):
        reduced = expansions[name].reduced_by_unit
        if reduced is not None:
            concerned = _units_in(expansions[name])
            if (own_level | ~concerned).all():
                expansions[name] = Expansion(reduced)
            own_level |= concerned

    columns = []
    # by_unit(1) for some units replaces an implied intercept, but not one that is written out.
    wanted = formula.written_intercept if per_unit else formula.intercept
    if random or (wanted and not own_level.all()):
        columns.append(Column([((f"ri({random[0][0]})" if random else "1",), "")]))
    columns += _term_columns(terms, expansions, bool(columns or own_level.all()))

    exposures = [
        expander.exposure(_exposed(factor), factor.name)
        for factor in special
        if factor.function in ("exposure", "offset")
    ]
    exposure = reduce(operator.mul, exposures or [Column([((), "")])])
    columns = [column for column in columns if column.names]
    return Predictor(columns, exposure, random[0] if random else None, bool(shocks), expander.flaws)


def _units_in(expansion: Expansion) -> np.ndarray:
    return reduce(np.logical_or, (column.codes >= 0 for column in expansion.columns))


def _is_unit_intercept(factor: Factor) -> bool:
    if factor.function != "by_unit":
        return False
    x = arguments(factor.tree, "x", "units")["x"]
    return isinstance(x, ast.Constant) and x.value == 1


def _random_kind(factor: Factor) -> tuple[str, bool]:
    given = {k: literal(v) for k, v in arguments(factor.tree, "type", "corr", required=0).items()}
    kind, correlation = given.get("type", "iid"), given.get("corr", "none")
    check_choice("ri's type", kind, ("iid", "car"))
    check_choice("ri's corr", correlation, ("none", "all"))
    return kind, correlation == "all"


def _exposed(factor: Factor) -> ast.expr:
    x = arguments(factor.tree, "x")["x"]
    if factor.function == "offset":
        if called(x) != "log":
            raise ModelError(
                f"{factor.name} is ambiguous: hhh4's offset multiplies the rate, while a formula's "
                "offset adds to its log. Write exposure(x) to multiply by x, or offset(log(x)), "
                "which is the same."
            )
        x = arguments(x, "x")["x"]
    return x


def _term_columns(
    terms: list[tuple[Factor, ...]], expansions: dict[str, Expansion], has_constant: bool
) -> list[Column]:
    """Columns in the order of the terms, coded so that factors repeat nothing of lower terms."""
    spanned = {frozenset[str]()} if has_constant else set()
    columns: dict[int, list[Column]] = {}
    for k in sorted(range(len(terms)), key=lambda k: len(terms[k])):
        names = [factor.name for factor in terms[k]]
        columns[k] = []
        for coding in _codings(names, expansions, spanned):
            choices = [
                expansions[name].columns if coding[name] else expansions[name].reduced or []
                for name in names
                if name in coding
            ]
            for parts in itertools.product(*reversed(choices)):
                columns[k].append(reduce(operator.mul, reversed(parts)))
    return [column for k in range(len(terms)) for column in columns[k]]


def _codings(
    names: list[str], expansions: dict[str, Expansion], spanned: set[frozenset[str]]
) -> list[dict[str, bool]]:
    """The products that a term adds to `spanned`; True marks a factor coded in full.

    A factor in full is a constant plus its contrasts, so a term is the sum of one product for each
    subset of its factors. Those that earlier terms lack are merged back as far as they can be.
    """
    factors = [name for name in names if expansions[name].reduced is not None]
    if len(factors) > 8:
        raise ModelError(f"{':'.join(names)} crosses more than the limit of 8 factors.")
    numeric = dict.fromkeys(set(names) - set(factors), True)
    codings = []
    for size in range(len(factors) + 1):
        for subset in itertools.combinations(factors, size):
            if frozenset([*numeric, *subset]) not in spanned:
                spanned.add(frozenset([*numeric, *subset]))
                codings.append(numeric | dict.fromkeys(subset, False))
    for name in factors:
        for coding in list(codings):
            without = {key: full for key, full in coding.items() if key != name}
            if coding.get(name) is False and without in codings:
                codings.remove(without)
                coding[name] = True
    return codings
