"""Formulas: from text to terms, without running any of it.

formulaic does the algebra of terms. It would also evaluate any Python, and a saved formula is
input, so each factor is parsed here and held to a listed set of syntax and functions.
"""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from xhhh4.errors import ModelError, suggestion
from xhhh4.spec.outline import (
    MAX_DEPTH,
    check_size,
    refuse_bare_arithmetic,
    replace_calls,
    summands,
)
from xhhh4.terms import TERMS, term_of
from xhhh4.terms.base.syntax import ELEMENTWISE, OPERATORS, QUOTED, Factor, called, outside_quotes

# Terms that stand as a whole summand, as a whole factor, and also inside a term that wraps another.
_ALONE = tuple(name for name, kind in TERMS.items() if kind.stands_alone)
_FACTORS = tuple(name for name in TERMS if name not in _ALONE)
_WRAPPED = tuple(name for name in _FACTORS if not TERMS[name].wraps)

_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Constant),
    *(ast.List, ast.Tuple, ast.Dict, ast.Load, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow),
    *(ast.Mod, ast.FloorDiv, ast.USub, ast.UAdd, ast.BoolOp, ast.And, ast.Or),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_FROM_R = {
    "c": "a list in square brackets",
    "ifelse": "arithmetic on a comparison, as in I((x > 0) * x)",
    "pmin": "minimum(a, b)",
    "pmax": "maximum(a, b)",
    **{theirs: ours for kind in TERMS.values() for theirs, ours in kind.in_place_of},
}


@dataclass(frozen=True)
class Formula:
    text: str
    intercept: bool
    terms: tuple[tuple[Factor, ...], ...]
    #: The names it reads, `t` and `pi` included.
    variables: frozenset[str]

    @cached_property
    def needs_map(self) -> bool:
        return any(term_of(f.tree, f.name).needs_map for term in self.terms for f in term)

    @property
    def written_intercept(self) -> bool:
        return self.intercept and ("+", "1") in summands(self.text.lstrip(" ~"))


def substitute_dot(new: str, old: str | None) -> str:
    """`new` with each lone "." replaced by the formula `old`."""
    dot = r"(?<![\w.])\.(?![\w.])"
    new, old = (text.strip().removeprefix("~").strip() for text in (new, old or "1"))
    # Within parentheses, "- 1" and "0" would lose their force, and "1" would be crossed.
    inner = " ".join(f"{sign} {part}" for sign, part in summands(old) if part not in ("0", "1"))
    inner = f"({inner.removeprefix('+ ') or 1})"
    if re.match(r"\.\s*([+-]|$)", new):
        return old + outside_quotes(dot, inner, new[1:])
    result = outside_quotes(dot, inner, new)
    if result == new:
        return result
    # Beside intercepts for some units, only a common one that is written out stays.
    if parse(old).written_intercept and any(k.wraps and f in result for f, k in TERMS.items()):
        return f"1 + {result}"
    return result if parse(old).intercept else f"0 + {result}"


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    body = text.strip().removeprefix("~")
    check_size(body)
    refuse_bare_arithmetic(body)
    terms, intercept = _Algebra(body).terms()
    variables: set[str] = set()
    for factors in terms:
        for factor in factors:
            variables |= _checked_names(factor, alone=len(factors) == 1)
    return Formula(text, intercept, tuple(terms), frozenset(variables))


def refuse_namesakes(formulas: Iterable[Formula]) -> None:
    """Columns are known by their names, which have lost their spaces and backticks."""
    seen: dict[str, Factor] = {}
    for factor in (factor for f in formulas for term in f.terms for factor in term):
        first = seen.setdefault(factor.name, factor)
        if not _is_same(first, factor):
            raise ModelError(f"Two different terms are named {factor.name}. Rename a variable.")


def _is_same(a: Factor, b: Factor) -> bool:
    return a is b or (a.function == b.function and a.structure == b.structure)


