"""The deviations and correlations of the random effects, with limits."""

import numpy as np
import pandas as pd

from xhhh4.record import FitRecord
from xhhh4.results import profiles
from xhhh4.results.tables import normal_quantile


def variance_table(record: FitRecord, level: float, limits: str = "wald") -> pd.DataFrame:
    """Limits are found on the unbounded scale of each: the log of a deviation, or Fisher's z."""
    margin = normal_quantile(level)
    parameters, (penalty, covariance) = record.design.parameters, record.variance_parameters
    values, (step, nudged) = parameters.reported_variances(penalty.values), penalty.nudged()
    nearby = np.array([parameters.reported_variances(near.values) for near in nudged])
    slopes = (nearby - values) / step
    errors = np.sqrt(np.einsum("an,ab,bn->n", slopes, covariance, slopes))
    # What rests mostly on a parameter at its bound has no limits.
    leading = np.abs(slopes) > 0.999 * np.abs(slopes).max(0)
    errors[leading[np.diag(covariance) == 0].any(0)] = np.nan
    bands = np.column_stack([values, values - margin * errors, values + margin * errors])
    if profiles.is_profile(limits):
        bands[:, 1:] = profiles.variance_limits(record, errors, margin)
    rank = {latent.name: k for k, latent in enumerate(parameters.latents)}
    rows = sorted(
        zip(parameters.quantities, bands), key=lambda x: rank.get(x[0].term or "", len(rank))
    )
    return pd.DataFrame(
        [quantity.transform(band) for quantity, band in rows],
        pd.Index([quantity.name for quantity, _ in rows], name="parameter"),
        ["estimate", "lower", "upper"],
    )
