"""The one rule for the rows of `future=` and `start=`."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xhhh4 as xh

TIMES = pd.date_range("2024-01-01", periods=23, freq="7D")


@pytest.fixture(scope="module")
def fit():
    generator = np.random.default_rng(0)
    ds = xr.Dataset(
        {
            "observed": (("time", "unit", "age"), generator.poisson(30, (20, 2, 3))),
            "x": ("time", generator.normal(size=20)),
        },
        {"time": TIMES[:20], "unit": ["North", "South"], "age": [0, 15, 65]},
    ).hhh4.stack_strata("age")
    return ds.hhh4.model("x", "1", lags=xh.FixedLag([0.5, 0.5])).fit()


def draws(fit, **given):
    return fit.forecast(3, **({"future": {"x": 0}} | given), n=5, seed=1).simulated


def outcome(fit, **given):
    """The draws, or None if anything was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = draws(fit, **given)
        except xh.DataError:
            return None
    return None if caught else result


def long_table(fit, argument, keys, generator):
    ds = fit.model.data
    units = pd.DataFrame({name: ds[name].values for name in ("unit", "region", "age")})
    table = pd.DataFrame({"time": TIMES[20:] if argument == "future" else TIMES[18:20]})
    table = table.merge(units, "cross")[list(keys)].drop_duplicates().reset_index(drop=True)
    values = generator.permutation(len(table))
    return table.assign(**{"x": values / 9} if argument == "future" else {"observed": 9 * values})


KEYS = [("time",), ("unit",), ("time", "unit"), ("time", "region", "age")]


@settings(max_examples=150)
@given(
    st.sampled_from(["future", "start"]),
    st.sampled_from(KEYS),
    st.sets(st.sampled_from(["shuffle", "rename", "add", "as text", "as steps"]), min_size=1),
    st.integers(0, 99),
)
def test_no_change_to_a_table_changes_the_result_in_silence(fit, argument, keys, changes, seed):
    generator = np.random.default_rng(seed)
    table = long_table(fit, argument, keys, generator)
    wanted = draws(fit, **{argument: table})
    if "time" in keys and "as steps" in changes:
        table = table.assign(time=pd.factorize(table.time)[0]).rename(columns={"time": "horizon"})
    elif "time" in keys and "as text" in changes:
        table["time"] = table.time.dt.strftime(["%Y-%m-%d", "%d %b", "%G%V"][seed % 3])
    if "add" in changes:
        extras = {"row": range(len(table)), "z": generator.normal(size=len(table)), "by": "us"}
        table = table.assign(**{name: extras[name] for name in generator.choice(list(extras), 2)})
    if "rename" in changes:
        table = table.rename(columns={n: f"c{k}" for k, n in enumerate(table) if seed >> k & 1})
    if "shuffle" in changes:
        table = table.sample(frac=1, random_state=seed, ignore_index=True)
    found = outcome(fit, **{argument: table})
    assert found is None or found.equals(wanted)
    assert found is not None or changes - {"shuffle", "add"}


def test_a_start_in_every_form_of_table(fit):
    table = long_table(fit, "start", ("time", "unit", "region", "age"), np.random.default_rng(0))
    wide = table.pivot(index="time", columns="unit", values="observed")
    wanted = draws(fit, start=xr.DataArray(wide))
    for start in (
        table,
        table.drop(columns="unit").rename(columns={"observed": "cases"})[::-1],
        table.set_index(["unit", "time"]),
        wide,
        wide.rename_axis("date").reset_index().astype({"date": str})[::-1],
        wide.reset_index(drop=True),
    ):
        assert_array_equal(draws(fit, start=start), wanted)
    with pytest.warns(xh.DataWarning, match="'week' passed over"):
        draws(fit, start=wide.reset_index(drop=True).assign(week=[2, 1]))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": [0, 15, 65], "observed": 3}, "several units share"),
        ({"a": [1], "b": [2]}, "name the one with the counts 'observed'"),
    ],
)
def test_an_unclear_start_is_refused(fit, columns, message):
    with pytest.raises(xh.DataError, match=message):
        draws(fit, start=pd.DataFrame(columns))


def test_a_table_that_says_something_twice_is_refused(fit):
    wide = fit.model.data.observed.to_pandas()[-2:]
    with pytest.raises(xh.DataError, match="labelled by 'time', 'week_ending'"):
        draws(fit, start=wide.assign(week_ending=wide.index + pd.Timedelta(days=6)))
    with pytest.raises(xh.DataError, match="several columns named"):
        draws(fit, start=pd.concat([wide, wide], axis=1))
    with pytest.raises(xh.DataError, match="several columns named 'x'"):
        draws(fit, future=pd.DataFrame([[0, 1]] * 3, columns=["x", "x"]))


@pytest.mark.parametrize("steps", [[1, 2, 3], [1, 3, 2]])
def test_numbers_of_rows_are_not_silently_those_of_units(fit, steps):
    data = fit.model.data[["observed", "x"]].isel(unit=[0, 1, 2]).reset_coords(drop=True)
    numbered = data.assign_coords(unit=[1, 2, 3]).hhh4.model("x", None).fit()
    future = pd.DataFrame({"step": steps, "x": [0.5, 1, 2]})
    with pytest.warns(xh.DataWarning, match="step in future has the numbers of the units"):
        draws(numbered, future=future)
    assert outcome(numbered, future=future.rename(columns={"step": "unit"})) is not None
