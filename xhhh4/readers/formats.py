"""The period that a text names, under declared patterns.

`strptime` would not do: it reads no week without a weekday, no quarter, no range of days, and
month names in only one language.
"""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from xhhh4.errors import DataError
from xhhh4.readers.cells import plain

#: The pattern of whole numbers that count steps.
COUNTED = "steps"

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SINCE = re.compile(r"days since ([12]\d{3}-(?:0[1-9]|1[0-2])-[0-3]\d)")
_NUMBER, _WORD = r"[0-9][0-9]?", r"[^\W\d_]+\.?"
#: By directive, the field that it gives, if any, and what it matches.
_DIRECTIVES = {
    **dict.fromkeys("YG", ("year", "[0-9]{4}")),
    **dict.fromkeys("bB", ("month", _WORD)),
    **dict.fromkeys("HIMS", ("", _NUMBER)),
    **dict.fromkeys("aApZ", ("", _WORD)),
    **dict.fromkeys("uw", ("weekday", "[0-7]")),
    "y": ("year", "[0-9]{2}"),
    "q": ("quarter", "[1-4]"),
    "m": ("month", _NUMBER),
    "V": ("week", _NUMBER),
    "U": ("week from sunday", _NUMBER),
    "W": ("week from monday", _NUMBER),
    "d": ("day", _NUMBER),
    "j": ("day of year", "[0-9]{1,3}"),
    "f": ("", "[0-9]+"),
    "z": ("", "(?:z|[-+][0-9]{2}:?[0-9]{2})"),
    "%": ("", "%"),
}
_LENGTHS = {1: "day", 7: "week", 365: "year", 366: "year"}
_LENGTHS |= dict.fromkeys(range(28, 32), "month") | dict.fromkeys(range(90, 93), "quarter")

_MONTH_STEMS = (
    *("jan|ene", "feb|fev", "mar|mrz|maer", "apr|abr|avr", "may|mai", "jun|juin", "jul|juil"),
    *("aug|ago|aou", "sep|set", "oct|okt|out", "nov", "dec|dez|dic"),
)
_ENDINGS = (
    "|uary|uar|vier|eiro|ro|ruary|ruar|rier|rero|ereiro|ch|z|s|zo|co|il|o|e|i|io|ho|y|let|ust|t|sto"
    "|tember|tembre|tiembre|embro|ober|obre|ubre|ubro|ember|embre|iembre|v|r"
)
_MONTHS = [re.compile(f"({stem})({_ENDINGS})") for stem in _MONTH_STEMS]

_NOTE = re.compile(r"\s*(\([^\d()]*\)|[*\u2020\u2021]+)$")
_SAYS_NOTHING = re.compile(
    r"[t ]\s*\d{1,2}:\d\d(:\d\d(\.\d+)?)?(\s*[ap]m)?(\s*(z|utc|[-+]\d\d:?\d\d))?(?=$|[\s/]|--)"
    r"|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* |(?<=\d)(st|nd|rd|th)\b|\b(de|of) ",
    re.IGNORECASE,
)

Fields = dict[str, int]
Days = TypeVar("Days", int, np.ndarray)


class Stamp(NamedTuple):
    """The numbers in a time, by field. A range of days also has those of its last day."""

    fields: Fields
    until: Fields


@lru_cache(maxsize=1024)
def month_number(text: str) -> int | None:
    word = plain(text).rstrip(".")
    return next((k + 1 for k, month in enumerate(_MONTHS) if month.fullmatch(word)), None)


def without_note(text: str) -> str:
    """Without the mark of a footnote, or a word such as (provisional)."""
    if not text.isascii():  # a raised digit would otherwise join the number before it
        kept = (c for c in text if unicodedata.category(c) != "No" and c not in "⁽⁾")
        text = unicodedata.normalize("NFKC", "".join(kept))
    return _NOTE.sub("", text)


def bare(text: str) -> str:
    """A time without what does not place it: a note, the weekday, the hour, "th" and "of"."""
    text = _SAYS_NOTHING.sub("", without_note(text).replace("\u2013", " - "))
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(text.split()))


def joined_parts(cells: Sequence[str]) -> str:
    """The cells of a year and its parts as one text, in which "KW 5" is "5"."""
    parts = [re.sub(r"(?i)^[a-z]*\s*(\d+)(\.0)?$", r"\1", without_note(cell)) for cell in cells]
    return "-".join(part or "?" for part in parts) if any(parts) else ""


def stamp_of(text: str, patterns: Sequence[str], is_joined: bool = False) -> Stamp | None:
    """By the first pattern that fits. For `joined_parts`, only a pattern's directives count."""

    def fitted(form: str) -> Stamp | None:
        for pattern in patterns:
            expression, directives = _compiled(pattern, is_joined)
            match = expression.fullmatch(form)
            if match and (stamp := _stamp(pattern, directives, match.groups())):
                return stamp
        return None

    # Of a typed cell at midnight, only the date has become text.
    return fitted(text) or fitted(bare(text)) or fitted(f"{text} 00:00:00")


