"""What the order of rows says of the year in which a week or month lies."""

import re
from typing import NamedTuple

import numpy as np

_ENOUGH_ROWS = 100_000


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

    def progress(self) -> np.ndarray:
        """How far each row is through its series, from 0 to 1."""
        first, stop = (np.searchsorted(self.series, self.series, s) for s in ("left", "right"))
        return (np.arange(self.series.size) - first + 0.5) / (stop - first)


class Turn(NamedTuple):
    #: The week or month with which a season begins; smaller ones are then in the next year.
    start: int
    #: "order" of the rows, their "rough order", or a "gap" in the numbers. Only the first is sure.
    shown_by: str


def turn_of_year(numbers: np.ndarray, order: Order, length: int) -> Turn | None:
    """None if these weeks or months look like those of a calendar year."""
    distinct, ranks = np.unique(numbers, return_inverse=True)
    if distinct.size < 2 or distinct[0] < 1 or distinct[-1] > length + (length == 52):
        return None
    gaps = np.diff(distinct, prepend=distinct[-1] - length)
    starts = _starts_by_moves(order.moves(ranks), distinct.size)
    if starts.size and starts[0] != 0:
        shown_by = "order" if gaps[0] < length / 5 else "rough order"
        return Turn(int(distinct[starts[gaps[starts].argmax()]]), shown_by)
    if not starts.size and (start := _start_by_trend(ranks[order.codes], order, distinct.size)):
        return Turn(int(distinct[start]), "rough order")
    if gaps.max() > max(gaps[0], length / 6):
        return Turn(int(distinct[gaps.argmax()]), "gap")
    return None


def _starts_by_moves(moves: np.ndarray, size: int) -> np.ndarray:
    """The starts with the fewest moves against the direction of time; none if there are many."""
    earlier, later = moves[:, moves[0] != moves[1]]
    tally = np.bincount(earlier * size + later, minlength=size**2).reshape(size, size)
    falls = np.array([np.tril(np.roll(tally, -k, (0, 1))).sum() for k in range(size)])
    against = min(falls, earlier.size - falls, key=np.min)
    is_ordered = against.min() <= earlier.size / 5 and earlier.size > 1
    return np.flatnonzero((against == against.min()) & is_ordered)


def _start_by_trend(ranks: np.ndarray, order: Order, size: int) -> int:
    """For cases in the order of their reports, which follows time only roughly."""
    if ranks.size < 30 or np.ptp(progress := order.progress()) == 0 or np.ptp(ranks) == 0:
        return 0
    fits = [abs(np.corrcoef((ranks - k) % size, progress)[0, 1]) for k in range(size)]
    return int(np.argmax(fits)) if max(fits) > max(0.75, fits[0] + 0.1) else 0


def doubts_of_years(parts: np.ndarray, order: Order, kind: str) -> list[str]:
    """Of weeks or months that come with a year. `parts` is on (time, year and number)."""
    years, numbers = parts.T
    by_year = Order.of(
        order.series * (np.ptp(years) + 1) + (years - years.min())[order.codes], order.codes
    )
    length = 52 if kind == "week" else 12
    turn = turn_of_year(numbers, by_year, length)
    if turn and turn.shown_by != "gap" and _runs_through_year(numbers, by_year, length):
        return [
            f"Within a year, the rows begin with {kind} {turn.start} and start anew. The years "
            "were read as calendar years. If they name seasons, give each row its own year."
        ]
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


def seasons_as_years(columns: list[str]) -> list[str]:
    """Of the names of columns that make a time together."""
    return [
        f"{name} was read as the calendar year. If it runs into the next year, add a column "
        "with each row's year, and name that in time=."
        for name in columns
        if re.search(
            r"season|saison|temporada|stagione|seizoen|fiscal|financial|\bfy\b", name, re.IGNORECASE
        )
    ]
