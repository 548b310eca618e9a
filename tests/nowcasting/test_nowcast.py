import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from late import releases
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import xhhh4 as xh


def up_to(ds, k):
    return ds.isel(as_of=slice(k + 1))


def nowcasts(ds, chosen=range(30, 76, 2), **options):
    """The latest time of several, on `run`."""
    each = (up_to(ds, k).hhh4.nowcast(300, k, **options).isel(time=-1, drop=True) for k in chosen)
    return xr.concat([x[["simulated", "observed", "reported"]] for x in each], "run")


def assert_corrects(runs, share=0.35):
    error = abs(runs.simulated.median("sample") - runs.observed).sum()
    assert error < share * abs(runs.reported - runs.observed).sum()
    assert runs.hhh4.coverage([0.9]).mean() > 0.8
    assert runs.sum("unit").hhh4.coverage([0.9]).mean() > 0.75


def test_it_corrects_the_latest_counts_and_covers_their_total():
    runs = nowcasts(releases())
    assert_corrects(runs)
    assert runs.sum("unit").hhh4.coverage([0.5]).mean() < 0.75


def test_it_has_the_times_that_are_not_final():
    ds = releases()
    assert_array_equal(ds.hhh4.nowcast(5).time, ds.time[-3:])
    assert_array_equal(ds.hhh4.nowcast(5, max_delay=1).time, ds.time[-1:])
    one_later = up_to(ds, 60).hhh4.nowcast(seed=1, max_delay=1).simulated.mean("sample")[0, -1]
    assert_allclose(one_later, ds.reported[61, 60, -1], rtol=0.15)


def test_skipped_and_repeated_releases():
    ds = releases()
    skipped = ds.drop_isel(as_of=np.arange(3, 80, 4))
    assert_corrects(nowcasts(skipped, range(25, 56)))
    empty = ds.reindex(as_of=skipped.as_of).reindex(as_of=ds.as_of)
    for same in (
        empty,
        empty.assign(reported=skipped.reported.reindex(as_of=ds.as_of, method="ffill")),
    ):
        xr.testing.assert_equal(
            same.hhh4.nowcast(20, 1).simulated, skipped.hhh4.nowcast(20, 1).simulated
        )


@pytest.mark.parametrize(("days", "time"), [(7, 5), (3, 5), (7, -1)])
def test_a_reissue_with_a_correction_is_as_old_as_its_original(days, time):
    ds = releases()[["reported"]]
    again = ds.isel(as_of=[-1]).copy(deep=True)
    again.reported[0, time, 3] += 1
    again["as_of"] = again.as_of + np.timedelta64(days, "D")
    found = xr.concat([ds, again], "as_of").hhh4.nowcast(50, 1)
    assert_allclose(found.simulated, ds.hhh4.nowcast(50, 1).simulated, rtol=0.01, atol=1)
    assert_array_equal(found.reported[-1], again.reported[0, -1])


def test_releases_that_are_rarer_or_more_frequent_than_the_times():
    daily = releases(np.linspace(0.4, 0.95, 9), times=300, step="D")
    assert_corrects(nowcasts(daily.isel(as_of=slice(None, None, 7)), range(20, 41)))
    ds = releases()
    early = ds.assign(reported=ds.reported // 2).assign_coords(
        as_of=ds.as_of - np.timedelta64(2, "D")
    )
    twice = xr.concat([early, ds], "as_of", data_vars="minimal")
    xr.testing.assert_equal(twice.hhh4.nowcast(20, 1).simulated, ds.hhh4.nowcast(20, 1).simulated)


@pytest.mark.parametrize(("days", "word"), [(3, "later"), (-3, "earlier")])
def test_a_latest_release_off_the_rhythm_keeps_the_history(days, word):
    ds = releases()
    dates = ds.as_of.values.copy()
    dates[-1] += np.timedelta64(days, "D")
    with pytest.warns(xh.DataWarning, match=f"0.43 steps {word}"):
        found = ds.assign_coords(as_of=dates).hhh4.nowcast(200, 1)
    ratio = found.simulated[:, -1].mean() / ds.hhh4.nowcast(200, 1).simulated[:, -1].mean()
    assert 0.05 < (1 - ratio) * np.sign(days) < 0.25


def test_counts_that_are_revised_downwards():
    ds = releases()
    assert_corrects(nowcasts(ds.assign(reported=2 * ds.observed - ds.reported)))


