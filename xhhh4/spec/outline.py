"""What the text of a formula shows before it is parsed: its size, its summands, and slips."""

import math
import re
from collections.abc import Callable

from xhhh4.errors import ModelError
from xhhh4.terms import advice
from xhhh4.terms.base.syntax import QUOTED

MAX_LENGTH = 2000
MAX_DEPTH = 20
MAX_TERMS = 500


def check_size(text: str) -> None:
    """Refuse what would take long to expand, before expanding it."""
    if len(text) > MAX_LENGTH:
        raise ModelError(
            f"The formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}. Compute long "
            f"expressions in the Dataset, and {advice.MANY_INDICATORS}."
        )
    if not text.strip():
        raise ModelError(
            "The formula is empty. Use '1' for an intercept, or None for no component."
        )
    bare = re.sub(QUOTED, "q", text)
    depth = 0
    for character in bare:
        depth += (character in "([{") - (character in ")]}")
        if depth > MAX_DEPTH:
            raise ModelError(
                f"The formula's brackets are nested past the depth limit, {MAX_DEPTH}."
            )
    if re.search(r"[*:^/%]", bare) and _term_bound(bare) > MAX_TERMS:
        raise ModelError(f"The formula expands past the limit of {MAX_TERMS} terms. Cross fewer.")


def _term_bound(text: str) -> float:
    """An upper bound on the number of terms. Brackets become "#<their bound>#", innermost first."""
    while group := re.search(r"(\w?)[({\[]([^(){}\[\]]*)([)}\]])", text):
        size = _flat_bound(group[2]) if group[3] == ")" and not group[1] else 1
        text = f"{text[: group.start()]}#{size:.0f}#{text[group.end() :]}"
    return _flat_bound(text)


def _flat_bound(text: str) -> float:
    def powered(operand: str) -> float:
        base, *powers = operand.split("^")
        size = max(map(float, re.findall(r"#(\d+)#", base)), default=1.0)
        for power in powers:
            exponent = float(power) if power.strip().isdecimal() else 30
            size = min(max(size, 2) ** min(exponent, 30), 1e9)
        return size

    def crossed(summand: str) -> float:
        parts = re.split(r"[*/]", summand)
        return math.prod(1 + math.prod(map(powered, part.split(":"))) for part in parts) - 1

    return min(sum(map(crossed, re.split(r"[-+]", text.replace("**", "^")))), 1e9)


def _masked(text: str) -> str:
    """The text at the same length, with "_" for quotes, brackets and what is inside them."""
    text = re.sub(QUOTED, lambda match: "_" * len(match[0]), text)
    count = 1
    while count:
        text, count = re.subn(r"[(\[{][^()\[\]{}]*[)\]}]", lambda m: "_" * len(m[0]), text)
    return text


def replace_calls(text: str, replacement: Callable[[str], str]) -> str:
    """The text with each outermost call replaced. {x} is formulaic's short form of I(x)."""
    bare = re.sub(QUOTED, lambda match: "'" * len(match[0]), text)
    pieces, done = [], 0
    while opening := re.compile(r"[^\W\d][\w.]*\s*\(|\{").search(bare, done):
        depth, stop = 1, opening.end()
        while depth and stop < len(bare):
            depth += (bare[stop] in "([{") - (bare[stop] in ")]}")
            stop += 1
        call = text[opening.start() : stop]
        short = call.startswith("{") and call.endswith("}")
        pieces += [text[done : opening.start()], replacement(f"I({call[1:-1]})" if short else call)]
        done = stop
    return "".join(pieces) + text[done:]


def summands(text: str) -> list[tuple[str, str]]:
    """The outermost parts, each with its sign."""
    return [
        ("-" if match[1].count("-") % 2 else "+", text[slice(*match.span(2))].strip())
        for match in re.finditer(r"([-+\s]*)([^-+\s][^-+]*)", _masked(text))
    ]


def refuse_bare_arithmetic(text: str) -> None:
    """Outside a call, x^2 is x crossed with itself, and t/52 nests 52 in t."""
    if special := re.search(r"%(in|/|)%", re.sub(QUOTED, "", text)):
        remedy = {"in": "a:b to nest, or == and |", "/": "//", "": "%"}[special[1]]
        raise ModelError(f"Formulas have no {special[0]}. Use {remedy}.")
    for _, part in summands(text):
        if part.startswith("(") and not _masked(part).strip("_") and "|" in _masked(part[1:-1]):
            raise ModelError(f"Formulas have no {part}. {advice.BY_GROUP}")
        if part.startswith("(") and {("-", "1"), ("+", "0")} & set(summands(part[1:-1])):
            raise ModelError(f"In {part}, move the 0 or - 1 out of the brackets.")
        outline = _masked(part).replace("**", "^ ")
        bases = re.finditer(r"[\w.]+\s*\^", outline)
        numbers = set(re.findall(r"(?:^|[*/])\s*([\d.]+)\s*(?=$|[*/])", outline))
        if any(part[base.start()] != "(" for base in bases) or (numbers and part not in ("0", "1")):
            term = text.strip() if part in numbers else part
            raise ModelError(
                f"In a formula, {term} is not arithmetic. Write I(...) around a calculation."
            )
