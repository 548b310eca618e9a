"""Sums, peaks and changes along paths, every output type, and the ways that hubs describe them."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xhhh4 as xh

SATURDAYS = pd.date_range(end="2025-03-01", periods=70, freq="7D")
COUNTS = xr.Dataset(
    {"observed": (("time", "unit"), np.random.default_rng(1).poisson([20, 30], (70, 2)))},
    {"time": SATURDAYS, "unit": ["A", "B"]},
)
AHEAD = ["2025-03-08", "2025-03-15", "2025-03-22"]
SEASON = ["2025-02-15", "2025-02-22", "2025-03-01", *AHEAD]


@pytest.fixture(scope="module")
def fit():
    return COUNTS.hhh4.model("by_unit(1)").fit()


@pytest.fixture(scope="module")
def paths(fit):
    return fit.forecast(3, n=40, seed=1)


def output(name, ids=None, **rule):
    own = {"output_type_id": {"required": ids}, "value": {"type": "double", "minimum": 0}}
    if name == "sample":
        own["output_type_id_params"] = {"type": "integer", "max_samples_per_task": 10}
    return {name: own | rule}


def group(target="inc hosp", outputs=None, metadata=None, **changed):
    ids = {"origin_date": ["2025-03-01"], "target": [target], "horizon": [1, 2, 3]}
    ids |= {"location": ["A", "B", "all"]} | changed
    return {
        "task_ids": {
            k: {"required": None, "optional": v or None} for k, v in ids.items() if v is not None
        },
        "output_type": outputs or output("quantile", [0.25, 0.5, 0.75]),
        "target_metadata": [
            {"target_id": target, "target_keys": {"target": [target]}} | (metadata or {})
        ],
    }


def hub(*groups, round_id="origin_date"):
    return {
        "rounds": [{"round_id_from_variable": True, "round_id": round_id, "model_tasks": groups}]
    }


def samples(table):
    """On (sample, time, unit), with the total last."""
    read = xh.read_hubverse(table).simulated
    read = read.squeeze([dim for dim in ("model", "reference_date") if read.sizes[dim] == 1])
    return read.transpose(..., "sample", *["horizon"] * ("horizon" in read.dims), "unit").values


def with_total(counts):
    return np.concatenate([counts, counts.sum(-1, keepdims=True)], -1)


def written(paths, target, **options):
    return samples(paths.hhh4.to_hubverse(target, output_type="sample", total="all", **options))


@pytest.mark.parametrize("since", ["2025-02-16", "2025-02-22", pd.Timestamp("2025-02-19")])
def test_a_cumulative_target_adds_the_counts_since_its_start(paths, since):
    wanted = paths.simulated.values.cumsum(1) + COUNTS.observed.values[-2:].sum(0)
    assert_array_equal(written(paths, "cum hosp", since=since), with_total(wanted))


def test_without_a_start_a_warning_says_from_when_it_counts(paths):
    with pytest.warns(xh.DataWarning, match="along each path from 2025-03-02 on"):
        assert_array_equal(written(paths, "cum hosp"), with_total(paths.simulated.values.cumsum(1)))
    assert_array_equal(
        written(paths, "cum hosp", kind="incident"), with_total(paths.simulated.values)
    )


def test_a_start_within_the_paths_leaves_out_the_steps_before(paths):
    wanted = paths.simulated.values[:, 1:].cumsum(1)
    assert_array_equal(written(paths, "cum hosp", since=AHEAD[1]), with_total(wanted))


def test_counts_beyond_the_history_must_be_given(paths):
    with pytest.raises(xh.DataError, match="lacks '2023-11-04'.*counts="):
        written(paths, "cum hosp", since=SATURDAYS[0])
    found = written(paths, "cum hosp", since=SATURDAYS[0], counts=COUNTS.isel(unit=[1, 0]))
    assert_array_equal(
        found, with_total(paths.simulated.values.cumsum(1) + COUNTS.observed.values.sum(0))
    )
    gap = COUNTS.where((COUNTS.time != SATURDAYS[3]) | (COUNTS.unit == "A"))
    with pytest.raises(xh.DataError, match="some of 'B' are missing"):
        written(paths, "cum hosp", since=SATURDAYS[0], counts=gap)


def test_each_origin_of_a_backtest_adds_its_own_past(fit):
    run = fit.backtest(SATURDAYS[[60, 63]], 2, n=5, seed=1)
    before = np.array([COUNTS.observed[58 : k + 1].sum("time") for k in (60, 63)])
    found = written(run, "cum hosp", since=SATURDAYS[58], counts=COUNTS)
    assert_array_equal(found, with_total(run.simulated.values.cumsum(2) + before[:, None, None]))
    peaks = written(run, "peak hosp", since=SATURDAYS[60], counts=COUNTS)[0, :, 0]
    assert_array_equal(
        peaks, np.maximum(run.simulated[0, :, :, 0].max("horizon"), COUNTS.observed[60, 0])
    )


def test_months_are_summed_by_the_calendar():
    months = pd.date_range(end="2025-02-28", periods=70, freq="ME")
    run = COUNTS.assign_coords(time=months).hhh4.model("1").fit().forecast(2, n=5, seed=1)
    wanted = run.simulated.values.cumsum(1) + COUNTS.observed.values[-3:].sum(0)
    assert_array_equal(written(run, "cum hosp", since="2024-12-01"), with_total(wanted))


def test_each_path_adds_the_counts_that_it_set_out_from(fit):
    start = COUNTS.observed[-1:] + xr.DataArray([0, 100, 500], dims="sample")
    run = xh.pool(
        {"a": fit.forecast(3, n=40, seed=1, start=start), "b": fit.forecast(3, n=40, seed=2)},
        seed=1,
    )
    last = run.start.transpose("sample", ...).values
    assert {*(last - COUNTS.observed.values[-1]).ravel()} == {0, 100, 500}
    wanted = run.simulated.values.cumsum(1) + last + COUNTS.observed.values[-2]
    assert_array_equal(written(run, "cum hosp", since=SATURDAYS[-2]), with_total(wanted))
    changes = with_total(run.simulated.values - last)
    assert_array_equal(written(run, "hosp change", since=SATURDAYS[-1]), changes)
    summed = run.sum("unit").hhh4.to_hubverse(
        "hosp change", output_type="sample", since=SATURDAYS[-1]
    )
    assert_array_equal(samples(summed), changes[..., 2:])


def test_a_change_may_be_measured_from_a_step_of_the_paths(paths):
    counts = with_total(paths.simulated.values)
    assert_array_equal(written(paths, "hosp change", since=AHEAD[0]), counts[:, 1:] - counts[:, :1])


PEAKS = hub(
    group("peak inc hosp", output("sample"), horizon=[]),
    group("peak week inc hosp", output("pmf", SEASON), {"target_type": "date"}, horizon=[]),
)


def test_peaks_span_the_season_that_the_hub_lists(fit):
    longer = fit.forecast(5, n=10, seed=1)
    season = np.concatenate([np.tile(COUNTS.observed[-3:], (10, 1, 1)), longer.simulated[:, :3]], 1)
    season = with_total(season)
    assert_array_equal(written(longer, "peak inc hosp", tasks=PEAKS), season.max(1))
    table = longer.hhh4.to_hubverse(
        "peak week inc hosp", output_type="pmf", tasks=PEAKS, total="all"
    )
    assert table.horizon.isna().all()
    chances = xh.read_hubverse(table).pmf.squeeze()
    assert list(chances.category.values) == SEASON
    assert_allclose(chances, (season.argmax(1)[..., None] == np.arange(6)).mean(0))


def test_paths_that_end_before_the_season_are_pointed_out(paths):
    with pytest.warns(xh.DataWarning, match="until='2025-03-22'"):
        written(paths.isel(time=slice(2)), "peak inc hosp", tasks=PEAKS)


def test_a_sum_without_a_horizon_is_that_of_the_whole_path(paths):
    tasks = hub(group("size", output("sample"), {"target_name": "Cumulative cases"}, horizon=[]))
    ten = paths.isel(sample=slice(10))
    assert_array_equal(
        written(ten, "size", tasks=tasks, since=AHEAD[0]), with_total(ten.simulated.values.sum(1))
    )


def test_classes_may_begin_elsewhere_for_each_unit_and_horizon(paths):
    bound = xr.DataArray([[1, 2, 4.5], [3, 5, 8]], {"unit": ["B", "A"], "horizon": [0, 1, 2]})
    table = paths.hhh4.to_hubverse(
        "rate change",
        output_type="pmf",
        categories={"down": -np.inf, "stable": -bound, "up": bound},
        since="2025-03-01",
        first_horizon=0,
    )
    chances = xh.read_hubverse(table).pmf.squeeze().sel(unit="B", horizon=2)
    change = paths.simulated[:, 2, 1] - COUNTS.observed[-1, 1]
    assert_allclose(
        chances, [(change < -4.5).mean(), (abs(change) < 4.5).mean(), (change > 4.5).mean()]
    )


def test_exact_distributions_give_exact_probabilities(fit):
    step = fit.one_step_ahead(SATURDAYS[-1:], "final")
    law = scipy.stats.poisson(step.predicted[0, 0].item())
    tasks = hub(
        group(
            outputs=output("pmf", ["[0,15)", "[15,22]", "(22,Inf)"])
            | output("cdf", [15, 22])
            | output("mean"),
            origin_date=["2025-02-22"],
        )
    )
    table = step.hhh4.to_hubverse("inc hosp", output_type=["pmf", "cdf", "mean"], tasks=tasks)
    pmf = np.diff([0, *law.cdf([14, 22]), 1])
    assert_allclose(table.value[table.location == "A"], [*pmf, *law.cdf([15, 22]), law.mean()])


def test_a_target_may_be_spread_over_groups(paths):
    tasks = hub(
        group(outputs=output("sample")),
        group(horizon=[1]),
        group(outputs=output("quantile", [0.5]), horizon=[1, 2, 3]),
    )
    table = paths.hhh4.to_hubverse("inc hosp", output_type=["quantile", "sample"], tasks=tasks)
    sizes = table.groupby(["output_type", "horizon"]).size()
    assert list(sizes) == [6, 2, 2, 20, 20, 20]
    with pytest.raises(xh.DataError, match="have a horizon that it lacks: '3'"):
        paths.hhh4.to_hubverse("inc hosp", tasks=hub(group(horizon=[1]), group(horizon=[2])))


def test_rounds_that_are_named_by_text(paths):
    tasks = hub(group(origin_date=None, round_id=["w1", "w2"]), round_id="round_id")
    with pytest.raises(xh.DataError, match="round_id="):
        paths.hhh4.to_hubverse("inc hosp", tasks=tasks)
    tables = [paths.hhh4.to_hubverse("inc hosp", tasks=tasks, round_id=x) for x in ("w1", "w2")]
    assert xh.read_hubverse(tables).quantiles.dims == (
        "model",
        "horizon",
        "unit",
        "round_id",
        "quantile",
    )
    each = [
        {
            "round_id_from_variable": False,
            "round_id": name,
            "model_tasks": [group(origin_date=None, outputs=output("quantile", levels))],
        }
        for name, levels in (("w1", [0.5]), ("w2", [0.1, 0.9]))
    ]
    with pytest.raises(xh.DataError, match="rounds 'w1', 'w2'. Choose"):
        paths.hhh4.to_hubverse("inc hosp", tasks={"rounds": each})
    assert len(paths.hhh4.to_hubverse("inc hosp", tasks={"rounds": each}, round_id="w2")) == 12


@pytest.mark.filterwarnings("ignore::xhhh4.DataWarning")
@given(
    st.sampled_from(["inc hosp", "cum hosp", "peak hosp"]),
    st.sampled_from(["quantile", "sample", "median", "mean", "cdf", "pmf"]),
    st.sampled_from(["origin_date", "due", "round_id"]),
    st.sampled_from([(True, True), (True, False), (False, True)]),
    st.sampled_from(["frame", "csv", "parquet"]),
)
def test_whatever_is_written_can_be_read(paths, tmp_path_factory, target, kind, rounds, has, form):
    is_peak = target == "peak hosp"
    ids = {"origin_date": None, rounds: ["w1" if rounds == "round_id" else "2025-03-01"]}
    ids["horizon"] = ([] if is_peak else [1, 2, 3]) if has[0] else None
    ids["target_date"] = ([] if is_peak else AHEAD) if has[1] else None
    own = {"quantile": [0.1, 0.9], "cdf": [20, 50], "pmf": [0, 25]}.get(kind)
    tasks = hub(group(target, output(kind, own), **ids), round_id=rounds)
    source = table = paths.hhh4.to_hubverse(target, output_type=kind, tasks=tasks)
    if form != "frame":
        source = tmp_path_factory.mktemp("hub") / f"model.{form}"
        getattr(table, f"to_{form}")(source, index=False)
    read = xh.read_hubverse(source)
    assert_allclose(next(iter(read.data_vars.values())).values.ravel(), table.value)
    assert list(read.get("horizon", [])) == ([] if is_peak else [1, 2, 3])
    if not is_peak and (has[1] or rounds != "round_id"):
        assert_array_equal(read.time.values.ravel(), pd.to_datetime(AHEAD))


def test_a_table_without_target_dates_says_what_it_assumes(paths):
    table = paths.hhh4.to_hubverse("inc hosp", tasks=hub(group()))
    with pytest.warns(xh.DataWarning, match="taken for a week"):
        xh.read_hubverse(table)
    for step, last in (("day", "2025-03-04"), ("month", "2025-06-30")):
        assert xh.read_hubverse(table, step=step).time[0, -1] == np.datetime64(last)


def test_weekly_counts_do_not_pass_for_cumulative_ones(fit):
    table = fit.simulate(5, SATURDAYS[-3:], seed=1).hhh4.to_hubverse(
        "cum hosp", since=SATURDAYS[-9]
    )
    read = xh.read_hubverse(pd.read_csv(io.StringIO(table.to_csv(index=False))))
    read.hhh4.with_observed(COUNTS.observed[-9:].cumsum("time"))
    with pytest.warns(xh.DataWarning, match="cumulative target"):
        read.hhh4.with_observed(COUNTS)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("inc hosp", {"since": "2025-01-04"}, "choose kind="),
        ("inc hosp", {"kind": "sum"}, "not an option"),
        ("inc hosp", {"categories": [1]}, "only with output_type"),
        ("inc hosp", {"round_id": "w1"}, "needs tasks="),
        ("inc hosp", {"output_type": "pmf"}, "needs categories="),
        ("inc hosp", {"output_type": "pmf", "categories": [25, 30]}, "below the first category"),
        ("inc hosp", {"output_type": "cdf", "categories": [30, 25]}, "must not fall"),
        ("inc hosp", {"output_type": "pmf", "categories": ["low"]}, "'low' has no bound"),
        ("inc hosp", {"output_type": "mean", "tasks": hub(group())}, "takes no mean"),
        ("cum hosp", {"since": 3}, "is no date"),
        ("cum hosp", {"since": "2025-01-04", "counts": COUNTS.sum("unit")}, "counts has the dims"),
        ("peak week hosp", {}, "written as 'pmf' or 'cdf'"),
        ("peak hosp", {"since": "2026-01-01"}, "outside the season"),
    ],
)
def test_refusals(paths, target, options, message):
    with pytest.raises(xh.DataError, match=message):
        paths.hhh4.to_hubverse(target, **options)


def test_sums_need_whole_paths(fit, paths):
    with pytest.raises(xh.DataError, match="needs paths\\. Use"):
        fit.one_step_ahead(SATURDAYS[-2:], "final").hhh4.to_hubverse("cum hosp")
    with pytest.raises(xh.DataError, match="consecutive times"):
        paths.isel(time=[0, 2]).hhh4.to_hubverse("cum hosp")
