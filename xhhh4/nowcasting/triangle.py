"""The releases of a Dataset, set out by how late each count in them is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.data.releases import as_they_stood
from xhhh4.errors import DataError

_SECONDS_PER_MONTH = 365.2425 / 12 * 86400
# In steps. A release that is further off the rhythm of the latest has other delays.
_OFF_RHYTHM = 0.3
# Less than a day of a week, and more than months differ in length.
_ON_TIME = 0.1
# With fewer releases in the rhythm of the latest, a more usual one is looked for.
_ENOUGH_IN_RHYTHM = 6
# A release without a new time is a re-issue if it changes at most this share of the latest counts.
_STALE, _LATEST_TIMES = 0.005, 3


@dataclass(frozen=True, eq=False)
class Releases:
    #: On (release, time, unit), as they stood; NaN where a release has no count.
    counts: np.ndarray
    #: When each came out, in steps of the times.
    moments: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset, purpose: str) -> "Releases":
        """`ds` must have been through `schema.standardise`."""
        if "reported" not in ds or not {"as_of", "time"} <= set(ds["reported"].dims):
            raise DataError(
                f"{purpose} needs `reported` on (as_of, time, unit). Read the releases with "
                "read_counts(..., as_of=...)."
            )
        dims = ("as_of", "time", "unit")
        lacks_units = ds.sizes["unit"] > 1 and "unit" not in ds["reported"].dims
        if set(ds["reported"].dims) - set(dims) or lacks_units:
            raise DataError(
                f"reported has dims {ds['reported'].dims}, and {purpose} needs it on {dims}. "
                "Select one label of any other."
            )
        reported, times = as_they_stood(ds), ds.get_index("time")
        counts = reported.variable.set_dims(dims).transpose(*dims).values
        return cls(counts, _moments(reported.get_index("as_of"), times, counts))

    @property
    def holds(self) -> np.ndarray:
        """On (release, time): whether there is any count."""
        return np.asarray(~np.isnan(self.counts).all(2))

    def check(self, times: pd.Index, units: pd.Index) -> None:
        for release in self.counts:
            schema.check_counts(release.T, "reported", times, units)

    @cached_property
    def _stops(self) -> np.ndarray:
        """The position after each release's last time."""
        holds = self.holds
        return np.where(holds.any(1), holds.shape[1] - holds[:, ::-1].argmax(1), 0)

    @cached_property
    def _originals(self) -> dict[int, int]:
        """For each release with counts, the one that it re-issues, or else itself.

        A re-issue says nothing of how counts grow: they are as old as they were in the original.
        """
        originals, last = {}, -1
        for k in np.flatnonzero(self._stops).tolist():
            stop = self._stops[k]
            old, new = np.nan_to_num(self.counts[[last, k], max(stop - _LATEST_TIMES, 0) : stop])
            is_stale = stop == self._stops[last] and np.abs(new - old).sum() <= _STALE * old.sum()
            originals[k] = last = last if is_stale and last >= 0 else k
        return originals

    def up_to(self, release: int) -> "Triangle":
        """From this release and those before it."""
        issues = {first: k for k, first in self._originals.items() if k <= release}
        if not issues:
            raise DataError("reported holds no count. Check its labels and its values.")
        counts, moments, kept = self.counts, self.moments[list(issues)], list(issues.values())
        stops, late_by = self._stops[kept], 0.0
        own = len(_in_rhythm(moments, -1))
        if own < _ENOUGH_IN_RHYTHM:
            usual = max(range(len(kept))[::-1], key=lambda k: len(_in_rhythm(moments, k)))
            rhythm = _in_rhythm(moments, usual)
            if len(rhythm) > 2 * own:
                # The latest stands in for the release that would have had its last time.
                due = moments[rhythm[0]] + stops[-1] - stops[rhythm[0]]
                late_by, moments[-1] = float(moments[-1] - due), due
        places, stop = _in_rhythm(moments, -1) | {0: len(kept) - 1}, int(stops[-1])
        # The others may all be a day or two off the latest, and still count as in its rhythm.
        gaps = [moments[-1] - moments[k] - back for back, k in places.items() if back]
        if gaps and not late_by and abs(usual_gap := float(np.median(gaps))) > _ON_TIME:
            late_by = usual_gap
        return Triangle({back: counts[kept[k], :stop] for back, k in places.items()}, stop, late_by)


def _in_rhythm(moments: np.ndarray, last: int) -> dict[int, int]:
    """By the whole steps that they came before one of the releases, the positions of the others."""
    back = moments[last] - moments
    steps, off = np.rint(back).astype(int), np.abs(back - np.rint(back))
    # Of several releases in one step, the one on the same weekday comes last, and stays.
    order = np.argsort(-off, kind="stable").tolist()
    return {int(steps[k]): k for k in order if off[k] <= _OFF_RHYTHM and steps[k] >= 0}


def _moments(as_of: pd.Index, times: pd.Index, counts: np.ndarray) -> np.ndarray:
    """By their dates; or if those are not like the times, by the last time that each holds."""
    step = timeaxis.infer_step(times)
    if step.kind != "integer" and isinstance(as_of, pd.DatetimeIndex | xr.CFTimeIndex):
        length = step.size * (_SECONDS_PER_MONTH if step.kind == "months" else 1)
        return np.asarray(timeaxis.seconds(as_of) / length)
    held = ~np.isnan(counts).all(2)
    return np.where(held.any(1), len(times) - held[:, ::-1].argmax(1), 0).astype(float)


@dataclass(frozen=True, eq=False)
class Triangle:
    """Counts by delay. The latest release has its last time at delay 0."""

    #: By how many steps before the latest it came out: a release on (time, unit).
    releases: dict[int, np.ndarray]
    #: The position after that last time.
    stop: int
    #: By how many steps the latest came out later than the rhythm of the others has it.
    late_by: float = 0.0

    @property
    def stride(self) -> int:
        """The usual number of steps from one release to the next."""
        gaps = np.diff(sorted(self.releases))
        return int(np.bincount(gaps).argmax()) if gaps.size else 1

    def at(self, back: int, delays: int, later_by: int = 0) -> np.ndarray:
        """On (delay, unit): one release's counts, or those of the same times in a later one."""
        stop, release = self.stop - back, self.releases[back - later_by]
        out = np.full((delays, release.shape[1]), np.nan)
        own = release[max(stop - delays, 0) : max(stop, 0)][::-1]
        out[: len(own)] = own
        return out
