"""The whole specification of a model, checked as far as it can be without data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import pandas as pd

from xhhh4.data.schema import locate
from xhhh4.errors import ModelError, check_integer, suggestion
from xhhh4.spec.formula import Formula, parse, refuse_namesakes, substitute_dot
from xhhh4.spec.lags import LagDistribution
from xhhh4.spec.weights import Adjacency, FixedWeights, Weights

#: The parts of the mean, and with them all that has a formula.
COMPONENTS = ("ar", "ne", "end")
PREDICTORS = (*COMPONENTS, "zi")

_FAMILIES = {"poisson": "poisson", "negbin": "negbin", "negbin1": "negbin", "negbinm": "negbin"}


@dataclass(frozen=True, eq=False)
class Spec:
    """The arguments of `model()` in one standard form. Build it with `make_spec`."""

    end: str | None
    ar: str | None
    ne: str | None
    weights: Weights | None
    lags: dict[str, int] | LagDistribution
    family: str
    overdisp_by: str | None
    missing: str
    response: str
    zi: str | None
    reporting: float | str | None

    @property
    def formulas(self) -> dict[str, Formula]:
        texts = {name: getattr(self, name) for name in PREDICTORS}
        return {name: parse(text) for name, text in texts.items() if text is not None}

    @property
    def variables(self) -> set[str]:
        """The names that the model may look up in its Dataset."""
        settings = list(vars(self.weights).values()) if self.weights else []
        settings += list(getattr(self.weights, "terms", {}).values())
        settings += [getattr(setting, "by", None) for setting in settings]
        settings += [self.response, self.overdisp_by, self.reporting]
        names = {setting for setting in settings if isinstance(setting, str)}
        return names.union(*(formula.variables for formula in self.formulas.values()))

    def on_units(self, old: pd.Index, new: pd.Index) -> "Spec":
        """Sparse matrices have no labels, and must follow the units by hand."""
        settings = vars(self.weights) if self.weights else {}
        sparse = {name: value for name, value in settings.items() if hasattr(value, "tocsr")}
        if not sparse or self.weights is None or old.equals(new):
            return self
        at = locate(new, old, "The fit's sparse matrix", "unit")
        moved = {name: matrix.tocsr()[at][:, at] for name, matrix in sparse.items()}
        return replace(self, weights=replace(self.weights, **moved))

    def arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def updated(self, changes: Mapping[str, Any], others: Sequence[str]) -> "Spec":
        """`others` are further names that a misspelt change may have meant."""
        arguments = self.arguments()
        for name, value in changes.items():
            if name not in arguments:
                known = [*arguments, "data", *others]
                raise ModelError(f"update() has no argument {name!r}. {suggestion(name, known)}")
            dotted = name in PREDICTORS and isinstance(value, str)
            arguments[name] = substitute_dot(value, arguments[name]) if dotted else value
        # Settings that only served what the change removes go with it.
        if arguments["ne"] is None and "weights" not in changes:
            arguments["weights"] = None
        if arguments["ar"] is None and arguments["ne"] is None and "lags" not in changes:
            arguments["lags"] = 1
        if (
            "overdisp_by" not in changes
            and str(changes.get("family", "negbin")).lower() != "negbin"
        ):
            arguments["overdisp_by"] = None
        return make_spec(**arguments)


def make_spec(
    end: Any,
    ar: Any,
    ne: Any,
    weights: Any,
    lags: Any,
    family: Any,
    overdisp_by: Any,
    missing: Any,
    response: Any,
    zi: Any = None,
    reporting: Any = None,
) -> Spec:
    for name, text in (("end", end), ("ar", ar), ("ne", ne), ("zi", zi)):
        if not isinstance(text, str | None):
            raise ModelError(f"{name} must be a formula in quotes, such as '1', or None.")
        if text is not None and not parse(text).intercept and not parse(text).terms:
            raise ModelError(f"{name}={text!r} has no terms. Use {name}=None to leave it out.")
    refuse_namesakes(parse(text) for text in (end, ar, ne, zi) if text is not None)
    if end is None and ar is None and ne is None:
        raise ModelError("The model has no component. Give a formula for end, ar or ne.")
    if ne is None and weights is not None:
        raise ModelError("weights act only through ne, which is None. Add ne='1' or drop weights.")
    if ne is not None and not isinstance(weights, Weights):
        weights = Adjacency() if weights is None else FixedWeights(weights)
    if missing not in ("cell", "time"):
        raise ModelError(f"missing={missing!r} is not an option. Choose from 'cell', 'time'.")
    family, overdisp_by = _family(family, overdisp_by)
    if isinstance(lags, LagDistribution) and ar is None and ne is None:
        raise ModelError("lags act only through ar and ne, which are None. Add one, or drop lags.")
    settings = weights, _lags(lags), family, overdisp_by, missing, response
    return Spec(end, ar, ne, *settings, zi, _reporting(reporting))


def _reporting(reporting: Any) -> float | str | None:
    if isinstance(reporting, str | None):
        return reporting
    if (
        isinstance(reporting, bool)
        or not isinstance(reporting, Real)
        or not 0 < float(reporting) <= 1
    ):
        given = repr(reporting) if isinstance(reporting, Real) else f"a {type(reporting).__name__}"
        raise ModelError(
            f"reporting is {given}, but must be a probability above 0 and at most 1. For one that "
            "varies, add it to the Dataset and give its name."
        )
    return float(reporting)


def _family(family: Any, overdisp_by: Any) -> tuple[str, str | None]:
    name = str(family).lower()
    if name not in _FAMILIES:
        raise ModelError(f"family={family!r} is not known. Choose from 'poisson', 'negbin'.")
    if not isinstance(overdisp_by, str | None):
        raise ModelError("overdisp_by must be None, 'unit', or the name of a variable on unit.")
    if name == "negbinm" and overdisp_by is None:
        overdisp_by = "unit"
    if overdisp_by is not None and name != "negbin" and (name, overdisp_by) != ("negbinm", "unit"):
        raise ModelError(
            f"overdisp_by={overdisp_by!r} contradicts family={family!r}. Use family='negbin'."
        )
    return _FAMILIES[name], overdisp_by


def _lags(lags: Any) -> dict[str, int] | LagDistribution:
    if isinstance(lags, LagDistribution):
        return lags
    if not isinstance(lags, Mapping):
        lag = check_integer("lags", lags)
        return {"ar": lag, "ne": lag}
    if set(lags) - {"ar", "ne"}:
        raise ModelError(f"lags has the keys {list(lags)}; only 'ar' and 'ne' have lags.")
    return {
        "ar": check_integer("lags['ar']", lags.get("ar", 1)),
        "ne": check_integer("lags['ne']", lags.get("ne", 1), 0),
    }
