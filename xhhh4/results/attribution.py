"""The cases that a fit would not expect if a covariate had stayed at a reference."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema
from xhhh4.design.design import Design
from xhhh4.design.frame import CALENDAR
from xhhh4.errors import DataWarning, ModelError, ModelWarning, counted, suggestion, warn
from xhhh4.inputs.future import counterfactual
from xhhh4.kernels.rates import AR, NE
from xhhh4.predict.expected import ExpectedCounts, OnwardCounts
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.unseen import Carried
from xhhh4.record import FitRecord
from xhhh4.reporting.checks import refusal
from xhhh4.results.tables import normal_quantile

_INSTEAD = "Use onward=False, or compare the means of simulate() with and without future=."
# Expected cases beyond this multiple of the observed ones describe another epidemic.
_FAR_OFF = 2.0
# A smaller error is one of rounding, and points nowhere.
_NO_ERROR = 1e-10


def attributable(
    record: FitRecord, name: str, reference: Any, onward: bool, level: float, by: str | None
) -> xr.Dataset:
    margin, fitted = normal_quantile(level), record.estimate.fitted_times
    times = slice(int(fitted[0]), int(fitted[-1]) + 1)
    used = record.estimate.used[:, times]
    if record.design.reporting is not None:
        raise refusal("attributable()", "Compare the means of simulate() with and without future=.")
    _check_name(record, name)
    codes, groups = _groups(record, by, times)
    design = counterfactual(record.spec, record.data, record.design, name, reference, times)
    design.check_terms(record.estimate.used, allow_missing=False)
    _doubt_reference(record, design, name)
    places = _places(record, design, times)
    with np.errstate(all="ignore"):
        held = _held_cells(record, design, places, times) if onward else None
        worlds = partial(_both_worlds, record.design, design, places, times, held)
        actual, other = worlds(record.theta)
        if held is not None:
            _doubt_onward(record, [actual, other], times, held)
        shares = _SharesLeft(record, worlds, (actual, other), places, margin)
        count = np.prod([len(labels) for labels in groups.values()], dtype=int)
        logs = np.array([shares.log_with_limits(used & (codes == k)) for k in range(count)])
    logs[:, 1:] *= np.nan if _is_undetermined(record, name) else 1
    fractions = 0 - np.expm1(logs.T if groups else logs[0])
    variables = {
        key: (list(groups), x) for key, x in zip(("fraction", "lower", "upper"), fractions)
    }
    cells = {"cases": actual.values - other.values, "expected": actual.values}
    for key, values in cells.items():
        variables[key] = (["time", "unit"], np.where(used, values, np.nan).T[fitted - times.start])
    return xr.Dataset(variables, groups | _coords(record, by), {"onward": int(onward)})


def _check_name(record: FitRecord, name: str) -> None:
    covariates = {n for n in record.design.variable_lags if n in record.data.variables}
    covariates -= {record.spec.response, "time", "unit"}
    if not isinstance(name, str) or name not in covariates:
        raise ModelError(
            f"{name!r} is no covariate of the Dataset that a formula uses. "
            + suggestion(name, sorted(covariates))
        )


def _doubt_reference(record: FitRecord, design: Design, name: str) -> None:
    """Warn of one that is further from the data than their range is wide."""
    seen, given = (each.frame.variables[name] for each in (record.design, design))
    if seen.dtype.kind != "f" or given.dtype.kind != "f":
        return
    low, high = np.nanmin(seen), np.nanmax(seen)
    if (far := given[(given < 2 * low - high) | (given > 2 * high - low)]).size and low < high:
        warn(
            f"The reference {far[0]:.4g} lies far outside the data, in which {name} runs from "
            f"{low:.4g} to {high:.4g}, so the result is an extrapolation. Check its units.",
            DataWarning,
        )


def _groups(
    record: FitRecord, by: str | None, times: slice
) -> tuple[np.ndarray, dict[Hashable, Any]]:
    """Each cell's group on (1 or unit, 1 or time), and by dim the groups' labels."""
    data = record.data
    if by is None:
        return np.zeros((1, 1), dtype=int), {}
    known = [n for n, x in data.variables.items() if x.dims in (("time",), ("unit",))]
    known += CALENDAR if hasattr(record.design.frame.times, "year") else ()
    known = [n for n in known if n != schema.GEOMETRY]
    if not isinstance(by, str) or by not in known:
        raise ModelError(f"by={by!r} must name a variable on unit or time. {suggestion(by, known)}")
    if by in ("fraction", "lower", "upper", "cases", "expected"):
        raise ModelError(f"The result has a {by!r} of its own. Rename the variable.")
    labels = data[by if by in data.variables else f"time.{by}"]
    if "unit" in labels.dims:
        codes, levels = pd.factorize(labels.values, sort=by != "unit")
        return codes[:, None], {by: levels}
    fitted = record.estimate.fitted_times
    codes = np.full(labels.size, -1)
    codes[fitted], levels = pd.factorize(labels.values[fitted], sort=True)
    return codes[None, times], {by: levels}


def _coords(record: FitRecord, by: str | None) -> dict[Hashable, Any]:
    coords = record.coords(record.estimate.fitted_times)
    return {name: x for name, x in coords.items() if name != by or name in ("time", "unit")}


def _places(record: FitRecord, design: Design, times: slice) -> np.ndarray:
    """Per parameter of the other design its place in the fit's, or -1. The shocks stay."""
    ours, theirs = design.parameters, record.design.parameters
    places = ours.places_in(theirs)
    places[ours.multipliers.stop :] = np.arange(theirs.multipliers.stop, theirs.size)
    if unseen := Carried(Fitted.of(record.estimate), design).unseen(times, only_new=True):
        raise ModelError(
            f"The reference gives levels of {unseen.latents[0].name} that the data do not have. "
            "Choose one of their values."
        )
    return places


