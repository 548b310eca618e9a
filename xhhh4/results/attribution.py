"""The cases that a fit would not expect if a covariate had stayed at a reference."""

from collections.abc import Hashable
from typing import Any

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
from xhhh4.predict.unseen import Carried
from xhhh4.record import FitRecord
from xhhh4.results.tables import normal_quantile

_INSTEAD = "Use onward=False, or compare the means of simulate() with and without future=."
# Expected cases beyond this multiple of the observed ones describe another epidemic.
_FAR_OFF = 2.0


def attributable(
    record: FitRecord, name: str, reference: Any, onward: bool, level: float, by: str | None
) -> xr.Dataset:
    margin, fitted = normal_quantile(level), record.estimate.fitted_times
    times = slice(int(fitted[0]), int(fitted[-1]) + 1)
    used = record.estimate.used[:, times]
    _check_name(record, name)
    codes, groups = _groups(record, by, times)
    design = counterfactual(record.spec, record.data, record.design, name, reference, times)
    design.check_terms(record.estimate.used, allow_missing=False)
    places = _places(record, design, times)
    with np.errstate(all="ignore"):
        actual, other = _both_worlds(record, design, places, times, onward)
        # On (group; log of the cases that would be left, as a share, and its error).
        bands = np.array(
            [
                _share_left(record, actual, other, places, used & (codes == k))
                for k in range(np.prod([len(labels) for labels in groups.values()], dtype=int))
            ]
        )
        left, error = bands.T if groups else bands[0]
        error = error * (np.nan if _is_undetermined(record, name) else 1)
        logs = {"fraction": left, "lower": left + margin * error, "upper": left - margin * error}
        variables = {key: (list(groups), 0 - np.expm1(log)) for key, log in logs.items()}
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
    if unseen := Carried(record.estimate, design).unseen(times, only_new=True):
        raise ModelError(
            f"The reference gives levels of {unseen.latents[0].name} that the data do not have. "
            "Choose one of their values."
        )
    return places


def _both_worlds(
    record: FitRecord, design: Design, places: np.ndarray, times: slice, onward: bool
) -> list[ExpectedCounts]:
    """The expected counts with the covariate as it was, and at the reference."""
    worlds = (record.design, record.theta), (design, np.append(record.theta, 0.0)[places])
    if onward and design.followers:
        raise ModelError(
            f"A formula reads earlier counts of {design.frame.response}, so the expected cases "
            f"with onward transmission have no exact value. {_INSTEAD}"
        )
    if not onward or {AR, NE}.isdisjoint(design.kinds):
        return [ExpectedCounts(each, theta, times) for each, theta in worlds]
    if NE in design.kinds and design.transmission.lags[NE][0] == 0:
        raise ModelError("With ne at lag 0 no case comes before another. Use onward=False.")
    rates = [each.rates(theta, times.start, times.stop) for each, theta in worlds]
    held = np.asarray(np.isnan(rates).any((0, 1)))
    counts: list[ExpectedCounts] = [
        OnwardCounts(each, theta, times, held) for each, theta in worlds
    ]
    _doubt_onward(record, counts, times, held)
    return counts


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
            f"A covariate is missing for {counted(gaps, 'cell')} between the fitted ones. Chains "
            "of transmission are not followed through them, so the attributable cases are "
            "understated. Fill the gaps.",
            DataWarning,
        )


def _share_left(
    record: FitRecord,
    actual: ExpectedCounts,
    other: ExpectedCounts,
    places: np.ndarray,
    cells: np.ndarray,
) -> tuple[float, float]:
    """The log of the other world's share of the cases in these cells, and its standard error."""
    whole, left = actual.values[cells].sum(), other.values[cells].sum()
    if not whole > 0:
        return np.nan, np.nan
    moved = np.bincount(places + 1, other.gradient(cells / left), record.theta.size + 1)[1:]
    gradient = moved - actual.gradient(cells / whole)
    return np.log(left / whole), np.sqrt(max(gradient @ record.information.solve(gradient), 0))


def _is_undetermined(record: FitRecord, name: str) -> bool:
    """Whether a coefficient of the covariate has run away, or cannot be told from others."""
    estimate, meanings = record.estimate, record.design.parameters.meanings
    return any(name in meanings[k].reads for k in np.flatnonzero(estimate.flat | estimate.aliased))
