"""Parameters that keep their names while their terms, learned from other times, change."""

import ast
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from xhhh4.design.design import Design
from xhhh4.terms.base.syntax import term_name

_RESCALING = re.compile(r"(center|scale|poly|bs|cr|cc)\(")
_INTERCEPT = re.compile(r"\.(ri\(\w+\)|1\..+)$")


def rescaled(old: Design, new: Design, names: Iterable[str]) -> list[str]:
    """Those of `names` whose centre, scale or knots differ."""
    terms = [
        term_name(ast.parse(key, mode="eval").body) if key.startswith(("center", "scale")) else key
        for key, values in new.learned.items()
        if _RESCALING.match(key) and not _same(old.learned.get(key, values), values)
    ]
    return [name for name in names if any(term in name for term in terms)]


def with_another_reference(old: Design, new: Design, names: Iterable[str]) -> list[str]:
    """Those of `names` that are contrasts with, or stand for, another level of a factor."""
    factors = [
        key
        for key, levels in new.learned.items()
        if not _RESCALING.match(key)
        and "reference=" not in key
        and str(old.learned.get(key, levels)[0]) != str(levels[0])
    ]
    if not factors:
        return []
    marks, changed = tuple(f"{key}[T." for key in factors), set()
    for name in (*old.parameters.names, *new.parameters.names):
        component, _, term = name.partition(".")
        others = [part for part in term.split(":") if not part.startswith(marks)]
        if ":".join(others) != term:
            changed |= {name, f"{component}.{':'.join(others) or 1}"}
    return [name for name in names if _INTERCEPT.sub(".1", name) in changed]


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    return np.array_equal(a, b)
