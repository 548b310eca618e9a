import pandas as pd
import pytest

import xhhh4 as xh

WEEKS = ["2020-12-21", "2020-12-28", "2021-01-04"]
MONTHS = ["2020-11-01", "2020-12-01", "2021-01-01"]


def series(times, header="date"):
    return " | ".join([f"{header};cases", *(f"{time};1" for time in times.split("|"))])


@pytest.mark.parametrize(
    ("times", "options", "wanted"),
    [
        ("2020-W52|2020-W53|2021-W01", {}, WEEKS),
        ("2021W1|2020W53|2020W52", {}, WEEKS),
        ("2020-KW52|2020-KW53|2021-KW01", {}, WEEKS),
        ("202052|202053|202101", {}, WEEKS),
        ("21.12.2020|28.12.2020|04.01.2021", {}, WEEKS),
        ("12/21/20|12/28/20|1/4/21", {}, WEEKS),
        ("21 Dec 2020|28 Dec 2020|4 Jan 2021", {}, WEEKS),
        ("2020-12-21T00:00:00Z|2020-12-28T00:00:00Z|2021-01-04T00:00:00Z", {}, WEEKS),
        ("2020-12-21/2020-12-27|2020-12-28/2021-01-03|2021-01-04/2021-01-10", {}, WEEKS),
        ("2014-W53|2015-W01", {"week_start": "sunday"}, ["2014-12-28", "2015-01-04"]),
        ("2020-11|2020-12|2021-01", {}, MONTHS),
        ("Nov 2020|Dez 2020|January 2021", {}, MONTHS),
        ("2020-11|2020-12|2020|2021-01", {"step": "month"}, MONTHS),
        ("2019|2020", {}, ["2019-01-01", "2020-01-01"]),
        ("01/02/2024|01/03/2024", {"dayfirst": True}, ["2024-02-01", "2024-03-01"]),
    ],
)
def test_spellings(read, times, options, wanted):
    assert list(read(series(times), **options).time.dt.strftime("%Y-%m-%d")) == wanted


def test_year_and_week_columns(read):
    ds = read(series("2020;52|2020;53|2021;1", "Year;Week"))
    assert list(ds.time.dt.strftime("%Y-%m-%d")) == WEEKS


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("01/02/2024|01/03/2024|01/04/2024", "dayfirst="),
        ("2020-11|2020-12|2020|2021-01", "step="),
        ("2021-W52|2021-W53|2022-W01", r"'2021-W53' \(row 3\)"),
        ("2024-01-01|2024-01-08|2024-01-15|2024-01-23|2024-01-29|2024-02-05", r"2024-01-23.*row 5"),
        ("2024-01-01|2024-01-02|2204-01-03|2024-01-04", r"2204-01-03.*row 4"),
        ("2024-01-01|2024-02-30|2024-01-03", r"2024-02-30.*row 3"),
    ],
)
def test_refused_with_the_row_or_the_argument(read, times, message):
    with pytest.raises(xh.DataError, match=message):
        read(series(times))


def test_bare_weeks_that_run_into_the_next_year_are_doubted():
    table = pd.DataFrame({"week": [*range(40, 53), *range(1, 40)], "cases": [3, 1] * 26})
    with pytest.warns(xh.DataWarning, match="begins at 40 and starts anew"):
        xh.read_counts(table)


def test_cases_dated_by_their_week_keep_its_date():
    sundays = pd.date_range("2024-01-07", periods=3, freq="7D")
    cases = pd.DataFrame({"week_start": sundays.repeat([2, 1, 3]), "region": "A"})
    observed = xh.read_counts(cases, count=False, step="week").observed
    assert observed.to_pandas()["A"].to_dict() == dict(zip(sundays, [2, 1, 3]))


def test_cases_in_weeks_that_end_on_monday():
    mondays = pd.date_range("2024-01-08", periods=3, freq="7D")
    cases = pd.DataFrame({"week_ending": mondays.repeat([2, 1, 3]), "region": "A"})
    assert xh.read_counts(cases, count=False, step="week").time.dt.day[0] == 2


@pytest.mark.parametrize(
    ("name", "label"),
    [("week_of", "start"), ("w/c", "start"), ("W/E", "end"), ("weekendingdate", "end")],
)
def test_a_phrase_says_which_end_of_the_week_a_date_is(read, name, label):
    ds = read(f"{name},cases | 2024-01-10,3 | 2024-01-17,1 | 2024-01-24,4")
    assert (ds.time.attrs["label"], ds.time.dt.day[0]) == (label, 10)


def test_sunday_weeks_of_dhis2_and_chap(read):
    wanted = pd.to_datetime(["2020-12-20", "2020-12-27", "2021-01-03"])
    assert (read(series("2020SunW52|2020SunW53|2021SunW1")).time == wanted).all()
    with pytest.warns(xh.DataWarning, match="semaine.*week_start='monday'"):
        assert (read(series("2020-S52|2020-S53|2021-S01")).time == wanted).all()
    french = read(series("2020-S52|2020-S53|2021-S01"), week_start="monday")
    assert list(french.time.dt.strftime("%Y-%m-%d")) == WEEKS
    others = read(series("2024WedW1|2024WedW2"), time_format="%GWedW%V", week_start="wednesday")
    assert others.time[0] == pd.Timestamp("2024-01-03")
