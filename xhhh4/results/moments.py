"""The exact moments of a fit's paths, with their labels."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess.sums import observed_variables
from xhhh4.data import timeaxis
from xhhh4.design.design import Design
from xhhh4.errors import DataError, ModelError, ModelWarning, warn
from xhhh4.inputs.future import Future
from xhhh4.predict import history, moments
from xhhh4.predict.dynamics import dynamics, refuse_same_time_counts
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.unseen import Carried
from xhhh4.record import FitRecord
from xhhh4.terms import advice

_LONGEST_PERIOD = 5000


def path_moments(
    record: FitRecord, time: Any, total: bool, covariance: bool, future: Any
) -> xr.Dataset:
    if total and covariance:
        raise ModelError("A total has one variance. Leave out total= or covariance=.")
    design, known = record.design, len(record.design.frame.times)
    targets = timeaxis.run_of(timeaxis.reaching(design.frame.times, time), time)
    first, stop = min(int(targets[0]), known), int(targets[-1]) + 1
    if stop > known or future is not None:
        design = Future(
            record.spec, record.data, design, first if future is not None else known, stop, future
        ).only_design("moments")
    _refuse_inexact(design, stop - first)
    design.check_run(first, stop)
    theta = _carried_theta(record, design, first, stop)
    model, skipped = dynamics(design, theta, first, stop), int(targets[0]) - first
    if design.reports is None:
        counts = history.earlier_counts(design, first, design.depth)[0]
        history.refuse_missing(
            design, first, np.isnan(counts) & history.lags_in_use(design, model)[:, None]
        )
        found = moments.path_moments(model, np.nan_to_num(counts), skipped, covariance)
    else:
        before = history.true_counts_before(design, theta, first, None)
        shares = design.reports.shares(slice(first + skipped, stop))
        found = moments.reported_moments(model, before, shares, covariance)
    observed, dims = design.frame.counts.T[targets], ("time", "unit")
    if total:
        return xr.Dataset(
            {
                "predicted": found["predicted"].sum(),
                "variance": found["of_total"],
                "observed": observed.sum(),
            }
        )
    values = {name: (dims, found[name]) for name in ("predicted", "variance")}
    result = xr.Dataset(
        values | observed_variables(dims, observed), record.coords(targets, design.frame.times)
    )
    if covariance:
        result["covariance"] = (*dims, "time2", "unit2"), found["covariance"]
        result = result.assign_coords(
            {f"{dim}2": result.get_index(dim).rename(f"{dim}2") for dim in dims}
        )
    return result


def stationary_moments(record: FitRecord) -> xr.Dataset:
    _refuse_inexact(record.design, math.inf)
    design, first, period = record.design, record.design.first_time, _period(record.design)
    stop = max(len(design.frame.times), first + 2 * period)
    try:
        known = len(design.frame.times)
        design = Future(record.spec, record.data, design, known, stop, None).only_design(
            "stationary_moments"
        )
        design.check_run(first, stop)
    except DataError as error:
        raise ModelError(
            f"Stationary moments need every covariate over two periods of {period} steps. {error}"
        ) from None
    theta = _carried_theta(record, design, first, stop)
    whole = dynamics(design, theta, first, stop)
    shares = (
        np.ones((1, 1)) if design.reports is None else design.reports.shares(slice(first, stop))
    )
    for series in (whole.rates.swapaxes(0, 1), whole.flows.weights, shares):
        if len(series) > 1 and not np.allclose(
            series[period:], series[:-period], rtol=1e-7, atol=0
        ):
            raise ModelError(
                f"The model does not repeat itself every {period} step(s), so it has no stationary "
                "moments. Remove any trend, and covariates and weights that are not periodic."
            )
    means, variances = moments.stationary_moments(dynamics(design, theta, first, first + period))
    if design.reports is not None:
        means, variances = moments.thinned(means, variances, shares[:period])
    if np.isinf(variances).any():
        warn(
            "The stationary variance is infinite: at this overdispersion, outbreaks grow in their "
            "spread although they die out on average. The means hold.",
            ModelWarning,
        )
    t = design.frame.variables["t"][0, first : first + period]
    values = {"predicted": (("phase", "unit"), means), "variance": (("phase", "unit"), variances)}
    return xr.Dataset(values, {"phase": np.rint(t).astype(int) % period, **record.coords()}).sortby(
        "phase"
    )


def _carried_theta(record: FitRecord, design: Design, first: int, stop: int) -> np.ndarray:
    carried = Carried(Fitted.of(record.estimate), design)
    if unseen := carried.unseen(slice(first, stop)):
        problem = f"These times have levels of {unseen.latents[0].name} that the fit has not seen"
        if not design.parameters.is_classical:
            raise ModelError(f"{problem}, so no moments are exact. Use simulate() or forecast().")
        warn(
            f"{problem}. The moments hold their effects at the mean; paths draw them.", ModelWarning
        )
    return carried.theta(record.theta)


def _period(design: Design) -> int:
    """The shortest that all seasons share; or else that of the year if anything varies in time."""
    lengths = {wave.period for key in design.slot_series for piece in key for wave in piece.waves}
    reports_vary = design.reports is not None and np.ptp(design.reports.probability, axis=1).any()
    is_timed = len(design.basis.rows) > 1 or design.parameters.indexed_loads or reports_vary
    if not lengths and is_timed:
        lengths = {round(design.frame.period or 1)}
    period = math.lcm(*map(round, lengths))
    if any(abs(length - round(length)) > 1e-6 for length in lengths) or period > _LONGEST_PERIOD:
        raise ModelError(
            f"Stationary moments need a period of whole steps, unlike {max(lengths):g}. "
            + advice.whole_period(round(max(lengths)))
        )
    return period


def _refuse_inexact(design: Design, steps: float) -> None:
    refuse_same_time_counts(design)
    if filtered := design.parameters.filtered:
        raise ModelError(
            f"With {filtered[0].name} there are no exact moments. Use simulate() or forecast()."
        )
    response = design.frame.response
    if design.followers and steps > (shortest := design.variable_lags[response][0]):
        raise ModelError(
            f"A formula uses lag({response}) or past({response}), so exact moments exist for at "
            f"most {shortest} step(s) ahead. Use simulate() or forecast()."
        )
