"""From the arguments of `fit` and `update` to an estimate, and the warnings that go with it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.design.build import retrain
from xhhh4.design.design import Design
from xhhh4.design.latents import Group
from xhhh4.errors import (
    ConvergenceWarning,
    ModelError,
    ModelWarning,
    check_choice,
    check_integer,
    counted,
    listed,
    suggestion,
    warn,
)
from xhhh4.estimate.estimate import Estimate, FitOptions, matching
from xhhh4.estimate.optimiser import Optimiser, Start
from xhhh4.results import updates

#: The arguments that `update` passes on to the fit, and not to the model.
FIT_ARGUMENTS = ("time", "start", "fixed", "method", "priors", "starts")
_MOST_STARTS = 1000
_MANY_CELLS = 10_000_000
# In simulations with fewer, penalized estimates lay over two standard errors from Laplace's.
_UNITS_FOR_A_SERIES = 30


def prepared(
    design: Design, given: Mapping[str, Any], previous: Estimate | None = None
) -> tuple[Design, FitOptions]:
    """The design for the times to fit, and the checked options.

    What is not `given` stays as it was in the `previous` fit.
    """
    chosen = _chosen(design, given, previous)
    design = trained(design, chosen)
    start = _internal(design, given.get("start"), "start")
    fixed = _internal(design, given.get("fixed"), "fixed")
    if previous is not None:
        fixed = previous.options.fixed if given.get("fixed") is None else fixed
    kept: dict[str, Any] = {"starts": None} if previous is None else vars(previous.options)
    starts = given.get("starts", kept["starts"])
    asked = given.get("method", None if kept.get("is_default_method") else kept.get("method"))
    check_choice("method", asked, ("penalized", "laplace", None))
    is_in_r = design.parameters.is_classical and design.reporting is None
    method = asked or ("penalized" if is_in_r or not design.parameters.has_effects else "laplace")
    if starts is not None:
        starts = check_integer("starts", starts, maximum=_MOST_STARTS)
    inherited = previous is not None and "priors" not in given
    priors = kept["priors"] if inherited else _checked_priors(design, given.get("priors"))
    return design, FitOptions(chosen, fixed, start, method, starts, priors, asked is None)


def trained(design: Design, chosen: np.ndarray) -> Design:
    """The design of a fit to the times of this mask."""
    return design if chosen.all() else retrain(design, chosen)


def estimate(
    design: Design, given: Mapping[str, Any], previous: Estimate | None = None
) -> Estimate:
    """Fit with the `given` arguments, from the `previous` estimate if there is one."""
    design, options = prepared(design, given, previous)
    guess = Start(design.parameters.by_position(options.start)) if options.start else None
    if previous is not None:
        guess = guess or _continuation(previous, design)
        updates.warn_of_lost_names(previous, design, options)
        updates.doubt_the_held(previous, design, given, options)
    _doubt_the_method(design, options)
    used = design.used_cells(options.chosen)
    result = Optimiser(design, options).fit(used, guess, explore=not options.start)
    if result.used.size > _MANY_CELLS:
        design.transmission.release_memory()
    if previous is not None:
        updates.doubt_the_scenario(previous, result)
    if result.problems:
        warn(" ".join(result.problems), ConvergenceWarning)
    if unseen := _doubt_the_seasons(result):
        result = replace(result, doubts=[*result.doubts, *unseen])
    for doubt in result.doubts:
        warn(doubt, ModelWarning)
    return result


def _checked_priors(design: Design, priors: Any) -> dict[str, Sequence[float]]:
    if not isinstance(priors, Mapping | None):
        raise ModelError(
            "priors must map names or patterns to (mean, sd), as in {'ar.sin*': (0, 0.2)}."
        )
    if not priors:
        return {}
    names = design.parameters.names_with_variances
    result: dict[str, Sequence[float]] = {}
    for pattern, prior in priors.items():
        if not isinstance(pattern, str) or not matching(pattern, names):
            raise ModelError(
                f"priors names {pattern!r}, which matches no parameter. "
                f"{suggestion(pattern, names)}"
                + " For variances, begin it with 'sd(', 'rho(' or 'mixing('."
                * ("*" in str(pattern))
            )
        try:
            mean, deviation = map(float, prior)
        except (TypeError, ValueError):
            mean = deviation = math.nan
        if not (math.isfinite(mean) and 1e-8 < deviation < math.inf):
            raise ModelError(
                f"priors[{pattern!r}] is {prior!r}, but must be (mean, sd) with a positive sd. To "
                "hold a parameter, use fixed=."
            )
        result[pattern] = [mean, deviation]
    return result


def _doubt_the_method(design: Design, options: FitOptions) -> None:
    series, units = design.parameters.filtered, design.parameters.units
    if options.method == "penalized" and series and units < _UNITS_FOR_A_SERIES:
        warn(
            f"With only {counted(units, 'unit')}, method='penalized' takes noise for "
            f"{series[0].name}. The rates are biased, and the overdispersion can vanish. Use "
            "method='laplace', the default.",
            ModelWarning,
        )


def _doubt_the_seasons(estimate: Estimate) -> list[str]:
    options, times = estimate.options, np.flatnonzero(estimate.used.any(0))
    span = int(times[-1] - times[0]) + 1
    tamed = {*options.fixed, *options.priors_by_name(estimate.design)}
    meanings = estimate.design.parameters.meaning_of
    periods = {name: waves[0].period for name, m in meanings.items() if (waves := m.waves)}
    # The first time is never fitted, and a year has 52.18 weeks: a year of data must pass.
    unseen = [name for name, period in periods.items() if span < period - 1.5 and name not in tamed]
    if not unseen:
        return []
    return [
        f"The season in {listed(unseen, 2)} has a period of {periods[unseen[0]]:g} steps, and is "
        f"estimated from {span}. Beyond these times it can take any value. Remove it, or give it "
        "priors=."
    ]


def _chosen(design: Design, given: Mapping[str, Any], previous: Estimate | None) -> np.ndarray:
    times, time = design.frame.times, given.get("time")
    if previous is not None and "time" not in given and not previous.options.chosen.all():
        return timeaxis.carry_over(previous.options.chosen, previous.design.frame.times, times)
    chosen = np.full(len(times), time is None)
    if time is not None:
        chosen[timeaxis.positions(times, time)] = True
    return chosen


def warn_of_weights(design: Design) -> None:
    network = design.transmission.network
    if network is None:
        return
    for doubt in network.doubts:
        warn(doubt, ModelWarning)
    if "ar" in design.formulas and (own := network.self_weighted).size:
        warn(
            f"The weights give {listed(design.frame.units[own], 3)} a weight on "
            "themselves (the diagonal), so their own cases count in both ar and ne. Use ar=None, "
            "or weights without self-weights.",
            ModelWarning,
        )


def _internal(design: Design, values: Any, argument: str) -> dict[str, float]:
    """Named values on the scale of the parameter vector."""
    if isinstance(values, xr.DataArray) and values.dims == ("parameter",):
        values = values.to_series()
    if values is not None and not hasattr(values, "items"):
        raise ModelError(f"{argument} must map parameter names to numbers, as in {{'ar.1': -1}}.")
    parameters, result = design.parameters, {}
    for name, value in () if values is None else values.items():
        if name not in parameters.position:
            raise ModelError(
                f"{argument} names {name!r}, which is not a parameter. "
                + suggestion(name, parameters.names)
            )
        is_overdisp = parameters.position[name] >= parameters.overdisp.start
        try:
            result[name] = -math.log(value) if is_overdisp else float(value)
        except (TypeError, ValueError):
            result[name] = math.nan
        if not math.isfinite(result[name]):
            need = "positive; for 0, use family='poisson'" if is_overdisp else "a finite number"
            raise ModelError(f"{argument}[{name!r}] is {value!r}, but must be {need}.")
    return result


def _continuation(previous: Estimate, design: Design) -> Start | None:
    """Start values from an earlier fit, unless it ended where the likelihood is flat."""
    old, new = previous.design.parameters, design.parameters
    if previous.problems:
        return None
    values = new.by_position(dict(zip(old.names, previous.theta)))
    before, after = ([g for g in each.groups if not g.prior.is_filtered] for each in (old, new))
    if not before or len(before) != len(after) or not all(map(_is_same_group, before, after)):
        return Start(values)
    effects = np.zeros(new.size)
    for theirs, own in zip(before, after):
        effects[own.index] = previous.theta[theirs.index]
    return Start(values, effects, previous.variances[: before[-1].values.stop])


def _is_same_group(old: Group, new: Group) -> bool:
    """Whether they have the same terms on the same levels, under the same constraints."""
    if old.prior.hyperparameters != new.prior.hyperparameters or old.index.size != new.index.size:
        return False
    pairs = ((a.effects.levels, b.effects.levels) for a, b in zip(old.latents, new.latents))
    return all(np.array_equal(a.positions_in(b), np.arange(b.size)) for a, b in pairs) and all(
        map(np.array_equal, old.prior.constraints(), new.prior.constraints())
    )
