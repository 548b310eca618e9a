from decimal import Decimal

import pandas as pd
import pytest

import xhhh4 as xh

LONG = "Week,District,{} | 2024-W01,A,30 | 2024-W01,B,12 | 2024-W02,A,45 | 2024-W02,B,7"


def dates(ds):
    return ds.time.dt.strftime("%Y-%m-%d").values.tolist()


@pytest.mark.parametrize("name", ["No. of cases", "no_cases", "Long COVID cases"])
def test_counts_under_a_longer_name(read, name):
    assert read(LONG.format(name)).observed.values.tolist() == [[30, 12], [45, 7]]


@pytest.mark.parametrize("units", ["age 0-4,age 5-14", "DK,SE", "zip_10001,zip_10002"])
def test_wide_columns_whose_names_mean_something_else_too(read, units):
    ds = read(f"week,{units} | 2024-W01,10,20 | 2024-W02,11,21")
    assert ds.observed.values.tolist() == [[10, 20], [11, 21]]


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("year,week,cases,last_updated | 2024,1,3,2024-01-24 | 2024,2,4,2024-01-24", "01-08"),
        ("year,quarter,cases | 2024,Q1,3 | 2024,Q2,4", "04-01"),
        ("week_ending,cases | 2024-01-07,3 | 2024-01-14,4", "01-08"),
        ("region,Jan 2024,Feb 2024 | A,3,4", "02-01"),
    ],
)
def test_periods_begin_where_they_should(read, content, wanted):
    assert dates(read(content)) == ["2024-01-01", f"2024-{wanted}"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG.format("Current week"), "count="),
        (LONG.format("Infected population"), "count="),
        ("date,country,Confirmed,Deaths | 2024-01-01,A,300,1 | 2024-01-02,A,450,2", "count="),
        ("week,North,South,Imported cases | 2024-W01,1,2,3 | 2024-W02,4,5,6", "count="),
        ("year,biweek,cases | 2022,1,3 | 2022,2,4 | 2023,1,5", "no standard dates"),
        ("Year,Jan,Feb,Mar | 2020,1,2,3 | 2021,4,5,6", "are months"),
        ("year,cases | 2017/18,300 | 2018/19,200", "seasons"),
        ("date,cases | 24-01-07,1 | 24-01-14,2 | 24-01-21,3", "begin with the year"),
        ("date,cases | 07-Jan,1 | 14-Jan,2", "No column holds times"),
        ("week,value | 2024-W01,1.234 | 2024-W02,0", "not a whole number"),
    ],
)
def test_two_readings_are_refused(read, content, message):
    with pytest.raises(xh.DataError, match=message):
        read(content)


def test_nothing_is_dropped_or_doubled_without_a_word(read):
    assert read("region,2024-W01,2024-W02 | A,1,2 | B,, | C,3,4").sizes["unit"] == 3
    with pytest.warns(xh.DataWarning, match="less precisely.*row 3"):
        read("id,onset | 1,2024-01-03 | 2,2024-02 | 3,2024-02-14", step="week")
    with pytest.warns(xh.DataWarning, match="'Total' is the sum"):
        read("week,A,B,Total | 2024-W01,1,,8 | 2024-W02,4,5,9")
    assert read("case_number,onset | 101,2024-01-03 | 102,2024-01-04").observed.sum() == 2


@pytest.mark.parametrize("cases", [[Decimal("1.000"), Decimal(3)], pd.arrays.SparseArray([1, 3])])
def test_rare_column_types(cases):
    frame = pd.DataFrame({"year": [2020, 2021], "cases": cases, "tags": [["a"], []]})
    assert xh.read_counts(frame).observed.values.ravel().tolist() == [1, 3]
