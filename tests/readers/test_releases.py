"""Running totals, releases and sums in combination."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xhhh4 as xh

DAYS = pd.date_range("2024-01-01", periods=14)
NEW = np.array([10, 12, 9, 11, 10, 13, 8, 10, 12, 9, 11, 10, 7, 9])


def recent(values):
    """Each day's release lists the last three days."""
    rows = [(DAYS[k], DAYS[t], values[t]) for k in range(2, 14) for t in range(k - 2, k + 1)]
    return pd.DataFrame(rows, columns=["release", "date", "cases"])


def test_recent_totals_build_on_earlier_releases():
    ds = xh.read_counts(recent(NEW.cumsum()), as_of="release", cumulative=True)
    assert_array_equal(ds.observed.squeeze(), NEW)


def test_weeks_are_summed_from_the_days_of_several_releases():
    ds = xh.read_counts(recent(NEW), as_of="release", step="week")
    assert_array_equal(ds.observed.squeeze(), NEW.reshape(2, 7).sum(1))
    first_week = ds.reported.squeeze().isel(time=0)
    assert_array_equal(first_week[3:8], [np.nan, 73, 73, 73, np.nan])


def test_releases_that_list_only_changes():
    rows = [(DAYS[5], DAYS[t], unit, 10 + t) for t in range(3) for unit in "ab"]
    rows += [(DAYS[6], DAYS[1], "a", 15), (DAYS[6], DAYS[3], "a", 1), (DAYS[6], DAYS[3], "b", 2)]
    table = pd.DataFrame(rows, columns=["release", "date", "region", "cases"])
    ds = xh.read_counts(table, as_of="release", absent="missing")
    assert_array_equal(ds.observed.T, [[10, 15, 12, 1], [10, 11, 12, 2]])
    with pytest.warns(xh.DataWarning, match="lists only what has changed"):
        xh.read_counts(table, as_of="release", absent="zero")


@pytest.mark.parametrize(("cell", "meaning"), [(None, "absent"), ("-", "absent"), ("", "empty")])
def test_a_part_of_a_running_total_stands_where_it_has_no_value(cell, meaning):
    rows = [(DAYS[t], "young", str(100 * (t + 1))) for t in range(5)]
    rows += [(DAYS[t], "old", cell if t == 3 else "50") for t in range(5)]
    table = pd.DataFrame(rows, columns=["date", "age", "cases"]).dropna()
    ds = xh.read_counts(table, sum_over="age", cumulative=True, **{meaning: "zero"})
    assert_array_equal(ds.observed.squeeze(), [150, 100, 100, 100, 100])


def test_a_correction_cancels_within_a_longer_period():
    table = pd.DataFrame({"date": DAYS, "cases": NEW.cumsum() + 500 * (DAYS[3] == DAYS)})
    options = {"cumulative": True, "negative": "zero"}
    weeks = xh.read_counts(table, step="week", **options)
    assert_array_equal(weeks.observed.squeeze(), NEW.reshape(2, 7).sum(1))
    assert "added 490 cases" in xh.read_counts(table, **options).attrs["read_as"]


def test_a_correction_of_one_part_leaves_the_others_standing():
    rows = [(DAYS[5], DAYS[t], age, n) for t in (0, 1) for age, n in (("y", 10), ("o", 99))]
    table = pd.DataFrame(
        [*rows, (DAYS[6], DAYS[1], "y", 13)], columns=["as_of", "date", "age", "n"]
    )
    options = {"as_of": "as_of", "sum_over": "age"}
    assert_array_equal(
        xh.read_counts(table, absent="missing", **options).observed.squeeze(), [109, 112]
    )
    with pytest.warns(xh.DataWarning, match="lists only what has changed"):
        xh.read_counts(table, absent="zero", **options)


def test_a_case_whose_date_moves_is_not_counted_twice():
    def read(second):
        rows = [(DAYS[k], DAYS[t]) for k, days in ((8, [0, 1, 1, 3]), (9, second)) for t in days]
        cases = pd.DataFrame(rows, columns=["as_of", "onset"])
        return xh.read_counts(cases, count=False, unit=False, as_of="as_of", step="day").observed

    assert_array_equal(read([0, 1, 1, 2]).squeeze(), [1, 2, 1, 0])
    with pytest.warns(xh.DataWarning, match="begin later than the one before"):
        read([1, 1, 1, 3])
    with pytest.warns(xh.DataWarning, match="3 cases of one release are not in the next"):
        read([0])


