"""The deviations and correlations of the random effects and shocks, with limits."""

import itertools

import numpy as np
import pandas as pd

from xhhh4.design.parameters import Parameters
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.record import FitRecord
from xhhh4.results.tables import normal_quantile


def variance_table(record: FitRecord, level: float) -> pd.DataFrame:
    """Wald limits for the log of each deviation, and for Fisher's z of each correlation."""
    margin = normal_quantile(level)
    parameters, (penalty, covariance) = record.design.parameters, record.variance_parameters
    centre = _unbounded(parameters, penalty)
    step, nudged = penalty.nudged()
    nearby = np.array([list(_unbounded(parameters, near).values()) for near in nudged])
    values = np.array(list(centre.values()))
    slopes = (nearby - values) / step
    errors = np.sqrt(np.einsum("an,ab,bn->n", slopes, covariance, slopes))
    # What rests mostly on a parameter at its bound has no limits.
    errors[np.diag(covariance)[np.abs(slopes).argmax(0)] == 0] = np.nan
    is_deviation = np.array([name.startswith("sd(") for name in centre])
    columns = {
        "estimate": values,
        "lower": values - margin * errors,
        "upper": values + margin * errors,
    }
    return pd.DataFrame(
        {name: np.where(is_deviation, np.exp(x), np.tanh(x)) for name, x in columns.items()},
        pd.Index(list(centre), name="parameter"),
    )


def _unbounded(parameters: Parameters, penalty: Penalty) -> dict[str, float]:
    terms, covariance = parameters.random, penalty.covariance
    deviations = np.sqrt(np.diag(covariance))
    values = {f"sd({t.component}.ri({t.kind}))": np.log(sd) for t, sd in zip(terms, deviations)}
    for (j, a), (k, b) in itertools.combinations(enumerate(terms), 2):
        if a.correlated and b.correlated:
            correlation = covariance[j, k] / (deviations[j] * deviations[k])
            values[f"cor({a.component},{b.component})"] = np.arctanh(correlation)
    for name, (deviation, rho) in zip(parameters.shock_series, penalty.laws):
        values |= {f"sd({name}.shocks)": np.log(deviation), f"rho({name}.shocks)": np.arctanh(rho)}
    return values
