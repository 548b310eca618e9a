import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from panel import panel, panel_fit

import xhhh4 as xh


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_year_and_month_are_those_of_the_dates(calendar):
    ds = panel().assign_coords(
        time=xr.date_range("2011-01-01", periods=72, freq="MS", calendar=calendar)
    )
    own = ds.assign(y=ds.time.dt.year, m=ds.time.dt.month)
    ours, theirs = ds.hhh4.model("year + C(month)").fit(), own.hhh4.model("y + C(m)").fit()
    assert_allclose(ours.params, theirs.params)
    future = {"y": [2017] * 12 + [2018], "m": [*range(1, 13), 1]}
    paths = ours.forecast(13, n=5, seed=1), theirs.forecast(13, future, n=5, seed=1)
    assert_array_equal(*(each.simulated for each in paths))


def test_they_are_known_in_a_backtest_unless_the_dataset_has_its_own():
    fit, origin = panel_fit("C(month)"), panel().time[[60]]
    assert fit.backtest(origin, 2, n=2).attrs["taken_as_known"] == ""
    own = fit.update(panel().assign(month=("time", np.arange(72) % 3)))
    assert own.params.size == 4
    with pytest.warns(xh.ModelWarning, match="takes 'month' as known"):
        own.backtest(origin, 2, n=2)


def test_they_need_dates():
    with pytest.raises(xh.ModelError, match="'year'.*no dates"):
        panel().assign_coords(time=np.arange(72)).hhh4.model("year")


@pytest.mark.parametrize("x", ["t % 12", "month", "I(t % 12 + 1)"])
def test_a_cyclic_spline_takes_the_period_that_its_argument_shows(x):
    written = panel_fit("cc(t % 12, df=6, lower_bound=0, upper_bound=12)")
    assert panel_fit(f"cc({x}, df=6)").loglik == pytest.approx(written.loglik)


def test_a_cyclic_spline_of_steps_says_that_it_joins_the_ends():
    with pytest.warns(xh.ModelWarning, match="1 and 12 are the same.*upper_bound=13"):
        panel().assign(m=panel().time.dt.month).hhh4.model("cc(m, df=6)")