def parts(rows, **options):
    table = pd.DataFrame(rows, columns=["as_of", "date", "age", "n"])
    return xh.read_counts(table, as_of="as_of", sum_over="age", **options).observed.squeeze()


def test_a_sum_that_lacks_a_new_part_does_not_fall_back_on_an_older_release():
    rows = [(DAYS[k], DAYS[t], age, k) for k in (5, 6) for t in (0, 1) for age in "yo"]
    with pytest.warns(xh.DataWarning, match="1 sum of an earlier release became missing"):
        sums = parts([*rows, (DAYS[6], DAYS[1], "unknown", 1)], absent="missing")
    assert_array_equal(sums, [np.nan, 13])


def test_a_dash_stands_as_missing_in_later_releases():
    rows = [(DAYS[5], DAYS[t], age, "10") for t in (0, 1) for age in "yo"][:-1]
    rows += [(DAYS[5], DAYS[1], "o", "-"), (DAYS[6], DAYS[1], "y", "12")]
    assert_array_equal(parts(rows, absent="missing"), [20, np.nan])
    with pytest.warns(xh.DataWarning, match="no row or a dash"):
        parts(rows[:-1])


def test_totals_of_releases_that_list_only_changes():
    rows = [(DAYS[5], DAYS[t], unit, 10) for t in range(2) for unit in "ab"]
    table = pd.DataFrame([*rows, (DAYS[6], DAYS[1], "a", 15)], columns=["as_of", "date", "id", "n"])
    ds = xh.read_counts(table, unit="id", as_of="as_of", absent="missing")
    total = ds.assign_coords(state=("unit", ["s", "s"])).hhh4.aggregate(steps=2, by="state")
    assert_array_equal(total.reported.squeeze(), [40, 45])


def test_a_withdrawn_count_does_not_come_back_in_a_sum():
    days = pd.date_range("2024-01-06", periods=3, freq="7D")
    index = pd.MultiIndex.from_product([days + pd.Timedelta("21D"), days, ["A", "B"]])
    rows = index.to_frame(name=["as_of", "date", "location"]).assign(value=np.arange(18.0))
    rows.iloc[[8, 14], -1] = np.nan
    ds = xh.read_counts(rows.reset_index(drop=True), as_of="as_of")
    total = ds.assign(state=("unit", ["S", "S"])).hhh4.aggregate(by="state")
    assert_array_equal(total.reported.isel(time=1, unit=0), [5, np.nan, np.nan])


def test_an_empty_row_within_a_release_withdraws_the_count_of_a_single_series():
    days = pd.date_range("2024-01-06", periods=4, freq="7D")
    rows = pd.DataFrame(
        {
            "as_of": ["2024-02-01"] * 4 + ["2024-02-08"] * 4,
            "date": [*days, *days],
            "value": [4, 5, 900, np.nan, np.nan, 5, np.nan, 6],
        }
    )
    assert_array_equal(xh.read_counts(rows, as_of="as_of").observed[:, 0], [4, 5, np.nan, 6])


def padded(values):
    """Each release has the last four days, and empty rows for the others."""
    days = pd.date_range("2024-01-01", periods=len(values))
    rows = [
        (days[k] + pd.Timedelta("1D"), day, value if k - 4 < i <= k else np.nan)
        for k in range(3, len(days))
        for i, (day, value) in enumerate(zip(days, values))
    ]
    return pd.DataFrame(rows, columns=["as_of", "date", "cases"])


@pytest.mark.parametrize("step", [None, "week"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_rows_that_pad_a_release_change_nothing(step, cumulative):
    counts = np.random.default_rng(0).poisson(20, 14)
    rows = padded(counts.cumsum() if cumulative else counts)
    found, wanted = (
        xh.read_counts(table, as_of="as_of", step=step, cumulative=cumulative)
        for table in (rows, rows.dropna())
    )
    assert found.equals(wanted)
    assert found.observed.sum() == counts.sum()


def test_padding_that_is_read_as_zero_is_pointed_out(read):
    with pytest.warns(xh.DataWarning, match="erased counts of an earlier release"):
        read(padded([3, 1, 4, 1, 5, 2]).to_csv(index=False), as_of="as_of", empty="zero")
