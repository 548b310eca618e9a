"""What the order of rows says of the year in which a week or month lies."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xhhh4.readers.periods import TimeReader
from xhhh4.readers.proposing.draft import Draft

_ENOUGH_ROWS = 100_000
_IF_SEASONS = "If the years name seasons, give their first week or month in season_start=; else 1."
_SEASON = re.compile(r"season|saison|temporada|stagione|seizoen|fiscal|financial|\bfy\b", re.I)


class Order(NamedTuple):
    """Rows, series by series, each series in the order of the file."""

    series: np.ndarray
    #: Per row, which of the distinct times it has.
    codes: np.ndarray

    @classmethod
    def of(cls, series: np.ndarray, codes: np.ndarray) -> "Order":
        some = np.flatnonzero(series <= int(series.max()) * _ENOUGH_ROWS // series.size)
        rows = some[np.argsort(series[some], kind="stable")]
        return cls(series[rows], codes[rows])

    def moves(self, values: np.ndarray) -> np.ndarray:
        """On (2, pair), the values of each row and of the next one in its series."""
        own = values[self.codes]
        return np.stack([own[:-1], own[1:]])[:, np.diff(self.series) == 0]


def propose_season(reader: TimeReader, draft: Draft, order: Callable[[], Order]) -> None:
    """Weeks or months that start anew may run into the next year."""
    layout, fields = draft.layout, [stamp.fields for stamp in reader.stamps]
    kinds = {" ".join(own.keys() - {"year"}) for own in fields}
    if "season_start" in draft.said:
        return
    if len(layout.time) > 1 and _SEASON.search(layout.time[0]):
        draft.doubts.append(f"{layout.time[0]} was read as the calendar year. {_IF_SEASONS}")
    if kinds not in ({"week"}, {"month"}, {"step"}):
        return
    kind, year = kinds.pop(), layout.year
    numbers = np.array([own[kind] for own in fields])
    length = 52 if kind == "week" or (kind == "step" and numbers.max() > 12) else 12
    if year is None and kind != "step":
        years = np.array([own["year"] for own in fields])
        draft.doubts += _doubts_of_years(years, numbers, order(), kind, length)
        return
    start, shown_by = _turn_of_year(numbers, order, length)
    season = f"a season that begins with {kind} {start}"
    if year and shown_by == "order":
        draft.set(season_start=start)
        first = reader.written.texts[int(numbers.argmin())]
        reason = f"The {kind}s from {first!r} on were put in {year + 1}, as those of {season}"
        draft.doubt("season_start", reason, [start, 1])
    elif year and shown_by:
        draft.doubt("season_start", f"All {kind}s were put in {year}, not in {season}", [1, start])
    elif shown_by and (shown_by != "disorder" or length == 52):
        draft.doubts.append(
            f"{reader.written.name} was sorted as numbers. If it begins at {start} and starts "
            "anew, as the weeks or months of a season do, give the first year with year=."
        )


def _turn_of_year(numbers: np.ndarray, rows: Callable[[], Order], length: int) -> tuple[int, str]:
    """The week or month with which a season may begin, and what shows it; nothing, for a year."""
    distinct, ranks = np.unique(numbers, return_inverse=True)
    if distinct.size < 2 or distinct[0] < 1 or distinct[-1] > length + (length == 52):
        return 0, ""
    gaps, order = np.diff(distinct, prepend=distinct[-1] - length), rows()
    starts, is_round = _starts_by_moves(order.moves(ranks), distinct.size), gaps[0] < length / 5
    if starts.size and starts[0] != 0:
        return int(distinct[starts[gaps[starts].argmax()]]), "order" if is_round else "turn"
    if gaps.max() > max(gaps[0], length / 6):
        return int(distinct[gaps.argmax()]), "gap"
    return length // 2 + 1, "disorder" if is_round and not starts.size else ""


def _starts_by_moves(moves: np.ndarray, size: int) -> np.ndarray:
    """The starts with the fewest moves against the direction of time; none if there are many."""
    earlier, later = moves[:, moves[0] != moves[1]]
    tally = np.bincount(earlier * size + later, minlength=size**2).reshape(size, size)
    falls = np.array([np.tril(np.roll(tally, -k, (0, 1))).sum() for k in range(size)])
    against = min(falls, earlier.size - falls, key=np.min)
    is_ordered = against.min() <= earlier.size / 5 and earlier.size > 1
    return np.flatnonzero((against == against.min()) & is_ordered)


def _doubts_of_years(
    years: np.ndarray, numbers: np.ndarray, order: Order, kind: str, length: int
) -> list[str]:
    """Of weeks or months that come with a year."""
    by_year = Order.of(
        order.series * (np.ptp(years) + 1) + (years - years.min())[order.codes], order.codes
    )
    start, shown_by = _turn_of_year(numbers, lambda: by_year, length)
    if shown_by in ("order", "turn") and _runs_through_year(numbers, by_year, length):
        return [f"Within a year, the rows begin with {kind} {start} and start anew. {_IF_SEASONS}"]
    (before, after), later = order.moves(numbers), np.diff(order.moves(years), axis=0)[0]
    wraps = (np.abs(after - before) > 50) & (later == 0)
    leaps = (np.abs(after - before) < 2) & (np.abs(later) == 1) & ((after < 3) | (after > 50))
    steps = np.abs(52 * later + after - before)
    if wraps.any() and leaps.any() and np.mean(steps[steps > 0] < 5) > 0.7:
        return [
            "Some rows around New Year lie a year from their neighbours, as if a calendar year "
            "stood beside an ISO week. Use the week's own year, or the dates."
        ]
    return []


def _runs_through_year(numbers: np.ndarray, order: Order, length: int) -> bool:
    """Rows that are sorted as text, by name or by count can look like a season by chance."""
    before, after = order.moves(numbers)
    steps = np.minimum((after - before) % length, (before - after) % length)[before != after]
    # A sparse table skips many periods, and then only its length rules chance out.
    in_small_steps = np.count_nonzero(steps <= length / 12) > 0.7 * steps.size or (
        steps.size >= 20 and np.mean(steps <= length / 4) > 0.85
    )
    is_text_order = (before.astype(str) <= after.astype(str)).all()
    return bool(np.ptp(numbers) > 0.8 * length and in_small_steps and not is_text_order)
