"""The variable `reported`, which has the counts of each release."""

import itertools

import numpy as np
import xarray as xr


def as_they_stood(reported: xr.DataArray) -> xr.DataArray:
    """In the order of release. What a release leaves out stands as it was last reported."""
    ordered = reported.sortby("as_of").transpose("as_of", ...)
    values = np.array(ordered.values, dtype=float)
    for earlier, later in itertools.pairwise(values):
        np.copyto(later, earlier, where=np.isnan(later))
    return ordered.copy(data=values)
