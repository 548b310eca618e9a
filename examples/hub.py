"""From a hub's target file to a checked submission.

    python examples/hub.py TARGET.csv LOCATIONS.csv TASKS.json "wk inc flu hosp" SUBMISSION.csv

The files are laid out like FluSight's: `date`, `location`, `value` and perhaps `as_of`; and
`location` and `population`. The target may be any of FluSight's on admissions. Without arguments it
runs on simulated data. `docs/real-time.md` has its scores.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xhhh4 as xh

NATION = "US"

# Before there are data, counts stay about level.
LEVEL = {"ar.1": (-0.05, 0.1)}
# One early or late winter should not dictate the next, so the calendar's effects are shrunk.
CALENDAR = {
    "ar.sin*": (0, 0.1),
    "ar.cos*": (0, 0.1),
    "ar.holiday*": (0, 0.3),
    "end.sin*": (0, 0.5),
    "end.cos*": (0, 0.5),
}
# Growth moves by 10 % a week in all places at once, and a move lasts a week or two; or by 15 %, for
# a month. These are on the scales of log(sd) and atanh(rho).
BRIEF = {"sd(epidemic.shocks)": (np.log(0.1), 0.2), "rho(epidemic.shocks)": (0.5, 0.3)}
LASTING = {"sd(epidemic.shocks)": (np.log(0.15), 0.05), "rho(epidemic.shocks)": (1.0, 0.1)}

# Each is wrong in another way, and their pool less than any. A member has its terms in ar, its
# priors, and further arguments of the model.
MEMBERS = {
    "one noisy week is not the trend": ("shocks()", BRIEF, {"lags": xh.FixedLag([0.7, 0.3])}),
    "growth slows at high incidence": (
        "shocks() + center(log1p(1e5 * lag(observed) / population))",
        BRIEF | {"ar.center*": (0, 0.05)},
        {},
    ),
    "a wave off the calendar goes on": ("shocks()", LASTING, {}),
    "each place has its own noise": ("1", {"overdisp*": (3, 1)}, {"overdisp_by": "unit"}),
}
# In fewer weeks, a rise is as likely a change in reporting, so none is carried on.
FEWEST_WEEKS = 4
# Where the latest week lacks less than this share, a nowcast adds more noise than it removes.
LARGE_DELAY = 0.1


def forecast(ds: xr.Dataset, horizon: int, n: int, seed: int) -> xr.Dataset:
    """`n` paths from weekly `observed` and `population`, and from `reported` if there is that."""
    if ds.sizes["time"] < FEWEST_WEEKS:
        level = ds.hhh4.model("1", "shocks()", family="negbin")
        priors = LASTING | {"rho(epidemic.shocks)": (0, 0.01)}
        fit = level.fit(fixed={"ar.1": 0, "end.1": np.log(0.1)}, priors=priors)
        return fit.forecast(horizon, n=n, seed=seed)
    end, calendar, priors = "ri() + exposure(population)", "", LEVEL
    # Less than a year cannot tell a season from a trend.
    if ds.sizes["time"] > 52:
        end += " + season(1)"
        calendar, priors = " + season(2) + holiday('12-25', steps=4)", LEVEL | CALENDAR
    generator, each = np.random.default_rng(seed), -(-n // len(MEMBERS))
    start, paths = nowcast_if_late(ds, each, generator), {}
    for name, (terms, own_priors, more) in MEMBERS.items():
        model = ds.hhh4.model(end, terms + calendar, family="negbin", **more)
        fit = model.fit(priors=priors | own_priors, starts=1)
        paths[name] = fit.forecast(horizon, n=each, seed=generator, start=start)
    return xh.pool(paths, seed=generator, n=n)


def nowcast_if_late(ds: xr.Dataset, n: int, seed: Any) -> xr.Dataset | None:
    if "reported" not in ds:
        return None
    nowcast = ds.hhh4.nowcast(n, seed)
    latest = nowcast.isel(time=-1).sum("unit")
    return nowcast if latest.reported < (1 - LARGE_DELAY) * latest.simulated.median() else None


def submission(ds: xr.Dataset, target: str, tasks: Any) -> pd.DataFrame:
    """The week after the data is horizon 0, as at FluSight."""
    options: dict[str, Any] = {"output_type": "pmf"} if "peak week" in target else {}
    if "rate change" in target:
        options = {"output_type": "pmf", "categories": trends(ds.population), "since": ds.time[-1]}
    paths = forecast(ds, horizon=40 if "peak" in target else 4, n=1000, seed=1)
    return paths.hhh4.to_hubverse(target, first_horizon=0, tasks=tasks, total=NATION, **options)


def trends(population: xr.DataArray) -> dict[str, Any]:
    """The change in admissions at which each of FluSight's categories begins, as of 2025."""
    people = xr.concat([population, population.sum().expand_dims(unit=[NATION])], "unit")
    stable, large = (
        np.ceil(np.maximum(xr.DataArray(rates, {"horizon": range(4)}) * people / 1e5, 10))
        for rates in ([0.3, 0.5, 0.7, 1], [1.7, 3, 4, 5])
    )
    return {
        "large_decrease": -np.inf,
        "decrease": 1 - large,
        "stable": 1 - stable,
        "increase": stable,
        "large_increase": large,
    }


def read(target_file: str, locations_file: str) -> xr.Dataset:
    columns = {"time": "date", "unit": "location", "count": "value"}
    if "as_of" in pd.read_csv(target_file, nrows=0):
        columns["as_of"] = "as_of"
    ds = xh.read_counts(target_file, **columns, label="end")
    # The nation's forecast is the sum of the paths of its parts.
    ds = ds.drop_sel(unit=NATION, errors="ignore")
    people = pd.read_csv(locations_file, dtype={"location": str}).set_index("location").population
    return ds.assign(population=("unit", people[ds.unit.values].to_numpy()))


def simulated() -> xr.Dataset:
    """Two winters in five places, whose growth shares a shock."""
    generator = np.random.default_rng(1)
    saturdays = pd.date_range(end="2025-01-04", periods=110, freq="7D")
    people, counts, shock = np.array([5, 1, 7, 3, 39]) * 1e6, [np.full(5, 50)], 0.0
    background = np.array([20, 1, 5, 12, 30])
    for day in saturdays[1:]:
        shock = 0.5 * shock + generator.normal(0, 0.08)
        growth = np.exp(-0.1 + 0.2 * np.cos(2 * np.pi * (day.day_of_year - 320) / 365) + shock)
        mean = growth * counts[-1] + background
        counts.append(generator.poisson(generator.gamma(30, mean / 30)))
    return xr.Dataset(
        {"observed": (("time", "unit"), counts), "population": ("unit", people)},
        {"time": ("time", saturdays, {"label": "end"}), "unit": ["01", "02", "04", "05", "06"]},
    )


if __name__ == "__main__":
    if len(sys.argv) == 6:
        target_file, locations_file, tasks, target, out = sys.argv[1:]
        table = submission(read(target_file, locations_file), target, tasks)
        table.to_csv(out, index=False)
        print(f"Wrote {len(table):,} rows to {out}. All of them agree with {tasks}.")
    elif len(sys.argv) == 1:
        print("No files were given, so these data are simulated, and no hub's rules are checked.")
        table = submission(simulated(), "wk inc flu hosp", None)
        print(table[(table.location == NATION) & (table.output_type_id == 0.5)].to_string())
    else:
        sys.exit(__doc__)
