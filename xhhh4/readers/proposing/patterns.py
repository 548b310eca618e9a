"""Guessing the patterns of a column of times."""

import re
from collections.abc import Sequence

import numpy as np

from xhhh4.errors import DataError, listed
from xhhh4.readers.formats import COUNTED, bare, stamp_of
from xhhh4.readers.periods import Written
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.spellings import Spelling, part_of_year, spelling
from xhhh4.readers.proposing.vocabulary import names
from xhhh4.readers.table import Column

#: From which spreadsheets, R and Python, and Stata and SAS count days.
_EPOCHS = [f"days since {day}" for day in ("1899-12-30", "1970-01-01", "1960-01-01")]
_WEEKS_OR_MONTHS = "may be weeks or months. Set step='week' or 'month', or give time_format=."


def propose_patterns(
    written: Written, draft: Draft, parts: Sequence[Column] = (), argument: str = "time_format"
) -> None:
    """`parts` are the columns that were joined, if any. A text without a pattern is left over."""
    if argument in draft.said:
        return
    yearless = draft.layout.year is not None and argument == "time_format"
    found = [part_of_year(text) if yearless else None for text in written.texts]
    found = [a or spelling(t) or part_of_year(t) for a, t in zip(found, written.texts)]
    guess = _Guess(written, draft, argument, found)
    picked = {
        "sure": lambda: 0,
        "either": guess.day_or_month_first,
        "numbered": lambda: guess.month_or_week(parts),
        "part": guess.bare_month_or_week,
    }
    patterns = []
    for kind in dict.fromkeys(item.kind for item in found if item):
        if kind == "integer":
            patterns.append(guess.of_integers())
        else:
            k = picked[kind]()
            patterns += [item.patterns[k] for item in found if item and item.kind == kind]
    if len(parts) == 2 and _are_quarters(parts[1]):
        patterns = ["%Y-%q"]
    if not patterns:
        fix = f"Give their pattern in {argument}=, or choose another column with time=."
        raise written.error(np.ones(len(found), bool), f"that cannot be read as times. {fix}")
    draft.set(**{argument: sorted(set(patterns))})


def _are_quarters(part: Column) -> bool:
    if re.search("biweek|fortnight", part.name, re.IGNORECASE):
        raise DataError(f"{part.name} has no standard dates. Add a column of dates for time=.")
    return names(part.name, "part of a year") or part.mostly(lambda text: text[0] in "Qq")


def _said_by(name: str) -> list[str]:
    return [kind for kind in ("week", "month") if names(name, kind)]


class _Guess:
    """Its methods give the place of a pattern among those of a kind of spelling."""

    def __init__(
        self, written: Written, draft: Draft, argument: str, found: list[Spelling | None]
    ) -> None:
        self._written, self._draft, self._argument, self._found = written, draft, argument, found
        self._step = draft.layout.step if argument == "time_format" else None

    def _of_kind(self, kind: str) -> list[tuple[str, tuple[str, ...]]]:
        pairs = zip(self._written.texts, self._found)
        return [(text, item.patterns) for text, item in pairs if item and item.kind == kind]

    def _refuse(self, kind: str, fault: str) -> DataError:
        bad = np.array([item is not None and item.kind == kind for item in self._found])
        return self._written.error(bad, fault)

    def _doubt(self, chosen: str, others: Sequence[str]) -> None:
        reason = f"{self._written.name} was read as {chosen!r}, and could be {listed(others)}"
        self._draft.doubt(self._argument, reason, [chosen, *others])

    def day_or_month_first(self) -> int:
        if self._draft.dayfirst is not None:
            return int(not self._draft.dayfirst)
        own = self._of_kind("either")
        short = [text for text, _ in own if re.fullmatch(r"\d\d-[01]\d-[0-3]\d", text)]
        if len({text[-2:] for text in short}) > len({text[:2] for text in short}):
            fix = f"If so, set {self._argument}='%y-%m-%d'; else set dayfirst=."
            raise self._refuse("either", f"that may begin with the year. {fix}")
        days = [day for text, patterns in own for day in stamp_of(text, patterns[:1]) or () if day]
        first, second = (sum(day[field] > 12 for day in days) for field in ("day", "month"))
        if first or second:
            return int(first < second)
        if all(day["day"] == day["month"] for day in days) or all("." in p[0] for _, p in own):
            return 0
        raise self._refuse("either", "with the day or the month first. Set dayfirst=True or False.")

    def bare_month_or_week(self) -> int:
        is_high = max(int(bare(text)) for text, _ in self._of_kind("part")) > 12
        kind = "week" if is_high else [*_said_by(self._written.name), self._step][0]
        if kind not in ("week", "month"):
            raise self._refuse("part", f"that {_WEEKS_OR_MONTHS}")
        return int(kind == "week")

    def month_or_week(self, parts: Sequence[Column]) -> int:
        if len(parts) == 2:
            kind = [*_said_by(parts[1].name), self._step][0]
            if kind in ("week", "month") or _are_quarters(parts[1]):
                return int(kind == "week")
            if all(text.isdecimal() and int(text) <= 12 for text in parts[1].factors[1]):
                raise DataError(f"{parts[1].name} {_WEEKS_OR_MONTHS}")
        return self._numbered("numbered", self._of_kind("numbered"))

    def _numbered(self, kind: str, own: list[tuple[str, tuple[str, ...]]]) -> int:
        """Whether 2025-01 and 202501 are weeks."""
        stamps = (stamp_of(text, patterns[:1]) for text, patterns in own)
        pairs = {(stamp.fields["year"], stamp.fields["month"]) for stamp in stamps if stamp}
        if len(pairs) > 1 and all(number == (year + 1) % 100 for year, number in pairs):
            raise self._refuse(kind, "that are seasons. Replace each by its first day or year.")
        # One month 13 among many years is a slip of the pen, and no sign of weeks.
        if sum(number > 12 for _, number in pairs) > (len(pairs) > 14) * 2:
            return 1
        said = _said_by(self._written.name)
        if self._step in ("week", "month") and not said:
            return int(self._step == "week" and len(own) == sum(map(bool, self._found)))
        if len(said) == 1 or "week_start" in self._draft.said:
            return int(said != ["month"])
        # Over several years, weeks would leave most of each without a row.
        if len({year for year, _ in pairs}) == 1:
            if own[0][0].isdigit():
                raise self._refuse(kind, f"that {_WEEKS_OR_MONTHS}")
            self._doubt(own[0][1][0], own[0][1][1:])
        return 0

    def of_integers(self) -> str:
        """The pattern itself: years, year-weeks or days where most look like one, else steps."""
        texts = [text for text, _ in self._of_kind("integer")]
        numbers = np.array([int(bare(text)) for text in texts])
        typical = np.median(numbers)
        if 150_000 < typical < 230_000:
            patterns = ("%Y%m", "%G%V")
            return patterns[self._numbered("integer", [(text, patterns) for text in texts])]
        if 15_000 < typical < 80_000:
            self._doubt(_EPOCHS[0], [*_EPOCHS[1:], COUNTED])
            return _EPOCHS[0]
        # A long count of steps passes through the years too, but starts well below them.
        return "%Y" if 1700 < typical < 2200 and np.mean(numbers < 1700) < 0.25 else COUNTED
