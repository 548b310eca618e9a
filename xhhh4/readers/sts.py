"""Reading the `sts` objects of R's surveillance package."""

import datetime
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import without_constant_dims
from xhhh4.errors import DataError, DataWarning, listed, suggestion, warn
from xhhh4.maps.geometry import valid_shapes
from xhhh4.maps.joining import with_geometry
from xhhh4.maps.neighbours import write_graph


def read_sts(path: str | os.PathLike[str], name: str | None = None) -> xr.Dataset:
    """Read an `sts` object from an ``.RData`` or ``.rds`` file, without R.

    Parameters
    ----------
    path
        The file.
    name
        Which object to read, if the file has several.

    Returns
    -------
    xarray.Dataset
        `observed`; R's ``population()`` as `population_fraction` if it sums to 1 and else as
        `population`; R's ``neighbourhood()`` as the matrix `neighbourhood`, and as the graph if it
        holds adjacency orders; and the map with its columns. Where R has only a start and a
        frequency, weeks are dated in steps of seven days from the first ISO week.
    """
    sts = _only_sts(_objects(Path(path).expanduser()), name)
    counts = _numbers(sts.observed)
    labels = _column_names(sts.observed) or [f"observed{k + 1}" for k in range(counts.shape[1])]
    frequency = float(sts.freq[0])
    attrs = {"steps_per_year": int(frequency) if frequency.is_integer() else frequency}
    observed = counts if np.isnan(counts).any() or (counts % 1).any() else counts.astype(np.int64)
    ds = xr.Dataset(
        {"observed": (("time", "unit"), observed)},
        {"time": ("time", _times(sts, len(counts)), attrs), "unit": np.array(labels)},
    )
    population = _numbers(sts.populationFrac)
    if population.shape == counts.shape and not np.isnan(population).all():
        variable = "population_fraction" if np.allclose(population.sum(1), 1) else "population"
        ds[variable] = without_constant_dims(population, np.ones(counts.shape, dtype=bool))
    ds = _with_neighbourhood(ds, _numbers(sts.neighbourhood))
    return _with_map(ds, sts.map) if len(getattr(sts.map, "polygons", ())) else ds


def _objects(path: Path) -> dict[str, Any]:
    import rdata

    data = path.read_bytes()
    try:
        # rdata warns of every R class for which it has no constructor.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(data, extension=path.suffix.lower())
            content = rdata.conversion.convert(parsed)
    except Exception as error:  # the parser has no error type of its own
        raise DataError(
            f"{path} cannot be read as an R data file ({error!r}). In R, write the sts object "
            "alone with saveRDS()."
        ) from error
    return {str(k): v for k, v in content.items()} if isinstance(content, dict) else {"": content}


def _only_sts(objects: dict[str, Any], name: str | None) -> Any:
    found = {key: value for key, value in objects.items() if hasattr(value, "populationFrac")}
    if not found:
        raise DataError(
            "The file holds no sts object. In R, make one with sts() or disProg2sts() and save it."
        )
    if name is None and len(found) > 1:
        raise DataError(f"The file has the sts objects {listed(found, 12)}. Choose with name=.")
    if name is not None and name not in found and "" not in found:
        raise DataError(f"The file has no sts object {name!r}. {suggestion(name, found)}")
    return found.get(name or "", next(iter(found.values())))


def _numbers(matrix: Any) -> np.ndarray:
    """R's missing integers and logicals arrive masked."""
    values = matrix.data if isinstance(matrix, xr.DataArray) else matrix
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _column_names(matrix: Any) -> list[str]:
    if not isinstance(matrix, xr.DataArray) or matrix.dims[1] not in matrix.coords:
        return []
    return [str(name) for name in matrix[matrix.dims[1]].values]


def _times(sts: Any, length: int) -> np.ndarray:
    if sts.epochAsDate[0]:
        return np.asarray(sts.epoch).astype(np.int64).astype("M8[D]").astype("M8[ns]")
    frequency, (year, first) = float(sts.freq[0]), (int(value) for value in sts.start)
    steps = np.arange(length) + first - 1
    if 1700 < year < 2200 and frequency in (1, 2, 3, 4, 6, 12):
        return (np.datetime64(f"{year}-01") + steps * int(12 / frequency)).astype("M8[ns]")
    if 1700 < year < 2200 and frequency in (13, 26, 52, 365):
        monday = datetime.date.fromisocalendar(year, 1, 1)
        origin = np.datetime64(f"{year}-01-01" if frequency == 365 else monday)
        return (origin + steps * int(365 // frequency)).astype("M8[ns]")
    return np.arange(1, length + 1)


def _with_neighbourhood(ds: xr.Dataset, matrix: np.ndarray) -> xr.Dataset:
    if matrix.shape != (ds.sizes["unit"],) * 2 or not np.nan_to_num(matrix).any():
        return ds
    ds = ds.assign(neighbourhood=(("source", "unit"), matrix))
    ds = ds.assign_coords(source=ds["unit"].values)
    holds_orders = (
        np.array_equal(matrix, matrix.T) and not (matrix % 1).any() and (matrix == 1).any()
    )
    return write_graph(ds, *np.nonzero(matrix == 1)) if holds_orders else ds


def _with_map(ds: xr.Dataset, spatial: Any) -> xr.Dataset:
    import geopandas

    labels = [str(area.ID[0]) for area in spatial.polygons]
    if not set(ds["unit"].values) <= set(labels):
        warn("The map lacks some units and was left out. Add one with with_geometry.", DataWarning)
        return ds
    columns = getattr(spatial, "data", None)
    table = columns.reset_index(drop=True) if isinstance(columns, pd.DataFrame) else None
    projection = spatial.proj4string.projargs[0]
    crs = str(projection) if isinstance(projection, str) and projection else None
    shapes = [_shape(area.Polygons) for area in spatial.polygons]
    frame = geopandas.GeoDataFrame(table, geometry=shapes, crs=crs)
    return with_geometry(ds, frame.assign(_label=labels), "_label", "drop")


def _shape(rings: list[Any]) -> Any:
    """R lists rings flat, so nesting is restored from the largest to the smallest."""
    import shapely

    polygons = valid_shapes([shapely.Polygon(_numbers(ring.coords)) for ring in rings])
    shape = shapely.Polygon()
    for k in np.argsort(-shapely.area(polygons)):
        shape = shape.difference(polygons[k]) if rings[k].hole[0] else shape.union(polygons[k])
    return shape
