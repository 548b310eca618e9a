"""Comparing fits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, ModelWarning, listed, warn
from xhhh4.results.fit import Fit, record_of


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """`df`, `loglik`, `aic` and `bic` of named fits, lowest AIC first.

    Penalized fits with random effects have no AIC and come last; fit them with
    ``method="laplace"`` to rank them. Fits to different cells or counts give a warning.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise ModelError("compare() takes a dict of fits by name, as in {'basic': model.fit()}.")
    (first, reference), *others = fits.items()
    differing = [name for name, fit in others if not _same_cells(reference, fit)]
    if differing:
        warn(
            f"{listed(differing)} used different cells or counts than {first!r}, so the criteria "
            "cannot be compared. Refit all to the same cells, with time=.",
            ModelWarning,
        )
    estimates = {name: record_of(fit).estimate for name, fit in fits.items()}
    penalized = [name for name, estimate in estimates.items() if estimate.is_penalized]
    if penalized and any(estimate.variance_cov is not None for estimate in estimates.values()):
        warn(
            f"The methods are mixed: the penalized log-likelihood of {listed(penalized)} cannot be "
            "compared with an integrated one. Refit with update(method='laplace').",
            ModelWarning,
        )
    rows = [(fit.df, fit.loglik, fit.aic, fit.bic) for fit in fits.values()]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model"), ["df", "loglik", "aic", "bic"])
    return table.sort_values(["aic", "loglik"], ascending=[True, False], kind="stable")


def _same_cells(a: Fit, b: Fit) -> bool:
    (times_a, units_a, counts_a), (times_b, units_b, counts_b) = _cells(a), _cells(b)
    return times_a.equals(times_b) and units_a == units_b and np.array_equal(counts_a, counts_b)


def _cells(fit: Fit) -> tuple[pd.Index, list[str], np.ndarray]:
    estimate = record_of(fit).estimate
    frame, used = estimate.design.frame, estimate.used
    labels = as_text(frame.units)
    units = sorted(np.flatnonzero(used.any(1)), key=labels.__getitem__)
    counts = np.where(used, frame.counts, -1)[units][:, used.any(0)]
    return frame.times[used.any(0)], [labels[k] for k in units], counts
