import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import QUARTER, measles_data, with_missing

import xhhh4 as xh


def test_fan_of_the_total(measles, basic):
    paths = basic.simulate(200, QUARTER, seed=1)
    ax, totals = paths.hhh4.plot.fan(total=True), paths.simulated.sum("unit")
    x, y = ax.collections[0].get_paths()[0].vertices.T
    drawn = np.array([[y[x == at].min(), y[x == at].max()] for at in np.unique(x)])
    assert_array_equal(drawn.T, np.quantile(totals, [0.01, 0.99], 0, method="inverted_cdf"))
    mean, history, observed = (line.get_ydata() for line in ax.lines)
    assert_allclose(mean, totals.mean("sample"))
    assert_array_equal([*history, *observed], measles.observed[13:78].sum("unit"))


def test_fan_and_pit_of_one_step_predictions(basic):
    prediction = basic.one_step_ahead(QUARTER, "final")
    mean = prediction.hhh4.plot.fan("03457").lines[0].get_ydata()
    assert_array_equal(mean, prediction.predicted.sel(unit="03457"))
    assert_allclose(
        [bar.get_height() for bar in prediction.hhh4.plot.pit().patches], prediction.hhh4.pit()
    )
    with pytest.raises(xh.DataError, match="joint samples"):
        prediction.hhh4.plot.fan(total=True)


def test_final_size(measles, basic):
    paths = basic.simulate(300, QUARTER, seed=1)
    ax, sizes = paths.hhh4.plot.final_size(), paths.simulated.sum(["time", "unit"])
    for bar in ax.patches:
        inside = (sizes > bar.get_x()) & (sizes < bar.get_x() + bar.get_width())
        assert bar.get_height() == inside.sum()
    assert sum(bar.get_height() for bar in ax.patches) == 300
    assert ax.lines[0].get_xdata()[0] == measles.observed.sel(time=QUARTER).sum()


def test_skill_by_horizon(measles, basic):
    a, b = (
        f.backtest(measles.time[66:72], 3, n=50, seed=1) for f in (basic, basic.update(ne=None))
    )
    ours, theirs = (x.hhh4.scores("rps").rps.mean(["origin", "unit"]) for x in (a, b))
    assert_allclose(a.hhh4.plot.skill().lines[0].get_ydata(), ours)
    assert_allclose(a.hhh4.plot.skill(reference=b).lines[0].get_ydata(), 1 - ours / theirs)
    assert len(a.hhh4.plot.fan(total=True).collections) == 2 * 4


def test_members_are_pooled(basic):
    members = xr.DataArray([0.01, 0.5], dims="member")
    forecast = basic.forecast(3, {"pop": members}, n=40, seed=1).sum("unit")
    mean = forecast.hhh4.plot.fan().lines[0].get_ydata()
    assert_allclose(mean, forecast.simulated.mean(["member", "sample"]))


def test_a_summed_history_with_a_missing_part_is_not_drawn():
    ds = with_missing(measles_data(), (68, 11))
    paths = ds.hhh4.model("season(1)", "1").fit(ds.time[:71]).forecast(3, n=20, seed=1)
    region = paths.assign_coords(region=("unit", ["all"] * 17)).hhh4.aggregate(by="region")
    wanted = ds.observed.sum("unit", skipna=False)[66:71]
    for total in (paths.sum("unit"), region):
        drawn = np.ravel(total.hhh4.plot.fan())[0].lines[1].get_ydata()
        np.testing.assert_array_equal(drawn[-5:], wanted)


def test_maps_of_exceedance(basic):
    paths = basic.simulate(50, QUARTER, seed=1)
    axes = paths.hhh4.plot.exceedance(2, paths.time[[0, 5]])
    assert [ax.get_title() for ax in axes] == ["2002-04-01", "2002-05-06"]
    painted = axes[1].collections[0]
    assert_allclose(painted.get_array(), (paths.simulated[:, 5] > 2).mean("sample"))
    assert painted.get_clim() == (0, 1)
    total = paths.sum("time").hhh4.plot.exceedance(20).collections[0].get_array()
    assert_allclose(total, (paths.simulated.sum("time") > 20).mean("sample"))
    with pytest.raises(xh.DataError, match="13 maps"):
        paths.hhh4.plot.exceedance(2)
    with pytest.raises(xh.DataError, match="one threshold"):
        paths.hhh4.plot.exceedance([2, 3], paths.time[0])


def test_exceedance_of_a_backtest_is_mapped_for_the_last_origin(basic, measles):
    test = basic.backtest(measles.time[[70, 80]], 2, n=20, seed=1)
    painted = test.hhh4.plot.exceedance(0)[1].collections[0].get_array()
    assert_allclose(painted, (test.simulated[1, :, 1] > 0).mean("sample"))
