import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import measles_data

import xhhh4 as xh


def draws(fit, future):
    return fit.forecast(3, future, n=50, seed=1).simulated


def test_values_by_group_go_to_its_units():
    ds = measles_data()
    fit = ds.hhh4.model("exposure(pop)", "exposure(Sprop)").fit()
    by_kind = xr.DataArray([0.01, 0.2], {"kind": ["county", "city"]})
    wanted = draws(fit, {"Sprop": by_kind.sel(kind=ds.kind)})
    assert_array_equal(draws(fit, {"Sprop": by_kind}), wanted)
    assert_array_equal(draws(fit, {"Sprop": by_kind.to_series()}), wanted)
    with pytest.raises(xh.DataError, match="city"):
        draws(fit, {"Sprop": by_kind[:1]})
    for doubtful in (by_kind.rename(kind="sort"), xr.DataArray([0.1, 0.2], {"month": [1, 2]})):
        with pytest.warns(xh.DataWarning, match="becomes a scenario for all units"):
            draws(fit, {"Sprop": doubtful})


def test_a_group_may_be_a_column_or_stand_beside_the_units():
    ds = measles_data()
    fit, times = ds.hhh4.model("exposure(pop)", "exposure(Sprop)").fit(), ds.time[66:68]
    by_kind = xr.DataArray([0.01, 0.2], {"kind": ["county", "city"]}, name="Sprop")
    in_time = by_kind.expand_dims(time=times.values).to_dataframe().reset_index()
    wanted = fit.moments(times, future={"Sprop": by_kind.sel(kind=ds.kind)})
    beside = xr.ones_like(ds["pop"])[::-1] * by_kind
    for future in (by_kind.to_dataframe().reset_index(), in_time, {"Sprop": beside}):
        assert_array_equal(fit.moments(times, future=future).predicted, wanted.predicted)
    with pytest.warns(xh.DataWarning, match="picked at one kind"):
        fit.moments(times, future={"Sprop": by_kind.sel(kind="city")})


def test_weights_may_be_changed_by_pairs_of_groups():
    ds = measles_data()
    ds = ds.assign(W=1.0 * (ds.hhh4.adjacency_order() == 1))
    fit, kinds = ds.hhh4.model("1", "1", "1", weights="W").fit(), ["county", "city"]
    cut = xr.DataArray([[1, 0.2], [0.5, 1]], {"source_kind": kinds, "kind": kinds})
    sources = xr.DataArray(ds.kind.values, {"source": ds.unit.values})
    spread = cut.sel(source_kind=sources, kind=ds.kind).reset_coords(drop=True)
    assert_array_equal(draws(fit, {"W": ds.W * cut}), draws(fit, {"W": ds.W * spread}))


def test_a_sweep_may_be_named_after_its_covariate():
    ds = measles_data().assign(contacts=("unit", np.ones(17, int)))
    fit = ds.hhh4.model("1", "exposure(contacts)").fit()
    sweep = xr.DataArray([1, 0.5], {"contacts": [1, 0.5]})
    assert fit.forecast(2, {"contacts": sweep}, n=5).sizes["contacts"] == 2


def stratified(ages, end):
    counts = np.random.default_rng(0).poisson(30, (20, 4, 3))
    ds = xr.Dataset(
        {
            "observed": (("time", "unit", "age"), counts),
            "tier": ("unit", ["open", "closed", "open", "closed"]),
            "cover": ("age", [0.2, 0.4, 0.6]),
        },
        {
            "time": pd.date_range("2024-01-01", periods=20, freq="7D"),
            "unit": list("ABCD"),
            "age": ages,
        },
    ).hhh4.stack_strata("age")
    return ds, ds.hhh4.model(end).fit()


def means(fit, future):
    return fit.moments(fit.model.data.time[-3:], future=future).predicted


