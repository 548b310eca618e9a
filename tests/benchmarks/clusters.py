"""Thirty years of a climate ensemble on 400 units, from a zarr store on two small workers."""

import tempfile
import time
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client
from measure import peak_gb, row

import xhhh4  # noqa: F401

LEVELS = [0.05, 0.5, 0.95]
PATHS = 20


def climate_fit(freq, period):
    """Ten years of 20 x 20 units whose cases follow the temperature."""
    generator, steps = np.random.default_rng(1), 10 * round(period)
    times = pd.date_range(end="2019-12-31", periods=steps, freq=freq)
    season = np.sin(2 * np.pi * np.arange(steps) / period)[:, None, None]
    temperature = season + 0.3 * generator.normal(size=(steps, 20, 20))
    level, counts = generator.normal(1.5, 0.4, (20, 20)), [np.full((20, 20), 8)]
    for now in temperature[:-1]:
        around = sum(np.roll(counts[-1], k, axis) for k in (-1, 1) for axis in (0, 1))
        mean = np.exp(level + 0.4 * now) + 0.4 * counts[-1] + 0.03 * around
        counts.append(generator.negative_binomial(10, 10 / (10 + mean)))
    dims = ("time", "y", "x")
    grid = xr.Dataset(
        {"observed": (dims, np.array(counts)), "temperature": (dims, temperature)},
        {"time": times, "y": np.arange(20.0), "x": np.arange(20.0)},
    )
    ds = grid.hhh4.stack_grid(("y", "x"), connectivity=4)
    return ds.hhh4.model("ri() + lag(temperature)", "1", "1", family="negbin").fit()


def write_members(path, members, units, steps, freq, period):
    times = xr.date_range("2020-01-01", periods=steps, freq=freq, calendar="noleap")
    shape = (members, steps, len(units))
    noise = dask.array.random.default_rng(2).normal(0, 0.3, shape, chunks=(1, -1, -1))
    course = np.sin(2 * np.pi * np.arange(steps) / period) + np.linspace(0, 1, steps)
    values = (noise + course[:, None]).astype(np.float32)
    labels = {"member": np.arange(members), "time": times, "unit": units}
    xr.DataArray(values, labels, name="temperature").to_zarr(path, zarr_format=2)


def projected(fit, store, members, steps, over, out):
    """Seconds, and the highest peak of a worker. The cluster is new, so that is this run's."""
    options = {"memory_limit": "1GB", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        workers, began = set(client.nthreads()), time.perf_counter()
        future = xr.open_zarr(store).isel(member=slice(members))
        paths = fit.forecast(steps, future, n=PATHS, seed=1, chunks="auto")
        paths.hhh4.quantiles(LEVELS, over=over).to_zarr(out, mode="w", zarr_format=2)
        taken = time.perf_counter() - began
        assert set(client.nthreads()) == workers, "a worker was restarted"
        assert np.isfinite(xr.open_zarr(out).quantiles[..., -1, :]).all()
        return taken, max(client.run(peak_gb).values())


def projection(name, freq, period, few):
    fit, steps = climate_fit(freq, period), 30 * round(period)
    fit.forecast(1, n=2, chunks=1).hhh4.quantiles(0.5).compute()
    with tempfile.TemporaryDirectory() as folder:
        store, out = Path(folder) / "members.zarr", Path(folder) / "quantiles.zarr"
        units = fit.model.data.unit.values.astype(object)
        write_members(store, 10 * few, units, steps, "MS" if period == 12 else "7D", period)
        for kind, over in (("of each member", ()), ("over all members", "member")):
            (short, low), (long, high) = (
                projected(fit, store, members, steps, over, out) for members in (few, 10 * few)
            )
            row(
                f"{name}, quantiles {kind}: {few:,} and {10 * few:,} members",
                f"{high / low:.2f} x the peak ({low:.2f} GB, {high:.2f} GB); "
                f"{short:.0f} s, {long:.0f} s",
                "1.33 x",
                high <= 4 / 3 * low,
                memory=high,
            )


def monthly_projection():
    projection("months", "MS", 12, 100)


def weekly_projection():
    projection("weeks", "W-MON", 52.1775, 10)
