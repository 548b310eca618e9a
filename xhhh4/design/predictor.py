"""From one formula to its columns, exposure and random terms."""

import itertools
import operator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xhhh4.errors import ModelError, listed
from xhhh4.spec.formula import Formula
from xhhh4.terms import term_of
from xhhh4.terms.base.columns import Column, Expansion, Flaw, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.expressions import Evaluator
from xhhh4.terms.base.meaning import Label, Piece
from xhhh4.terms.base.syntax import Factor, term_name


@dataclass(frozen=True)
class Predictor:
    columns: list[Column]
    exposure: Column
    random: list[Random]
    flaws: list[Flaw]


def build_predictor(component: str, formula: Formula, evaluator: Evaluator) -> Predictor:
    """Expand each term, and code them so that none repeats another's constant."""
    context = Context(evaluator, component, term_of)
    factors = {factor.name: factor for term in formula.terms for factor in term}
    expansions = {name: context.expand(factor.tree, name) for name, factor in factors.items()}
    terms = _with_implied(formula, expansions, context)
    summands = {term[0].name: expansions[term[0].name] for term in terms if len(term) == 1}
    fixed_level, own_level = _own_levels(summands, len(evaluator.frame.units), formula)
    for name, expansion in summands.items():
        if expansion.reduced_by_unit is not None:
            concerned = reduce(np.logical_or, (column.codes >= 0 for column in expansion.columns))
            if (own_level | ~concerned).all():
                expansions[name] = Expansion(expansion.reduced_by_unit)
            else:
                fixed_level = fixed_level | concerned
            own_level = own_level | concerned

    # Intercepts for some units replace an implied one, but not one that is written out.
    is_replaced = any(x.own_level is not None for x in summands.values())
    wanted = formula.written_intercept if is_replaced else formula.intercept
    means = [x.mean for x in summands.values() if x.mean is not None]
    means += [Column.constant("1")] * wanted
    columns = [] if fixed_level.all() else means[:1]
    columns += _term_columns(terms, expansions, bool(columns or own_level.all()))
    exposures = [x.exposure for x in summands.values() if x.exposure is not None]
    return Predictor(
        columns=[column for column in columns if column.labels],
        exposure=reduce(operator.mul, exposures or [Column()]),
        random=[x.random for x in summands.values() if x.random],
        flaws=context.flaws,
    )


def _with_implied(
    formula: Formula, expansions: dict[str, Expansion], context: Context
) -> list[tuple[Factor, ...]]:
    """The terms, each after what it implies unless some term has that column. Expands those too."""
    summands = [term[0] for term in formula.terms if len(term) == 1]
    present: set[object] = {factor.structure for factor in summands}
    present |= {x for f in summands for c in expansions[f.name].columns for x in c.labels[:1]}
    present |= {expansions[factor.name].line_of for factor in summands}
    terms: list[tuple[Factor, ...]] = []
    for term in formula.terms:
        if (tree := term_of(term[0].tree, term[0].name).implied()) is not None:
            factor = Factor(term_name(tree), tree)
            if present.isdisjoint({factor.structure, factor.name, Label((Piece(factor.name),))}):
                present.add(factor.structure)
                expansions[factor.name] = context.expand(tree, factor.name)
                terms.append((factor,))
        terms.append(term)
    return terms


def _own_levels(
    summands: dict[str, Expansion], units: int, formula: Formula
) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the units that have a fixed intercept of their own, and of those that have any."""
    givers = {name: x for name, x in summands.items() if x.own_level is not None}
    is_random = any(x.mean is not None for x in givers.values())
    if is_random and len(givers) > 1:
        raise ModelError(
            f"The formula {formula.text!r} has two intercepts for a unit. Keep one of "
            f"{listed(givers)}."
        )
    own = np.zeros(units, dtype=bool)
    for expansion in summands.values():
        own |= expansion.own_level is not None and expansion.own_level
    return own & (not is_random), own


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
