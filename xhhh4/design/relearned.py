"""Parameters that keep their names while their terms, learned from other times, change."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from xhhh4.design.design import Design
from xhhh4.terms.base.meaning import Meaning, Piece


def rescaled(old: Design, new: Design, names: Iterable[str]) -> list[str]:
    """Those of `names` whose centre, scale or knots differ."""
    changed = {key for key, x in new.learned.items() if not same(old.learned.get(key, x), x)}
    meanings = _meanings(old, new)
    return [
        name
        for name in names
        if name in meanings and any(piece.scaled_by & changed for piece in meanings[name].pieces)
    ]


def with_another_reference(old: Design, new: Design, names: Iterable[str]) -> list[str]:
    """Those of `names` that are contrasts with, or stand for, another level of a factor."""
    if old.learned is new.learned:
        return []
    meanings = _meanings(old, new)
    factors = {
        key
        for key in {piece.contrast_of for meaning in meanings.values() for piece in meaning.pieces}
        if key in old.learned
        and key in new.learned
        and str(old.learned[key][0]) != str(new.learned[key][0])
    }
    if not factors:
        return []

    def product(meaning: Meaning, without: set[Any]) -> tuple[str, tuple[Piece, ...]]:
        kept = (p for p in meaning.pieces if not p.is_constant and p.contrast_of not in without)
        return meaning.owner, tuple(kept)

    changed = set()
    for meaning in meanings.values():
        whole, at_reference = product(meaning, set()), product(meaning, factors)
        if whole != at_reference:
            changed |= {whole, at_reference}
    return [n for n in names if n in meanings and product(meanings[n], set()) in changed]


def _meanings(old: Design, new: Design) -> dict[str, Meaning]:
    return old.parameters.meaning_of | new.parameters.meaning_of


def same(a: Any, b: Any) -> bool:
    """Whether two things that were learned are equal."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    return a is b or np.array_equal(a, b)
