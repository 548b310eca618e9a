"""What a backtest knows at each origin: the counts as they stood, and the covariates."""

from typing import Any

import numpy as np

from xhhh4.data import schema, timeaxis
from xhhh4.data.releases import as_they_stood
from xhhh4.design.frame import CALENDAR
from xhhh4.errors import DataError, DataWarning, ModelError, ModelWarning, listed, suggestion, warn
from xhhh4.inputs.future import timed_matrices
from xhhh4.record import FitRecord


def releases_at(record: FitRecord, origins: np.ndarray) -> list[np.ndarray]:
    """Per origin, the counts up to it on (unit, time), as of the first release that holds it."""
    data, frame = record.data, record.design.frame
    if "reported" not in data or not {"as_of", "time"} <= set(data["reported"].dims):
        raise DataError(
            "as_of=True needs `reported` on (as_of, time, unit). Read the releases with "
            "read_counts(..., as_of=...)."
        )
    if frame.response != "observed":
        raise DataError(
            f"`reported` has the releases of `observed`, and this model is of {frame.response!r}. "
            "Read those counts with read_counts(..., count=..., as_of=...)."
        )
    dims, reported = ("as_of", "unit", "time"), as_they_stood(data)
    values = reported.variable.set_dims(dims).transpose(*dims).values
    holds = ~np.isnan(values).all(1)
    if (absent := ~holds[:, origins].any(0)).any():
        raise DataError(
            "No release holds the origins "
            f"{listed(map(timeaxis.label, frame.times[origins[absent]]))}. Leave them out."
        )
    firsts = holds[:, origins].argmax(0)
    late = np.array([holds[k, origin + 1 :].any() for k, origin in zip(firsts, origins)])
    if late.any():
        warn(
            "The first release that holds the origins "
            f"{listed(map(timeaxis.label, frame.times[origins[late]]), 3)} also holds later "
            "times, so its counts have been revised since. Leave those origins out.",
            DataWarning,
        )
    counts = [values[k, :, : origin + 1] for k, origin in zip(firsts, origins)]
    for each in counts:
        schema.check_counts(each, "reported", frame.times[: each.shape[1]], frame.units)
    return counts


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
