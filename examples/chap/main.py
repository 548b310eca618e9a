"""A model for CHAP, the platform that runs climate and health models on DHIS2.

    python main.py train TRAIN.csv MODEL
    python main.py predict MODEL HISTORIC.csv FUTURE.csv OUT.csv

The tables have `time_period`, `location`, `disease_cases` (except the future one) and covariates,
by week or by month. `docs/climate.md` says how to run it under CHAP.
"""

import sys

import pandas as pd
import xarray as xr

import xhhh4 as xh

WEATHER = ["rainfall", "mean_temperature"]
SAMPLES = 1000
# They keep a fit to a single year from chasing noise, and hardly matter with several.
PRIORS = {
    "end.sin*": (0, 1),
    "end.cos*": (0, 1),
    "ar.1": (-1, 1),
    "overdisp": (1, 2),
}
WEATHER_PRIOR = {"end.crossbasis*": (0, 0.1)}


def read(*paths: str) -> xr.Dataset:
    """Tables as one Dataset. A count without a row is missing, and a covariate is the nearest."""
    table = pd.concat([pd.read_csv(path, dtype=str, keep_default_na=False) for path in paths])
    covariates = [name for name in (*WEATHER, "population") if name in table]
    ds = xh.read_counts(
        table,
        time="time_period",
        unit="location",
        count="disease_cases",
        covariates=["time_period", *covariates],
        absent="missing",
        cumulative=False,
    )
    timed = [name for name in covariates if "time" in ds[name].dims]
    ds = ds.assign(ds[timed].interpolate_na("time", method="nearest", fill_value="extrapolate"))
    # A location without any value takes the others' mean, and an empty column is as good as none.
    ds = ds.assign(
        {x: ds[x].fillna(ds[x].mean("unit")) for x in covariates if "unit" in ds[x].dims}
    )
    return ds.drop_vars([name for name in covariates if ds[name].isnull().all()])


def train(train_data: str, model: str) -> None:
    ds = read(train_data)
    # About two months of weeks, or three of months.
    max_lag = 3 if ds.get_index("time").diff().min().days > 7 else 8
    weather = [x for x in WEATHER if x in ds and "time" in ds[x].dims and ds[x].std("time").any()]
    terms = ["ri()" if ds.sizes["unit"] > 1 else "1", "season(1)"]
    terms += [f"crossbasis(scale({x}), {max_lag}, df=1, lag_df=2)" for x in weather]
    terms += ["exposure(population)"] if "population" in ds else []
    priors = PRIORS | (WEATHER_PRIOR if weather else {})
    fit = ds.hhh4.model(" + ".join(terms), ar="1", family="negbin").fit(priors=priors)
    fit.save(model)


def predict(model: str, historic_data: str, future_data: str, out_file: str) -> None:
    # The history may be longer than the training data, and a refit takes milliseconds.
    ds = read(historic_data, future_data)
    fit = xh.load_fit(model).update(ds)
    paths = fit.forecast(until=ds.time[-1], n=SAMPLES, seed=1, parameter_uncertainty=True)
    # Months such as 201910 were read as numbers.
    periods = ds.time_period.astype(str).str.replace(r"\.0$", "")
    draws = paths.simulated.assign_coords(time_period=periods).rename(unit="location")
    table = draws.to_dataframe().pivot_table("simulated", ["time_period", "location"], "sample")
    wanted = pd.read_csv(future_data, dtype=str, keep_default_na=False)[["time_period", "location"]]
    table.loc[pd.MultiIndex.from_frame(wanted)].add_prefix("sample_").to_csv(out_file)


if __name__ == "__main__":
    commands = {("train", 2): train, ("predict", 4): predict}
    name, *arguments = sys.argv[1:] or [""]
    if (name, len(arguments)) not in commands:
        sys.exit(__doc__)
    commands[name, len(arguments)](*arguments)