@lru_cache(maxsize=1024)
def _compiled(pattern: str, is_joined: bool) -> tuple[re.Pattern[str], str]:
    if pattern == COUNTED or _SINCE.fullmatch(pattern):
        return re.compile(r"(-?[0-9]{1,9})"), ""
    whole = pattern.replace("%F", "%Y-%m-%d").replace("%D", "%m/%d/%y").replace("%T", "%H:%M:%S")
    directives = "".join(re.findall("%(.?)", whole := whole.replace("%-", "%")))
    if set(directives) - set(_DIRECTIVES) or not set(directives) & set("YGyqmbBVUWj"):
        raise DataError(
            f"time_format={pattern!r} is no pattern of times. Write one such as '%d/%m/%Y', "
            f"'%G-W%V' or '%Y-Q%q', or 'days since 1970-01-01', or {COUNTED!r}."
        )
    if is_joined:
        whole = "-".join(f"%{letter}" for letter in directives)
    # Without a mark between them, 2024111 could be in January or in November.
    is_packed = "%m%d" in whole or "%d%m" in whole

    def translated(token: re.Match[str]) -> str:
        if not token[1]:
            return r"\s+" if token[0].isspace() else re.escape(token[0])
        return f"({'[0-9]{2}' if is_packed and token[1] in 'md' else _DIRECTIVES[token[1]][1]})"

    return re.compile(re.sub(r"%(.)|\s+|.", translated, whole), re.IGNORECASE), directives


def _stamp(pattern: str, directives: str, texts: Sequence[str]) -> Stamp | None:
    if since := _SINCE.fullmatch(pattern):
        year, month, day = map(int, since[1].split("-"))
        return Stamp({"days": day_number(year, month) + day - 1 + int(texts[0])}, {})
    if pattern == COUNTED:
        return Stamp({"step": int(texts[0])}, {})
    stamp = Stamp({}, {})
    for letter, text in zip(directives, texts):
        if not (field := _DIRECTIVES[letter][0]):
            continue
        if (number := month_number(text) if letter in "bB" else int(text)) is None:
            return None
        century = (2000 if number < 69 else 1900) * (letter == "y")
        (stamp.until if field in stamp.fields else stamp.fields)[field] = century + number
    return stamp


def day_number(year: int, month: int = 1, day: int = 1) -> int:
    """Counted from 1970."""
    return datetime.date(year, month, day).toordinal() - _EPOCH


def week_start(days: Days, first_weekday: int) -> Days:
    """The first day of the week, whose weekday is counted from Monday."""
    return days - (days + 3 - first_weekday) % 7


def weeks_in(year: int, first_weekday: int) -> int:
    return (_week_one(year + 1, first_weekday) - _week_one(year, first_weekday)) // 7


def _week_one(year: int, first_weekday: int) -> int:
    """For ISO, MMWR and DHIS2 alike, the first week is the one that holds 4 January."""
    return week_start(day_number(year, 1, 4), first_weekday)


def period_of(stamp: Stamp, first_weekday: int) -> tuple[int, str]:
    """The first day, and the kind of period.

    That is "date" for a day that may stand for a longer period, "no week" for a week 53 that its
    year lacks, and empty for any other time that the calendar does not have.
    """
    try:
        day, kind = _period(stamp.fields, first_weekday)
        if not stamp.until:
            return day, kind
        after = _period(stamp.fields | stamp.until, first_weekday)[0] + 1
        if after <= day or kind != "date":
            return day, ""
        # Four weeks are a month only in February.
        days_of_months = {datetime.date.fromordinal(_EPOCH + end).day for end in (day, after)}
        is_four_weeks = after - day == 28 and len(days_of_months) > 1 and min(days_of_months) < 28
        return day, "date" if is_four_weeks else _LENGTHS.get(after - day, "date")
    except (ValueError, OverflowError):
        return 0, ""


def _period(fields: Fields, first_weekday: int) -> tuple[int, str]:
    if "days" in fields:
        return fields["days"], "date"
    if "step" in fields:
        return fields["step"], "integer"
    year = fields["year"]
    if "day" in fields:
        return day_number(year, fields.get("month", 0), fields["day"]), "date"
    if "day of year" in fields:
        day = day_number(year) + fields["day of year"] - 1
        return day, "date" if day_number(year) <= day < day_number(year + 1) else ""
    if name := next((name for name in fields if name.startswith("week") and name != "weekday"), ""):
        week, weekday = fields[name], {"week": first_weekday, "week from sunday": 6}.get(name, 0)
        # %U and %W begin to count at the year's first Sunday or Monday.
        first = week_start(day_number(year, 1, 4 if name == "week" else 7), weekday)
        if not (name == "week") <= week <= (weeks_in(year, weekday) if name == "week" else 53):
            return 0, "no week" if week == 53 else ""
        if "weekday" in fields:
            return first + 7 * (week - 1) + (fields["weekday"] - 1 - weekday) % 7, "date"
        return first + 7 * (week - 1), "week"
    if "month" in fields:
        return day_number(year, fields["month"]), "month"
    if "quarter" in fields:
        return day_number(year, 3 * fields["quarter"] - 2), "quarter"
    return day_number(year), "year"
