"""Simulated releases of counts that come in late."""

import numpy as np
import pandas as pd
import xarray as xr


def releases(shares=(0.6, 0.9, 0.97), levels=(5, 50, 500, 2000), times=80, seed=1, step="7D"):
    """A release for each time. `shares` are in after each delay, give or take, for all units."""
    generator, dates = (
        np.random.default_rng(seed),
        pd.date_range("2023-01-02", periods=times, freq=step),
    )
    wave = np.exp(np.sin(np.arange(times) / 5))
    final = generator.poisson(wave[:, None] * levels)
    by_delay = [final]
    for share, later in zip(shares[::-1], [1, *shares[:0:-1]]):
        kept = (share / later) ** generator.lognormal(0, 0.25, (times, 1))
        by_delay.insert(0, generator.binomial(by_delay[0], kept))
    delay = np.arange(times)[:, None] - np.arange(times)
    reported = np.array(by_delay, float)[delay.clip(0, len(shares)), np.arange(times)]
    reported[delay < 0] = np.nan
    return xr.Dataset(
        {"observed": (("time", "unit"), final), "reported": (("as_of", "time", "unit"), reported)},
        {
            "time": dates,
            "as_of": dates + pd.Timedelta("10D"),
            "unit": [f"u{k}" for k in range(len(levels))],
        },
    )
