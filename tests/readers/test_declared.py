"""The arguments that say where the names are, and how times are spelt."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xhhh4 as xh


def days(ds):
    return ds.time.dt.strftime("%Y-%m-%d").values.tolist()


def test_weeks_that_look_like_months(read):
    text = "period,cases | 2021-01,3 | 2021-02,1"
    with pytest.warns(xh.DataWarning, match=r"read_counts\(\.\.\., time_format='%G-%V'\)"):
        assert days(read(text)) == ["2021-01-01", "2021-02-01"]
    assert days(read(text, time_format="%G-%V")) == ["2021-01-04", "2021-01-11"]


def test_day_numbers_have_several_beginnings(read):
    text = "day,cases | 19000,3 | 19001,1"
    with pytest.warns(xh.DataWarning, match="time_format='days since 1970-01-01'"):
        assert days(read(text))[0] == "1952-01-07"
    assert days(read(text, time_format="days since 1970-01-01"))[0] == "2022-01-08"
    assert read(text, time_format="steps").time.values.tolist() == [19000, 19001]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,cases | 2024年1月1日,3 | 2024年1月8日,1", {"time_format": "%Y年%m月%d日"}),
        ("x,cases | 24-01-01,3 | 24-01-08,1", {"time_format": "%y-%m-%d"}),
        ("x,cases | 1.1.,3 | 8.1.,1", {"time_format": "%d.%m.", "year": 2024}),
        ("x,cases | 2024-01-01,3 | 08/01/2024,1", {"time_format": ["%F", "%d/%m/%Y"]}),
        ("a,b,cases | v1,2024,3 | v2,2024,1", {"time": ["a", "b"], "time_format": "%V %G"}),
        ("2024-01-01,3 | 2024-01-08,1", {"header": False}),
        ("x,y | Mon,Tue |  | date,cases | 2024-01-01,3 | 2024-01-08,1", {"header": 3}),
    ],
)
def test_what_is_declared_is_read(read, text, options):
    ds = read(text, **options)
    assert days(ds) == ["2024-01-01", "2024-01-08"]
    assert_array_equal(ds.observed[:, 0], [3, 1])


@pytest.mark.parametrize("count", [None, ["2019_Cases", "2020_Cases"]])
def test_year_and_measure_in_one_name(read, count):
    text = "State,2019_Cases,2019_Deaths,2020_Cases,2020_Deaths | a,30,1,20,0 | b,7,0,9,2"
    ds = read(text, unit="State", count=count, time_format="%Y_Cases")
    assert_array_equal(ds.observed, [[30, 7], [20, 9]])


def test_a_header_of_two_rows(read):
    text = ",W1,,W2, | ,n,rate,n,rate | a,29,4.1,28,4.0 | b,26,3.7,34,4.9"
    with pytest.raises(xh.DataError, match="header="):
        read(text, year=2023)
    ds = read(text, header=[0, 1], time_format="W%V n", year=2023)
    assert_array_equal(ds.observed, [[29, 26], [28, 34]])


def test_a_last_column_without_a_name(read):
    text = "year,cases, | 2020,1,fever | 2021,3,"
    with pytest.raises(xh.DataError, match="more cells than column names.*header="):
        read(text)
    assert read(text, header=0, unit=False).observed.sum() == 4


@pytest.mark.parametrize("header", [1, 9])
def test_a_row_without_names_is_refused(read, header):
    with pytest.raises(xh.DataError, match=f"Row {header + 1} has no column names"):
        read("A title |  | year,cases | 2020,1", header=header)


def test_a_data_frame_has_its_names():
    with pytest.raises(xh.DataError, match="header= applies to"):
        xh.read_counts(pd.DataFrame({"year": [2020], "cases": 1}), header=1)


def test_blank_rows_change_nothing_however_many(read):
    rows = [["year", "week", "cases"], [2024, 1, 3], [2024, 2, 1]]
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active.cell(12_000, 1).number_format = "0.0"
    book.save(packed)
    text = (",,\n" * 12_000).join(["", *(",".join(map(str, row)) + "\n" for row in rows), ""])
    for content in (packed.getvalue(), text, text.replace(",,", "")):
        assert_array_equal(read(content).observed, np.c_[[3, 1]])


@pytest.mark.parametrize(("pattern", "first"), [("%U", "2022-12-25"), ("%W", "2022-12-26")])
def test_a_season_in_the_weeks_of_strptime(read, pattern, first):
    ds = read("week,cases | 52,3 | 01,1", time_format=pattern, year=2022, season_start=40)
    assert (days(ds)[0], ds.observed.values.ravel().tolist()) == (first, [3, 1])


@pytest.mark.parametrize(
    "text",
    [
        "year,week,cases | 2024,1,1 | 2024,2,3 | 2024,99,2",
        "date,cases | 2024-01-01,1 | 2024-01-02,3 | 0000-00-00,2",
    ],
)
def test_a_code_for_an_unknown_time_is_unusable(read, text):
    with pytest.raises(xh.DataError, match="calendar does not have.*unusable='drop'"):
        read(text)
    with pytest.warns(xh.DataWarning, match="1 row with 2 cases"):
        assert read(text, unusable="drop").observed.sum() == 4


def test_dropping_rows_is_advised_only_where_it_helps(read):
    across = "region,2024-W01,unknown,2024-W02 | a,1,2,3"
    with pytest.raises(xh.DataError, match="list the columns of times in count="):
        read(across)
    assert read(across, unit="region", count=["2024-W01", "2024-W02"]).observed.sum() == 4
    released = "date,as_of,cases | 2024-01-01,2024-01-08,1 | 2024-01-01,,3"
    with pytest.raises(xh.DataError, match="as_of=, or select other rows with where="):
        read(released, as_of="as_of")


def test_a_short_second_row_of_names_means_no_row_numbers(read):
    ds = read("t,North,South | ,coast | 1,5,7 | 2,6,3", header=[0, 1])
    assert ds.observed.to_pandas().sum().to_dict() == {"North coast": 11, "South": 10}
