"""Profile limits for a fit's tables, with a word where they are in doubt."""

import numpy as np

from xhhh4.errors import ModelWarning, check_choice, listed, warn
from xhhh4.estimate.profile import Profile
from xhhh4.record import FitRecord

# In log-likelihood: what a profile may lie above the estimate, by the tolerances alone.
_ROUNDING = 0.05


def is_profile(limits: str) -> bool:
    check_choice("limits", limits, ("wald", "profile"))
    return limits == "profile"


@np.errstate(all="ignore")
def parameter_limits(record: FitRecord, z: float) -> np.ndarray:
    """On (parameter; lower or upper), on the scale of `params`."""
    estimate, parameters = record.estimate, record.design.parameters
    profile = Profile(estimate)
    limits = np.array([profile.of_parameter(k, z) for k in range(len(parameters.names))])
    limits[parameters.overdisp] = np.exp(-limits[parameters.overdisp, ::-1])
    failed = np.isnan(limits).any(1) & ~estimate.aliased
    names = [n for n, x in zip(parameters.names, failed) if x and n not in estimate.options.fixed]
    _doubt(profile, names)
    return limits


@np.errstate(all="ignore")
def variance_limits(record: FitRecord, errors: np.ndarray, z: float) -> np.ndarray:
    """On (quantity; lower or upper), on the unbounded scales. `errors` guide the search."""
    profile = Profile(record.estimate, integrate=True)
    limits = np.array([profile.of_variance(k, error, z) for k, error in enumerate(errors)])
    quantities = record.design.parameters.quantities
    _doubt(profile, [each.name for each, x in zip(quantities, limits) if np.isnan(x).any()])
    return limits


def _doubt(profile: Profile, failed: list[str]) -> None:
    if failed:
        warn(
            f"The profile of {listed(failed, 3)} could not be followed, so a limit is NaN. Use the "
            "Wald limits there, or simplify the model.",
            ModelWarning,
        )
    if profile.excess > _ROUNDING:
        warn(
            f"A profile passes {profile.excess:.2f} above the fit's log-likelihood, so the fit is "
            "not at the highest maximum, and the limits are too wide. Refit with starts=20.",
            ModelWarning,
        )
