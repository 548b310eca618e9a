import csv
import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import xhhh4 as xh
from xhhh4.readers import sources
from xhhh4.readers import text as long_texts
from xhhh4.readers.header import Cells, as_columns

# Long enough for the rows past the head to go through Arrow's reader.
DATES = pd.date_range("2016-01-04", periods=330, freq="7D")
CLEAN = xr.Dataset(
    {"observed": (("time", "unit"), np.random.default_rng(1).integers(0, 3000, (330, 2)))},
    {"time": DATES, "unit": ["Köln", "Münster"]},
)
LONG = CLEAN.observed.to_dataframe("cases").rename_axis(["date", "district"]).reset_index()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            # A fixed date keeps the bytes, and so the tests' names, the same in every worker.
            member = zipfile.ZipInfo(f"{name}.csv", (2020, 1, 1, 0, 0, 0))
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    wide=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([(",", "", ""), ("\t", ",", ".0"), (";", ".", ",0"), ("; ", " ", "")]),
    date=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%G-W%V"]),
    above=st.sampled_from([[], ["Cases by week", ""]]),
    below=st.sampled_from([[], ["", ""], ["", "Source: our office"]]),
    newline=st.sampled_from(["\n", "\r\n"]),
    case=st.sampled_from([str.lower, str.upper]),
)
def test_text_as_people_save_it(read, wide, encoding, marks, date, above, below, newline, case):
    sep, thousands, decimals = marks

    def number(n):
        return f"{n:,}".replace(",", thousands) + decimals

    if wide:
        rows = [[d.strftime(date), *map(number, y)] for d, y in zip(DATES, CLEAN.observed.values)]
        header = [case("date"), *CLEAN.unit.values]
    else:
        rows = [[d.strftime(date), unit, number(n)] for d, unit, n in LONG.values]
        header = map(case, LONG)
    lines = [*above, *map(sep.join, [header, *rows]), *below]
    xr.testing.assert_equal(read(newline.join(lines).encode(encoding)), CLEAN)


def test_frames_workbooks_parquet_and_archives(read, tmp_path):
    LONG.to_excel(tmp_path / "long.xlsx", index=False, startrow=2, startcol=1)
    CLEAN.observed.to_pandas().T.to_excel(tmp_path / "wide.xlsx")
    LONG.to_parquet(tmp_path / "long.parquet")
    for source in (LONG, CLEAN.observed.to_pandas(), *tmp_path.iterdir()):
        xr.testing.assert_equal(xh.read_counts(source), CLEAN)
    text = LONG.to_csv(index=False).encode()
    for packed in (gzip.compress(text), zipped(table=text)):
        xr.testing.assert_equal(read(packed), CLEAN)


def test_survstat_export(read):
    rows = ['"Kreis"\t"Meldejahr"', '""\t"2019"\t"2020"', '"LK A"\t""\t"1200"', '"SK B"\t""\t""']
    ds = read(zipped(Data="\r\n".join(rows).encode("utf-16")))
    assert_array_equal(ds.observed.T, [[0, 1200], [0, 0]])


def test_a_sheet_must_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        LONG[:4].to_excel(book, sheet_name="old", index=False)
        LONG[:8].to_excel(book, sheet_name="new", index=False)
    with pytest.raises(xh.DataError, match="'old', 'new'.*sheet="):
        xh.read_counts(tmp_path / "book.xlsx")
    assert xh.read_counts(tmp_path / "book.xlsx", sheet="new").sizes["time"] == 4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        ("year,cases", "no rows"),
        ("year,cases | 2020,1 | 2021,1,200 | 2022,3", "more cells than column names in row 3"),
        ("year\tcases | 2020\t1,000 | 2021\t2,000", "decimal="),
        ("year,region,cases\n2020,Москва,1\n2021,Москва,2".encode("cp1251"), "encoding="),
        (zipped(a="x", b="y"), "must hold one table"),
        (zipped(a="x")[:-9], "damaged"),
    ],
)
def test_refused(read, content, message):
    with pytest.raises(xh.DataError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped(table=text)])
