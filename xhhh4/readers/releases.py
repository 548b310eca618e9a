"""Tables with several releases. Arrays are on (time, release, ...).

What a release does not list stands as it was last released.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from xhhh4.data.timeaxis import label
from xhhh4.errors import counted, listed


def since_and_until(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per release, the times from the first of these cells on, and those up to the last."""
    times = np.asarray(cells.any(tuple(range(2, cells.ndim)), keepdims=True))
    return np.logical_or.accumulate(times), np.logical_or.accumulate(times[::-1])[::-1]


def spans(cells: np.ndarray) -> np.ndarray:
    return np.logical_and(*since_and_until(cells))


def latest(values: np.ndarray, given: np.ndarray, voided: np.ndarray | bool = False) -> np.ndarray:
    """Each cell as last released. An empty row withdraws it, unless it only pads its release."""
    known = ~pd.isna(values) | voided
    last = values.shape[1] - 1 - (known | (given & spans(known)))[:, ::-1].argmax(1)
    return np.take_along_axis(values, last[:, None], 1)[:, 0]


def standing(values: np.ndarray, unlisted: np.ndarray) -> np.ndarray:
    """With the value of the release before in each `unlisted` cell."""
    values = values.copy()
    for k in range(1, values.shape[1]):
        np.copyto(values[:, k], values[:, k - 1], where=unlisted[:, k])
    return values


def summed(values: np.ndarray, given: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Over blocks of time. A release has the blocks of which it lists any part."""
    known = ~np.isnan(values)
    sums = np.add.reduceat(standing(values, ~(known | given)), starts)
    return np.where(np.logical_or.reduceat(known, starts), sums, np.nan)


def were_positive(counts: np.ndarray) -> np.ndarray:
    """In the release before."""
    before = np.zeros(counts.shape, dtype=bool)
    before[:, 1:] = counts[:, :-1] > 0
    return before


def withdrawn(lost: np.ndarray, place: Callable[[np.ndarray], str]) -> list[str]:
    """A table of changes, read as whole releases, would lose its earlier counts."""
    if not lost.any():
        return []
    return [
        f"{counted(int(lost.sum()), 'count')} of one release have no row in the next, first at "
        f"{place(lost)}, and were taken as 0. If a release lists only what has changed, set "
        "absent='missing'."
    ]


def erased(lost: np.ndarray, place: Callable[[np.ndarray], str]) -> list[str]:
    if not lost.any():
        return []
    return [
        f"empty='zero' erased counts of an earlier release, first at {place(lost)}, with empty "
        "rows that may only pad a later one. If they do, drop those rows."
    ]


def voided(sums: np.ndarray, void: np.ndarray, place: Callable[[np.ndarray], str]) -> list[str]:
    """A label that is new in one release makes every sum without it incomplete."""
    lost = void & np.logical_or.accumulate(~np.isnan(sums), 1)
    if not lost.any():
        return []
    return [
        f"{counted(int(lost.sum()), 'sum')} of an earlier release became missing, first at "
        f"{place(lost)}, since a later one has a new part with no row there. If that means 0, set "
        "absent='zero'."
    ]


def fewer_cases(counts: np.ndarray, place: Callable[[np.ndarray], str]) -> list[str]:
    """Of a list of cases. Dates are corrected all the time, but a unit's total seldom falls."""
    stood = np.nan_to_num(standing(counts, np.isnan(counts)))
    change = np.diff(stood, axis=1, prepend=0)
    lost = np.minimum(change.sum(0), 0)
    if not lost.any():
        return []
    return [
        f"{counted(int(-lost.sum()), 'case')} of one release are not in the next, first at "
        f"{place((change < 0) & (lost < 0))}, and were taken as withdrawn. Each release must list "
        "all cases so far. If each case has only one row, leave out as_of=."
    ]


def later_beginnings(begun: np.ndarray, dates: np.ndarray) -> list[str]:
    """Of a list of cases. `begun` marks the times from each release's first case on."""
    later = np.diff(begun.reshape(begun.shape[:2]).argmax(0)) > 0
    if not later.any():
        return []
    return [
        f"The releases {listed(map(label, dates[1:][later]), 3)} begin later than the one before, "
        "whose earlier cases were kept. If those were moved or withdrawn, they count wrongly: "
        "drop their rows."
    ]
