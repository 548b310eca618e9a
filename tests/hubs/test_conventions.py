"""Hubs' ways of naming targets, dates and classes, where another reading is possible."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xhhh4 as xh

SATURDAYS = pd.date_range(end="2025-03-01", periods=30, freq="7D")
COUNTS = xr.Dataset(
    {"observed": (("time", "unit"), np.random.default_rng(1).poisson(20, (30, 1)))},
    {"time": SATURDAYS, "unit": ["A"]},
)
MEAN = {"mean": {"output_type_id": {"required": None}, "value": {"type": "double"}}}


@pytest.fixture(scope="module")
def paths():
    return COUNTS.hhh4.model("1").fit().forecast(3, n=100, seed=1)


def hub(target, outputs=MEAN, metadata=None, **changed):
    ids = {"origin_date": ["2025-03-01"], "target": [target], "location": ["A"]}
    ids |= {"horizon": [1, 2, 3]} | changed
    described = {"target_id": target, "target_keys": {"target": [target]}} | (metadata or {})
    group = {
        "task_ids": {name: {"required": None, "optional": x} for name, x in ids.items()},
        "output_type": outputs,
        "target_metadata": [described],
    }
    return {"rounds": [{"round_id": "origin_date", "model_tasks": [group]}]}


def means(paths, target, metadata, **options):
    tasks = hub(target, metadata=metadata)
    return paths.hhh4.to_hubverse(target, output_type="mean", tasks=tasks, **options).value


@pytest.mark.parametrize(
    "metadata",
    [
        {"target_id": "cum hosp"},
        {"target_name": "Total new admissions since 1 October", "description": "Cumulative"},
    ],
)
def test_any_of_the_hubs_texts_may_name_the_kind(paths, metadata):
    wanted = paths.simulated.mean("sample").values.cumsum()
    assert_allclose(means(paths, "hosp", metadata, since="2025-03-08"), wanted)


@pytest.mark.parametrize(
    ("target", "metadata", "options"),
    [
        ("inc hosp", {"description": "Cumulative admissions"}, {}),
        ("hosp", {"target_name": "Admissions since 1 October"}, {}),
        (
            "hosp",
            {"target_name": "New cases", "description": "Cumulative"},
            {"since": "2025-03-08"},
        ),
    ],
)
def test_texts_that_disagree_are_pointed_out(paths, target, metadata, options):
    with pytest.warns(xh.DataWarning, match="Say which it is with kind="):
        means(paths, target, metadata, **options)
    means(paths, target, metadata, kind="incident")
    means(paths, "inc hosp", {"description": "Weekly (not cumulative) admissions"})


@pytest.mark.parametrize("output_type", ["pmf", "cdf"])
@pytest.mark.parametrize("days_before", [0, 3, 6])
def test_any_of_its_days_may_name_the_week_of_a_peak(paths, output_type, days_before):
    ids = list((paths.get_index("time") - pd.Timedelta(days=days_before)).astype(str))
    outputs = {output_type: {"output_type_id": {"required": ids}, "value": {"type": "double"}}}
    tasks = hub("peak week", outputs, horizon=None)
    table = paths.hhh4.to_hubverse("peak week", output_type=output_type, tasks=tasks)
    chances = np.bincount(paths.simulated.values.argmax(1).ravel()) / 100
    assert_allclose(table.value, chances if output_type == "pmf" else chances.cumsum())


def test_intervals_have_an_upper_end(paths):
    counts = paths.simulated.values[:, 0, 0]
    classes = ["[0,18)", "[18,22]", "(22,Inf)"]
    table = paths.hhh4.to_hubverse(output_type="cdf", categories=classes)
    assert_allclose(table.value[:3], [(counts < 18).mean(), (counts <= 22).mean(), 1])
    paths.hhh4.to_hubverse(output_type="pmf", categories=[*classes[:2], "(22,1000)"])
    for with_gap in (classes[:2], classes[::2]):
        with pytest.warns(xh.DataWarning, match="also got the values above it"):
            paths.hhh4.to_hubverse(output_type="pmf", categories=with_gap)


def test_counts_do_not_pass_for_changes():
    run = COUNTS.hhh4.model("1").fit().simulate(50, SATURDAYS[-3:], seed=1)
    read = xh.read_hubverse(run.hhh4.to_hubverse("wk change", since=SATURDAYS[-4]))
    with pytest.warns(xh.DataWarning, match="is of a change"):
        read.hhh4.with_observed(COUNTS)
    changes = COUNTS.observed - COUNTS.observed.values[-4]
    assert read.hhh4.with_observed(changes).hhh4.scores("wis").wis.max() < 15


def test_an_origin_on_a_sunday_begins_the_first_week(paths):
    tasks = hub("inc hosp", origin_date=["2025-03-02"])
    table = paths.hhh4.to_hubverse(
        "inc hosp", output_type="mean", tasks=tasks, reference_date="2025-03-02", first_horizon=1
    )
    with pytest.warns(xh.DataWarning, match="rounds are on Sundays"):
        assert (xh.read_hubverse(table, step="week").time.values == paths.time.values).all()
    renamed = table.rename(columns={"origin_date": "reference_date"})
    assert xh.read_hubverse(renamed, step="week").time[0, 0] == np.datetime64("2025-03-09")


@pytest.mark.parametrize(("target", "since"), [("cum", "2025-03-23"), ("change", "2025-03-16")])
def test_a_start_after_the_paths_is_refused(paths, target, since):
    with pytest.raises(xh.DataError, match="leaves no step"):
        paths.hhh4.to_hubverse(target, since=since)


def test_a_peak_may_have_the_horizon_na_and_a_type_is_written_once(paths):
    tasks = hub("peak", horizon=["NA"])
    table = paths.hhh4.to_hubverse(
        "peak", output_type=["mean", "mean"], tasks=tasks, since="2025-03-08"
    )
    assert_allclose(xh.read_hubverse(table).predicted, paths.simulated.max("time").mean())
