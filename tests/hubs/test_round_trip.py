import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from support import no_compute

import xhhh4 as xh

LEVELS = [0.025, 0.5, 0.975]


@pytest.fixture(scope="module")
def counts():
    values = np.random.default_rng(1).poisson(20, (30, 2))
    time = pd.date_range(end="2025-01-25", periods=30, freq="7D")
    return xr.Dataset(
        {"observed": (("time", "unit"), values)}, {"time": time, "unit": ["01", "02"]}
    )


def paths_at(counts, mean, **more):
    fit = counts.isel(time=slice(-3)).hhh4.model("1").fit(fixed={"end.1": np.log(mean)})
    return fit.forecast(2, n=400, seed=1, **more)


def tasks(locations):
    ids = {
        "origin_date": ["2025-01-11"],
        "target": ["cases"],
        "horizon": [0, 1],
        "location": locations,
    }
    quantile = {"output_type_id": {"required": LEVELS}, "value": {"type": "double", "minimum": 0}}
    group = {
        "task_ids": {name: {"required": None, "optional": v} for name, v in ids.items()},
        "output_type": {"quantile": quantile},
    }
    return {"rounds": [{"round_id": "origin_date", "model_tasks": [group]}]}


def test_tasks_set_the_columns_and_the_total_sums_paths(counts):
    paths = paths_at(counts, 20)
    table = paths.hhh4.to_hubverse(
        "cases", first_horizon=0, tasks=tasks(["01", "02", "US"]), total="US"
    )
    assert list(table)[:4] == ["origin_date", "target", "horizon", "location"]
    wanted = paths.sum("unit").hhh4.quantiles(LEVELS).transpose("time", "quantile")
    assert_array_equal(table[table.location == "US"].value, wanted.values.ravel())


def test_rows_that_the_hub_would_reject_are_named(counts):
    with pytest.raises(xh.DataError, match="02"):
        paths_at(counts, 20).hhh4.to_hubverse("cases", first_horizon=0, tasks=tasks(["01"]))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_submissions_score_as_their_paths_did(counts, tmp_path, suffix):
    members = {"team-good": paths_at(counts, 20), "team-high": paths_at(counts, 60)}
    for name, paths in members.items():
        write = getattr(paths.hhh4.to_hubverse("cases"), f"to_{suffix}")
        write(tmp_path / f"2025-01-04-{name}.{suffix}", index=False)
    models = xh.read_hubverse(tmp_path).hhh4.with_observed(counts)
    for log in (False, True):
        scores = models.hhh4.scores("wis", log=log).wis
        own = {
            name: paths.hhh4.with_observed(counts).hhh4.scores("wis", log=log).wis
            for name, paths in members.items()
        }
        assert_allclose(scores.sel(model="team-high").squeeze(), own["team-high"])
        skill = xh.relative_skill(scores, baseline="team-high")
        assert_allclose(skill, [own["team-good"].sum() / own["team-high"].sum(), 1])
        assert_allclose(xh.relative_skill(own, baseline="team-high"), skill)
    covered = models.hhh4.coverage([0.98]).groupby("model").mean(...)
    assert_array_equal(covered, [1, 0])
    assert len(models.hhh4.plot.coverage().lines) >= 2
    pyplot.close("all")


def test_log_scores_are_those_of_log_counts(counts):
    paths = paths_at(counts, 30).hhh4.with_observed(counts)
    levels = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
    error = np.log1p(paths.observed) - np.log1p(paths.hhh4.quantiles(levels))
    wanted = 2 * np.maximum(error * error["quantile"], error * (error["quantile"] - 1))
    assert_allclose(paths.hhh4.scores("wis", log=True).wis, wanted.mean("quantile"))


def test_a_pool_keeps_whole_paths_and_stays_lazy(counts):
    members = {m: paths_at(counts, m, chunks={"sample": 100}) for m in (2, 200)}
    with no_compute():
        pooled = xh.pool(members, weights={2: 3, 200: 1}, seed=1)
    high = (pooled.simulated > 50).mean(["time", "unit"]).values
    assert set(high) == {0, 1}
    assert high.mean() == 0.25


@pytest.mark.parametrize(
    "members",
    [
        lambda p: (p.isel(time=0), p.isel(time=1)),
        lambda p: (p.isel(unit=0), p.isel(unit=1)),
        lambda p: (p.sum("unit"), p.isel(unit=0)),
        lambda p: (p.isel(time=[1]), p.hhh4.aggregate(steps=2)),
    ],
)
def test_other_targets_are_neither_pooled_nor_compared(counts, members):
    pair = dict(zip("ab", members(paths_at(counts, 20).hhh4.with_observed(counts))))
    with pytest.raises(xh.DataError, match="other times"):
        xh.pool(pair)
    with pytest.raises(xh.DataError, match="other times"):
        xh.relative_skill({k: p.hhh4.scores("wis").wis for k, p in pair.items()}, "a")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"output_type_id": lambda t: 100 * t.output_type_id}, "between 0 and 1"),
        ({"output_type_id": lambda t: 1 - t.output_type_id}, "fall as the level rises"),
        ({"value": "many"}, "'value' must hold numbers"),
        ({"horizon": "next"}, "'horizon' must hold numbers"),
    ],
)
def test_broken_tables_are_refused(counts, change, message):
    with pytest.raises(xh.DataError, match=message):
        xh.read_hubverse(paths_at(counts, 20).hhh4.to_hubverse().assign(**change))


