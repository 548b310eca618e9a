"""Refusing cells that no parameters could fit."""

import numpy as np

from xhhh4.design.design import Design
from xhhh4.errors import DataError, ModelError, counted
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.system import System
from xhhh4.kernels.rates import ZI


def checked_likelihood(design: Design, system: System, used: np.ndarray) -> Likelihood:
    if not np.count_nonzero(used):
        for component, flaws in design.flaws.items():
            for flaw in flaws:
                if flaw.cells.all():
                    raise DataError(
                        f"{component}.{flaw.term} has no value in any cell. A covariate is "
                        "matched by label: check that its times and units are the Dataset's."
                    )
        raise DataError(
            "No cell can be fitted: at the chosen times every count, lagged count or covariate "
            "is missing. Choose other times, or fill the covariates."
        )
    design.check_terms(used)
    likelihood = Likelihood(design, system, used)
    _refuse_impossible_counts(likelihood)
    return likelihood


def _refuse_impossible_counts(likelihood: Likelihood) -> None:
    design = likelihood.design
    if design.is_always_exposed:
        return
    origin = np.zeros(design.parameters.size)
    origin[design.parameters.transmission] = list(design.transmission.start.values())
    mean = design.means(origin, 0, likelihood.used.shape[1])[:ZI].sum(0)
    bad = likelihood.used & (mean == 0) & (design.transmission.counts > 0)
    if bad.any():
        raise ModelError(
            f"{design.frame.response} has {counted(int(bad.sum()), 'positive count')} where "
            f"the mean must be zero, first at {design.frame.place(bad)}: no lagged count "
            "reaches the cell, and the endemic part is absent or has exposure 0. Add end='1', "
            "correct the exposure, or set these counts to NaN."
        )
