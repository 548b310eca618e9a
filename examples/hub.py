"""From a hub's target file to a checked submission.

    python examples/hub.py TARGET.csv LOCATIONS.csv TASKS.json "wk inc flu hosp" SUBMISSION.csv

The files are laid out like FluSight's: `date`, `location` and `value`, and `location` and
`population`. Without arguments it runs on simulated data. `docs/real-time.md` has its scores.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xhhh4 as xh

NATION = "US"

# Before there are data: counts stay about level, growth moves by 10 % a week, and a move lasts a
# week or two. The last two are on the scales of log(sd) and atanh(rho).
PRIORS = {
    "ar.1": (-0.05, 0.1),
    "sd(epidemic.shocks)": (np.log(0.1), 0.2),
    "rho(epidemic.shocks)": (0.5, 0.3),
}
# One early or late winter should not dictate the next, so the calendar's effects are shrunk.
CALENDAR_PRIORS = {
    "ar.sin*": (0, 0.1),
    "ar.cos*": (0, 0.1),
    "ar.holiday*": (0, 0.3),
    "end.sin*": (0, 0.5),
    "end.cos*": (0, 0.5),
}
# The latest week is incomplete, by a share that is not known yet: half-normal, on the log scale.
LATE_REPORTS = 0.05


def forecast(ds: xr.Dataset, horizon: int, n: int, seed: int) -> xr.Dataset:
    """`n` paths from weekly `observed` and `population`."""
    end, ar, priors = "ri() + exposure(population)", "1 + shocks()", PRIORS
    # Less than a year cannot tell a season from a trend.
    if ds.sizes["time"] > 52:
        end += " + season(1)"
        ar += " + season(2) + holiday('12-25', steps=4)"
        priors = PRIORS | CALENDAR_PRIORS
    fit = ds.hhh4.model(end, ar, family="negbin").fit(priors=priors, starts=1)

    late = np.abs(np.random.default_rng(seed).normal(0, LATE_REPORTS, n))
    latest = ds.observed.isel(time=[-1]) * xr.DataArray(np.exp(late), dims="sample")
    return fit.forecast(horizon, n=n, seed=seed, start=latest.round())


def submission(ds: xr.Dataset, target: str, tasks: Any) -> pd.DataFrame:
    """The week after the data is horizon 0, as at FluSight."""
    paths = forecast(ds, horizon=4, n=1000, seed=1)
    return paths.hhh4.to_hubverse(target, first_horizon=0, tasks=tasks, total=NATION)


def read(target_file: str, locations_file: str) -> xr.Dataset:
    ds = xh.read_counts(target_file, time="date", unit="location", count="value", label="end")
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
