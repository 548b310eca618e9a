"""Tables of estimates."""

from collections.abc import Callable, Sequence
from numbers import Real
from statistics import NormalDist

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.errors import ModelError
from xhhh4.spec.model import PREDICTORS
from xhhh4.terms.base.meaning import Meaning


def normal_quantile(level: float) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def parameter_table(
    meanings: list[Meaning],
    params: xr.DataArray,
    std_errors: xr.DataArray,
    covariance: Callable[[Sequence[int]], np.ndarray],
    exp: bool,
    amplitude_shift: bool,
    level: float,
    limits: np.ndarray | None = None,
) -> pd.DataFrame:
    """`limits` on (parameter; lower or upper) take the place of Wald's."""
    names = [str(name) for name in params["parameter"].values]
    estimate, error = params.values.copy(), std_errors.values.copy()
    plain = np.array([bool(m.pieces) and not _is_power(m, in_predictor=True) for m in meanings])
    for sine, cosine in _wave_pairs(meanings) if amplitude_shift else ():
        pair = [sine, cosine]
        a, b = estimate[pair]
        amplitude = np.hypot(a, b)
        with np.errstate(all="ignore"):
            jacobian = np.array([[a, b], [-b / amplitude, a / amplitude]]) / amplitude
        estimate[pair] = amplitude, np.arctan2(b, a)
        error[pair] = np.sqrt(np.diag(jacobian @ covariance(pair) @ jacobian.T))
        names[sine], names[cosine] = (meanings[sine].with_function(form).name for form in "As")
        plain[pair] = False
    margin = normal_quantile(level) * error
    lower, upper = (estimate - margin, estimate + margin) if limits is None else limits.T
    if exp:
        with np.errstate(over="ignore"):
            estimate, lower, upper = (
                np.where(plain, np.exp(x), x) for x in (estimate, lower, upper)
            )
            error = np.where(plain, error * estimate, error)
        names = [f"exp({name})" if wrap else name for name, wrap in zip(names, plain)]
    columns = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def with_plain_decays(
    meanings: list[Meaning], exponentiated: pd.DataFrame, plain: pd.DataFrame
) -> pd.DataFrame:
    """Put back the decays, which are exponents already: their exponentials mean nothing."""
    shown = exponentiated.copy()
    decays = np.array([_is_power(meaning, in_predictor=False) for meaning in meanings])
    shown[decays] = plain[decays].to_numpy()
    return shown.set_axis(shown.index.where(~decays, plain.index))


def _is_power(meaning: Meaning, in_predictor: bool) -> bool:
    is_power = bool(meaning.pieces) and meaning.pieces[0].is_power
    return is_power and (meaning.owner in PREDICTORS) == in_predictor


def _wave_pairs(meanings: list[Meaning]) -> list[tuple[int, int]]:
    position = {meaning: k for k, meaning in enumerate(meanings)}
    partners = {
        k: position.get(meaning.with_function("cos"))
        for k, meaning in enumerate(meanings)
        if [wave.function for wave in meaning.waves] == ["sin"]
    }
    return [(k, partner) for k, partner in partners.items() if partner is not None]