@pytest.mark.parametrize("ages", [["0-14", "15-64", "65+"], [0, 15, 65], [0.0, 15.0, 65.0]])
@pytest.mark.parametrize("end", ["exposure(cover)", "C(age) + exposure(cover)"])
def test_strata_with_any_labels(ages, end):
    ds, fit = stratified(ages, end)
    table = pd.DataFrame({"age": ages, "cover": [0.1, 0.2, 0.3]})
    for future in (
        table,
        table.set_index("age").to_xarray(),
        table.merge(pd.Series(ds.time, name="time"), "cross"),
    ):
        assert_allclose(means(fit, future), means(fit, None) / 2)


@pytest.mark.parametrize("ages", [["0-14", "15-64", "65+"], [0, 15, 65]])
@pytest.mark.parametrize("end", ["exposure(cover)", "C(age) + exposure(cover)"])
def test_a_table_for_some_strata_is_not_taken_for_all(ages, end):
    ds, fit = stratified(ages, end)
    with pytest.raises(xh.DataError, match="lacks 2 ages"):
        means(fit, pd.DataFrame({"time": ds.time[-3:], "age": ages[-1], "cover": 0.9}))


def test_a_factor_is_changed_by_region():
    ds, fit = stratified([0, 15, 65], "tier")
    table = pd.DataFrame({"tier": ["closed", "open", "closed", "open"], "region": list("ABCD")})
    swapped = means(fit, {"tier": xr.where(ds.tier == "open", "closed", "open")})
    assert not np.allclose(swapped, means(fit, None))
    assert_allclose(means(fit, table), swapped)


def test_a_factor_that_labels_the_rows_is_pointed_out():
    _, fit = stratified([0, 15, 65], "tier + exposure(cover)")
    table = pd.DataFrame({"tier": ["closed", "open"], "cover": [0.1, 0.2]})
    with pytest.warns(xh.DataWarning, match="'tier' in future was taken to say which units"):
        found = means(fit, table)
    assert_allclose(found, means(fit, table.set_index("tier")))


def test_a_column_of_groups_under_another_name_is_not_read_as_weeks():
    _, fit = stratified(["a", "b", "c"], "exposure(cover)")
    with pytest.warns(xh.DataWarning, match="Each band of cover in future becomes a scenario"):
        draws(fit, pd.DataFrame({"band": ["a", "b", "c"], "cover": [0.1, 0.2, 0.3]}))


def test_a_sweep_is_one_for_all_variables():
    ds = measles_data().assign(contacts=("unit", np.ones(17)), open=("unit", np.arange(17) % 2))
    fit = ds.hhh4.model("open + exposure(pop)", "exposure(contacts)").fit()
    for dim in ("contacts", "open"):
        sweep = xr.DataArray([0.0, 1.0], {dim: [0, 1]})
        named, plain = (
            draws(fit, {"contacts": x, "open": x, "pop": ds["pop"] * (1 + x)})
            for x in (sweep, sweep.rename({dim: "share"}))
        )
        assert_array_equal(named, plain)


def test_columns_that_may_label_the_rows_are_pointed_out():
    ds, fit = stratified([0, 15, 65], "tier + exposure(cover)")
    with pytest.warns(xh.DataWarning, match="tier in future becomes the new value of all units"):
        means(fit, pd.DataFrame({"time": ds.time[-3:], "tier": "open", "cover": 0.5}))
    with pytest.warns(xh.DataWarning, match="'scenario' passed over"):
        means(fit, pd.DataFrame({"scenario": ["none", "mild", "strict"], "cover": [1, 0.5, 0.2]}))


def test_fractions_and_constants_can_be_labels():
    ages = np.resize([2.5, 10, 40], 17)
    ds = measles_data().assign(age=("unit", ages), state=("unit", np.full(17, 6)))
    fit = ds.hhh4.model("exposure(pop)").fit()
    table = pd.DataFrame({"age": [40, 2.5, 10], "pop": [3, 1, 2]})
    wanted = means(fit, {"pop": xr.DataArray(np.resize([1, 2, 3], 17), {"unit": ds.unit})})
    for future in (table, table.set_index("age")):
        assert_allclose(means(fit, future), wanted)
    with pytest.warns(xh.DataWarning, match="Each age of pop in future becomes a scenario"):
        draws(fit, table[1:].set_index("age"))
    with pytest.warns(xh.DataWarning, match="'age' passed over"):
        draws(fit, table.assign(age=10))
    with pytest.warns(xh.DataWarning, match="only state=6 was used"):
        found = means(fit, pd.DataFrame({"state": [36, 6], "pop": [9, 2]}).set_index("state"))
    assert_allclose(found, means(fit, {"pop": 2}))
    with pytest.warns(xh.DataWarning, match="'state' passed over"):
        means(fit, pd.DataFrame({"state": [36, 6, 48], "pop": [9, 2, 1]}))
    assert_allclose(means(fit, pd.DataFrame({"state": 6, "pop": [2, 2, 2]})), found)


