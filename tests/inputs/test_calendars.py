from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cftime import DatetimeNoLeap
from numpy.testing import assert_allclose

import xhhh4 as xh


def read_back(freq, end, times, steps, wrap=lambda x: {"x": x}, **attrs):
    """Which of the values 0, 1, 2, ... on these times each step ahead gets."""
    past = pd.date_range(end=end, periods=12, freq=freq)
    ds = xr.Dataset({"observed": ("time", np.ones(12)), "x": ("time", np.ones(12))}, {"time": past})
    fit = ds.hhh4.model("1 + x").fit(fixed={"end.1": 0, "end.x": 1e-3})
    x = xr.DataArray(np.arange(len(times)), {"time": ("time", times, attrs)}, name="x")
    means = fit.forecast(steps, wrap(x), n=1, keep_means=True).conditional_mean
    return np.rint(1e3 * np.log(means.values.ravel()))


def dates(start, periods, freq, calendar):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard", None])
@pytest.mark.parametrize("ours", ["MS", "ME"])
def test_months_are_matched_by_period(calendar, ours):
    firsts = dates("2019-11-01", 30, "MS", calendar or "standard")
    middles = xr.CFTimeIndex([a + (b - a) / 2 for a, b in pairwise(firsts)])
    for times in (firsts, middles):
        times = times if calendar else times.to_datetimeindex(time_unit="s")
        assert_allclose(read_back(ours, "2019-12-31", times, 24), np.arange(2, 26))


def test_bounds_say_which_month_a_stamp_stands_for():
    edges = dates("2020-01-01", 8, "MS", "noleap")

    def with_bounds(x):
        return x.to_dataset().assign(bnds=(("time", "two"), np.c_[edges[:-1], edges[1:]]))

    found = read_back("MS", "2019-12-01", edges[1:], 6, with_bounds, bounds="bnds")
    assert_allclose(found, np.arange(6))
    with pytest.warns(xh.DataWarning, match="bounds that it no longer has"):
        read_back("MS", "2019-12-01", edges, 6, bounds="bnds")


def test_a_day_that_a_calendar_lacks_takes_its_neighbours_value():
    noons = dates("2020-02-27 12:00", 9, "D", "noleap")
    assert read_back("D", "2020-02-26", noons, 5).tolist() == [0, 1, 1, 2, 3]
    found = read_back("D", "2019-12-31", dates("2020-01-01", 360, "D", "360_day"), 366)
    assert (found[0], found[-1], set(np.diff(found))) == (0, 359, {0, 1, 2})


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 365), ("360_day", 360)])
def test_weeks_keep_their_season_over_decades(calendar, days):
    found = read_back("7D", "2019-12-30", dates("2020-01-06", 1600, "7D", calendar), 1560)
    assert abs(found - np.arange(1560) * days / 365.25).max() < 0.9


def test_weeks_that_may_be_named_by_either_end():
    sundays = dates("2020-01-05", 9, "7D", "noleap")
    assert read_back("7D", "2020-01-04", sundays, 3, label="start").tolist() == [0, 1, 2]
    with pytest.warns(xh.DataWarning, match="taken to end their periods"):
        assert read_back("7D", "2020-01-04", sundays, 3).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("freq", "end", "times", "message"),
    [
        ("MS", "2019-12-01", dates("2020-01-01", 99, "D", "noleap"), "steps of about 1 days"),
        ("7D", "2019-12-30", dates("2020-01-01", 9, "MS", "noleap"), "steps of about 3"),
        ("QS", "2019-10-01", dates("2019-12-01", 9, "QS-DEC", "noleap"), "none of the model's"),
        ("QS", "2019-10-01", dates("2020-02-01", 9, "QE-NOV", "noleap"), "none of the model's"),
        (
            "YS",
            "2019-01-01",
            pd.date_range("2020", periods=9, freq="YE-JUN"),
            "none of the model's",
        ),
        ("7D", "2019-12-30", dates("2020-01-03", 9, "7D", "noleap").delete(1), "missing from"),
        ("7D", "2019-12-30", dates("2020-01-05", 9, "7D", "standard"), "none of the model's"),
        ("MS", "2019-12-01", dates("2020-02-01", 9, "MS", "noleap"), "missing from 2020-01-01"),
    ],
)
def test_other_periods_are_refused(freq, end, times, message):
    with pytest.raises(xh.DataError, match=message):
        read_back(freq, end, times, 2)


def test_equal_instants_are_matched_in_any_zone_and_missing_dates_are_left_out():
    ours = pd.date_range("2020-01-01", periods=9, freq="MS", tz="Europe/Berlin")
    end = pd.Timestamp("2019-12-01", tz="Europe/Berlin")
    assert read_back("MS", end, ours.tz_convert("UTC"), 4).tolist() == [0, 1, 2, 3]
    times = pd.DatetimeIndex(["2020-01-15", None, "2020-02-15"])
    assert read_back("MS", "2019-12-01", times, 2).tolist() == [0, 2]


@pytest.mark.parametrize("calendar", [None, "noleap"])
@pytest.mark.parametrize(
    ("freq", "end", "before", "after", "moved"),
    [
        ("7D", "2019-12-28", "7D", "0D", "0D"),
        ("7D", "2019-12-28", "0D", "7D", "-6D"),
        ("7D", "2019-12-30", "7D", "0D", "7D"),
        ("D", "2019-12-31", "6h", "18h", "0D"),
        ("D", "2019-12-31", "12h", "12h", "12h"),
        ("MS", "2019-09-01", "3h", "29D", "0D"),
    ],
)
def test_bounds_give_the_period_that_they_mostly_cover(calendar, freq, end, before, after, moved):
    stamps = pd.date_range(end, periods=5, freq=freq)[1:] + pd.Timedelta(moved)
    if calendar is None and moved == "7D":  # they would be labels of ours, which decide
        stamps, before, after = stamps - pd.Timedelta("1h"), "167h", "1h"
    times = [stamps, stamps - pd.Timedelta(before), stamps + pd.Timedelta(after)]
    if calendar:
        times = [xr.CFTimeIndex([DatetimeNoLeap(*t.timetuple()[:6]) for t in x]) for x in times]

    def with_bounds(x):
        return x.to_dataset().assign(bnds=(("time", "two"), np.c_[times[1], times[2]]))

    assert read_back(freq, end, times[0], 4, with_bounds, bounds="bnds").tolist() == [0, 1, 2, 3]


def test_bounds_never_overrule_the_datas_own_labels():
    edges = pd.date_range("2019-12-01", periods=6, freq="MS")
    earlier = np.c_[edges[:-1], edges[1:]]

    def read_with(bounds):
        def with_bounds(x):
            return x.to_dataset().assign(bnds=(("time", "two"), bounds))

        return read_back("MS", "2019-12-01", edges[1:], 3, with_bounds, bounds="bnds").tolist()

    with pytest.warns(xh.DataWarning, match="bounds lie mostly in other months"):
        assert read_with(earlier) == [0, 1, 2]
    stale, holed = earlier - np.timedelta64(730, "D"), earlier.copy()
    holed[1] = np.datetime64("NaT")
    for bounds in (stale, holed, earlier.astype(str).astype(object), np.zeros((5, 2))):
        assert read_with(bounds) == [0, 1, 2]