def test_delays_may_be_longer_than_the_window():
    ds = releases(np.linspace(0.2, 0.98, 40), levels=(5000,), times=120, step="D")
    found = ds.hhh4.nowcast(100, 1)
    assert found.time.size == 40
    assert_allclose(found.simulated[:, -1].median(), ds.observed[-1], rtol=0.15)


def test_first_releases_of_zero():
    runs = nowcasts(releases((1e-9, 0.9), levels=(20, 20)))
    assert not runs.reported.any()
    assert runs.hhh4.coverage([0.9]).mean() > 0.7


def test_counts_that_are_never_revised_stay():
    ds = releases(())
    assert (ds.hhh4.nowcast(10).simulated == ds.observed[-1]).all()


def test_too_short_a_history_is_pointed_out():
    ds = releases().isel(as_of=slice(40, None))
    with pytest.warns(xh.DataWarning, match="has the counts as they stand"):
        first = up_to(ds, 0).hhh4.nowcast(5)
    assert (first.simulated == first.reported).all()
    with pytest.warns(xh.DataWarning, match="rests on 2 earlier releases"):
        third = up_to(ds, 2).hhh4.nowcast(50, 1)
    assert third.simulated[:, -1].mean() > 1.3 * third.reported[-1].mean()


@pytest.mark.filterwarnings("ignore::xhhh4.DataWarning")
@given(
    st.integers(0, 10**6), st.floats(0, 0.6), st.sampled_from([0.02, 1, 300]), st.integers(1, 14)
)
def test_samples_are_counts_wherever_there_is_a_report(seed, lost, level, count):
    generator, ds = np.random.default_rng(seed), releases(levels=(level, 3), times=14, seed=seed)
    is_kept = generator.random(ds.reported.shape) > lost
    is_kept[:, 0] = True
    ds = ds.assign(reported=ds.reported.where(is_kept))
    found = ds.isel(as_of=generator.choice(14, count, replace=False)).hhh4.nowcast(20, seed)
    assert (found.simulated.isnull() == found.reported.isnull()).all()
    assert (
        ((found.simulated >= found.reported) & (found.simulated % 1 == 0))
        .where(~found.unpredicted)
        .all()
    )


def test_it_is_scored_against_later_counts_alone():
    ds = releases()
    then = up_to(ds, 60).isel(time=slice(61))
    found = then.assign(observed=then.reported[-1].drop_vars("as_of")).hhh4.nowcast(50, 1)
    assert found.observed.isnull().all()
    wanted = up_to(ds, 60).hhh4.nowcast(50, 1).hhh4.scores()
    xr.testing.assert_equal(found.hhh4.with_observed(ds).hhh4.scores(), wanted)
    xr.testing.assert_equal(then[["reported"]].hhh4.nowcast(50, 1), found)


@pytest.mark.parametrize(
    ("options", "first"),
    [({}, -2), ({"first_horizon": -3}, -3), ({"reference_date": "2024-07-21"}, -3)],
)
def test_it_is_one_round_of_a_hub(options, first):
    table = releases().hhh4.nowcast(5, 1).hhh4.to_hubverse(**options)
    assert {*map(str, table.reference_date)} == {"2024-07-14" if first == -2 else "2024-07-21"}
    assert list(table.horizon.unique()) == [first, first + 1, first + 2]
    assert str(table.target_end_date.max()) == "2024-07-14"


