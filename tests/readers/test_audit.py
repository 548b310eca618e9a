import re

import numpy as np
import pandas as pd
import pytest

import xhhh4 as xh

WEEKS = pd.date_range("2024-01-01", periods=30, freq="7D", name="date")
NEW = pd.DataFrame(np.random.default_rng(1).poisson(30, (30, 6)), WEEKS, list("abcdef"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (NEW.cumsum(), "never fall.*cumulative=True"),
        (NEW.assign(b=NEW.b.cumsum()), "'b' never fall"),
        (NEW.assign(North=NEW.a + NEW.d), "'North' is the sum of '[ad]', '[ad]'"),
        (NEW.assign(g=NEW.b + NEW.c + NEW.d)[:5], "'g' is the sum of 'b', 'c', 'd'"),
        (NEW.rename(columns={"a": "São Paulo", "b": "SAO PAULO"}), "'São Paulo' and 'SAO PAULO'"),
        (NEW.rename(columns={"a": "01", "b": "1"}), "'01' and '1'"),
    ],
)
def test_what_looks_wrong_is_pointed_out(frame, message):
    with pytest.warns(xh.DataWarning, match=message):
        xh.read_counts(frame)


def test_what_looks_right_is_not():
    names = ["1.1", "11", "<5", ">5", "東京", "京都"]
    assert list(xh.read_counts(NEW.set_axis(names, axis=1)).unit) == names
    assert xh.read_counts(NEW.cumsum(), cumulative=False).observed[-1].sum() == NEW.sum().sum()


def test_cases_in_the_gaps_of_running_totals(read):
    text = "date,cases | 2024-01-01,5 | 2024-01-02, | 2024-01-03,12 | 2024-01-04,13"
    with pytest.warns(xh.DataWarning, match="rise by 7 cases across missing cells"):
        read(text, cumulative=True)
    assert read(text, cumulative=True, empty="zero").observed[:, 0].values.tolist() == [5, 0, 7, 1]


@pytest.mark.parametrize("weeks", ["2015,52,4 | 2016,1,3", "2014,52,4 | 2014,53,0 | 2015,1,3"])
def test_weeks_that_fit_the_other_calendar(read, weeks):
    with pytest.warns(xh.DataWarning, match="for MMWR but not for ISO"):
        read(f"year,week,cases | {weeks}", absent="missing")
    assert read(f"year,week,cases | {weeks}", week_start="sunday").observed.notnull().all()


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("大阪", "shift_jis"),
        ("Köln", "cp850"),
        ("Plzeň Třebíč", "cp1250"),
        ("Mu\u011fla", "cp1254"),
    ],
)
def test_a_wrong_code_page_is_not_silent(read, name, code_page):
    text = f"year,region,cases\n2020,{name},3\n2021,{name},1".encode(code_page)
    with pytest.raises((xh.DataError, xh.DataWarning), match="encoding="):
        read(text)
    assert read(text, encoding=code_page).unit == name


def test_western_names_pass(read):
    names = ["Côte-d\u2019Or", "Gießen", "Île-de-France", "Maranhão", "ÁVILA", "Conceição"]
    text = f"year,{','.join(names)}\n2020,1,2,3,4,5,6\n2021,6,5,4,3,2,1"
    assert list(read(text.encode("cp1252")).unit) == names


def test_rivals_are_named(read):
    text = "week,region,A (H1N1),ILI | 2024-W01,a,1,30 | 2024-W02,a,0,20"
    with pytest.warns(xh.DataWarning, match="'ILI'.*count=.*Read as: counts from 'A .H1N1.'"):
        read(text)
    with pytest.warns(xh.DataWarning, match="'year and week'"):
        read("year,week,notified,cases | 2024,1,2024-03-04,3 | 2024,2,2024-03-11,1")
    with pytest.raises(xh.DataError, match="'1 to 4'"):
        read("week,region,Count | 2024-W01,a,1 to 4 | 2024-W01,b,1 to 4 | 2024-W02,a,7")


@pytest.mark.parametrize("weeks", [6, 30])
def test_all_subtotals_are_named_at_once(weeks):
    a, b, c, d, e, f = (NEW[name][:weeks] for name in NEW)
    regions = {"a": a, "b": b, "R1": a + b, "c": c, "R2": c, "West": a + b + c}
    regions |= {"d": d, "e": e, "f": f, "R3": d + e + f, "All": a + b + c + d + e + f}
    with pytest.warns(xh.DataWarning, match="'R2' equals 'c'") as caught:
        ds = xh.read_counts(pd.DataFrame(regions))
    advice = re.search(r"ds\.drop_sel\(.*?\)", str(caught[0].message))[0]
    assert list(eval(advice, {"ds": ds}).unit) == list(NEW)


def test_equal_units_alone_are_no_subtotal():
    assert xh.read_counts(NEW.assign(g=NEW.a)).sizes["unit"] == 7


@pytest.mark.parametrize("options", [{"unit": "county"}, {"unit": False, "sum_over": "county"}])
@pytest.mark.parametrize("last", ["", " | 2022,Unknown,"])
def test_a_row_of_running_totals_that_vanishes(read, options, last):
    text = "year,county,cases | 2020,a,5 | 2020,Unknown,3 | 2021,a,6 | 2021,Unknown,4 | 2022,a,11"
    options = options | {"cumulative": True, "absent": "zero", "empty": "zero"}
    with pytest.warns(xh.DataWarning, match="Unknown' vanish, first after 2021-01-01.*4 cases"):
        read(text + last, **options)
    assert read(text + " | 2022,Unknown,4", **options).observed.sum() == 15


@pytest.mark.parametrize("options", [{}, {"sum_over": "sex"}])
def test_a_total_among_repeats_that_are_added_up(options):
    by_sex = pd.DataFrame({"f": NEW.a, "m": NEW.b, "either": NEW.a + NEW.b})
    table = by_sex.rename_axis(columns="sex").stack().rename("cases").reset_index()
    table = pd.concat([table, table[table.sex == "f"].assign(cases=0)])
    with pytest.warns(xh.DataWarning, match="sex 'either' is the sum of the others"):
        xh.read_counts(table, unit=False, repeats="sum", **options)
    ds = xh.read_counts(table, unit=False, repeats="sum", where={"sex": ["f", "m"]}, **options)
    assert ds.observed.sum() == by_sex.either.sum()
