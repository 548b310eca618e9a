"""Warnings where an update does something other than it seems to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xhhh4.data import timeaxis
from xhhh4.design.design import Design
from xhhh4.design.relearned import rescaled, with_another_reference
from xhhh4.errors import ModelWarning, listed, warn
from xhhh4.estimate.estimate import Estimate, FitOptions, matching
from xhhh4.terms import advice


def warn_of_lost_names(previous: Estimate, new: Design, options: FitOptions) -> None:
    """Fixed values and priors go by name, and an update can rename a parameter."""
    old, inherited = previous.design, previous.options
    had, has = (set(design.parameters.names_with_variances) for design in (old, new))
    lost, gained = sorted(had - has), sorted(has - had)
    before, after = old.frame.period, new.frame.period
    # xarray drops attributes easily, and a season's parameters are named by its period.
    waves = sorted(n for n, m in old.parameters.meaning_of.items() if m.waves and n not in has)
    if waves and before and after and 0 < abs(after / before - 1) < 0.03:
        warn(
            f"The period of {advice.WAVES} was {before:g}, and is {after:g} on these data, so "
            f"fixed= and priors= no longer reach {listed(waves, 2)}. To keep it, set "
            f"ds.time.attrs['steps_per_year'] = {before:g}.",
            ModelWarning,
        )
        return
    unused = [name for name in lost if name in inherited.fixed and name in options.fixed]
    unused += [p for p in options.priors if matching(p, lost) and not matching(p, gained)]
    if unused and gained:
        warn(
            f"fixed= or priors= on {listed(unused, 3)} held parameters that the model no longer "
            f"has. If they are to hold for the new {listed(gained, 3)}, give them anew.",
            ModelWarning,
        )


def doubt_the_held(
    previous: Estimate, design: Design, given: Mapping[str, Any], options: FitOptions
) -> None:
    """Fixed values and priors keep their numbers, while their terms can change meaning."""
    fixed, priors = options.fixed, options.priors_by_name(design)
    parameters, before, after = design.parameters, previous.design.frame.times, design.frame.times
    if fixed and given.get("fixed", {}) is None:
        warn(
            f"fixed=None keeps {listed(fixed, 3)} fixed. To free them, say fixed={{}}.",
            ModelWarning,
        )
    # A prior around 0 favours no phase.
    held = [*fixed, *(name for name, (mean, _) in priors.items() if mean)]
    timed = [n for n in held if n in parameters.position and "t" in parameters.meaning_of[n].reads]
    if timed and timeaxis.label(before[0]) != timeaxis.label(after[0]):
        warn(
            f"t counted from {timeaxis.label(before[0])}, and counts from "
            f"{timeaxis.label(after[0])} on these data, which shifts the fixed values or priors of "
            f"{listed(timed, 2)}. Begin the data at the same time, and leave times out with "
            "time=.",
            ModelWarning,
        )
    if contrasts := with_another_reference(previous.design, design, [*fixed, *priors]):
        warn(
            f"A factor has another first level on these data, so fixed= or priors= on "
            f"{listed(contrasts, 2)} mean something else than before. {advice.FIX_REFERENCE}",
            ModelWarning,
        )
    if shifted := rescaled(previous.design, design, fixed):
        warn(
            f"The centre, scale or knots of {listed(shifted, 2)} were taken anew from these data, "
            f"so a fixed value means something else than before. {advice.FIX_SCALE}, "
            "or give a scenario to forecast() with future=.",
            ModelWarning,
        )


def doubt_the_scenario(before: Estimate, after: Estimate) -> None:
    """With all named parameters fixed, the random effects take up whatever was changed."""
    old, new = before.design.parameters, after.design.parameters
    if not new.has_effects or not set(new.names) <= set(after.options.fixed):
        return
    if old.names != new.names or old.size != new.size:
        return
    moved = [name for name, a, b in zip(new.names, before.theta, after.theta) if abs(a - b) > 1e-3]
    if moved or _expects_otherwise(before, after.design):
        warn(
            "The random effects are estimated anew, and can undo the change to "
            f"{listed(moved, 3) if moved else 'the data or the model'}. For a scenario, use "
            f"future=; to change a whole component there, {advice.SCALE_A_COMPONENT}.",
            ModelWarning,
        )


def _expects_otherwise(before: Estimate, design: Design) -> bool:
    """Whether the same counts have other means in this design, at the same parameters."""
    if not np.array_equal(before.design.frame.counts, design.frame.counts, equal_nan=True):
        return False
    first = max(before.design.first_time, design.first_time)
    for t in range(first, len(design.frame.times)):
        old, new = (d.means(before.theta, t, t + 1) for d in (before.design, design))
        if not np.allclose(old, new, equal_nan=True):
            return True
    return False
