"""Simulated monthly counts with all that the random and penalised terms describe."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

ROWS, COLUMNS, MONTHS = 3, 4, 72


@cache
def panel(islands=False):
    """Twelve units in four regions. With `islands`, the map has two parts and a lone unit."""
    generator, units = np.random.default_rng(7), ROWS * COLUMNS
    names = [f"u{k:02}" for k in range(units)]
    row, column = np.divmod(np.arange(units), COLUMNS)
    year, month = np.divmod(np.arange(MONTHS), 12)
    x = generator.normal(size=(MONTHS, units))
    log_rate = (
        2.5
        + 0.3 * (row - 1)
        + generator.normal(0, 0.3, units)
        + generator.normal(0, 0.3, (6, 1))[year]
        + generator.normal(0, 0.25, (6, COLUMNS))[year][:, column]
        + generator.normal(0, 0.15, (6, units))[year]
        + 0.5 * np.sin(2 * np.pi * (month[:, None] + column) / 12)
        + generator.normal(0.1, 0.15, units) * x
        + 0.3 * np.cos(1.5 * x)
    )
    y = np.full((MONTHS, units), 15)
    for t in range(1, MONTHS):
        mean = np.exp(log_rate[t]) + 0.25 * y[t - 1]
        y[t] = generator.poisson(generator.gamma(20, mean / 20))
    ds = xr.Dataset(
        {
            "observed": (("time", "unit"), y),
            "x": (("time", "unit"), x),
            "region": ("unit", [f"r{k}" for k in column]),
        },
        {"time": pd.date_range("2011-01-01", periods=MONTHS, freq="MS"), "unit": names},
    )
    adjacent = np.abs(row - row[:, None]) + np.abs(column - column[:, None]) == 1
    if islands:
        part = np.where(np.arange(units) == 0, 2, column // 2)
        adjacent &= part == part[:, None]
    return ds.hhh4.with_neighbours(xr.DataArray(adjacent, {"source": names, "unit": names}))


@cache
def panel_fit(end, ar=None, islands=False):
    return panel(islands).hhh4.model(end, ar, family="negbin").fit()
