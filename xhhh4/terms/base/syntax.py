"""The syntax of a single term: its name, and the arguments of its call."""

import ast
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from xhhh4.errors import ModelError

QUOTED = r"""('[^']*'|"[^"]*"|`[^`]*`)"""
#: Functions of numbers that give numbers, and may be nested.
ELEMENTWISE = (
    *("I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "floor"),
    *("minimum", "maximum", "lag", "past", "center", "scale"),
)
# Replacing the text, not the parsed operator, gives these the precedence that they have in R.
OPERATORS = {"^": " ** ", "&": " and ", "|": " or "}


@dataclass(frozen=True)
class Factor:
    """One operand of a term. `name` is its text without spaces."""

    name: str
    tree: ast.expr

    @property
    def function(self) -> str | None:
        return called(self.tree)

    @cached_property
    def structure(self) -> str:
        return ast.dump(self.tree).replace(", ctx=Load()", "")


def called(tree: ast.AST) -> str | None:
    return tree.func.id if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None


def term_name(tree: ast.expr) -> str:
    text = ast.unparse(tree)
    for ours, theirs in OPERATORS.items():
        text = outside_quotes(re.escape(theirs), ours, text)
    return text.replace(" ", "")


def outside_quotes(pattern: str, replacement: str, text: str) -> str:
    if not re.search(pattern, text):
        return text
    parts = re.split(QUOTED, text)
    parts[::2] = [re.sub(pattern, lambda _: replacement, part) for part in parts[::2]]
    return "".join(parts)


def arguments(call: Any, *names: str, required: int = 1) -> dict[str, ast.expr]:
    """The arguments of a call by name."""
    given = dict(zip(names, call.args))
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    if (
        len(call.args) > len(names)
        or set(named) - (set(names) - set(given))
        or set(names[:required]) - {*given, *named}
    ):
        raise ModelError(
            f"{ast.unparse(call)} does not match the signature {called(call)}({', '.join(names)})."
        )
    return given | named


def literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        text = ast.unparse(node)
        meant = {"TRUE": "True", "FALSE": "False", "NULL": "None"}.get(text, repr(text))
        raise ModelError(
            f"{text} must be written out as a number, a text in quotes, or a list."
            + f" Did you mean {meant}?" * isinstance(node, ast.Name)
        ) from None