def test_labels_match_in_either_precision():
    ds = measles_data().assign(share=("unit", np.resize(np.float32([0.1, 0.2, 0.3]), 17)))
    fit = ds.hhh4.model("exposure(pop)").fit()
    table = pd.DataFrame({"share": [0.1, 0.2, 0.3], "pop": [1, 2, 3]})
    for kind in (np.float32, str):
        assert_allclose(means(fit, table), means(fit, table.astype({"share": kind})))


def test_a_label_that_all_units_share_says_nothing():
    fit = measles_data().assign(country=("unit", ["DE"] * 17)).hhh4.model("exposure(pop)").fit()
    table = pd.DataFrame({"country": "DE", "pop": [1, 2, 3]})
    assert_allclose(means(fit, table), means(fit, table[["pop"]]))


def test_a_covariate_that_became_a_dim_is_pointed_out():
    ds = measles_data().assign(contacts=("time", np.ones(104)))
    fit = ds.hhh4.model("exposure(pop)", "exposure(contacts)").fit(ds.time[:70])
    swept = ds[["pop"]].expand_dims(contacts=[1, 0.5])
    for future in (xr.Dataset({"contacts": [0.5] * 3}), swept, {"pop": swept["pop"]}):
        with pytest.warns(xh.ModelWarning, match="'contacts' is a dim of future"):
            draws(fit, future)


def test_a_shared_label_may_stand_in_one_row_or_be_a_stratum():
    fit = measles_data().assign(country=("unit", ["DE"] * 17)).hhh4.model("exposure(pop)").fit()
    table = pd.DataFrame({"country": ["DE"], "pop": [2]})
    assert_allclose(means(fit, table), means(fit, {"pop": 2}))
    ds, _ = stratified(["a", "b", "c"], "1")
    fit = ds.isel(unit=ds.age.values == "a").hhh4.model("exposure(cover)").fit()
    table = pd.DataFrame({"age": "a", "cover": [1, 2, 3]})
    assert_allclose(means(fit, table), means(fit, table[["cover"]]))


@pytest.mark.parametrize("labels", [{"age_from": [0, 15, 65]}, {"share": [0.333, 0.667, 0.143]}])
def test_numbers_that_may_label_groups_are_not_passed_over_in_silence(labels):
    ds = measles_data().assign(
        age=("unit", np.resize([0, 15, 65], 17)),
        share=("unit", np.resize([1 / 3, 2 / 3, 1 / 7], 17)),
    )
    with pytest.warns(xh.DataWarning, match="read as consecutive times"):
        means(ds.hhh4.model("exposure(pop)").fit(), pd.DataFrame(labels | {"pop": [1, 2, 3]}))


def test_a_column_of_a_table_of_two_groups_is_pointed_out():
    _, fit = stratified([0, 15, 65], "exposure(cover)")
    column = pd.Series([0.1, 0.2, 0.3], pd.Index([0, 15, 65], name="age"))
    for name in ("open", ("cover", "open")):
        with pytest.warns(xh.DataWarning, match="picked at one tier"):
            means(fit, {"cover": column.rename(name)})


def test_a_table_filtered_to_some_units_is_pointed_out():
    ds, fit = stratified([0, 15, 65], "exposure(cover)")
    for name, label in (("Age", 65), ("district", ds.unit.values[0])):
        with pytest.warns(xh.DataWarning, match=f"{name} in future was passed over"):
            means(fit, pd.DataFrame({"time": ds.time[-3:], name: label, "cover": 0.5}))
