import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xhhh4 as xh

WINTER = [*range(40, 53), *range(1, 21)]
WHOLE_SEASON = [*range(27, 53), *range(1, 27)]


def table(weeks):
    rows = pd.MultiIndex.from_product([list("ABC"), weeks], names=["district", "week"])
    cases = np.random.default_rng(0).poisson(5, len(rows)) + 1
    return rows.to_frame(index=False).assign(cases=cases)


def counts(rows, **options):
    return xh.read_counts(rows, absent="zero", **options).observed.sortby("unit")


@given(
    st.sampled_from([WINTER, WHOLE_SEASON]),
    st.sets(st.integers(0, 32), max_size=8),
    st.booleans(),
    st.booleans(),
)
def test_a_season_is_found_whatever_rows_lack(weeks, lacking, by_week, newest_first):
    rows = table(weeks).drop(list(lacking))
    rows["year"] = 2023 + (rows.week < weeks[0])
    rows = rows.sort_values(["year", "week"]) if by_week else rows
    rows = rows[::-1] if newest_first else rows
    with pytest.warns(xh.DataWarning, match=f"put in 2024.*begins with week {weeks[0]}"):
        found = counts(rows.drop(columns="year"), year=2023)
    xr.testing.assert_equal(found, counts(rows))


@given(st.sets(st.integers(0, 103), max_size=90), st.sampled_from([1, -1]))
def test_a_calendar_year_stays_one(lacking, direction):
    rows = table(range(1, 53)).drop(list(lacking))[::direction]
    xr.testing.assert_equal(counts(rows, year=2023), counts(rows.assign(year=2023)))


@pytest.mark.parametrize("order", [sorted(WINTER), np.random.default_rng(1).permutation(WINTER)])
def test_a_gap_in_summer_is_pointed_out(order):
    with pytest.warns(xh.DataWarning, match="All weeks were put in 2023.*begins with week 40"):
        counts(table(order), year=2023)
    with pytest.warns(xh.DataWarning, match="begins at 40 and starts anew"):
        counts(table(order))


def test_a_season_is_not_taken_for_the_year_in_silence():
    with pytest.warns(xh.DataWarning, match="season was read as the calendar year"):
        counts(table(sorted(WINTER)).assign(season=2023), time=["season", "week"])


def cases_by_report(weeks):
    rng = np.random.default_rng(0)
    onset = np.repeat(np.arange(len(weeks)), 6)
    reported = np.argsort(onset + rng.exponential(1.5, onset.size))
    return pd.DataFrame({"week": np.array(weeks)[onset[reported]], "region": "A"})


def test_cases_in_the_order_of_their_reports():
    cases = cases_by_report(WHOLE_SEASON)
    with pytest.warns(xh.DataWarning, match=r"All weeks were put in 2023.*season_start=27\)"):
        xh.read_counts(cases, count=False, year=2023)
    for start, first in ((27, "2023-07-03"), (1, "2023-01-02")):
        ds = xh.read_counts(cases, count=False, year=2023, season_start=start)
        assert ds.time[0] == np.datetime64(first)
        assert (ds.observed == 6).all()


def test_years_that_name_seasons_can_be_declared():
    rows = table(WINTER)
    wanted = counts(rows.assign(year=2023 + (rows.week < 40)))
    xr.testing.assert_equal(counts(rows.assign(year=2023), season_start=40), wanted)


@pytest.mark.parametrize("weeks", [WINTER, WHOLE_SEASON])
def test_a_year_that_names_the_season_is_pointed_out(weeks):
    with pytest.warns(xh.DataWarning, match=f"begin with week {weeks[0]} and start anew"):
        counts(table(weeks).assign(year=2023))


@pytest.mark.parametrize("first", ["2024-01-01", "2022-03-01"])
def test_a_calendar_year_beside_an_iso_week_is_pointed_out(first):
    days = pd.date_range(first, periods=690)
    cases = days.isocalendar()[["year", "week"]].reset_index(drop=True).assign(region="A")
    xh.read_counts(cases, count=False)
    with pytest.warns(xh.DataWarning, match="a year from their neighbours"):
        xh.read_counts(cases.assign(year=days.year), count=False)


def test_months_that_are_sorted_as_text_are_no_season():
    months = pd.date_range("2021-03-01", "2022-12-01", freq="MS")
    rows = pd.DataFrame({"year": months.year, "month": months.month, "cases": [3, 1] * 11})
    as_text = rows.sort_values(["year", "month"], key=lambda column: column.astype(str))
    xr.testing.assert_equal(xh.read_counts(as_text), xh.read_counts(rows))


def test_a_sparse_table_by_financial_year_is_pointed_out():
    months = pd.date_range("2020-07-01", periods=48, freq="MS").repeat(3)
    rows = pd.DataFrame({"year": months.year - (months.month < 7), "month": months.month})
    rows = rows.assign(district=list("ABC") * 48, cases=np.random.default_rng(0).poisson(0.8, 144))
    with pytest.warns(xh.DataWarning, match="begin with month 7"):
        counts(rows[rows.cases > 0])
