"""Comparing fits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, ModelWarning, listed, warn
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.results.fit import Fit, record_of


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits by their AIC.

    Penalized fits with random effects have no AIC and come last, unranked; fit them with
    ``method="laplace"`` to rank them. If that took the expected information for one fit, all are
    compared by it. This, and fits to different cells or counts, give a warning. The labels of
    `Fits` that could not be fitted end the table, with NaN.

    Parameters
    ----------
    fits
        By name, or `Fits`.

    Returns
    -------
    pandas.DataFrame
        `df`, `loglik`, `aic` and `bic` by name, lowest AIC first.

    Examples
    --------
    >>> ds = xh.datasets.load("measles_weser_ems")
    >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
    >>> xh.compare({"negbin": fit, "poisson": fit.update(family="poisson")}).index.tolist()
    ['negbin', 'poisson']
    """
    failed, dim = list(getattr(fits, "failed", ())), getattr(fits, "dim", "model")
    fits = dict(fits) if isinstance(fits, Mapping) else fits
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
    rows = [(e.df, e.loglik, e.aic, e.bic) for e in _alike(estimates).values()]
    labels = pd.Index([*fits, *failed], name=dim, tupleize_cols=False)
    table = pd.DataFrame(
        rows + [(np.nan,) * 4] * len(failed), labels, ["df", "loglik", "aic", "bic"]
    )
    return table.sort_values("aic", kind="stable")


def _alike(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
    """With one approximation for all that have integrated effects."""
    integrated = {name: e for name, e in estimates.items() if e.variance_cov is not None}
    expected = [name for name, estimate in integrated.items() if estimate.in_expectation]
    others = {name: e for name, e in integrated.items() if name not in expected}
    if not (expected and others):
        return estimates
    warn(
        f"Laplace's approximation took the expected information for {listed(expected)}. To set "
        f"like beside like, it was redone that way for {listed(others)}, whose values here "
        "differ from those of the fit itself.",
        ModelWarning,
    )
    return estimates | {
        name: Optimiser(e.design, e.options).in_expectation(e) for name, e in others.items()
    }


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
