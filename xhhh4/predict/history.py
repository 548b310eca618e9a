"""The counts that paths set out from, and the run-up that simulates any that are missing."""

from typing import NamedTuple

import numpy as np

from xhhh4.design.build import on_counts
from xhhh4.design.design import Design
from xhhh4.errors import DataError
from xhhh4.kernels.simulation import Dynamics
from xhhh4.reporting.draws import TrueCounts
from xhhh4.reporting.filter import without_past

# A gap is simulated for at most this many steps. By then a path has forgotten how it began.
_LONGEST_RUN_UP = 52


class History(NamedTuple):
    """Counts on (sample or 1, time, unit)."""

    #: The time at which drawing begins: the first predicted one, or earlier if there are gaps.
    first: int
    before: np.ndarray
    #: From `first` to the first predicted time; NaN where a count is to be drawn.
    run_up: np.ndarray


def earlier_counts(
    design: Design, start: int, steps: int, given: np.ndarray | None = None
) -> np.ndarray:
    """On (sample or 1, time, unit), NaN where unknown. `given` ends at `start` and comes first."""
    counts = design.frame.counts[:, max(start - steps, 0) : start].T
    known = np.full((1 if given is None else len(given), steps, counts.shape[1]), np.nan)
    known[:, steps - len(counts) :] = counts
    if given is not None:
        given = given[:, -steps:]
        np.copyto(known[:, -given.shape[1] :], given, where=~np.isnan(given))
    return known


def lags_in_use(design: Design, model: Dynamics) -> np.ndarray:
    """A mask over the `depth` steps before a path: those whose counts matter to it."""
    active = np.zeros(design.depth, dtype=bool)
    active[: model.lag_weights.shape[1]] = model.lag_weights.sum(0) > 0
    shortest, longest = design.variable_lags.get(design.frame.response, (1, 0))
    active[shortest - 1 : longest] = True
    # The count q steps back matters if some lag from q on, within the path's reach, is in use.
    return np.array([active[q : q + model.rates.shape[1]].any() for q in range(active.size)])[::-1]


def history(design: Design, start: int, matters: np.ndarray, given: np.ndarray | None) -> History:
    depth = design.depth
    counts = earlier_counts(design, start, depth, given)
    gaps = np.isnan(counts).any((0, 2)) & matters
    if not gaps.any():
        return History(start, np.nan_to_num(counts), counts[:, :0])
    back = depth - int(gaps.argmax())
    if start < back:
        refuse_missing(design, start, np.isnan(counts).any(0) & matters[:, None])
    longest = max(back, min(_LONGEST_RUN_UP + depth, start - design.first_time))
    counts = earlier_counts(design, start, longest + depth, given)
    incomplete = np.isnan(counts).any((0, 2))
    while back < longest and incomplete[-back - depth : -back].any():
        back += 1
    before = counts[:, -back - depth : -back]
    if np.isnan(before).any():
        # The gap is longer still, and begins from the unit's last count.
        earlier = design.frame.counts[:, : max(start - back, 1)]
        last = earlier.shape[1] - 1 - np.isnan(earlier)[:, ::-1].argmin(1)
        before = np.where(
            np.isnan(before), np.nan_to_num(earlier[np.arange(len(last)), last]), before
        )
    return History(start - back, before, np.ascontiguousarray(counts[:, -back:]))


def with_given(design: Design, start: int, given: np.ndarray) -> tuple[Design, np.ndarray]:
    """The design on the mean of some start counts, and those counts with the data in their gaps."""
    given = earlier_counts(design, start, min(given.shape[1], start), given)
    counts = design.frame.counts.copy()
    counts[:, start - given.shape[1] : start] = given.mean(0).round().T
    return on_counts(design, counts), given


def reported_history(design: Design, start: int, given: np.ndarray | None) -> History:
    """With `reporting`. The filter bridges gaps, so only terms that follow the counts mind them."""
    counts = earlier_counts(design, start, design.depth, given)
    longest = design.variable_lags.get(design.frame.response, (1, 0))[1]
    refuse_missing(design, start, np.isnan(counts[:, design.depth - longest :]).any(0))
    return History(start, np.nan_to_num(counts), counts[:, :0])


def true_counts_before(
    design: Design, theta: np.ndarray, start: int, given: np.ndarray | None
) -> TrueCounts:
    """Those of the time before `start`, as all the reports up to it tell them."""
    assert design.reports is not None
    last = earlier_counts(design, start, 1, given)
    if not design.transmission.max_lag:
        return TrueCounts(*np.zeros((3, 1, last.shape[2])))
    if not start:
        shares = design.reports.shares(slice(1))
        refuse_missing(design, start, np.isnan(last).any(0) | ~(shares > 0))
        return without_past(last[:, 0], shares)
    if given is not None:
        design, given = with_given(design, start, given)
    reports = design.reports
    assert reports is not None
    refuse_missing(design, start, ~(reports.is_seen | reports.has_rates)[None, :, start - 1])
    filtered = design.filtered(theta, design.rates(theta, 0, start))
    return filtered.last_counts(None if given is None or len(given) == 1 else given)


def refuse_missing(design: Design, start: int, missing: np.ndarray) -> None:
    """`missing` is a mask on (time, unit) that ends at `start`."""
    if not missing.any():
        return
    frame, (row, unit) = design.frame, np.argwhere(missing)[0]
    at = start - len(missing) + row
    place = f"{len(missing) - row} step(s) before the first time, unit={str(frame.units[unit])!r}"
    if at >= 0:
        cell = np.zeros(frame.counts.shape, dtype=bool)
        cell[unit, at] = True
        place = frame.place(cell)
    raise DataError(
        f"The start counts are missing at {place}. Give them to a simulation with start=, fill "
        "them in the data, or begin at another time."
    )