def test_a_model_with_fewer_levels_is_named(counts):
    export = paths_at(counts, 20).hhh4.to_hubverse
    with pytest.warns(xh.DataWarning, match="'few' lack"):
        xh.read_hubverse([export(model_id="all"), export(levels=LEVELS, model_id="few")])


def test_a_checked_table_doubts_another_round_and_a_partial_total(counts):
    late = paths_at(counts.isel(time=slice(-1)), 20)
    with pytest.warns(xh.DataWarning, match="not seem to be for the round of 2025-01-11"):
        late.hhh4.to_hubverse(
            "cases", tasks=tasks(["01", "02"]), reference_date="2025-01-11", first_horizon=0
        )
    with pytest.warns(xh.DataWarning, match="sum of 2 units, without the hub's '04'"):
        paths_at(counts, 20).hhh4.to_hubverse(
            "cases", tasks=tasks(["01", "02", "04", "US"]), first_horizon=0, total="US"
        )


def test_quantiles_are_neither_merged_nor_summed_over_further_tasks(counts):
    table = paths_at(counts, 20).hhh4.to_hubverse()
    models = xh.read_hubverse(pd.concat([table.assign(age=age) for age in ("old", "young")]))
    with pytest.raises(xh.DataError, match="cannot be summed"):
        models.assign(state=("unit", ["a", "a"])).hhh4.aggregate(by="state")
    with pytest.warns(xh.DataWarning, match="given to every 'age'"):
        models = models.hhh4.with_observed(counts)
    with pytest.raises(xh.DataError, match="summed or averaged"):
        models.sum("age").hhh4.scores()
    assert models.sel(age="old").hhh4.scores().wis.notnull().all()


def test_one_week_is_not_taken_for_the_total_of_two(counts):
    total = paths_at(counts, 20).hhh4.aggregate(steps=2)
    with pytest.raises(xh.DataError, match="periods of another length"):
        total.hhh4.with_observed(counts.isel(time=[-2]))
    both = counts.isel(time=[-3, -2])
    scored = total.hhh4.with_observed(both.hhh4.aggregate(steps=2))
    assert_array_equal(scored.observed[0], both.observed.sum("time"))


def test_aggregated_backtests_can_be_pooled(counts):
    fit = counts.assign_coords(state=("unit", ["a", "a"])).hhh4.model("1").fit()
    run = fit.backtest(counts.time[20:22], 2, n=10, seed=1).hhh4.aggregate(by="state")
    assert xh.pool({"a": run, "b": run}, seed=1).hhh4.scores().rps.notnull().all()


def test_skill_is_not_drawn_against_a_reference_for_other_cells(counts):
    run = counts.hhh4.model("1").fit().backtest(counts.time[20:22], 2, n=10, seed=1)
    with pytest.raises(xh.DataError, match="has the dims"):
        run.hhh4.plot.skill(reference=run.sum("unit"))


def test_skill_over_other_quantile_levels_is_doubted(counts):
    paths = paths_at(counts, 20).hhh4.with_observed(counts)
    few = paths.hhh4.quantiles(LEVELS).to_dataset().assign(observed=paths.observed)
    wis = {name: ds.hhh4.scores("wis").wis for name, ds in {"all": paths, "few": few}.items()}
    with pytest.warns(xh.DataWarning, match=r"other quantile levels \(3 and 23"):
        xh.relative_skill(wis, baseline="all")
    with pytest.warns(xh.DataWarning, match="other quantile levels"):
        xh.permutation_test(*wis.values())
    with pytest.warns(xh.DataWarning, match="wis and wis on the log scale"):
        xh.permutation_test(wis["all"], paths.hhh4.scores("wis", log=True).wis)


@pytest.mark.parametrize("weeks", [2, 3])
def test_one_horizon_of_several_weeks_keeps_its_period(counts, weeks):
    fit = counts.isel(time=slice(24)).hhh4.model("1").fit()
    total = fit.forecast(weeks, n=50, seed=1).hhh4.aggregate(steps=weeks)
    read = xh.read_hubverse(total.hhh4.to_hubverse("cases"))
    with pytest.raises(xh.DataError, match="periods of another length"):
        read.hhh4.with_observed(counts)
    observed = read.hhh4.with_observed(counts.hhh4.aggregate(steps=weeks)).observed
    assert_array_equal(observed.values.ravel(), counts.observed[24 : 24 + weeks].sum("time"))
    with pytest.warns(xh.DataWarning, match="will be misread"):
        total.hhh4.to_hubverse("cases", first_horizon=0)


def test_one_week_that_looks_like_a_fortnight_is_pointed_out(counts):
    week = counts.hhh4.model("1").fit().forecast(1, n=50, seed=1)
    week.hhh4.to_hubverse("cases", reference_date="2025-01-27", first_horizon=1)
    with pytest.warns(xh.DataWarning, match="will be misread"):
        week.hhh4.to_hubverse("cases", reference_date="2025-01-18", first_horizon=1)


def test_a_pool_may_take_all_paths_of_its_members(counts):
    members = {mean: paths_at(counts, mean) for mean in (2, 200)}
    pooled = xh.pool(members, n=800)
    assert pooled.simulated.sum() == sum(paths.simulated.sum() for paths in members.values())
    with pytest.raises(xh.DataError, match="'2' has too few paths"):
        xh.pool(members, n=801)