def test_an_archive_past_the_limit(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "MOST_UNPACKED", 1000)
    with pytest.raises(xh.DataError, match="more than the limit"):
        read(pack(LONG.to_csv().encode()))


def workbook_with_a_raised_mark():
    book, packed, result = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in (["week", "cases"], ["2024-W01", 777], ["2024-W02", 9]):
        book.active.append(row)
    book.save(packed)
    # Excel keeps text among the shared strings, which openpyxl does not write.
    shared = (
        '<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><r><t>12</t>'
        '</r><r><rPr><vertAlign val="superscript"/></rPr><t>1</t></r></si></sst>'
    )
    entry = (
        '<Override PartName="/xl/strings.xml" ContentType="application/vnd.openxmlformats-'
        'officedocument.spreadsheetml.sharedStrings+xml"/>'
    )
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(result, "w") as new:
        new.writestr("xl/strings.xml", shared)
        for name in old.namelist():
            text = old.read(name).decode().replace('t="n"><v>777', 't="s"><v>0')
            new.writestr(name, text.replace("<Override", entry + "<Override", 1))
    return result.getvalue()


def old_workbook_with_a_raised_mark():
    book, packed = xlwt.Workbook(), io.BytesIO()
    page = book.add_sheet("data")
    for k, (week, cases) in enumerate([("week", "cases"), ("2024-W01", 9)]):
        page.write(k, 0, week)
        page.write(k, 1, cases)
    page.write(2, 0, "2024-W02")
    page.write_rich_text(2, 1, ["12", ("1", xlwt.easyfont("escapement superscript"))])
    book.save(packed)
    return packed.getvalue()


