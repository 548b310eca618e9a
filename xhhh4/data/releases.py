"""The variable `reported`, which has the counts of each release."""

import numpy as np
import xarray as xr


def as_they_stood(ds: xr.Dataset) -> xr.DataArray:
    """In the order of release. What a release leaves out stands as it was last reported.

    A count that `observed` lacks was withdrawn, and does not outlast its last release.
    """
    ordered = ds["reported"].sortby("as_of").transpose("as_of", ...)
    values = np.array(ordered.values, dtype=float)
    stands = np.logical_or.accumulate(~np.isnan(values[::-1]))[::-1]
    if "observed" in ds and set(ds["observed"].dims) <= set(ordered.dims):
        stands |= ds["observed"].variable.notnull().set_dims(ordered.dims).values
    else:
        stands[:] = True
    for earlier, later, kept in zip(values, values[1:], stands[1:]):
        np.copyto(later, earlier, where=np.isnan(later) & kept)
    return ordered.copy(data=values)
