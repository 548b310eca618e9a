"""Terms that follow the path, holidays, starts, and the mixture's log score."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from combinations import rich_fit
from numpy.testing import assert_allclose, assert_array_equal
from support import QUARTER, TREND, measles_model, with_missing

import xhhh4 as xh


@pytest.mark.parametrize(
    "changes",
    [
        {"end": f"{TREND} + log1p(lag(observed, 2)):log(pop)"},
        {"ar": "log(1 - past(observed, 1, 26)/(1e6*pop))", "zi": "C(minimum(lag(observed), 2))"},
        {"ne": "bs(minimum(past(sqrt(observed), 2, 4), 9), df=3)", "weights": xh.PowerLaw(3)},
        {"ar": "exposure(1/(1 + lag(observed))) + exposure(1 + t) + scale(lag(observed*t, 3))"},
    ],
    ids=range(4),
)
@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
def test_a_path_has_the_means_that_it_would_have_as_data(measles, changes, uncertain):
    fit = measles_model(**changes).fit()
    paths = fit.simulate(3, QUARTER, seed=1, keep_means=True, parameter_uncertainty=uncertain)
    if uncertain:
        lazy = fit.simulate(3, QUARTER, seed=1, parameter_uncertainty=True, chunks=1)
        assert_array_equal(lazy.simulated, paths.simulated)
        return
    record, ds = fit._record, measles.copy(deep=True)
    ds.observed.loc[QUARTER] = paths.simulated[2]
    design = xh.Model(record.spec, ds, record.design.learned)._design
    wanted = design.forecast(record.theta, ds.get_index("time").get_indexer(paths.time))
    assert_allclose(paths.conditional_mean[2], wanted.mean, rtol=1e-9)


def test_past_sums_its_lags(measles):
    summed = measles.assign(x=measles.observed.rolling(time=3).sum().shift(time=2))
    wanted = measles_model(summed, ar="x").fit()
    assert measles_model(ar="past(observed, 2, 4)").fit().loglik == pytest.approx(wanted.loglik)


def test_a_path_that_leaves_the_domain_is_flagged():
    ds = xr.Dataset({"observed": ("time", np.tile([4, 6], 10))})
    model = ds.hhh4.model("log(9 - lag(observed))")
    fit = model.fit(fixed=dict(zip(model.parameter_names, [np.log(5), 0])))
    with pytest.warns(xh.ModelWarning, match="of 200 paths, a term .* left its domain"):
        paths = fit.forecast(5, n=200, seed=1)
    assert_array_equal(paths.undefined, paths.simulated.isnull().any("unit"))
    assert_array_equal(paths.undefined[:, 1], paths.simulated[:, 0, 0] >= 9)
    assert paths.sum("unit").hhh4.quantiles(0.5).isnull().values.tolist() == [[False] + [True] * 4]


@pytest.mark.parametrize(
    ("first", "label", "term", "wanted"),
    [
        ("2019-01-07", None, "holiday('12-25')", ["2019-12-23", "2020-12-21", "2021-12-20"]),
        ("2019-01-05", None, "holiday('12-25')", ["2019-12-28", "2020-12-26", "2021-12-25"]),
        ("2019-01-06", "end", "holiday('easter')", ["2019-04-21", "2020-04-12", "2021-04-04"]),
        ("2019-01-07", None, "holiday(['2019-03-06', '2021-07-04'])", ["2019-03-04", "2021-06-28"]),
    ],
)
def test_holidays_carry_on_into_the_future(first, label, term, wanted):
    times = ("time", pd.date_range(first, periods=105, freq="7D"), {"label": label})
    model = xr.Dataset({"observed": ("time", np.ones(105))}, {"time": times}).hhh4.model(term)
    fit = model.fit(fixed=dict(zip(model.parameter_names, [0, 1])))
    means = xr.concat(
        [fit.components().fitted, fit.moments(slice("2021-01-10", "2021-12-31")).predicted], "time"
    )
    assert means.time[means[:, 0] > 2].dt.strftime("%F").values.tolist() == wanted


def test_start_counts_are_matched_by_date_and_completed(measles):
    fit = measles_model(measles.isel(time=slice(70)), lags=xh.FixedLag([3, 2, 1])).fit()
    plain = fit.forecast(2, n=50, seed=1).simulated
    for start in (
        measles.observed[[68]],
        measles.observed[60:70, :3],
        measles.observed[69:66:-1].to_pandas(),
    ):
        assert_array_equal(fit.forecast(2, n=50, start=start, seed=1).simulated, plain)
    with pytest.warns(xh.DataWarning, match="after the origin"):
        assert_array_equal(fit.forecast(2, n=50, start=measles.observed, seed=1).simulated, plain)
    with pytest.raises(xh.DataError, match="none of the times.*drop_vars"):
        fit.forecast(2, start=measles.observed[:9])
    with pytest.raises(xh.DataError, match="lacks"):
        fit.forecast(2, start={"0340": 3})
    nowcasts = measles.observed[67:70] * xr.DataArray([0, 1], dims="sample")
    assert_array_equal(
        fit.forecast(2, n=50, start=nowcasts, seed=1, chunks=7).simulated[1::2], plain[1::2]
    )


@pytest.mark.parametrize("gap", [1, 3, 65])
def test_missing_last_counts_are_simulated(measles, gap):
    ds = with_missing(measles.isel(time=slice(70)), (slice(-gap, None), 11))
    fixed = {"end.1": 0, "ar.1": np.log(0.5), "overdisp": 0.1}
    fit = ds.hhh4.model("1", "1", family="negbin").fit(fixed=fixed)
    with pytest.warns(xh.DataWarning, match="missing count.* each path simulates"):
        mean = fit.forecast(1, n=20_000, seed=1).simulated.mean("sample")[0]
    last = ds.observed[-1].fillna(2 + (ds.observed[-gap - 1, 11].item() - 2) / 2**gap)
    assert_allclose(mean, 1 + last / 2, rtol=0.04)


@pytest.mark.parametrize("name", ["power law", "extra zeros"])
@pytest.mark.parametrize("chunks", [None, 20])
def test_the_log_score_of_paths_is_that_of_their_mixture(name, chunks):
    fit = rich_fit(name)
    paths = fit.simulate(50, QUARTER, seed=1, keep_means=True, chunks=chunks)
    gamma, size = (
        paths.get("zero_probability", 0 * paths.overdisp).values,
        1 / np.maximum(paths.overdisp.values, 1e-7),
    )
    mean, y = paths.conditional_mean.values / (1 - gamma), paths.observed.values
    chance = gamma * (y == 0) + (1 - gamma) * scipy.stats.nbinom.pmf(y, size, size / (size + mean))
    assert_allclose(paths.hhh4.scores().logs, -np.log(chance.mean(0)), rtol=1e-4)
    assert "logs" not in paths.sum("unit").hhh4.scores()


def test_an_exploded_path_does_not_come_back():
    ds = xr.Dataset({"observed": ("time", [1, 2, 20])})
    fit = ds.hhh4.model("lag(observed)").fit(fixed={"end.1": 1, "end.lag(observed)": 0.3})
    with pytest.warns(xh.ModelWarning, match="exploded"):
        assert np.isinf(fit.forecast(6, n=3, seed=1).simulated[:, 1:]).all()


@pytest.mark.parametrize("dim", ["time", "unit"])
def test_a_start_picked_at_one_label_is_not_spread_in_silence(dim):
    fit = rich_fit("geometric lags")
    start = fit.model.data.observed.isel(time=[-1]).isel({dim: 0})
    with pytest.warns(xh.DataWarning, match=f"picked at one {dim}"):
        fit.forecast(1, n=2, start=start)


def test_a_window_longer_than_the_series_is_named_as_the_cause():
    with pytest.raises(xh.ModelError, match="lag of 200 leaves nothing of the 104 times"):
        measles_model(ar="log1p(past(observed, 1, 200))")