def test_the_mark_of_a_footnote_does_not_become_a_digit(read):
    text = "week,cases | 2024-W01,12¹ | 2024-W02,9 | 2024-W03,8 | ¹ provisional"
    book, inline = openpyxl.Workbook(), io.BytesIO()
    marked = CellRichText("12", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    for row in (["week", "cases"], ["2024-W01", marked], ["2024-W02", 9]):
        book.active.append(row)
    book.save(inline)
    books = inline.getvalue(), workbook_with_a_raised_mark(), old_workbook_with_a_raised_mark()
    for content in (text, *books):
        with pytest.raises(xh.DataError, match="'12¹'.*not a number"):
            read(content, count="cases")
    with pytest.warns(xh.DataWarning, match="remark"):
        assert read("week,cases | 2024-W1¹,12 | 2024-W2,9").time[0] == np.datetime64("2024-01-01")


@pytest.mark.parametrize("note", ["*", "¹", "¹⁾", " (provisional)"])
def test_a_note_on_a_period_is_passed_on(read, note):
    for text, options in (
        ("place,Jan,Feb,Mar{} | a,3,1,4 | b,2,7,1", {"year": 2024}),
        ("place,Week 1,Week 2,Week 3{} | a,3,1,4 | b,2,7,1", {"year": 2024}),
        ("year,month,cases | 2024,Mar,5 | 2024,Apr,2 | 2024,May{},4", {}),
    ):
        with pytest.warns(xh.DataWarning, match=f"{re.escape(note)}' have a remark"):
            noted = read(text.format(note), **options)
        xr.testing.assert_equal(noted, read(text.format(""), **options))
    with pytest.warns(xh.DataWarning, match=f"'2021{re.escape(note)}' have a remark"):
        read(f"Year,code,cases | 2019,2019,1 | 2020,2020,3 | 2021{note},2021,0", time="code")


def test_a_note_on_a_unit_is_pointed_out(read):
    with pytest.warns(xh.DataWarning, match="'Berlin' and 'Berlin¹'"):
        read("week,state,cases | 2024-W01,Berlin,3 | 2024-W02,Berlin¹,6", absent="zero")


def test_a_numbered_footnote_is_passed_over(read):
    assert read("year,week,cases | 2024,1,3 | 2024,2,1 | 1 provisional").observed.sum() == 4


def test_a_note_in_wide_brackets_is_passed_on(read):
    with pytest.warns(xh.DataWarning, match="provisional"):
        ds = read("week,cases | 2024-W01,3 | 2024-W02\uff08provisional\uff09,1")
    assert_array_equal(ds.observed[:, 0], [3, 1])


@pytest.mark.parametrize(
    "text",
    [
        "date,region | Mar 1 2024 [p],a | Mar 2 2024,a | Mar 3 2024,a",
        "date,region | unknown,a | Mar 2 2024,a | Mar 3 2024,a",
        "date,region | ,a | Mar 2 2024,a | Mar 3 2024,a",
        "date,region | Summer 2024,a | Mar 2 2024,a | Mar 3 2024,a",
        "date,region | Mar 2 2024,a | Mar 3 2024,a | ,b",
        "date,region | Mar 2 2024,a | Mar 3 2024,a | ,All Saints",
        "date,region | Mar 2 2024,a | Mar 3 2024,a | ,Bath and North East Somerset",
        "date | Mar 2 2024 | Mar 3 2024 | ca. Mar 4 2024",
    ],
)
def test_a_case_at_the_edge_of_a_list_is_not_lost_in_silence(read, text):
    with pytest.warns(xh.DataWarning, match=r"row [24]\) was taken for a note"):
        assert read(text).observed.sum() == 2


def test_a_source_under_a_list_of_cases_is_passed_over(read):
    assert read("date,region | 2024-03-02,a | 2024-03-03,a | Source: registry").observed.sum() == 2


def test_wide_brackets_tell_places_apart(read):
    ds = read("week,city,cases | 2024-W01,Fuchu\uff08a\uff09,3 | 2024-W01,Fuchu\uff08b\uff09,1")
    assert ds.sizes["unit"] == 2


def test_undated_cases_that_were_sorted_to_the_end_are_pointed_out():
    onset = pd.to_datetime(["2024-03-02", "2024-03-03", None, None])
    cases = pd.DataFrame({"id": ["C1", "C2", "C3", "C4"], "onset": onset})
    with pytest.warns(xh.DataWarning, match="not counted"):
        assert xh.read_counts(cases, time="onset", count=False, unit=False).observed.sum() == 2


@pytest.mark.parametrize(
    "others", [{}, {"dx": ["AML", "ALL", "ALL"]}, {"id": list("ABC"), "doses": "all"}]
)
def test_an_undated_case_is_neither_a_blank_nor_a_total(others):
    cases = pd.DataFrame(others | {"onset": pd.to_datetime(["2024-03-02", "2024-03-03", None])})
    with pytest.warns(xh.DataWarning, match="not counted"):
        assert xh.read_counts(cases, time="onset", count=False, unit=False).observed.sum() == 2


CELLS = st.sampled_from(["", "a", " b ", "0", "Köln", "x" * 16, "x" * 17, "y" + "x" * 16, "\x00"])


@given(
    rows=st.lists(st.lists(CELLS, max_size=3), min_size=1, max_size=30),
    odd=st.sampled_from([[], [], [], ['"a,\nb",c'], ["a,b,c,d"], ["a\rb"]]),
    newline=st.sampled_from(["\n", "\r\n"]),
    ends=st.booleans(),
    room=st.sampled_from([4, 64]),
)
def test_a_long_text_is_split_as_pythons_reader_splits_it(rows, odd, newline, ends, room):
    lines = ["p,q,r"] * 600 + [*map(",".join, rows), *odd, "z"]
    content = newline.join(lines) + newline * ends
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_texts, "LONG_TEXT", 40)
        patch.setattr(long_texts, "_MOST_TEXTS", room)
        found = long_texts.split(memoryview(content.encode()), ",")
    wanted = Cells(as_columns(csv.reader(io.StringIO(content, newline=""))))
    every = range(len(wanted.columns[0]))
    assert len(found.columns[0]) == len(every)
    assert found.rows(every) == wanted.rows(every)


def test_a_long_text_without_quotes_does_not_need_arrow(read, monkeypatch):
    monkeypatch.setattr(long_texts, "LONG_TEXT", 500)
    monkeypatch.setattr(sources, "LONG_TEXT", 500)
    monkeypatch.delattr(long_texts, "_by_arrow")
    xr.testing.assert_equal(read(LONG.to_csv(index=False) + "\nSource: our office"), CLEAN)
