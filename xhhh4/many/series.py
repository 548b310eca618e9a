"""A group of single series as the units of one design, fitted in lock-step."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data import schema
from xhhh4.design.build import build_design
from xhhh4.design.design import Design
from xhhh4.errors import DataError, ModelError, noting_warnings
from xhhh4.estimate.estimate import FitOptions
from xhhh4.estimate.lockstep import Solved, fit_in_lockstep, suits_lockstep
from xhhh4.many.cohorts import Slices
from xhhh4.many.outcomes import Outcome
from xhhh4.results import fitting

# Fewer are fitted one by one before the kernels of the lock-step have been compiled.
_FEWEST_SERIES = 8


def plain_outcomes(group: Slices, arguments: Mapping[str, Any]) -> dict[int, Outcome]:
    """By position, those of the series whose fits have nothing to say but "Converged."."""
    spec = group.spec
    names_units = spec.overdisp_by is not None or "unit" in spec.variables
    if group.data.sizes[group.dim] < _FEWEST_SERIES or names_units or spec.ne is not None:
        return {}
    try:
        with noting_warnings() as notes:
            design, options, used = _stacked(group, arguments)
    except (DataError, ModelError):  # each series will say whether it is at fault
        return {}
    if notes or not used.any() or not suits_lockstep(design, options):
        return {}
    return _outcomes(design, options, used, fit_in_lockstep(design, options, used))


def _stacked(group: Slices, arguments: Mapping[str, Any]) -> tuple[Design, FitOptions, np.ndarray]:
    """The design, and the cells of those series that would have the same design alone."""
    panel = _as_units(group)
    design, options = fitting.prepared(build_design(group.spec, panel), arguments)
    missing, is_alike = np.isnan(design.frame.counts), np.ones(design.parameters.units, dtype=bool)
    if design.learned:
        # Alone, a series takes its knots and levels from its own cells and covariates.
        own = [name for name, values in design.frame.variables.items() if len(values) > 1]
        words = {word for key in design.learned for word in re.findall(r"\w+", key)}
        is_alike &= all(name.isidentifier() and name not in words for name in own)
    if design.learned and is_alike.any():
        model = int(missing.sum(1).argmin())
        alone = fitting.trained(group.model(model)._design, options.chosen)
        design = build_design(group.spec, panel, alone.learned)
        is_alike &= design.parameters.names == alone.parameters.names
        for cells in (missing, design.used_cells(options.chosen)):
            is_alike &= (cells == cells[model]).all(1)
    used = design.used_cells(options.chosen)
    spans = used.shape[1] - used[:, ::-1].argmax(1) - used.argmax(1)
    periods = [wave.period for meaning in design.parameters.meanings for wave in meaning.waves]
    # A season that a series does not span earns it a warning.
    return design, options, used & (is_alike & (spans >= max(periods, default=0)))[:, None]


def _as_units(group: Slices) -> xr.Dataset:
    data, dim = group.data, group.dim
    if dim != "unit":
        data = data.isel(unit=0, missing_dims="ignore").drop_vars("unit", errors="ignore")
        data = data.drop_vars([dim]).rename_dims({dim: "unit"})
    return schema.standardise(data, group.spec.response)


def _outcomes(
    design: Design, options: FitOptions, used: np.ndarray, solved: Solved
) -> dict[int, Outcome]:
    if not solved.series.size:
        return {}
    parameters, counts = design.parameters, design.frame.counts
    params, errors = solved.theta.copy(), solved.std_errors.copy()
    params[:, parameters.overdisp] = np.exp(-params[:, parameters.overdisp])
    errors[:, parameters.overdisp] *= params[:, parameters.overdisp]
    df, cells = parameters.size - len(options.fixed), used.sum(1).tolist()
    stops, has_gaps = options.stops(counts).tolist(), np.isnan(counts).any(1).tolist()
    none = np.zeros(parameters.size, dtype=bool)
    shared = {"options": options, "variances": np.empty(0), "aliased": none, "flat": none}
    shared |= {"marginal_loglik": math.nan, "finished": True, "problems": []}
    outcomes = {}
    scalars = zip(solved.loglik.tolist(), solved.log_prior.tolist(), solved.passes.tolist())
    for row, (k, (loglik, log_prior, passes)) in enumerate(zip(solved.series.tolist(), scalars)):
        own = {"theta": solved.theta[row], "std_errors": solved.std_errors[row], "nobs": cells[k]}
        outcomes[k] = Outcome(
            message="Converged.",
            numbers=shared | own | {"loglik": loglik, "log_prior": log_prior, "passes": passes},
            names=parameters.names,
            params=params[row],
            std_errors=errors[row],
            loglik=loglik,
            aic=2 * df - 2 * loglik,
            bic=df * math.log(cells[k]) - 2 * loglik,
            converged=True,
            stop=stops[k],
            has_gaps=has_gaps[k],
        )
    return outcomes