def test_one_series_with_numbered_times():
    ds = releases().isel(unit=3, drop=True)
    numbered = ds.assign_coords(time=range(80), as_of=range(100, 180))
    assert_array_equal(numbered.hhh4.nowcast(9, 1).simulated, ds.hhh4.nowcast(9, 1).simulated)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda ds: ds[["observed"]], {}, "needs `reported`"),
        (lambda ds: ds.assign(reported=ds.reported.expand_dims(age=2)), {}, "Select one label"),
        (lambda ds: ds.assign(reported=ds.reported.sum("unit")), {}, "needs it on"),
        (lambda ds: ds.assign(reported=ds.reported - 3), {}, "negative count"),
        (lambda ds: ds.assign(reported=ds.reported * np.nan), {}, "holds no count"),
        (lambda ds: ds, {"max_delay": 0}, "max_delay must be"),
        (lambda ds: ds, {"window": 2.5}, "window must be"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(xh.DataError, match=message):
        change(releases()).hhh4.nowcast(**options)


@pytest.fixture(scope="module")
def fit():
    return releases().hhh4.model("by_unit(1)", "1 + season(1, period=31.4)", family="negbin").fit()


def test_a_backtest_gains_from_nowcasts(fit):
    origins = fit.model.data.time[40:76:3]
    plain, helped = (
        fit.backtest(origins, 1, n=200, seed=1, as_of=True, nowcast=flag) for flag in (False, True)
    )
    assert helped.hhh4.scores("wis").wis.mean() < 0.7 * plain.hhh4.scores("wis").wis.mean()
    lazy = fit.backtest(origins, 1, n=200, seed=1, nowcast=True, chunks={"sample": 30})
    xr.testing.assert_equal(lazy.simulated.compute(), helped.simulated)


def test_a_backtests_nowcast_sees_no_later_release(fit):
    ds = fit.model.data
    changed = ds.assign(reported=ds.reported.where(ds.as_of <= ds.as_of[50], 3 * ds.reported))
    runs = (
        x.backtest(ds.time[[50]], 2, n=20, seed=1, nowcast=True) for x in (fit, fit.update(changed))
    )
    xr.testing.assert_equal(*runs)


def test_a_count_that_is_left_out_stands_unless_it_never_returns():
    ds = releases()
    ds.reported[-1, -2, 0] = np.nan
    assert ds.hhh4.nowcast(5).reported[-2, 0] == ds.reported[-2, -2, 0]
    ds["observed"] = ds.reported[-1].drop_vars("as_of")
    assert ds.hhh4.nowcast(5).reported[-2, 0].isnull()


def test_a_backtest_names_the_origins_with_few_releases(fit):
    ds = fit.model.data.isel(as_of=slice(40, None))
    with pytest.warns(xh.DataWarning, match="At the origins '2023-10-09': No two releases"):
        paths = fit.update(ds).backtest(ds.time[[40, 60]], 1, n=5, nowcast=True)
    assert paths.simulated.notnull().all()


def test_many_fits_each_make_their_own_nowcast():
    ds = releases(levels=(300,) * 9)
    fits = ds.hhh4.fit_each("unit", "1", "1")
    plain, helped = (
        fits.backtest(ds.time[[60]], 1, n=50, seed=1, **{k: True}) for k in ("as_of", "nowcast")
    )
    assert (helped.simulated.mean("sample") > 1.2 * plain.simulated.mean("sample")).all()


def test_the_figure_has_each_release_and_the_nowcast():
    ds = releases()
    axes = ds.hhh4.plot.releases(ds.hhh4.nowcast(50, 1), ["u2", "u1"], last=4)
    lines = {line.get_label(): line for line in axes[0].lines}
    assert [line.get_label() for line in axes[0].lines].count("Earlier releases") == 3
    assert lines["Latest release"].get_ydata()[-1] == ds.reported[-1, -1, 2]
    assert lines["Nowcast"].get_ydata()[-1] > ds.reported[-1, -1, 2]
    total = ds.hhh4.plot.releases(total=True).lines[-1].get_ydata()[-1]
    assert total == ds.reported[-1, -1].sum()
    with pytest.raises(xh.DataError, match="units="):
        ds.hhh4.plot.releases(["u1"])
    pyplot.close("all")


@pytest.mark.parametrize("days", [-2, 1, 2])
def test_a_latest_release_a_day_or_two_off_is_allowed_for(days):
    ds = releases()
    dates = ds.as_of.values.copy()
    dates[-1] += np.timedelta64(days, "D")
    with pytest.warns(xh.DataWarning, match=f"{abs(days) / 7:.2} steps"):
        found = ds.assign_coords(as_of=dates).hhh4.nowcast(200, 1)
    ratio = found.simulated[:, -1].mean() / ds.hhh4.nowcast(200, 1).simulated[:, -1].mean()
    assert 0.01 < (1 - ratio) * np.sign(days) < 0.2


@pytest.mark.filterwarnings("ignore:.*one horizon")
def test_a_part_of_a_nowcast_keeps_its_dates_for_a_hub():
    nowcast, columns = releases().hhh4.nowcast(50, 1), ["reference_date", "horizon", "location"]
    whole = nowcast.hhh4.to_hubverse(output_type="mean")
    assert whole.reference_date.nunique() == 1
    assert whole.horizon.max() == 0
    for part in (nowcast[["simulated"]], nowcast.isel(time=slice(-1))):
        table = part.hhh4.to_hubverse(output_type="mean")
        assert len(table.merge(whole, on=[*columns, "value"])) == len(table)
