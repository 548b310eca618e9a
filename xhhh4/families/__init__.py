"""The distributions of a count given the past: one file each, and here the choice among them."""

from collections.abc import Container
from typing import Any

import numpy as np

from xhhh4.families.forecast import CountForecast
from xhhh4.families.inflated import ZeroInflated, ZeroInflatedFamily
from xhhh4.families.mixed import Mixed, ZeroInflatedMixed
from xhhh4.families.negbin import NegativeBinomial, NegativeBinomialFamily
from xhhh4.kernels.family import Family


def family_of(predictors: Container[str], overdisp: np.ndarray) -> Family:
    """For a model with formulas of these names."""
    return (ZeroInflatedFamily if "zi" in predictors else NegativeBinomialFamily)(overdisp)


def with_overdisp(family: Family, overdisp: np.ndarray) -> Family:
    return type(family)(overdisp)  # type: ignore[call-arg]


def distribution_of(variables: Container[Any]) -> type[CountForecast]:
    """For a prediction with these variables."""
    if "effect_sd" in variables and "effect_share" in variables:
        return ZeroInflatedMixed if "zero_probability" in variables else Mixed
    return ZeroInflated if "zero_probability" in variables else NegativeBinomial