class _Algebra:
    """A formula with a plain name in place of each call.

    formulaic must not see the calls: it rewrites them as Python, where ^ binds loosely, and so
    would drop the brackets of (t/100)^2.
    """

    def __init__(self, text: str) -> None:
        self._text, self._prefix = text, "call_"
        while self._prefix in text:
            self._prefix += "_"
        self._calls: dict[str, Factor] = {}
        self._outline = replace_calls(text, self._name_call)

    def _name_call(self, source: str) -> str:
        factor = _call_factor(source)
        _checked_names(factor, alone=True)  # ast.dump recurses, so the depth is checked first
        same = (name for name, other in self._calls.items() if _is_same(factor, other))
        name = next(same, f"{self._prefix}{len(self._calls)}")
        self._calls.setdefault(name, factor)
        return f" {name} "

    def _restored(self, text: Any) -> str:
        return re.sub(rf"{self._prefix}\d+", lambda m: self._calls[m[0]].name, str(text))

    def terms(self) -> tuple[list[tuple[Factor, ...]], bool]:
        """The terms, and whether there is an intercept."""
        parts = [part.strip() for part in self._outline.split("+")]
        # A plain sum needs no algebra, which would take a fifth of a small fit's time.
        if all(part == "1" or part.isidentifier() for part in parts):
            terms: list[tuple[str, ...]] = [(part,) for part in dict.fromkeys(["1", *parts])]
        else:
            terms = self._expanded(self._outline)
            self._refuse_idle_removals()
        return [tuple(map(self._factor, term)) for term in terms if term != ("1",)], ("1",) in terms

    def _factor(self, name: str) -> Factor:
        return self._calls.get(name) or Factor(name.replace(" ", ""), ast.Name(name))

    def _expanded(self, outline: str) -> list[tuple[str, ...]]:
        import formulaic

        problem = f"The formula {self._text!r}"
        try:
            parsed = formulaic.Formula(outline, _ordering="none")
        except Exception as error:  # on broken text, the parser raises errors of many types
            reason = self._restored(error).splitlines()[0]
            raise ModelError(f"{problem} cannot be read: {reason}") from None
        if not isinstance(parsed, formulaic.SimpleFormula):
            raise ModelError(f"{problem} must be one right-hand side, without '~' or '|'.")
        terms = [tuple(factor.expr for factor in term.factors) for term in parsed]
        for term, names in zip(parsed, terms):
            if names != ("1",) and any(f.eval_method.name != "LOOKUP" for f in term.factors):
                raise ModelError(
                    f"{self._restored(term)} cannot stand as a term. For arithmetic, use I(...)."
                )
        return terms

    def _refuse_idle_removals(self) -> None:
        """formulaic, like R, ignores the removal of a term that is absent, even a misspelt one."""
        parts = summands(self._outline)
        removed = [part for sign, part in parts if sign == "-" and part not in ("0", "1")]
        if not removed:
            return
        added = self._expanded(" + ".join(["1", *(part for sign, part in parts if sign == "+")]))
        for part in removed:
            if set(map(frozenset, added)).isdisjoint(map(frozenset, self._expanded(f"0 + {part}"))):
                name = self._restored(part)
                raise ModelError(
                    f"The formula {self._text!r} removes {name}, which it does not have. "
                    + suggestion(name, (self._restored(":".join(term)) for term in added))
                )


def _call_factor(source: str) -> Factor:
    # A name in backticks, or one with a dot as R allows, is hidden from Python's parser.
    hidden: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        if match[0][0] in "'\"":
            return match[0]
        if match[0].startswith(("np.", "numpy.")):
            return match[0].partition(".")[2]
        return f"_hidden{hidden.setdefault(match[0].strip('`'), str(len(hidden)))}"

    python = re.sub(QUOTED + r"|(?<![\w.)])[A-Za-z_]\w*(\.\w+)+", hide, source)
    for ours, theirs in OPERATORS.items():
        python = outside_quotes(re.escape(ours) + ("" if ours == "^" else "{1,2}"), theirs, python)
    try:
        tree = ast.parse(python.strip(), mode="eval").body
    except (SyntaxError, RecursionError, ValueError):
        raise ModelError(f"The term {source!r} cannot be read.") from None
    originals = {f"_hidden{number}": name for name, number in hidden.items()}
    for node in ast.walk(tree) if hidden else ():
        if isinstance(node, ast.Name):
            node.id = originals.get(node.id, node.id)
        elif isinstance(node, ast.keyword) and node.arg:
            node.arg = originals.get(node.arg, node.arg)
    return Factor(re.sub(r"[\s`]", "", source), tree)


def _checked_names(factor: Factor, alone: bool) -> set[str]:
    names = set()
    outermost = (*ELEMENTWISE, *_FACTORS, *(_ALONE if alone else ()))
    pending: list[tuple[ast.AST, tuple[str, ...], int]] = [(factor.tree, outermost, 0)]
    while pending:
        node, allowed, depth = pending.pop()
        if depth > 5 * MAX_DEPTH:
            raise ModelError(f"The term {factor.name[:40]}... is nested past the depth limit.")
        function = called(node)
        if (
            not isinstance(node, _SYNTAX)
            or (isinstance(node, ast.Call) and function is None)
            or (isinstance(node, ast.keyword) and node.arg is None)
        ):
            raise ModelError(
                f"The term {factor.name} uses syntax ({type(node).__name__}) that formulas do not "
                "support. Compute it in the Dataset and name the new variable."
            )
        if function is not None and function not in allowed:
            raise ModelError(_function_problem(function, factor.name))
        if isinstance(node, ast.Name):
            names.add(node.id)
        inner: tuple[str, ...] = ELEMENTWISE
        if isinstance(node, ast.Call) and function in TERMS:
            names |= term_of(node, factor.name).unwritten_variables()
            inner += _WRAPPED * TERMS[function].wraps
        children = [*node.args, *node.keywords] if isinstance(node, ast.Call) else None
        pending += [(child, inner, depth + 1) for child in children or _children(node)]
    return names


def _children(node: ast.AST) -> list[ast.AST]:
    return [] if isinstance(node, ast.Call) else list(ast.iter_child_nodes(node))


def _function_problem(function: str, term: str) -> str:
    if function in _ALONE:
        return f"{function}() must be a term of its own, joined to the others by '+'."
    if function in _FACTORS:
        return f"{function}() cannot stand inside {term}. Combine terms with ':' instead."
    known = (*ELEMENTWISE, *TERMS)
    advice = f"Use {_FROM_R[function]}." if function in _FROM_R else suggestion(function, known)
    return f"Formulas have no function {function}(), as in {term}. {advice}"
