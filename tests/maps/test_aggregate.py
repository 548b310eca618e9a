import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import with_missing

import xhhh4 as xh
from xhhh4.climate.field_steps import steps_by_period


def test_blocks_of_time(measles):
    ds = with_missing(measles, (3, 0)).assign(x=("time", np.arange(104)))
    merged = ds.hhh4.aggregate(2)
    assert_array_equal(merged.observed, ds.observed.values.reshape(52, 2, 17).sum(1))
    assert_array_equal(merged.x[:2], [0.5, 2.5])
    assert_array_equal(merged.time, ds.time[::2])
    assert (merged.time.steps_per_year, ds.time.steps_per_year) == (26, 52)
    with pytest.warns(xh.DataWarning, match="last 2 times"):
        ds.hhh4.aggregate(3)


def test_merged_units_have_merged_shapes_and_neighbours(measles):
    group = np.array(["a", "b", "c"])[np.digitize(measles.pop, [0.05, 0.08])]
    merged = measles.assign(group=("unit", group)).hhh4.aggregate(by="group")
    members = measles.isel(unit=group == "b")
    assert_array_equal(merged.observed.sel(unit="b"), members.observed.sum("unit"))
    assert_allclose(merged.pop.sum(), 1)
    assert_allclose(merged.Sprop.sel(unit="b"), members.Sprop.mean())
    shape = merged.hhh4.to_geodataframe().geometry["b"]
    assert_allclose(shape.area, sum(s.area for s in members.hhh4.to_geodataframe().geometry))
    assert_array_equal(merged.neighbours, merged.hhh4.with_neighbours().neighbours)


def test_blocks_of_month_ends_keep_their_months():
    times, days = pd.date_range("2001-01-31", periods=6, freq="ME"), pd.date_range("2001", "2002")
    ds = xr.Dataset({"observed": ("time", np.arange(6))}, {"time": times}).hhh4.aggregate(steps=3)
    assert ds.observed.values.tolist() == [3, 12]
    assert days[steps_by_period(ds.time, xr.DataArray(days)).bounds].month.tolist() == [1, 4, 7]


def test_a_population_repeated_over_strata_is_pointed_out(measles):
    layered = measles.assign(observed=measles.observed.expand_dims(age=["young", "old"]))
    stacked = layered[["observed", "population"]].hhh4.stack_strata("age")
    with pytest.warns(xh.DataWarning, match="population is the same in all strata"):
        stacked.hhh4.aggregate(by="region")
    assert (stacked.hhh4.aggregate(by="age").population == measles.population.sum()).all()


def test_the_parts_of_a_fit_are_summed_like_counts(basic):
    parts = basic.components().isel(time=slice(100))
    blocks = parts.hhh4.aggregate(steps=4)
    assert blocks.fitted.sum() == pytest.approx(parts.fitted.sum().item())


def test_observed_is_summed_whatever_else_is(measles):
    merged = measles.assign(deaths=measles.observed // 3).hhh4.aggregate(steps=4, counts="deaths")
    assert merged.observed.sum() == measles.observed.sum()
