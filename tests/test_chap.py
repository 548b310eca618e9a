"""Runs the model of examples/chap as CHAP does, on simulated tables in CHAP's layout."""

import re
import runpy
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT

FOLDER = ROOT / "examples" / "chap"
PERIODS = {
    "weeks": pd.period_range("2019-01-07", periods=130, freq="W").astype(str),
    "numbered weeks": pd.date_range("2019-01-07", periods=130, freq="7D")
    .strftime("%GW%V")
    .str.replace("W0", "W"),
    "months": pd.period_range("2012-01", periods=130, freq="M").astype(str),
    "numbered months": pd.period_range("2012-01", periods=130, freq="M").strftime("%Y%m"),
}


def run(command, monkeypatch, **files):
    line = re.search(rf"command: python (main.py {command} .*)", (FOLDER / "MLproject").read_text())
    monkeypatch.setattr(sys, "argv", shlex.split(line[1].format(**files)))
    runpy.run_path(str(FOLDER / "main.py"), run_name="__main__")


def simulated(periods, locations):
    generator = np.random.default_rng(1)
    cells = pd.MultiIndex.from_product([locations, periods], names=["location", "time_period"])
    table = cells.to_frame(index=False).assign(
        rainfall=generator.gamma(2, 1, cells.size),
        mean_temperature=generator.normal(298, 2, cells.size),
        population=np.repeat(1e5 * 2.0 ** np.arange(len(locations)), len(periods)),
    )
    table["step"] = table.groupby("location").cumcount()
    level = np.repeat(np.exp(generator.normal(0, 0.5, len(locations))), len(periods))
    table["mean"] = 4e-4 * table.population * level * np.exp(0.05 * (table.mean_temperature - 298))
    return table.assign(disease_cases=generator.poisson(generator.gamma(20, table["mean"] / 20)))


@pytest.mark.filterwarnings("ignore:The paths set out from")
@pytest.mark.parametrize(
    ("periods", "locations", "lacking"),
    [
        ("weeks", ["a", "NA", "c"], []),
        ("numbered weeks", ["01", "02", "10"], []),
        ("months", ["a"], []),
        ("numbered months", ["a", "b", "c"], ["rainfall", "mean_temperature"]),
    ],
)
def test_every_future_row_is_predicted_despite_gaps(
    periods, locations, lacking, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    whole = simulated(PERIODS[periods], locations).drop(columns=lacking)
    future = whole[whole.step >= 127].sample(frac=1, random_state=0)
    # A period is absent, a recent row too, and the last period's counts have not come in.
    past = whole[(whole.step < 127) & (whole.step != 40) & (whole.index != 124)]
    past = past.assign(disease_cases=past.disease_cases.where(past.step < 126))
    for name, table in {"train": past[past.step < 110], "historic": past}.items():
        table.drop(columns=["step", "mean"]).to_csv(f"{name}.csv")
    future.drop(columns=["step", "mean", "disease_cases"]).to_csv("future.csv")

    run("train", monkeypatch, train_data="train.csv", model="model")
    files = {"historic_data": "historic.csv", "future_data": "future.csv", "out_file": "out.csv"}
    run("predict", monkeypatch, model="model", **files)

    labels = ["time_period", "location"]
    out = pd.read_csv("out.csv", dtype=dict.fromkeys(labels, str), keep_default_na=False)
    assert list(out) == [*labels, *(f"sample_{k}" for k in range(1000))]
    assert out[labels].to_numpy().tolist() == future[labels].to_numpy().tolist()
    np.testing.assert_allclose(out.drop(columns=labels).mean(axis=1), future["mean"], rtol=0.35)


@pytest.mark.parametrize("rainfall", [np.nan, 0.0, "a"], ids=["empty", "constant", "one place"])
def test_useless_weather_is_left_out_or_filled(rainfall, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = simulated(PERIODS["months"], ["a", "b", "c"])
    table["rainfall"] = table.rainfall.where(table.location != "a") if rainfall == "a" else rainfall
    table[table.step < 127].to_csv("past.csv")
    (future := table[table.step >= 127]).drop(columns="disease_cases").to_csv("future.csv")
    run("train", monkeypatch, train_data="past.csv", model="model")
    files = {"historic_data": "past.csv", "future_data": "future.csv", "out_file": "out.csv"}
    run("predict", monkeypatch, model="model", **files)
    means = pd.read_csv("out.csv").filter(like="sample").mean(axis=1)
    np.testing.assert_allclose(means, future["mean"], rtol=0.35)
