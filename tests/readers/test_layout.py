"""A Layout as a value, and what reading with one accepts and refuses."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xhhh4 as xh

DAYS = pd.date_range("2024-01-01", periods=30, freq="7D")
WIDE = pd.DataFrame(
    np.random.default_rng(0).poisson(9, (30, 3)),
    pd.Index(DAYS.strftime("%d/%m/%Y"), name="date"),
    pd.Index(["Arvon", "Belm", "Corvale"], name="region"),
)
SHAPES = {
    "long": lambda wide: wide.stack().rename("cases").reset_index(),
    "wide": lambda wide: wide.reset_index(),
    "across": lambda wide: wide.T.reset_index(),
}
LONG = SHAPES["long"](WIDE)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_layout_holds_no_data_and_reads_more_times_and_units(shape):
    layout = xh.guess_layout(SHAPES[shape](WIDE.iloc[:5, :2]))
    assert layout.shape == shape
    assert layout == xh.guess_layout(SHAPES[shape](WIDE))
    assert not any(text in layout.to_json() for text in ("Arvon", "2024"))
    ds = xh.read_counts(SHAPES[shape](WIDE), layout=layout.to_json())
    assert_array_equal(ds.observed, WIDE)
    assert_array_equal(ds.time, DAYS)


def with_cell(column, text):
    return LONG.astype(str).assign(**{column: lambda t: t[column].mask(t.index == 40, text)})


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (LONG.assign(date=np.repeat(DAYS.strftime("%m/%d/%Y"), 3)), "'01/15/2024'.*calendar"),
        (LONG.assign(date=np.repeat(DAYS.strftime("%Y-%m-%d"), 3)), "like '%d/%m/%Y'"),
        (with_cell("date", "02/04/2024"), r"'02/04/2024' \(row 40\), off the week grid"),
        (with_cell("date", "Total"), r"'Total' \(row 40\)"),
        (with_cell("cases", "1.000"), r"'1.000' \(row 40\).*decimal="),
        (with_cell("cases", "<5"), r"'<5' \(row 40\).*na_values="),
        (with_cell("region", ""), "region is empty in row 40"),
        (LONG.rename(columns={"cases": "deaths"}), "'cases', which is not a column"),
        (pd.concat([LONG.assign(sex="f"), LONG.assign(sex="m")]), "differ in 'sex'"),
    ],
)
def test_a_changed_table_is_refused(changed, message):
    with pytest.raises(xh.DataError, match=message):
        xh.read_counts(changed, layout=xh.guess_layout(LONG))


def test_a_new_column_is_pointed_out():
    with pytest.warns(xh.DataWarning, match="new columns 'corrected'"):
        xh.read_counts(LONG.assign(corrected=1), layout=xh.guess_layout(LONG))


@pytest.mark.parametrize(
    "changed",
    [
        "week;cases | 2024-W01;3",
        "A title | week,cases | 2024-W01,3",
        "week,cases | 2024-W01,3 | 2024-W02,0 | Source: our office",
        "week,cases\n2024-W01,3".encode("utf-16"),
    ],
)
def test_a_file_that_is_saved_otherwise_is_refused(read, changed):
    layout = read("week,cases | 2024-W01,3").attrs["layout"]
    with pytest.raises(xh.DataError):
        read(changed, layout=layout)
    assert read(changed).observed.sum() == 3


def test_totals_and_notes_may_change_their_words(read):
    text = "Cases | week,cases | 2024W1,3 | 2024W2,1 | 2024W3,0 | Total of {0},4 |  | Source: {0}a"
    layout = read(text.format(2)).attrs["layout"]
    assert read(text.format(3), layout=layout).observed.sum() == 4


def test_a_layout_by_hand_and_arguments_beside_it():
    layout = xh.Layout(time="date", unit="region", count="cases", time_format="%d/%m/%Y")
    with pytest.raises(xh.DataError, match="spacing='week'"):
        xh.read_counts(LONG, layout=layout)
    layout = dataclasses.replace(layout, spacing="week")
    ds = xh.read_counts(LONG.assign(deaths=1)[1:], count="deaths", layout=layout, absent="zero")
    assert ds.observed.sum() == 89
    assert xh.Layout.from_json(ds.attrs["layout"]).count == ("deaths",)


def test_a_layout_is_a_value():
    layout = xh.Layout(
        time=["year", "week"],
        strata={"age": "AGE"},
        where={"sex": ["f", "m"], "code": 1},
        covariates={"zone": "text"},
        na_values=-99,
        header=[2, 1],
        ignored=[""],
        files=[{"sep": ";"}, {}],
    )
    assert {layout} == {xh.Layout.from_json(layout.to_json())}
    assert json.loads(layout.to_json())["where"] == {"sex": ["f", "m"], "code": ["1"]}
    assert eval(repr(layout), {"Layout": xh.Layout}) == layout
    with pytest.raises(dataclasses.FrozenInstanceError):
        layout.time = ()


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("layout.json", "pass the file's text"),
        ('{"tme": "date"}', "Did you mean 'time'"),
        ('{"version": 2}', "later release"),
        ('{"absent": "nil"}', "absent='nil' is not an option"),
        ('{"files": [{"sepp": ";"}]}', "wrong form.*'sepp'"),
        ('{"files": [3]}', "a dict for each file"),
        ('{"encoding": null}', "encoding must be a name"),
        ('{"time": "date"}', "do not fit a Layout of shape='long'"),
    ],
)
def test_a_faulty_layout_is_refused(layout, message):
    with pytest.raises(xh.DataError, match=message):
        xh.read_counts(LONG, layout=layout)


def test_an_unknown_argument_is_refused():
    with pytest.raises(TypeError, match="Did you mean 'count'"):
        xh.guess_layout(LONG, counts="cases")


def test_files_that_are_opened_in_different_ways(tmp_path):
    files = [tmp_path / "a.csv", tmp_path / "b.csv"]
    LONG[:45].to_csv(files[0], index=False)
    LONG[45:].to_csv(files[1], index=False, sep=";", encoding="utf-16")
    layout = xh.guess_layout(files)
    xr.testing.assert_equal(xh.read_counts(files, layout=layout), xh.read_counts(LONG))
    with pytest.raises(xh.DataError, match="for 2 files"):
        xh.read_counts(files[0], layout=layout)


def test_columns_of_one_name_are_numbered():
    series = WIDE.stack().rename_axis([None, None])
    layout = xh.guess_layout(series)
    assert (layout.time, layout.unit) == (("#1",), ("#2",))
    assert_array_equal(xh.read_counts(series, layout=layout).observed, WIDE)


def test_each_covariate_has_its_own_kind(read):
    text = "year;cases;rain;zone | 2020;3.0;1,5;1 | 2021;1.0;2,5;2"
    assert read(text, covariates=["rain", "zone"]).rain.values.tolist() == [1.5, 2.5]
    assert read(text, covariates={"zone": "text"}).zone.values.tolist() == ["1", "2"]


def test_rows_that_have_become_rarer_are_pointed_out():
    layout = xh.guess_layout(WIDE, absent="zero")
    with pytest.warns(xh.DataWarning, match="Only one in 2 periods has rows"):
        xh.read_counts(WIDE[::2], layout=layout)


def test_a_column_beyond_those_listed_in_count_is_pointed_out():
    layout = xh.guess_layout(WIDE.iloc[:, :2], count=["Arvon", "Belm"])
    with pytest.warns(xh.DataWarning, match="new columns 'Corvale'"):
        xh.read_counts(WIDE, layout=layout)
    layout = xh.guess_layout(WIDE[:-1].T, count=list(WIDE.index[:-1]))
    with pytest.warns(xh.DataWarning, match="new columns '22/07/2024'"):
        xh.read_counts(WIDE.T, layout=layout)


def test_a_renamed_or_nameless_column_is_not_silently_a_unit():
    layout = xh.guess_layout(WIDE.assign(week=range(1, 31)))
    with pytest.warns(xh.DataWarning, match="no longer has the columns 'week'"):
        xh.read_counts(WIDE.assign(wk=np.arange(30) % 9), layout=layout)
    with pytest.raises(xh.DataError, match="Column 6 has no name"):
        xh.read_counts(WIDE.assign(week=1, **{"": 1}), layout=layout)


def test_row_numbers_are_part_of_the_layout(read):
    plain = "t,region,cases | 1,a,5 | 2,a,6 | 3,a,4"
    noted = "t,region,cases, | 1,a,5,7 | 2,a,6,8 | 3,a,4,9"
    with pytest.warns(xh.DataWarning, match="new columns ''"):
        assert read(noted, layout=read(plain).attrs["layout"]).observed.sum() == 15
    assert read(noted, count="cases", header=0).observed.sum() == 15
    from_r = "t,region,cases | 1,4,a,7 | 2,5,a,3 | 3,6,a,9"
    with pytest.warns(xh.DataWarning, match="row numbers.*header=0"):
        assert read(from_r.replace("cases", "cases,")).observed.sum() == 19
    layout = read(from_r).attrs["layout"]
    assert read("t,region,cases | 4,1,a,5 | 7,2,a,6", layout=layout).observed.sum() == 11
    with pytest.raises(xh.DataError, match="row_numbers"):
        read(plain, layout=layout)
