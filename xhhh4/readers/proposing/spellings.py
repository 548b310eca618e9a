"""The patterns in which one time may be spelt. What depends on its column is left open."""

import re
from functools import lru_cache
from typing import NamedTuple

from xhhh4.readers.formats import COUNTED, bare, month_number


class Spelling(NamedTuple):
    #: "sure" if there is one pattern. Else "either" for day or month first, "numbered" for a
    #: year's month or week, "part" for those without a year, or "integer".
    kind: str
    patterns: tuple[str, ...]


_WEEK = r"(?:w|kw|cw|ew|se|wk|week|woche|semana)\.? ?"
_GAP, _YEAR, _NUMBER = r"[-_/., ]*", r"\d{4}", r"\d\d?"
_SHAPES = [
    ("sure", rf"{_YEAR}([-/.]){_NUMBER}([-/.]){_NUMBER}", r"%Y\1%m\2%d"),
    ("sure", r"(?:19|20)\d\d[01]\d[0-3]\d", "%Y%m%d"),
    ("sure", rf"{_YEAR}({_GAP}{_WEEK}|sunw|-s){_NUMBER}", r"%G\1%V"),
    ("sure", rf"{_YEAR}({_GAP}m){_NUMBER}", r"%Y\1%m"),
    ("sure", rf"{_YEAR}({_GAP}q)[1-4]", r"%Y\1%q"),
    ("numbered", rf"{_YEAR}([-/_ ]){_NUMBER}", r"%Y\1%m", r"%G\1%V"),
    ("sure", rf"({_WEEK}){_NUMBER}([-_/., ]+){_YEAR}", r"\1%V\2%G"),
    ("sure", rf"(q)[1-4]({_GAP}){_YEAR}", r"\1%q\2%Y"),
    ("numbered", rf"{_NUMBER}([-/]){_YEAR}", r"%m\1%Y", r"%V\1%G"),
    ("numbered", r"(?:0[1-9]|1[0-2])\.(?:19|20)\d\d", "%m.%Y", "%V.%G"),
    ("integer", r"-?[0-9]{1,9}", COUNTED),
    ("either", rf"{_NUMBER}(([-/.]) ?){_NUMBER}(\2 ?){_YEAR}", r"%d\1%m\3%Y", r"%m\1%d\3%Y"),
    ("either", rf"{_NUMBER}(([-/.]) ?){_NUMBER}(\2 ?)\d\d", r"%d\1%m\3%y", r"%m\1%d\3%y"),
]
_RANGE = re.compile(r" ?(?:/|--| - | to | bis ) ?", re.IGNORECASE)


@lru_cache(maxsize=2**14)
def spelling(text: str) -> Spelling | None:
    if len(text) > 60:
        return None
    if single := _single(text := bare(text)):
        return single
    for gap in _RANGE.finditer(text):
        first, last = _single(text[: gap.start()]), _single(text[gap.end() :])
        if first and last and first.kind == last.kind:
            pairs = list(zip(first.patterns, last.patterns))
            if all("%d" in pattern for pattern in pairs[0]):
                return Spelling(first.kind, tuple(gap[0].join(pair) for pair in pairs))
    return None


def _single(text: str) -> Spelling | None:
    for kind, shape, *patterns in _SHAPES:
        if match := re.fullmatch(shape, text, re.IGNORECASE):
            return Spelling(kind, tuple(map(match.expand, patterns)))
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or not month_number(words[0]) or not 1 <= len(digits) <= 2:
        return None
    at = 0 if len(digits[0]) == 4 else len(digits) - 1
    # 07-Jan is how spreadsheets show a date without its year.
    if len(digits[at]) not in (2, 4) or re.fullmatch(r"\d\d\D+", text):
        return None
    year = "%Y" if len(digits[at]) == 4 else "%y"
    fields = iter([year, "%d"] if at == 0 else ["%d", year])
    pattern = text.replace("%", "%%").replace(words[0], "%b")
    return Spelling("sure", (re.sub("[0-9]+", lambda _: next(fields), pattern),))


def is_time(text: str) -> bool:
    """Whether the text is a time and could be nothing else."""
    found = spelling(text)
    return found is not None and found.kind != "integer"


def is_calendar_number(text: str) -> bool:
    """Whether the text is a number that may be a year, or a year with a week or month."""
    return re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])?", text) is not None


def part_of_year(text: str) -> Spelling | None:
    """A week or month that comes without its year."""
    if match := re.fullmatch(rf"({_WEEK}|semaine ?)?({_NUMBER})", bare(text), re.IGNORECASE):
        found = Spelling("sure", (f"{match[1]}%V",)) if match[1] else Spelling("part", ("%m", "%V"))
        return found if 0 < int(match[2]) < 54 else None
    return Spelling("sure", ("%b",)) if month_number(bare(text)) else None
