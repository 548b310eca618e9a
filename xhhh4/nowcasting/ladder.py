"""A chain ladder: how counts grow from one release to the next, and how wrong that has been."""

from dataclasses import dataclass

import numpy as np

from xhhh4.errors import counted
from xhhh4.nowcasting.triangle import Triangle

#: How many earlier releases are looked at by default.
WINDOW = 26
#: With fewer earlier releases, the errors are not to be trusted.
FEW_RELEASES = 5
# A unit's own growth counts as much as the common one once it has had so many cases.
_CASES_OF_COMMON_GROWTH = 100.0
# By default, counts are final once the typical release revises less than this share of them.
_SETTLED = 0.005


@dataclass(frozen=True, eq=False)
class Ladder:
    """Arrays are on (time, unit), for the times whose counts are not final."""

    #: The position after the last of these times.
    stop: int
    reported: np.ndarray
    expected: np.ndarray
    #: On (earlier release, time, unit): what that one's expectation lacked, over its `_scale`.
    errors: np.ndarray
    #: Whether any count has been revised downwards.
    may_fall: bool
    #: As in the triangle.
    late_by: float

    def sampled(self, n: int, generator: np.random.Generator) -> np.ndarray:
        """On (sample, time, unit). Each has the errors of one release, in all its cells."""
        count = len(self.errors)
        if not count:
            return np.repeat(self.reported[None], n, 0)
        # The errors' size is itself uncertain, which gives Student's tails.
        freedom = max(count - 1, 3)
        sizes = np.sqrt(freedom / generator.chisquare(freedom, n))[:, None, None]
        middle = np.median(self.errors, 0)
        errors = middle + sizes * (self.errors - middle)[generator.permutation(n) % count]
        finals = self.expected + _scale(self.expected) * errors
        finals = np.floor(finals + generator.random(finals.shape))
        return np.asarray(np.maximum(finals, 0 if self.may_fall else self.reported))


def _scale(counts: np.ndarray) -> np.ndarray:
    """Errors are proportional to a large count, and to the root of a small one."""
    return np.asarray(np.sqrt((counts + 1) * (counts + 20)))


def climbed(triangle: Triangle, max_delay: int | None = None, window: int = WINDOW) -> Ladder:
    """From the last `window` releases that have a successor."""
    stride, releases = triangle.stride, triangle.releases
    longest = min(window * stride if max_delay is None else max_delay, triangle.stop)
    backs = [back for back in sorted(releases) if back - stride in releases][:window]
    while True:
        before, after = _pairs(triangle, backs, longest)
        delays = _unsettled(before, after) if max_delay is None else longest
        if max_delay is not None or delays <= longest - stride or longest == triangle.stop:
            break
        longest = min(2 * longest, triangle.stop)  # the last delay is still being revised
    shape = before.shape
    before, after = before[:, :delays], after[:, :delays]
    # The growth that is left at each delay, and none beyond the last.
    left = np.concatenate([_growth(before, after), np.ones((stride, shape[2]))])
    for delay in reversed(range(delays)):
        left[delay] *= left[delay + stride]
    errors = [_errors(triangle, back, left, delays) for back in sorted(releases)[1:][:window]]
    reported = triangle.at(0, delays)
    found = _without_gaps(np.reshape(errors, (-1, delays, shape[2]))[: window * bool(backs)])
    # A late release has had a part of the next growth already, and an early one has more to come.
    part = np.clip(triangle.late_by / stride, -1, 1)
    now, later = left[:delays], left[stride:]
    growth = now * np.divide(later, now, out=np.ones(now.shape), where=now * later > 0) ** part
    in_time = reported[::-1], (reported * growth)[::-1], found[:, ::-1]
    return Ladder(triangle.stop, *in_time, bool((after < before).any()), triangle.late_by)


