import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_array_equal

import xhhh4 as xh

AGES = (
    "year,region,AGE,cases,pop | 2020,a,young,1,10 | 2020,a,old,2,20 | 2020,b,young,3,30 | "
    "2020,b,old,9,40 | 2021,a,young,5,10 | 2021,a,old,0,20 | 2021,b,young,2,30"
)


def test_strata_and_sums(read):
    ds = read(AGES, strata={"age": "AGE"}, covariates="pop", absent="missing")
    assert ds.observed.sel(time="2020-01-01", age="old", unit="b") == 9
    assert ds.pop.dims == ("age", "unit")
    assert ds.hhh4.stack_strata("age").observed.isnull().sum() == 1
    with pytest.warns(xh.DataWarning, match="1 sum over 'AGE' lack a row"):
        assert_array_equal(read(AGES, sum_over="AGE").observed, [[3, 12], [5, 2]])
    assert_array_equal(read(AGES, sum_over="AGE", absent="missing").observed[1], [5, np.nan])
    with pytest.warns(xh.DataWarning, match="'all' is the sum"):
        read(AGES.replace("old", "all"), sum_over="AGE", absent="zero")


def test_releases(read):
    text = (
        "issue,date,cases | 2024-01-09,2024-01-01,3 | 2024-01-16,2024-01-01,5 | "
        "2024-01-16,2024-01-08,2"
    )
    with pytest.raises(xh.DataError, match="Set as_of='issue'"):
        read(text)
    ds = read(text, as_of="issue", absent="zero")
    assert_array_equal(ds.observed[:, 0], [5, 2])
    assert_array_equal(ds.reported[..., 0], [[3, np.nan], [5, 2]])


def test_missing_value_codes(read):
    text = "year,cases,rain | 2019,7,-99.0 | 2020,X,2.5 | 2021,-99,X | 2022,4,1"
    with pytest.raises(xh.DataError, match=r"na_values=\['X'\]"):
        read(text)
    ds = read(text, na_values=["X", -99], covariates="rain")
    assert_array_equal(
        [ds.observed[:, 0], ds.rain], [[7, np.nan, np.nan, 4], [np.nan, 2.5, np.nan, 1]]
    )


def test_weeks_and_months_without_a_year(read):
    with pytest.raises(xh.DataError, match="year="):
        read("place,Semana 01,Semana 02 | a,3,1")
    assert read("place,Semana 01,Semana 02 | a,3,1", year=2024).time[1] == np.datetime64(
        "2024-01-08"
    )
    assert read("month,cases | Jan,3 | Feb,1", year=2024).time[1] == np.datetime64("2024-02-01")
    with pytest.warns(xh.DataWarning, match="from '1' on were put in 2024"):
        ds = read("week,cases | 51,3 | 52,1 | 1,4 | 2,2", year=2023)
    assert_array_equal(ds.observed[:, 0], [3, 1, 4, 2])


def test_an_empty_week_53_is_dropped(read):
    assert read("region,2018-W52,2018-W53,2019-W01 | a,3,,1 | b,2,0,5").observed.size == 4
    with pytest.raises(xh.DataError, match="'2018-W53'.*Neither"):
        read("region,2018-W52,2018-W53,2019-W01 | a,3,1,1 | b,2,0,5")


def test_finer_rows_are_summed():
    days = pd.date_range("2024-01-03", "2024-03-31", name="date")
    frame = pd.DataFrame({"cases": np.arange(days.size) % 5, "rain": 2.0}, days)
    with pytest.warns(xh.DataWarning, match="part of the periods from '2024-01-01'.*left out"):
        months = xh.read_counts(frame, step="month", covariates="rain")
    assert_array_equal(months.observed[:, 0], frame.cases.resample("MS").sum()[1:])
    weeks = xh.read_counts(frame[4:-1], count="cases", step="week", week_start="sunday")
    assert_array_equal(weeks.observed[:, 0], frame.cases[4:-1].resample("W-SAT").sum())
    assert weeks.time[0] == np.datetime64("2024-01-07")


def test_which_end_a_date_names(read):
    text = "date,cases | 2024-01-07,3 | 2024-01-14,1"
    assert "label" not in read(text).time.attrs
    assert read(text, label="end").time.attrs["label"] == "end"
    assert read("date,cases | 2024-03-31,3 | 2024-06-30,1 | 2024-09-30,4 | 2024-12-31,1").time[
        0
    ] == np.datetime64("2024-01-01")


