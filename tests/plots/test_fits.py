import numpy as np
import pytest
from combinations import rich_fit
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from panel import panel_fit
from support import measles_fit, series_fit

import xhhh4 as xh


def upper_edge(band):
    """Of what fill_between drew, by x."""
    x, y = band.get_paths()[0].vertices.T
    return [y[x == value].max() for value in np.unique(x)]


def test_fitted_parts_are_stacked(basic):
    ax, cells = basic.plot.fitted(total=True, hide_zeros=True), basic.components().sum("unit")
    for band, top in zip(
        ax.collections, (cells.end, cells.end + cells.ar, cells.fitted), strict=True
    ):
        assert_allclose(upper_edge(band), top)
    assert_array_equal(ax.lines[0].get_ydata(), cells.observed[cells.observed > 0])


def test_fitted_by_group(measles, basic):
    city, county = basic.plot.fitted(by="kind")
    assert (city.get_title(), county.get_title()) == ("city", "county")
    wanted = basic.components().fitted.where(measles.kind == "city").sum("unit")
    assert_allclose(upper_edge(city.collections[-1]), wanted)


def test_season_with_its_band(basic):
    waves, angle = ["end.sin(2*pi*t/52)", "end.cos(2*pi*t/52)"], 2 * np.pi * np.arange(52) / 52
    x = np.column_stack([np.sin(angle), np.cos(angle)])
    effect = x @ basic.params.loc[waves].values
    error = np.sqrt(np.diag(x @ basic.cov.loc[waves, waves].values @ x.T))
    ax = basic.plot.season()
    assert_allclose(ax.lines[0].get_ydata(), np.exp(effect))
    assert_allclose(upper_edge(ax.collections[0]), np.exp(effect + 1.959964 * error), rtol=1e-6)


@pytest.mark.parametrize(
    ("fit", "names"),
    [
        (lambda: series_fit("bivariate"), ["influenza", "meningococcus"]),
        (lambda: rich_fit("factors and splines"), ["city", "county"]),
    ],
)
def test_season_per_unit_or_group(fit, names):
    assert fit().plot.season().get_legend_handles_labels()[1] == names


def test_max_eigenvalue():
    fit = measles_fit("seasonal_ar")
    assert_array_equal(fit.plot.max_eigenvalue().lines[0].get_ydata(), fit.max_eigenvalue())


@pytest.mark.parametrize("exp", [False, True])
def test_random_effects_diverge_about_no_effect(exp):
    fit = measles_fit("ri")
    for ax, name in zip(fit.plot.random_effects(exp=exp), ("end", "ar", "ne"), strict=True):
        effects, shown = fit.random_effects().sel(component=name), ax.collections[0]
        assert_allclose(shown.get_array(), np.exp(effects) if exp else effects)
        assert shown.norm(float(exp)) == pytest.approx(0.5)


def test_maps_of_means_and_shares(basic):
    means = basic.components().mean("time")
    assert_allclose(basic.plot.maps()[1].collections[0].get_array(), means.ar)
    ax = basic.plot.maps("ne", shares=True, ax=pyplot.subplots()[1])
    assert_allclose(ax.collections[0].get_array(), means.ne / means.fitted)


def test_weights_by_order_and_lag():
    fit = rich_fit("geometric lags")
    decay, orders = fit.table().loc["neweights.d"], np.arange(1, 5)
    by_order, by_lag = fit.plot.weights()
    assert_allclose(by_order.lines[0].get_ydata(), orders**-decay.estimate)
    limits = np.array(by_order.collections[0].get_segments())[:, :, 1]
    assert_allclose(limits.T, [orders**-decay.upper, orders**-decay.lower])
    assert_allclose([bar.get_height() for bar in by_lag.patches], fit.lag_weights())


def test_residuals_and_their_autocorrelation():
    fit = series_fit("men_negbin")
    over_time, by_lag = fit.plot.residuals()
    assert_array_equal(over_time.lines[0].get_ydata(), fit.residuals()[:, 0])
    r = fit.residuals("pearson").values[:, 0]
    r = r - r.mean()
    assert by_lag.patches[1].get_height() == pytest.approx(r[2:] @ r[:-2] / (r @ r))


def test_an_effect_is_drawn_as_a_rate_ratio():
    fit = panel_fit("smooth(x) + lag(x, 2) + region")
    curve, ax = fit.effect("x"), fit.plot.effect("x")
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [curve.x, np.exp(curve.estimate)])
    assert (ax.get_xlabel(), ax.get_yscale()) == ("x", "log")
    assert fit.plot.effect("x", by_lag=True).collections[0].get_array().shape == (3, 100)
    ticks = fit.plot.effect("region").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["r0", "r1", "r2", "r3"]


def test_an_effect_shows_where_the_data_are():
    fit = panel_fit("crossbasis(x, 3)")
    x = fit.model.data.x[3:]
    ax = fit.plot.effect("x", at=np.linspace(-2, 6, 30))
    rug = [segment[0, 0] for segment in ax.collections[-1].get_segments()]
    np.testing.assert_allclose(rug, np.percentile(x, range(101)), atol=0.15)
    (beyond,) = ax.patches
    np.testing.assert_allclose(beyond.get_bbox().intervalx, [x.max(), 6])
    assert ax.get_xlim()[0] > x.min()


def test_an_effect_is_cut_along_the_lags_or_at_one():
    fit, at = panel_fit("crossbasis(x, 3)"), [-1.0, 2.0]
    ratios = np.exp(fit.effect("x", at=at, reference=0, by_lag=True).estimate)
    over_lags = fit.plot.effect("x", at=at, reference=0, by_lag=True).lines[:2]
    assert [line.get_label() for line in over_lags] == ["x -1", "x 2"]
    np.testing.assert_allclose([line.get_ydata() for line in over_lags], ratios)
    at_lag = fit.plot.effect("x", at=at, reference=0, lag=2).lines[0]
    np.testing.assert_allclose(at_lag.get_ydata(), ratios.sel(lag=2))
    with pytest.raises(xh.ModelError, match="of the lags '0', '1', '2', '3'"):
        fit.plot.effect("x", lag=4)