def _pairs(triangle: Triangle, backs: list[int], delays: int) -> tuple[np.ndarray, np.ndarray]:
    """On (release, delay, unit): the counts, and the next release's; 0 where either has none."""
    shape = (len(backs), delays, triangle.releases[0].shape[1])
    before, after = (
        np.reshape([triangle.at(back, delays, by) for back in backs], shape)
        for by in (0, triangle.stride)
    )
    both = ~np.isnan(before + after)
    return np.where(both, before, 0), np.where(both, after, 0)


def _medians(values: np.ndarray, is_known: np.ndarray, otherwise: float) -> np.ndarray:
    """Over the first axis."""
    return np.asarray(np.ma.median(np.ma.array(values, mask=~is_known), 0).filled(otherwise))


def _unsettled(before: np.ndarray, after: np.ndarray) -> int:
    """How many delays there are, up to the last that is still revised."""
    if not len(before):
        return 1
    revised, cases = np.abs(after - before).sum(2), np.maximum(before, after).sum(2)
    # Without each delay's largest revision, which one correction of the whole past would be.
    is_kept = np.arange(len(before))[:, None] != np.argsort(revised / np.maximum(cases, 1), 0)[-1]
    is_kept |= len(before) < FEW_RELEASES
    shares = (revised * is_kept).sum(0) / np.maximum((cases * is_kept).sum(0), 1)
    return int(np.flatnonzero(shares > _SETTLED).max(initial=0)) + 1


def _growth(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """On (delay, unit): the median release's over all units, and how each unit departs from it."""
    if not len(before):
        return np.ones(before.shape[1:])
    totals = before.sum(2)
    ratios = after.sum(2) / np.maximum(totals, 1)
    as_all = (before * ratios[..., None]).sum(0) + _CASES_OF_COMMON_GROWTH
    own = (after * (totals > 0)[..., None]).sum(0) + _CASES_OF_COMMON_GROWTH
    return np.asarray(_medians(ratios, totals > 0, 1.0)[:, None] * own / as_all)


def _errors(triangle: Triangle, back: int, left: np.ndarray, delays: int) -> np.ndarray:
    """On (delay, unit), of an earlier release, against the first that has each count as final.

    Where there is none yet, the latest's expectation stands in.
    """
    expected = triangle.at(back, delays) * left[:delays]
    final, stop = np.full(expected.shape, np.nan), triangle.stop - back
    gaps = sorted(back - b for b in triangle.releases if b < back)
    for delay in range(min(delays, stop)):
        gap = next((gap for gap in gaps if delay + gap >= delays), back)
        final[delay] = (
            triangle.releases[back - gap][stop - 1 - delay] * left[min(delay + gap, delays)]
        )
    return np.asarray((final - expected) / _scale(expected))


def _without_gaps(errors: np.ndarray) -> np.ndarray:
    """A cell that a release lacks takes the error of another release, or of another unit."""
    errors = errors[~np.isnan(errors).all((1, 2))]
    for axis in (0, 2):
        is_gap = np.isnan(errors)
        if is_gap.any():
            known_first = np.argsort(is_gap, axis, kind="stable")
            turns = np.cumsum(is_gap, axis) % np.maximum((~is_gap).sum(axis, keepdims=True), 1)
            others = np.take_along_axis(errors, np.take_along_axis(known_first, turns, axis), axis)
            errors = np.where(is_gap, others, errors)
    return np.nan_to_num(errors)


def too_few_releases(count: int) -> str:
    """The warning for a ladder with so many earlier releases."""
    if not count:
        return (
            "No two releases follow each other, so nothing is known of late reports, and the "
            "nowcast has the counts as they stand. Add earlier releases."
        )
    return (
        f"The nowcast rests on {counted(count, 'earlier release')}, so its intervals may be far "
        f"too narrow. It needs {FEW_RELEASES} or more."
    )


def off_rhythm(late_by: float) -> str:
    """The warning for a ladder whose latest release is so many steps late."""
    return (
        f"The latest release came {abs(late_by):.2g} steps {'later' if late_by > 0 else 'earlier'} "
        "than the others' rhythm has it. Its growth was estimated from theirs, so the nowcast is "
        "less certain than its intervals say. If only its date is off, correct as_of."
    )
