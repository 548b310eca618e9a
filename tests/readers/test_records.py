import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xhhh4 as xh


@pytest.mark.parametrize(
    "text",
    [
        "week,region,cases | 2024W2,NA,4 | 2024W1,03401,1 | 2024W1,NA,2 | 2024W2,03401,0",
        "week,03401,NA | 2024W1,1,2 | 2024W2,0,4",
        "region,2024-01-01,2024-01-08 | 03401,1,0 | NA,2,4",
        "id,onset,region | "
        + " | ".join(
            f"{k},{row}"
            for k, row in enumerate(
                ["2024-01-03,03401", *["2024-01-07,NA"] * 2, *["2024-01-09,NA"] * 4]
            )
        ),
    ],
    ids=["long", "wide", "wide across", "line list"],
)
def test_layouts(read, text):
    ds = read(text, **({"count": False, "step": "week"} if text.startswith("id") else {}))
    assert_array_equal(ds.observed, [[1, 2], [0, 4]])
    assert list(ds.unit) == ["03401", "NA"]
    assert_array_equal(ds.time, pd.to_datetime(["2024-01-01", "2024-01-08"]))


GAPPED = "week,region,cases | 2024W1,a,1 | 2024W1,b, | 2024W2,a,3 | 2024W4,a,5 | 2024W4,b,6"


def test_absent_rows(read):
    with pytest.warns(xh.DataWarning, match="3 cells with no row.*absent="):
        assert read(GAPPED).observed.isnull().sum() == 4
    with pytest.warns(xh.DataWarning, match=r"1 empty cell \(row 3\).*empty="):
        ds = read(GAPPED, absent="zero")
    assert_array_equal(ds.observed.T, [[1, 3, 0, 5], [np.nan, 0, 0, 6]])
    assert read(GAPPED, absent="zero", empty="zero").observed.notnull().all()


def test_cumulative_counts(read):
    text = "date,cases | 2024-01-01,5 | 2024-01-02,9 | 2024-01-03,8 | 2024-01-04,10"
    with pytest.raises(xh.DataError, match="counts fall.*2024-01-03.*negative='zero'"):
        read(text, cumulative=True)
    assert_array_equal(read(text, cumulative=True, negative="zero").observed[:, 0], [5, 4, 0, 2])


def test_a_stratum_must_be_chosen(read):
    rows = [
        f"{year},{r},{age},{n}" for year in (2020, 2021) for r in "ab" for n, age in enumerate("yo")
    ]
    text = " | ".join(["year,region,age,cases", *rows])
    with pytest.raises(xh.DataError, match=r"duplicate rows, first rows 2, 3.*where=\{'age'"):
        read(text)
    assert read(text, where={"age": "o"}).observed.sum() == 4


def test_several_candidate_columns(read):
    text = "year,region,cases,deaths | 2020,a,5,1 | 2021,a,6,0"
    with pytest.raises(xh.DataError, match="'cases', 'deaths'.*count="):
        read(text)
    with pytest.raises(xh.DataError, match="Did you mean 'deaths'"):
        read(text, count="death")
    assert read(text, count="DEATHS").observed.sum() == 1


def test_a_total_is_pointed_out(read):
    with pytest.warns(xh.DataWarning, match="'DE' is the sum of the others"):
        read("year,a,b,DE | 2020,1,2,3 | 2021,4,5,9")


def test_covariates_keep_their_own_dims(read):
    rows = [f"{2020 + t},{r},1,{k}.5,{t},{t * k}" for t in (0, 1) for k, r in enumerate("ab")]
    ds = read(
        " | ".join(["year,region,cases,pop,oil,rain", *rows]), covariates=["pop", "oil", "rain"]
    )
    assert [ds[name].dims for name in ("pop", "oil", "rain")] == [
        ("unit",),
        ("time",),
        ("time", "unit"),
    ]
    assert_array_equal(ds.pop, [0.5, 1.5])


def test_a_bad_cell_is_named(read):
    with pytest.raises(xh.DataError, match=r"'<5' \(row 3\), which is not a number"):
        read("year,cases | 2019,7 | 2020,<5 | 2021,9")
