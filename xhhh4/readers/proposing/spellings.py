"""How one time is spelt. What depends on the rest of its column is left open."""

import re
import unicodedata
from typing import NamedTuple

from xhhh4.readers.cells import plain


class Spelling(NamedTuple):
    """`kind` is date, week, month, quarter, or one of the open kinds.

    Those are "either" (year, then day and month in some order), "numbered" (year, then a week or a
    month) and "integer". A range has the spelling of its last day as `until`.
    """

    kind: str
    parts: tuple[int, ...]
    until: "Spelling | None" = None
    dotted: bool = False


_MONTH_STEMS = (
    "jan|ene",
    "feb|fev",
    "mar|mrz|maer",
    "apr|abr|avr",
    "may|mai",
    "jun|juin",
    "jul|juil",
    "aug|ago|aou",
    "sep|set",
    "oct|okt|out",
    "nov",
    "dec|dez|dic",
)
_ENDINGS = (
    "|uary|uar|vier|eiro|ro|ruary|ruar|rier|rero|ereiro|ch|z|s|zo|co|il|o|e|i|io|ho|y|let|ust|t|sto"
    "|tember|tembre|tiembre|embro|ober|obre|ubre|ubro|ember|embre|iembre|v|r"
)
_MONTHS = [re.compile(f"({stem})({_ENDINGS})") for stem in _MONTH_STEMS]

_WEEK = r"(?:w|kw|cw|ew|se|wk|week|woche|semana)\.?"
_GAP = r"[-_/., ]*"
_CLOCK = re.compile(r"[t ]\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(z|utc|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ")
_YEAR_FIRST = [
    ("date", re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")),
    ("date", re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")),
    ("week", re.compile(rf"(\d{{4}}){_GAP}{_WEEK} ?(\d\d?)")),
    ("month", re.compile(rf"(\d{{4}}){_GAP}m(\d\d?)")),
    ("quarter", re.compile(rf"(\d{{4}}){_GAP}q([1-4])")),
    ("numbered", re.compile(r"(\d{4})[-/_ ](\d\d?)")),
]
_YEAR_LAST = [
    ("week", re.compile(rf"{_WEEK} ?(\d\d?)[-_/., ]+(\d{{4}})")),
    ("quarter", re.compile(rf"q([1-4]){_GAP}(\d{{4}})")),
    ("numbered", re.compile(r"(\d\d?)[-/](\d{4})")),
    ("numbered", re.compile(r"(0[1-9]|1[0-2])\.((?:19|20)\d\d)")),
]
_EITHER = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NOTE = re.compile(r"\s*(\([^\d()]*\)|[*\u2020\u2021]+)$")
_RANGE = re.compile(r"\s*(?:/|--|\s-\s|\sto\s|\sbis\s)\s*")


def month_number(text: str) -> int | None:
    word = plain(text).rstrip(".")
    return next((k + 1 for k, month in enumerate(_MONTHS) if month.fullmatch(word)), None)


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)


def without_note(text: str) -> str:
    """Without the mark of a footnote, or a word such as (provisional)."""
    if not text.isascii():  # a raised digit would otherwise join the number before it
        kept = (c for c in text if unicodedata.category(c) != "No" and c not in "⁽⁾")
        text = unicodedata.normalize("NFKC", "".join(kept))
    return _NOTE.sub("", text)


def spelling(text: str) -> Spelling | None:
    if len(text) > 60:
        return None
    text = without_note(text).lower().replace("\u2013", " - ")
    single = _single(text)
    if single is not None:
        return single
    for gap in _RANGE.finditer(text):
        first, last = _single(text[: gap.start()]), _single(text[gap.end() :])
        if first and last and first.kind == last.kind and first.kind in ("date", "either"):
            return first._replace(until=last)
    return None


def _single(text: str) -> Spelling | None:
    text = _CLOCK.sub("", _WEEKDAY.sub("", text)).strip()
    text = re.sub(r"^(\d+)\.0$", r"\1", text)
    for patterns, order in ((_YEAR_FIRST, 1), (_YEAR_LAST, -1)):
        for kind, pattern in patterns:
            if match := pattern.fullmatch(text):
                return Spelling(kind, tuple(map(int, match.groups()))[::order])
    if re.fullmatch(r"-?[0-9]{1,9}", text):
        return Spelling("integer", (int(text),))
    if match := _EITHER.fullmatch(text):
        parts = (_year(match[4]), int(match[1]), int(match[3]))
        return Spelling("either", parts, dotted=match[2] == ".")
    return _with_month_name(text)


def _with_month_name(text: str) -> Spelling | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b", " ", text)
    words, digits = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    month = month_number(words[0]) if len(words) == 1 else None
    if month is None or not 1 <= len(digits) <= 2:
        return None
    if len(digits) == 1 and len(digits[0]) == 2 and text[0].isdigit():
        return None  # 07-Jan is how spreadsheets show a date without its year
    digits = digits if len(digits[0]) == 4 else digits[::-1]
    if len(digits[0]) not in (2, 4):
        return None
    if len(digits) == 1:
        return Spelling("month", (_year(digits[0]), month))
    return Spelling("date", (_year(digits[0]), month, int(digits[1])))


def is_time(text: str) -> bool:
    """Whether the text is a time and could be nothing else."""
    found = spelling(text)
    return found is not None and found.kind != "integer"


def is_calendar_number(text: str) -> bool:
    """Whether the text is a number that may be a year, or a year with a week or month."""
    return re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])?", text) is not None


def part_of_year(text: str) -> tuple[str, int] | None:
    """A week or month that comes without its year: "week", "month" or "" for a bare number."""
    text = without_note(text)
    if match := re.fullmatch(rf"({_WEEK}|semaine)? ?(\d\d?)(\.0)?", plain(text)):
        return ("week" if match[1] else "", int(match[2])) if 0 < int(match[2]) < 54 else None
    month = month_number(text)
    return ("month", month) if month else None


def rough_days(text: str) -> list[tuple[float, float]]:
    """For each way to read a time, its first and last day on a scale that is good to a week."""
    found = spelling(text)
    if found is None or (found.kind == "integer" and not is_calendar_number(str(found.parts[0]))):
        return []
    kind, (year, *rest) = found.kind, found.parts
    if kind == "integer":
        kind, year, rest = (
            ("year", year, [1]) if year < 10_000 else ("numbered", year // 100, [year % 100])
        )
    start, month = 365.25 * year, 30.44
    if kind in ("date", "either"):
        orders = [rest, rest[::-1]] if kind == "either" else [rest]
        days = [start + month * (order[0] - 1) + order[1] - 1 for order in orders]
        return [(day, day) for day in days]
    spans: dict[str, list[float]] = {
        "week": [7],
        "month": [month],
        "quarter": [3 * month],
        "year": [365],
    }
    lengths = spans.get(kind, [7, month])
    return [(start + length * (rest[0] - 1), start + length * rest[0]) for length in lengths]
