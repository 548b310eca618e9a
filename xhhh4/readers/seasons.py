"""Whether weeks or months without a year are those of a calendar year, or of a season."""

import re
from typing import NamedTuple

import numpy as np


class Turn(NamedTuple):
    #: The week or month with which a season begins; smaller ones are then in the next year.
    start: int
    #: Whether the order of the rows shows it, and not only a gap in the numbers.
    is_shown: bool


def turn_of_year(numbers: np.ndarray, moves: np.ndarray, length: int) -> Turn | None:
    """`moves` has the pairs of positions in `numbers` that follow each other within a unit."""
    distinct = np.unique(numbers)
    if distinct.size < 2 or distinct[0] < 1 or distinct[-1] > length + (length == 52):
        return None
    gaps = np.diff(distinct, prepend=distinct[-1] - length)
    earlier, later = np.searchsorted(distinct, numbers[moves])
    # The moves against the direction of time, if the year began with each number in turn.
    tally = np.bincount(earlier * distinct.size + later, minlength=distinct.size**2)
    tally = tally.reshape(distinct.size, -1) * (1 - np.eye(distinct.size, dtype=int))
    falls = np.array([np.tril(np.roll(tally, -k, (0, 1))).sum() for k in range(distinct.size)])
    against = min(falls, tally.sum() - falls, key=np.min)
    best = np.flatnonzero(against == against.min())
    is_ordered = against.min() <= tally.sum() / 5 and tally.sum() > 1
    if is_ordered and best[0] != 0:
        return Turn(int(distinct[best[gaps[best].argmax()]]), bool(gaps[0] < length / 5))
    if gaps.max() > max(gaps[0], length / 6):
        return Turn(int(distinct[gaps.argmax()]), False)
    return None


def moves_within(units: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """On (2, pair), the codes of each row and of the next row of the same unit."""
    order = np.argsort(units, kind="stable")
    return np.stack([codes[order][:-1], codes[order][1:]])[:, np.diff(units[order]) == 0]


def seasons_as_years(columns: list[str]) -> list[str]:
    """Of the names of columns that make a time together."""
    return [
        f"{name} was read as the calendar year. If a season runs into the next year, add a column "
        "with each row's year, and name that in time=."
        for name in columns
        if re.search("season|saison|temporada|stagione|seizoen", name, re.IGNORECASE)
    ]
