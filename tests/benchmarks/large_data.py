"""Data larger than the memory that they may take. Temporary files need 5 GB of disk."""

import tempfile

import dask.array
import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from measure import forget_peak, peak_gb, row, seconds
from support import influenza_data, influenza_fit

import xhhh4 as xh


def ensemble():
    lazy = influenza_fit("B2").simulate(
        70_000, influenza_data().time[312:], seed=1, chunks={"sample": 500}
    )
    with tempfile.TemporaryDirectory() as folder:
        writing = seconds(lambda: lazy.to_zarr(folder, mode="w", zarr_format=2))[0]
        stored = xr.open_zarr(folder)
        reading, (levels, scores) = seconds(
            lambda: (
                stored.hhh4.quantiles([0.05, 0.5, 0.95]).compute(),
                stored.hhh4.scores("rps").compute(),
            )
        )
    assert levels.notnull().all()
    assert scores.rps.notnull().all()
    workload = f"an ensemble of {lazy.simulated.nbytes / 1e9:.1f} GB"
    row(
        workload,
        f"to zarr {writing:.0f} s, quantiles and scores {reading:.0f} s",
        "2 GB",
        peak_gb() < 2,
    )


def tiling(count, bounds):
    """A Dataset of irregular polygons with some hundred vertices each."""
    points = np.random.default_rng(1).uniform(bounds[:2], bounds[2:], (count, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(points)))
    cells = shapely.segmentize(shapely.intersection(cells, shapely.box(*bounds)), 0.02)
    return geopandas.GeoDataFrame({"id": [f"u{k}" for k in range(count)]}, geometry=cells, crs=4326)


def field():
    days = pd.date_range("2011-01-03", periods=7 * 520)
    coords = {"time": days, "lat": np.linspace(60, 35, 501), "lon": np.linspace(-5, 25, 601)}
    noise = dask.array.random.default_rng(1).random(
        (days.size, 501, 601), np.float32, chunks=(50, -1, -1)
    )
    shapes = tiling(1000, (-5, 35, 25, 60))
    ds = xr.Dataset(coords={"time": days[::7], "unit": list(shapes["id"])}).hhh4.with_geometry(
        shapes
    )
    with tempfile.TemporaryDirectory() as folder:
        xr.DataArray(noise, coords, name="x").to_netcdf(f"{folder}/field.nc")
        forget_peak()
        with xr.open_dataarray(f"{folder}/field.nc", chunks={"time": 50}) as stored:
            took, result = seconds(lambda: ds.hhh4.with_gridded(stored).x.compute())
    assert abs(result.mean() - 0.5) < 1e-3
    assert result.notnull().all()
    row(
        f"a field of {noise.nbytes / 1e9:.1f} GB to 1,000 units",
        f"{took:.0f} s",
        "1.5 GB",
        peak_gb() < 1.5,
    )


def long_table():
    index = pd.MultiIndex.from_product(
        [
            pd.date_range("2001-01-01", periods=1000, freq="7D").astype(str),
            [f"{k:05}" for k in range(5000)],
        ],
        names=["date", "district"],
    )
    table = pd.DataFrame({"cases": np.random.default_rng(1).poisson(5, index.size)}, index)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table.sample(frac=1, random_state=1).to_csv(file.name)
        layout = xh.guess_layout(file.name)
        calls = {
            "pandas": lambda: pd.read_csv(file.name),
            "with a Layout": lambda: xh.read_counts(file.name, layout=layout),
            "by guessing": lambda: xh.read_counts(file.name),
        }
        # They take turns, so that all meet the same load.
        taken = np.median([[seconds(call)[0] for call in calls.values()] for _ in range(9)], 0)
        assert (calls["with a Layout"]().observed.values.ravel() == table["cases"]).all()
    for way, ours, limit in zip(list(calls)[1:], taken[1:], (2, 3)):
        row(
            f"reading 5 million rows {way}",
            f"{ours / taken[0]:.1f} x pandas.read_csv ({ours:.2f} s)",
            f"{limit} x",
            ours <= limit * taken[0],
        )


def polygons():
    shapes = tiling(3000, (-120, 25, -70, 50))
    bare = xr.Dataset(coords={"unit": list(shapes["id"])})
    took = seconds(lambda: bare.hhh4.with_geometry(shapes).hhh4.with_neighbours())[0]
    row("map and neighbours of 3,000 polygons", f"{took:.1f} s", "a few seconds", took < 5)
