import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from support import no_compute

import xhhh4 as xh


@pytest.fixture
def globe():
    coords = {"time": np.arange(30), "lat": [30.0, 0, -30], "lon": np.arange(0, 360, 60)}
    counts = xr.DataArray(np.random.default_rng(0).poisson(3, (30, 3, 6)), coords)
    return counts.to_dataset(name="observed")


def neighbours(ds, unit):
    return set(ds.unit.values[ds.hhh4.adjacency_order().sel(source=unit) == 1])


def test_neighbours_of_cells(globe):
    assert neighbours(globe.hhh4.stack_grid(connectivity=4), "30_0") == {"30_60", "30_300", "0_0"}
    regional = globe.isel(lon=slice(4)).hhh4.stack_grid()
    assert neighbours(regional, "30_0") == {"30_60", "0_60", "0_0"}


def test_results_go_back_on_the_grid_lazily(globe):
    mask = (globe.lat > -10) & (globe.lon != 120)
    with no_compute():
        cells = globe.chunk(time=7).hhh4.stack_grid(mask=mask)
    assert cells.sizes["unit"] == 10
    xr.testing.assert_equal(cells.hhh4.unstack().observed, globe.observed.where(mask))
    forecast = cells.hhh4.model().fit().forecast(2, n=8, seed=1, chunks=3)
    with no_compute():
        back = forecast.hhh4.unstack().simulated
    assert back.dims == ("sample", "time", "lat", "lon")
    assert_array_equal(back.sel(lat=0, lon=60), forecast.simulated.sel(unit="0_60"))


def test_strata(measles):
    ds = measles.assign(observed=measles.observed * xr.DataArray([1, 2], {"age": ["0-4", "5+"]}))
    stacked = ds.hhh4.stack_strata("age")
    unit = stacked.sel(unit="03457.5+")
    assert (unit.region, unit.age, unit.pop) == ("03457", "5+", ds.pop.sel(unit="03457"))
    assert_array_equal(unit.observed, 2 * measles.observed.sel(unit="03457"))
    orders = measles.hhh4.adjacency_order().values
    assert_array_equal(stacked.hhh4.adjacency_order(), np.tile(orders, (2, 2)))
    xr.testing.assert_equal(stacked.hhh4.unstack().observed, ds.observed)
    assert_array_equal(
        stacked[["observed"]].hhh4.aggregate(by="region").observed, 3 * measles.observed
    )


def test_refused(globe, measles):
    for call, message in (
        (lambda: globe.isel(lat=[0, 2, 1]).hhh4.stack_grid(), "not in order"),
        (lambda: globe.hhh4.stack_grid(("y", "x")), "no dim 'y'"),
        (lambda: globe.hhh4.stack_grid(mask=globe.lat > 90), "keeps no cell"),
        (measles.hhh4.unstack, "were not made by"),
    ):
        with pytest.raises(xh.DataError, match=message):
            call()
