"""What a backtest knows at each origin: the counts as they stood, and the covariates."""

from dataclasses import replace
from typing import Any

import numpy as np

from xhhh4.data import schema, timeaxis
from xhhh4.design.frame import CALENDAR
from xhhh4.errors import DataError, DataWarning, ModelError, ModelWarning, listed, suggestion, warn
from xhhh4.inputs.future import timed_matrices
from xhhh4.nowcasting.ladder import FEW_RELEASES, Ladder, climbed, off_rhythm, too_few_releases
from xhhh4.nowcasting.triangle import Releases
from xhhh4.predict.paths import Request
from xhhh4.record import FitRecord


class ReleasesAt:
    """For each origin, the first release that holds it."""

    def __init__(self, record: FitRecord, origins: np.ndarray) -> None:
        self._frame = frame = record.design.frame
        self._releases, self._origins = Releases.of(record.data, "as_of=True"), origins
        if frame.response != "observed":
            raise DataError(
                "`reported` has the releases of `observed`, and this model is of "
                f"{frame.response!r}. Read those with read_counts(..., count=..., as_of=...)."
            )
        holds = self._releases.holds
        if (absent := ~holds[:, origins].any(0)).any():
            raise DataError(
                f"No release holds the origins {self._named(absent, 5)}. Leave them out."
            )
        self._firsts = holds[:, origins].argmax(0)
        late = np.array([holds[k, origin + 1 :].any() for k, origin in zip(self._firsts, origins)])
        if late.any():
            warn(
                f"The first release that holds the origins {self._named(late)} also holds later "
                "times, so its counts have been revised since. Leave those origins out.",
                DataWarning,
            )

    def _named(self, mask: Any, limit: int = 3) -> str:
        return listed(map(timeaxis.label, self._frame.times[self._origins[mask]]), limit)

    def counts(self) -> list[np.ndarray]:
        """Up to each origin, on (unit, time)."""
        frame, values = self._frame, self._releases.counts
        counts = [values[k, : origin + 1].T for k, origin in zip(self._firsts, self._origins)]
        for each in counts:
            schema.check_counts(each, "reported", frame.times[: each.shape[1]], frame.units)
        return counts

    def ladders(self) -> list[Ladder]:
        """Each from the releases up to its origin's. Later ones only tell what was withdrawn."""
        self._releases.check(self._frame.times, self._frame.units)
        ladders = [climbed(self._releases.up_to(int(k))) for k in self._firsts]
        known = np.array([len(ladder.errors) for ladder in ladders])
        if (few := known < FEW_RELEASES).any():
            warn(f"At the origins {self._named(few)}: {too_few_releases(known.min())}", DataWarning)
        late_by = np.array([ladder.late_by for ladder in ladders])
        if (off := late_by != 0).any():
            warn(f"At the origins {self._named(off)}: {off_rhythm(late_by[off][0])}", DataWarning)
        return ladders


def from_nowcast(request: Request, ladder: Ladder, start: int, n: int) -> Request:
    """The request for paths that set out from the ladder's samples."""
    samples = ladder.sampled(n, np.random.default_rng([request.seed, start, 1]))
    # A release that came late also has times after the origin.
    samples = samples[:, : max(samples.shape[1] - ladder.stop + start, 0)]
    return replace(request, start=samples if samples.size else None)


def taken_as_known(record: FitRecord, horizon: int, known: Any, as_of: bool) -> list[str]:
    """The covariates whose values after an origin are used. Warns of those not `known`."""
    design, variables = record.design, record.design.frame.variables
    certain = {design.frame.response, "t", "time"} | set(CALENDAR).difference(record.data.variables)
    timed = {
        name: lags[0]
        for name, lags in design.variable_lags.items()
        if name not in certain and variables[name].shape[1] > 1
    }
    timed |= {matrix.name: 0 for matrix in timed_matrices(record.spec, record.data, {})}
    listing = [known] if isinstance(known, str) else list(known or ())
    for name in listing:
        if name not in timed and name not in record.data.variables:
            raise ModelError(
                f"known names {name!r}, which is no covariate. {suggestion(name, timed)}"
            )
    # One that was computed from the final counts knows their revisions, at any lag.
    used = [name for name, lag in timed.items() if lag < horizon or as_of]
    if unlisted := [name for name in used if name not in listing]:
        warn(
            f"The backtest takes {listed(unlisted, 12)} as known "
            f"{'in its final form and ' * as_of}after each origin. If that is computed from the "
            "counts or measured later, the scores are too good: write it with lag(observed) or "
            f"past(observed, ...), or lag it by the horizon. Else set known={unlisted}.",
            ModelWarning,
        )
    return used


def warn_if_fitted_later(record: FitRecord, origin: int) -> None:
    last, times = int(np.flatnonzero(record.estimate.used.any(0))[-1]), record.design.frame.times
    if last > origin:
        warn(
            f"With refit=False the estimates come from times up to {timeaxis.label(times[last])}, "
            f"after the origin {timeaxis.label(times[origin])}, so the scores are too good. Fit "
            "with time= up to the first origin.",
            ModelWarning,
        )
