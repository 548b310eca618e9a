"""The attributes `long_name` and `units` of results, as the CF conventions have them."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import xarray as xr

C = TypeVar("C", bound=type)
R = TypeVar("R")

# In a name, {counts} is what the input calls its counts. In units, {units} are theirs.
_COUNTS, _SQUARED, _NUMBER = "{units}", "({units})^2", "1"

#: By the name of a variable, or else of the method that gives a single array or an `estimate`.
_DESCRIPTIONS: dict[Hashable, tuple[str, str]] = {
    name: (text, units)
    for units, texts in {
        _COUNTS: {
            "observed": "{counts}",
            "history": "{counts} before the prediction",
            "simulated": "simulated {counts}",
            "reported": "{counts} reported so far",
            "start": "{counts} that the paths set out from",
            "infected": "true {counts}, reported or not",
            "predicted": "expected {counts}",
            "expected": "expected {counts}",
            "fitted": "fitted {counts}",
            "conditional_mean": "expected {counts} given the path so far",
            "end": "endemic part of the fitted {counts}",
            "ar": "autoregressive part of the fitted {counts}",
            "ne": "neighbours' part of the fitted {counts}",
            "end_rate": "endemic rate",
            "cases": "attributable {counts}",
            "quantiles": "quantiles of {counts}",
            "size": "peak of {counts}",
            "rps": "ranked probability score",
            "wis": "weighted interval score",
        },
        _SQUARED: {
            "variance": "variance of {counts}",
            "covariance": "covariance of {counts}",
            "ses": "squared error score",
        },
        _NUMBER: {
            "ar_rate": "autoregressive rate",
            "ne_rate": "rate from neighbours",
            "overdisp": "overdispersion",
            "zero_probability": "probability of an extra zero",
            "effect_share": "share of the mean with an unknown effect",
            "effect_sd": "standard deviation of the unknown effect",
            "converged": "whether the fit converged",
            "at_boundary": "whether the fit ended in a limit",
            "exploded": "whether the path exploded",
            "undefined": "whether a term has left its domain",
            "unpredicted": "whether the prediction is missing",
            "unobserved": "whether the count is missing",
            "unobserved_history": "whether the earlier count is missing",
            "started": "number of counts in the start",
            "single_time": "number of times summed",
            "single_unit": "number of units summed",
            "single_task": "number of predictions summed",
            "params": "estimate",
            "std_errors": "standard error",
            "cov": "covariance of the estimates",
            "bias": "bias of the estimate",
            "loglik": "log-likelihood",
            "aic": "Akaike's information criterion",
            "bic": "Bayesian information criterion",
            "message": "message of the fit",
            "random_cov": "covariance of the random intercepts",
            "random_effects": "random intercept",
            "latent": "random effect",
            "edf": "effective degrees of freedom",
            "effect": "log relative rate",
            "attributable": "attributable fraction",
            "fraction": "attributable fraction",
            "shocks": "shock to the log rate",
            "residuals": "residual",
            "autocorrelation": "autocorrelation of the residuals",
            "morans_i": "Moran's I of the residuals",
            "weights": "weight",
            "weights_by_distance": "weight",
            "lag_weights": "weight of the lag",
            "seasonal_effects": "seasonal factor",
            "max_eigenvalue": "dominant eigenvalue",
            "logs": "logarithmic score",
            "dss": "Dawid-Sebastiani score",
            "nses": "normalised squared error score",
            "coverage": "whether the interval holds the count",
            "exceedance": "probability of exceeding the threshold",
            "pit": "density of the probability integral transform",
            "adjacency_order": "steps between the units",
            "relative_skill": "score relative to the baseline",
        },
    }.items()
    for name, text in texts.items()
}
_ABOUT_THE_SUBJECT = {
    "estimate": "{}",
    "std_error": "standard error of the {}",
    "lower": "lower limit of the {}",
    "upper": "upper limit of the {}",
}
# These say how the input was stored, or name variables that a result lacks.
_LEFT_BEHIND = ("coordinates", "grid_mapping", "ancillary_variables", "cell_measures")


def describe(result: R, subject: str, of_counts: Mapping[Any, Any]) -> R:
    """Give the variables of a new result their attributes, in place, and return it.

    `subject` is the method that made it, and `of_counts` are the attributes of the input's counts.
    """
    if isinstance(result, dict):
        for each in result.values():
            describe(each, subject, of_counts)
    variables: Mapping[Any, xr.Variable] = {}
    if isinstance(result, xr.Dataset):
        variables = result.data_vars.variables
    elif isinstance(result, xr.DataArray):
        variables = {subject: result.variable}
    counts, unit = of_counts.get("long_name", "cases"), str(of_counts.get("units", _NUMBER))
    for name, variable in variables.items():
        if name in _ABOUT_THE_SUBJECT:
            text, units = _ABOUT_THE_SUBJECT[name].format(_DESCRIPTIONS[subject][0]), _NUMBER
        elif name == "time":  # its units are chosen when it is written
            variable.attrs = variable.attrs | {"long_name": "time of the peak"}
            continue
        elif name in _DESCRIPTIONS:
            text, units = _DESCRIPTIONS[name]
        else:
            continue
        is_number = unit == _NUMBER or str(variable.attrs.get("score")).endswith("log scale")
        attrs = {
            "long_name": text.format(counts=counts),
            "units": _NUMBER if is_number else units.format(units=unit),
        }
        if name == "observed":
            attrs |= {
                k: x for k, x in of_counts.items() if isinstance(x, str) and k not in _LEFT_BEHIND
            }
        variable.attrs = variable.attrs | attrs
    return result


def describes_results(
    of_counts: Callable[[Any], Mapping[Any, Any]], *names: str
) -> Callable[[C], C]:
    """Make the named methods and properties of a class, or all public ones, `describe` results."""

    def describing(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def described(self: Any, *arguments: Any, **named: Any) -> Any:
            return describe(method(self, *arguments, **named), method.__name__, of_counts(self))

        return described

    def decorate(cls: C) -> C:
        for name, member in list(vars(cls).items()):
            if name in names or not (names or name.startswith("_")):
                is_property = isinstance(member, property)
                new = property(describing(member.fget)) if is_property else describing(member)
                setattr(cls, name, new)
        return cls

    return decorate
