"""A guess is silent only if no column that it left unused could change the answer."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from readers.generated import COUNTS, EXTRAS, STRATA, TIMES, UNITS, known_table

import xhhh4 as xh

NAMES = [*TIMES, *UNITS, *COUNTS, *EXTRAS, *STRATA, "year", "week", "month", "qq", "zz"]


def outcome(frame, **arguments):
    """The Dataset or None, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            ds = xh.read_counts(frame, **arguments)
        except xh.DataError as error:
            return None, str(error)
    return ds, " ".join(str(warning.message) for warning in caught)


def renamed(known, generator):
    """The names of a wide table's units or times are data, and stay."""
    frame = known.frame
    labels = [name for name in frame if name in NAMES]
    some = [name for name in labels if generator.random() < 0.7]
    return frame.rename(columns={name: "xq" * (k + 1) for k, name in enumerate(some)})


def with_column(frame, generator):
    size, other = len(frame), pd.factorize(frame.iloc[:, generator.integers(frame.shape[1])])[0]
    codes = generator.integers(0, 5, size) if generator.random() < 0.5 else other
    kinds = [
        codes,
        codes + 2019,
        codes / 7 + 0.01,
        [f"k{code}" for code in codes],
        [f"0{code}" for code in codes],
        (pd.Timestamp("2023-02-09") + pd.to_timedelta(7 * codes, "D")).strftime("%Y-%m-%d"),
        "same",
    ]
    frame = frame.copy()
    name = generator.choice([name for name in NAMES if name not in frame])
    frame.insert(generator.integers(frame.shape[1] + 1), str(name), kinds[generator.integers(7)])
    return frame


@settings(max_examples=500)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(["rename", "add", "shuffle"]), min_size=1))
def test_no_change_to_a_table_changes_the_result_in_silence(seed, changes):
    known, generator = known_table(seed), np.random.default_rng(seed)
    frame = renamed(known, generator) if "rename" in changes else known.frame
    # One more column of numbers is one more unit of a wide table.
    if "add" in changes and known.shape != "wide":
        frame = with_column(frame, generator)
    if "shuffle" in changes:
        frame = frame.sample(frac=1, random_state=seed, ignore_index=True)
    ds, said = outcome(frame)
    assert said or (np.array_equal(ds.observed, known.counts) and (ds.time == known.days).all())


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_the_proposed_layout_reads_the_same(seed):
    frame = known_table(seed).frame
    ds, _ = outcome(frame)
    with warnings.catch_warnings(action="ignore"):
        if ds is None:
            with pytest.raises(xh.DataError):
                xh.guess_layout(frame)
            return
        layout = xh.guess_layout(frame)
    assert xh.Layout.from_json(ds.attrs["layout"]) == layout
    pinned, said = outcome(frame, layout=layout.to_json())
    xr.testing.assert_identical(pinned, ds)
    assert "read_counts(" not in said


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_the_first_call_that_a_warning_shows_confirms_the_guess(seed):
    frame = with_column(known_table(seed).frame, np.random.default_rng(seed))
    ds, said = outcome(frame)
    if "time=, as in" in said:
        assert not re.search("count=False|sum_over=", said)
    elif ds is not None:
        calls = re.findall(r"as in read_counts\(\.\.\., (\w+)=(False|'[^']*'|\[[^]]*\])", said)
        confirmed, said = outcome(frame, **{name: ast.literal_eval(x) for name, x in calls})
        xr.testing.assert_equal(confirmed, ds)
        assert "could also be read" not in said


def test_an_unknown_word_for_week_does_not_make_a_list_of_cases(read):
    rows = [f"2021,{week},{region},{week % 7}" for region in "ab" for week in (45, 46, 47)]
    with pytest.raises(xh.DataError, match=r"time=\['aar', 'uke'\]") as refusal:
        read(" | ".join(["aar,uke,Region,antall", *rows]), count="antall")
    assert not re.search("count=False|sum_over=", str(refusal.value))


def test_the_unit_of_age_is_not_silently_the_place(read):
    text = "onset,age_unit,hospital | 2024-05-01,years,A | 2024-05-01,months,B | 2024-05-02,years,A"
    with pytest.warns(xh.DataWarning, match="unit='hospital'"):
        read(text, count=False)


def test_columns_that_could_change_nothing_cause_no_warning(read):
    names = "week_start,year,week,week_ending,region,cases,population,rate,disease"
    rows = [
        f"2024-01-{7 * week - 6:02},2024,{week},2024-01-{7 * week:02},{region},{week % 2},9,0.5,flu"
        for week in (1, 2, 3)
        for region in "ab"
    ]
    assert read(" | ".join([names, *rows])).observed.sum() == 4
