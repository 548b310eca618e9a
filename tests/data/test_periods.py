import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xhhh4 as xh


def counts(times, label=None):
    values = np.random.default_rng(0).poisson(20, (len(times), 2))
    time = ("time", times, {"label": label} if label else {})
    return xr.Dataset({"observed": (("time", "unit"), values)}, {"time": time, "unit": ["a", "b"]})


def first_end(ds, **options):
    paths = ds.hhh4.model().fit().forecast(2, n=5, seed=1)
    return str(paths.hhh4.to_hubverse(**options).target_end_date.min())


def weeks(last, **options):
    return pd.date_range(end=last, periods=12, freq="7D", **options)


@pytest.mark.parametrize(
    ("times", "label", "wanted"),
    [
        (weeks("2025-01-04"), None, "2025-01-11"),
        (weeks("2025-01-04"), "start", "2025-01-17"),
        (weeks("2025-01-05"), "end", "2025-01-12"),
        (weeks("2025-01-06", tz="Asia/Tokyo"), None, "2025-01-19"),
        (weeks("2025-01-04", tz="America/New_York"), None, "2025-01-11"),
        (pd.date_range(end="2024-12-31", periods=12, freq="QE"), None, "2025-03-31"),
        (pd.date_range(end="2025-01-01", periods=12, freq="MS"), None, "2025-02-28"),
    ],
)
def test_hub_dates_follow_the_label(times, label, wanted, tmp_path):
    ds = counts(times, label).isel(time=slice(1, None))
    assert first_end(ds) == first_end(ds, reference_date="2025-01-08") == wanted
    ds.hhh4.model().fit().save(tmp_path / "fit.nc")
    back = xh.load_fit(tmp_path / "fit.nc").backtest(ds.time[-1:], 1, n=5)
    assert str(back.hhh4.to_hubverse().target_end_date.min()) == wanted


def test_sundays_are_in_doubt():
    with pytest.warns(xh.DataWarning, match="Sundays, which may begin or end"):
        assert first_end(counts(weeks("2025-01-05"))) == "2025-01-18"


def test_blocks_keep_the_meaning_of_their_labels():
    fortnights = counts(weeks("2025-01-04")).hhh4.aggregate(2)
    assert fortnights.time[-1] == np.datetime64("2025-01-04")
    assert first_end(fortnights) == "2025-01-18"
    from_saturday = counts(pd.date_range("2025-01-04", periods=70)).hhh4.aggregate(7)
    assert first_end(from_saturday) == "2025-03-21"


def test_later_counts_are_matched_by_period():
    paths = counts(weeks("2025-01-04")).hhh4.model().fit().forecast(1, n=5)
    by_start = counts(weeks("2025-01-05"), "start")
    assert (paths.hhh4.with_observed(by_start).observed[0] == by_start.observed[-1]).all()


def test_forecasts_joined_along_origin_export():
    ds = counts(weeks("2025-01-04"))
    parts = [ds.isel(time=slice(k)).hhh4.model().fit().forecast(2, n=5) for k in (9, 11)]
    joined = xr.concat(
        [p.drop_dims("past") for p in parts], "origin", data_vars="all", join="outer"
    )
    table = joined.hhh4.to_hubverse(levels=[0.5])
    assert len(table) == 8
    assert ((table.target_end_date - table.reference_date).dt.days == 7 * table.horizon).all()


@pytest.mark.parametrize("name", ["=1+1", "@cmd", "-2+3"])
def test_a_label_that_is_a_formula_is_pointed_out(name):
    with pytest.warns(xh.DataWarning, match="spreadsheet"):
        first_end(counts(weeks("2025-01-04")).assign_coords(unit=[name, "-5"]))


@pytest.mark.parametrize(
    ("step", "times", "rule", "wanted"),
    [
        ("day", pd.date_range("2024-01-07", periods=140), "W-SAT", "2024-06-01"),
        ("month", pd.date_range("2015-01", periods=48, freq="MS"), "QE", "2019-03-31"),
    ],
)
def test_the_readers_label_does_not_mislead_after_resampling(step, times, rule, wanted):
    cases = pd.DataFrame({"date": times.repeat(2)})
    ds = xh.read_counts(cases, count=False, unit=False, step=step)
    assert first_end(ds.resample(time=rule).sum()) == wanted
