"""A climate-and-health study, from a gridded field to attributable cases and a forecast.

The map is that of Weser-Ems. The temperatures, their forecast and the counts are all SIMULATED, so
each answer can be set beside the truth.

Usage: python examples/climate.py [folder for the figure]
"""

import sys
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot

import xhhh4 as xh

matplotlib.use("Agg")
generator = np.random.default_rng(1)
REFERENCE = 10.0  # °C
# The true effect: nothing up to the reference, and then a rise that is spread over these lags.
LAG_SHARES = {1: 0.25, 2: 0.35, 3: 0.25, 4: 0.15}
TRANSMISSION = {"ar": "1", "ne": "1", "weights": xh.Adjacency(normalize=True), "family": "negbin"}


def true_curve(t2m: xr.DataArray) -> xr.DataArray:
    return 0.004 * (t2m - REFERENCE).clip(min=0) ** 2


def simulated_field(days: pd.DatetimeIndex) -> xr.DataArray:
    """Daily temperatures in °C, laid out as reanalyses are: latitude descends."""
    coords = {
        "valid_time": days,
        "latitude": np.arange(54.5, 51.5, -0.25),
        "longitude": np.arange(6, 9.5, 0.25),
    }
    field = xr.DataArray(0.0, coords, list(coords))
    season = 9 - 8 * np.cos(2 * np.pi * (field.valid_time.dt.dayofyear - 20) / 365.25)
    weather = np.convolve(generator.normal(0, 1, days.size + 9), np.ones(10), "valid")
    field = field + season + xr.DataArray(weather, dims="valid_time") - 1.5 * (field.latitude - 53)
    return field.rename("t2m")


def true_fit(ds: xr.Dataset) -> xh.Fit:
    """The model that the counts are drawn from, with a level for each region and year."""
    lagged = " + ".join(
        f"{share}*0.004*maximum(lag(t2m, {lag}) - {REFERENCE}, 0)^2"
        for lag, share in LAG_SHARES.items()
    )
    end = f"1 + exposure(population_fraction * level * exp({lagged}))"
    fixed = {"end.1": 5.0, "ar.1": -1.0, "ne.1": -2.0, "overdisp": 0.05}
    return ds.hhh4.model(end, **TRANSMISSION).fit(fixed=fixed)


# 1. The data. The field stays on disk until its weekly means by district are computed.
weeks = pd.date_range("2016-01-04", "2023-07-31", freq="7D")
past, ahead = weeks[:-6], weeks[-6:]
districts = xh.datasets.load("measles_weser_ems")[["population_fraction"]]
north = districts.hhh4.to_geodataframe().representative_point().y
districts["region"] = "unit", pd.qcut(north, 3, ["south", "middle", "north"]).to_numpy(str)
with tempfile.TemporaryDirectory() as scratch:
    simulated_field(pd.date_range(past[0], ahead[0])).to_netcdf(f"{scratch}/t2m.nc")
    with xr.open_dataarray(f"{scratch}/t2m.nc", chunks={"valid_time": 364}) as field:
        ds = districts.assign_coords(time=past).hhh4.with_gridded(field).compute()

# Counts drawn from known parameters stand in for surveillance data.
cells = {"year": np.unique(past.year), "region": np.unique(ds.region)}
levels = xr.DataArray(generator.lognormal(0, 0.2, (8, 3)), cells)
ds["level"] = levels.sel(year=ds.time.dt.year, region=ds.region).drop_vars(cells)
ds["observed"] = xr.full_like(ds.t2m, 15, int)
drawn = true_fit(ds).simulate(1, seed=1).simulated[0]
ds["observed"].loc[drawn.time] = drawn.values

# 2. The model: a curve in temperature over six weeks of lags, beside the season and the years.
BASE = "ri(by=['region', 'year']) + season(1) + exposure(population_fraction)"
CANDIDATES = {
    "no weather": BASE,
    "linear, lag 2": f"{BASE} + lag(t2m, 2)",
    "cross-basis": f"{BASE} + crossbasis(t2m, 6, df=4, lag_df=4)",
}
models = {name: ds.hhh4.model(end, **TRANSMISSION) for name, end in CANDIDATES.items()}
fit = models["cross-basis"].fit()
print("All data are simulated. The true sd is 0.2.", fit.variances().round(3), sep="\n")

# 3. How much, and how late.
curve = fit.effect("t2m", at=[5.0, 15.0, 20.0], reference=REFERENCE)
ratios = np.exp(curve[["estimate", "lower", "upper"]].assign(truth=true_curve(curve.t2m)))
print(
    f"\nRate ratios against {REFERENCE} °C, over all lags", ratios.to_dataframe().round(2), sep="\n"
)

# 4. How many cases are due to the weeks above the reference, with the cases that they caused.
mild = ds.t2m.clip(max=REFERENCE)
heat = fit.attributable("t2m", mild)
direct = fit.attributable("t2m", mild, onward=False)
truth = true_fit(ds).attributable("t2m", mild)
print(
    f"\nAttributable: {heat.fraction:.1%} ({heat.lower:.1%} to {heat.upper:.1%}), truly "
    f"{truth.fraction:.1%}. Without onward transmission: {direct.fraction:.1%}."
)

# 5. Does the weather help to predict a year that the fit has not seen? Smaller is better.
year, scores = ds.time.dt.year, {}
for name, model in models.items():
    # All candidates are scored on the same weeks, those that have six before them.
    usable = ds.time >= past[6]
    left_out = [
        model.fit(usable & (year != each)).one_step_ahead(usable & (year == each), "final")
        for each in np.unique(year)
    ]
    scores[name] = (
        xr.concat([p.hhh4.scores(["logs", "rps"]) for p in left_out], "time").mean().to_pandas()
    )
print("\nOne week ahead, leaving out each year", pd.DataFrame(scores).T.round(3), sep="\n")

# 6. A forecast from five members of a weather ensemble, and its chance of passing a usual summer.
days = pd.date_range(ahead[0], periods=7 * ahead.size)
ensemble = xr.concat([simulated_field(days) for _ in range(5)], "member")
future = districts.assign_coords(time=ahead).hhh4.with_gridded(ensemble)
forecast = fit.forecast(ahead.size, future, n=400, seed=1, parameter_uncertainty=True)
usual = ds.observed.groupby("time.month").quantile(0.75)

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "climate-figures")
folder.mkdir(parents=True, exist_ok=True)
figure, axes = pyplot.subplots(2, 3, figsize=(14, 8), layout="constrained")
figure.suptitle("Simulated temperatures and counts")
fit.plot.effect("t2m", reference=REFERENCE, ax=axes[0, 0])
fit.plot.effect("t2m", at=[15.0, 20.0], reference=REFERENCE, by_lag=True, ax=axes[0, 1])
fit.plot.effect("t2m", reference=REFERENCE, by_lag=True, ax=axes[0, 2])
ds.hhh4.plot.map(values=heat.cases.sum("time"), label="Cases attributable to heat", ax=axes[1, 0])
forecast.hhh4.plot.fan(total=True, ax=axes[1, 1])
forecast.hhh4.plot.exceedance(usual, ahead[-1], ax=axes[1, 2])
figure.savefig(folder / "study.png", dpi=150)
print(f"\nThe figure is in {folder}.")