def test_several_files_and_members(tmp_path):
    texts = {"a.csv": "region,2024-W01,2024-W02\nx,1,2", "b.csv": "2024-W03,2024-W04,region\n0,1,x"}
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
            archive.writestr(f"data/{name}", text)
    assert_array_equal(
        xh.read_counts([tmp_path / name for name in texts]).observed[:, 0], [1, 2, 0, 1]
    )
    assert xh.read_counts(tmp_path / "both.zip", member="b.csv").observed.sum() == 1
    with pytest.raises(xh.DataError, match="File 1 lacks the columns 'cases'"):
        xh.read_counts([tmp_path / "a.csv", pd.DataFrame({"cases": [1]})])


def test_stata_spss_and_old_excel(tmp_path):
    frame = pd.DataFrame(
        {"date": pd.to_datetime(["2024-01-01", "2024-01-08"]), "region": "a", "cases": [3.0, 1.0]}
    )
    frame.to_stata(tmp_path / "t.dta", write_index=False)
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"))
    book = xlwt.Workbook()
    page, dated = book.add_sheet("data"), xlwt.easyxf(num_format_str="DD.MM.YYYY")
    for r, row in enumerate([list(frame), *frame.values]):
        for c, value in enumerate(row):
            page.write(r, c, value, *([dated] if r and not c else []))
    book.save(tmp_path / "t.xls")
    for path in tmp_path.iterdir():
        assert xh.read_counts(path).equals(xh.read_counts(frame)), path


@pytest.mark.parametrize(("start", "kind"), [(b"%PDF-1.4", "PDF"), (bytes(range(256)), "binary")])
def test_other_binary_files_are_refused_by_name(read, start, kind):
    with pytest.raises(xh.DataError, match=f"table.csv is a {kind}") as refusal:
        read(start * 9)
    assert "encoding" not in str(refusal.value)


REPEATS = "year,age,cases | 2020,y,1 | 2020,y,{} | 2020,o,4 | 2021,y,0 | 2021,o,3 | 2021,o,0"


@pytest.mark.parametrize(
    ("cell", "options", "wanted"),
    [
        ("2", {}, 7),
        ("-", {"absent": "zero"}, 5),
        ("-", {"absent": "missing"}, np.nan),
        ("", {"empty": "zero"}, 5),
        ("", {}, np.nan),
        ("NA", {"absent": "zero", "empty": "zero"}, np.nan),
    ],
)
@pytest.mark.parametrize("sum_over", [None, "age"])
def test_repeats_are_summed(read, cell, options, wanted, sum_over):
    options = options | {"unit": False, "sum_over": sum_over, "time": "year"}
    with pytest.raises(xh.DataError, match="repeats='sum'"):
        read(REPEATS.format(cell), **options)
    ds = read(REPEATS.format(cell), repeats="sum", **options)
    assert_array_equal(ds.observed[:, 0], [wanted, 3])


def test_one_true_repeat_does_not_hide_the_column_that_differs(read):
    with pytest.raises(xh.DataError, match="differ in 'age'.*leaves 2 repeats"):
        read(REPEATS.format(2), unit=False, time="year")


@pytest.mark.parametrize(
    ("text", "fault", "said"),
    [
        (
            "year,fips,cases | 2020,01,3 | 2020,,1200 | 2021,01,1 | 2021,,5",
            "fips is empty",
            r"2 rows with 1,205 cases and without fips \(rows 3, 5\)",
        ),
        (
            "year,fips,cases | 2020,01,3 | unknown,01,? | 2021,01,1",
            "'unknown'",
            "1 row with an unknown number of cases and without year",
        ),
        ("fips,2020,2021 | 01,3,1 | ,2,5", "fips is empty", "1 row with 7 cases"),
    ],
)
def test_unusable_rows_are_dropped_and_counted(read, text, fault, said):
    with pytest.raises(xh.DataError, match=f"{fault}.*unusable='drop'"):
        read(text, unit="fips")
    with pytest.warns(xh.DataWarning, match=said):
        assert_array_equal(read(text, unit="fips", unusable="drop").observed, [[3], [1]])


def test_an_undated_case_is_refused_by_a_layout_that_had_none(read):
    text = "onset,region | 2024-01-01,a | {},a | 2024-01-02,a"
    layout = read(text.format("2024-01-01")).attrs["layout"]
    with pytest.raises(xh.DataError, match=r"'' \(row 3\).*unusable="):
        read(text.format(""), layout=layout)
    with pytest.warns(xh.DataWarning, match="1 case without onset"):
        assert read(text.format("")).observed.sum() == 2