def _held_cells(
    record: FitRecord, design: Design, places: np.ndarray, times: slice
) -> np.ndarray | None:
    """The cells that onward transmission cannot pass through; None if there is none to follow."""
    if design.followers:
        raise ModelError(
            f"A formula reads earlier counts of {design.frame.response}, so the expected cases "
            f"with onward transmission have no exact value. {_INSTEAD}"
        )
    if {AR, NE}.isdisjoint(design.kinds):
        return None
    if NE in design.kinds and design.transmission.lags[NE][0] == 0:
        raise ModelError("With ne at lag 0 no case comes before another. Use onward=False.")
    worlds = (record.design, record.theta), (design, np.append(record.theta, 0.0)[places])
    rates = [each.rates(theta, times.start, times.stop) for each, theta in worlds]
    return np.asarray(np.isnan(rates).any((0, 1)))


def _both_worlds(
    actual: Design,
    other: Design,
    places: np.ndarray,
    times: slice,
    held: np.ndarray | None,
    theta: np.ndarray,
) -> list[ExpectedCounts]:
    """The expected counts with the covariate as it was, and at the reference."""
    worlds = (actual, theta), (other, np.append(theta, 0.0)[places])
    if held is None:
        return [ExpectedCounts(design, values, times) for design, values in worlds]
    return [OnwardCounts(design, values, times, held) for design, values in worlds]


def _doubt_onward(
    record: FitRecord, counts: list[ExpectedCounts], times: slice, held: np.ndarray
) -> None:
    used = record.estimate.used[:, times]
    totals = [each.values[used].sum() for each in counts]
    observed = record.design.frame.counts[:, times][used].sum()
    if not max(totals) < 1e100 or np.isnan(totals).any():
        raise ModelError(f"The expected cases grow without bound. {_INSTEAD}")
    if not record.is_given and not observed / _FAR_OFF <= totals[0] <= observed * _FAR_OFF:
        warn(
            f"Run on from its first counts, the model expects {totals[0]:,.0f} cases where there "
            f"were {observed:,.0f}, and the attributable cases are of that other epidemic. Look "
            "at max_eigenvalue(), or use onward=False.",
            ModelWarning,
        )
    # A gap matters only between fitted cells.
    is_inside = (used.cumsum(1) > 0) & (used[:, ::-1].cumsum(1)[:, ::-1] > 0)
    if gaps := int((held & is_inside).sum()):
        warn(
            f"A covariate or a factor's level is missing for {counted(gaps, 'cell')} between the "
            "fitted ones. Chains of transmission are not followed through them, so the "
            "attributable cases are understated. Fill the gaps, or use onward=False.",
            DataWarning,
        )


class _SharesLeft(NamedTuple):
    """The other world's share of the cases in some cells."""

    record: FitRecord
    worlds: Callable[[np.ndarray], list[ExpectedCounts]]
    estimated: tuple[ExpectedCounts, ExpectedCounts]
    places: np.ndarray
    margin: float

    def log_with_limits(self, cells: np.ndarray) -> tuple[float, float, float]:
        """Its log, and the highest and lowest within the margin along the steepest line.

        Near the covariate's mean the gains and losses cancel, and the share bends too much
        for the delta method. So the line is walked, and a parabola laid through its ends.
        """
        (actual, other), theta = self.estimated, self.record.theta
        whole, left = actual.values[cells].sum(), other.values[cells].sum()
        if not whole > 0:
            return np.nan, np.nan, np.nan
        moved = np.bincount(self.places + 1, other.gradient(cells / left), theta.size + 1)[1:]
        gradient = moved - actual.gradient(cells / whole)
        line, middle = self.record.information.solve(gradient), np.log(left / whole)
        error = np.sqrt(max(gradient @ line, 0))
        if not error > _NO_ERROR:
            return middle, middle + error, middle - error
        high, low = (self._log(theta + way * self.margin * line / error, cells) for way in (1, -1))
        slope, bend = (high - low) / 2, (high + low) / 2 - middle
        turn = middle - slope**2 / (4 * bend) if abs(slope) < 2 * abs(bend) else middle
        return middle, np.max([high, low, turn]), np.min([high, low, turn])

    def _log(self, theta: np.ndarray, cells: np.ndarray) -> float:
        actual, other = self.worlds(theta)
        return float(np.log(other.values[cells].sum() / actual.values[cells].sum()))


def _is_undetermined(record: FitRecord, name: str) -> bool:
    """Whether a coefficient of the covariate has run away, or cannot be told from others."""
    estimate, meanings = record.estimate, record.design.parameters.meanings
    return any(name in meanings[k].reads for k in np.flatnonzero(estimate.flat | estimate.aliased))
