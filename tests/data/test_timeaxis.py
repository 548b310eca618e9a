import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhhh4 as xh


def field(times, lat=(52.0, 53.0, 54.0, 55.0)):
    coords = {"time": times, "lat": list(lat), "lon": np.arange(6.0, 10)}
    values = np.arange(len(times))[:, None, None] * np.ones((len(lat), 4))
    return xr.DataArray(values, coords, name="x")


def test_steps_that_straddle_the_periods_are_pointed_out(measles):
    with pytest.warns(xh.DataWarning, match="straddle"):
        measles.hhh4.with_gridded(field(pd.date_range("2000-12-20", "2003-02", freq="5D")))


def test_means_labelled_by_their_end_follow_their_bounds(measles):
    months = pd.date_range("2001-01", periods=5, freq="MS")
    ds = measles.isel(time=slice(4)).assign_coords(time=months[:-1])
    late = field(months[1:]).to_dataset()
    late["time_bnds"] = (("time", "nv"), np.stack([months[:-1], months[1:]], 1))
    late["time"].attrs["bounds"] = "time_bnds"
    assert ds.hhh4.with_gridded(late).x.isel(unit=0).values == pytest.approx([0, 1, 2, 3])


def test_gaps_and_empty_axes(measles):
    with pytest.warns(xh.DataWarning, match="lat has a gap after 52"):
        measles.hhh4.with_gridded(field(measles.time.values, (51.0, 52.0, 56.0, 57.0)))
    for dim in ("time", "lat"):
        with pytest.raises(xh.DataError, match="no times|must descend"):
            measles.hhh4.with_gridded(field(measles.time.values).isel({dim: slice(0)}))
