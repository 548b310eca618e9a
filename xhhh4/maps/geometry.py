"""The map: attaching it, reading it back, and finding neighbours on it.

The `geometry` coordinate holds hexadecimal WKB and has the CRS as an attribute, because plain
strings survive every xarray operation and file format. Each shape also names its CRS by an SRID,
since `concat` keeps the attributes of its first Dataset only. A coordinate of shapely's objects, as
xvec has it, is read as a map too.
"""

import zlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import GEOMETRY, NEIGHBOURS, map_name, stated_crs
from xhhh4.errors import DataError, check_choice, listed
from xhhh4.maps import cf
from xhhh4.maps.neighbours import edges_of, names_units, report_islands, write_graph
from xhhh4.maps.sphere import on_one_sheet, shifted
from xhhh4.maps.stacking import grid_coords, regions_of, stacked_coords, unit_raster

if TYPE_CHECKING:
    import geopandas


_NO_CRS = 1_000_000


def write_geometry(ds: xr.Dataset, shapes: Any, crs: Any) -> xr.Dataset:
    import pyproj
    import shapely

    crs = None if crs is None else pyproj.CRS(crs)
    attrs = {} if crs is None else {"crs": crs.to_wkt()}
    tagged = shapely.set_srid(np.asarray(shapes, dtype=object), _srid(crs))
    encoded = shapely.to_wkb(tagged, hex=True, output_dimension=2, include_srid=True)
    ds = ds.drop_vars(GEOMETRY, errors="ignore")
    return ds.assign_coords({GEOMETRY: xr.Variable("unit", encoded, attrs)})


def read_geometry(data: xr.Dataset | xr.DataArray) -> "geopandas.GeoSeries":
    """The shapes, indexed by unit."""
    import geopandas
    import shapely

    name = map_name(data)
    if name is None and len(grid_coords(data)) == 2:
        return _cell_shapes(data)
    if name is None:
        raise DataError(
            "There is no map. Add one with ds.hhh4.with_geometry(shapes, on=...), or name a "
            "coordinate of shapes 'geometry'."
        )
    entries = np.atleast_1d(data.coords[name].values).tolist()
    units = pd.Index(np.atleast_1d(data.coords["unit"].values), name="unit")
    shapes = np.fromiter(map(_shape_of, entries), dtype=object)
    if (absent := shapely.is_missing(shapes)).any():
        raise DataError(
            f"The map lacks the units {listed(units[absent])}. Use hhh4.with_geometry again."
        )
    tags, crs = shapely.get_srid(shapes), stated_crs(data, name)
    series = geopandas.GeoSeries(shapely.set_srid(shapes, 0), units, crs=crs)
    own = _srid(series.crs)
    # Shapes without a tag are from an earlier release. Those without a CRS may be given one.
    foreign = (tags != own) & (tags != 0) & ~(tags == _NO_CRS).all()
    if (tags[foreign] >= _NO_CRS).any() or (
        series.crs is None and len(set(tags)) > 1 and _NO_CRS in tags
    ):
        raise DataError(
            f"The shapes of {listed(units[foreign])} are in another CRS than the map says, as "
            "after joining Datasets. Add one map for all units with hhh4.with_geometry."
        )
    for tag in np.unique(tags[foreign]).tolist():
        part = series[tags == tag].set_crs(tag, allow_override=True)
        series = series if series.crs else series.set_crs(tag)
        series[tags == tag] = part.to_crs(series.crs)
    return series


def _shape_of(entry: Any) -> Any:
    import shapely

    if isinstance(entry, str) and entry:
        return shapely.from_wkb(bytes.fromhex(entry))
    return entry if shapely.is_geometry(entry) else None


def _srid(crs: Any) -> int:
    """The EPSG code, or else a number past all of those that stands for the definition."""
    if crs is None:
        return _NO_CRS
    identity = crs.to_json_dict().get("id", {})
    if identity.get("authority") == "EPSG" and int(identity["code"]) < _NO_CRS:
        return int(identity["code"])
    if identity.get("code") == "CRS84":
        return 4326
    operation = crs.coordinate_operation
    numbers = [f"{p.value:.9g}" for p in operation.params] if operation else []
    return _NO_CRS + 1 + zlib.crc32(" ".join([crs.name, *numbers]).encode()) % 10**9


def _cell_shapes(data: xr.Dataset | xr.DataArray) -> "geopandas.GeoSeries":
    import geopandas
    import shapely

    raster, rows, columns = unit_raster(data)
    x, y = raster.x.edges, raster.y.edges
    boxes = shapely.box(x[columns], y[rows], x[columns + 1], y[rows + 1])
    return geopandas.GeoSeries(boxes, data.get_index("unit"), crs=raster.crs)


def valid_shapes(shapes: Any) -> np.ndarray:
    import shapely

    shapes = np.array(shapes, dtype=object)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    return shapes


def with_neighbours(
    ds: xr.Dataset, source: Any, snap: float, rook: bool, islands: str
) -> xr.Dataset:
    check_choice("islands", islands, ("warn", "keep", "nearest"), DataError)
    if source is not None and (snap or rook):
        raise DataError("snap and rook apply to neighbours found on the map. Leave out source.")
    if not snap >= 0:
        raise DataError(f"snap is a distance in the map's units and cannot be {snap!r}.")
    if "region" in stacked_coords(ds) and not names_units(ds, source):
        firsts, region = regions_of(ds)
        regions = ds.isel(unit=firsts)
        regions = regions.assign_coords(unit=regions["region"].values).drop_vars("region")
        found = with_neighbours(regions, source, snap, rook, islands).variables[NEIGHBOURS]
        return ds.assign_coords({NEIGHBOURS: found[region]})
    a, b = _touching(ds, snap, rook) if source is None else edges_of(ds, source)
    if islands == "nearest" and ds.sizes["unit"] > 1:
        alone = np.setdiff1d(np.arange(ds.sizes["unit"]), np.concatenate([a[a != b], b[a != b]]))
        a, b = np.concatenate([a, alone]), np.concatenate([b, _nearest(ds, alone)])
    ds = write_graph(ds, a, b)
    if islands == "warn" and source is None:
        report_islands(ds)
    return ds


def _touching(ds: xr.Dataset, snap: float, rook: bool) -> tuple[np.ndarray, np.ndarray]:
    import shapely

    series = read_geometry(ds)
    shapes, units = np.array(series, dtype=object), len(series)
    shapes = valid_shapes(
        on_one_sheet(shapes, series.index, False) if cf.is_plain(series.crs) else shapes
    )
    unit = np.arange(units)
    if series.crs is not None and series.crs.is_geographic:
        # A copy of the easternmost shapes, one turn further west, meets those across the seam.
        turn, bounds = 360 / cf.degrees_per_unit(series.crs), shapely.bounds(shapes)
        east = np.flatnonzero(bounds[:, 2] - turn >= bounds[:, 0].min() - snap - 1e-6)
        shapes, unit = np.append(shapes, shifted(shapes[east], -turn)), np.append(unit, east)
    # Borders that differ by rounding alone still touch.
    tolerance = max(snap, 1e-11 * np.abs(shapely.total_bounds(shapes)).max())
    a, b = shapely.STRtree(shapes).query(shapes, "dwithin", tolerance)
    a, b = a[a < b], b[a < b]
    if rook:
        # Around a lone corner, at most a few tolerances of border come that close.
        widened = shapely.buffer(shapes, 1.001 * tolerance, quad_segs=1, join_style="mitre")
        borders = shapely.boundary(shapes)
        # Both ways round, since a shape may lie inside another that has no hole for it.
        shared = np.maximum(
            *(
                shapely.length(shapely.intersection(borders[i], widened[j]))
                for i, j in ((a, b), (b, a))
            )
        )
        long_enough = shared > (4 * tolerance if snap else 1e3 * tolerance)
        a, b = a[long_enough], b[long_enough]
    return unit[a], unit[b]


def _nearest(ds: xr.Dataset, alone: np.ndarray) -> np.ndarray:
    import shapely

    series = read_geometry(ds)
    geographic = series.crs is not None and series.crs.is_geographic
    shapes = valid_shapes(
        series.to_crs(4326) if geographic and not cf.is_plain(series.crs) else series
    )
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    nearest = np.empty_like(alone)
    for k, i in enumerate(alone):
        # Degrees of longitude shrink with latitude, and wrap around.
        shift = -360 * np.round((centres[:, 0] - centres[i, 0]) / 360) * geographic
        stretch = np.array([np.cos(np.radians(centres[i, 1])) if geographic else 1, 1])
        moved = np.column_stack([shift, np.zeros_like(shift)])
        rough = np.hypot(*((centres + moved - centres[i]) * stretch).T)
        candidates = [j for j in np.argsort(rough)[:50] if j != i]
        local = [
            shapely.transform(shapes[j], lambda xy, by=moved[j], s=stretch: (xy + by) * s)
            for j in (i, *candidates)
        ]
        nearest[k] = candidates[int(np.argmin(shapely.distance(local[0], local[1:])))]
    return nearest


def to_geodataframe(data: xr.Dataset | xr.DataArray) -> "geopandas.GeoDataFrame":
    """A row per unit, and a column per variable and combination of its other labels."""
    import geopandas

    shapes = read_geometry(data)
    ds = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    ds = ds.drop_vars([GEOMETRY, map_name(data), NEIGHBOURS], errors="ignore")
    columns = {}
    for name in ds.variables:
        array = ds[name]
        if "unit" not in array.dims or name == "unit":
            continue
        # In a Dataset, what still varies in time would swamp the table.
        if isinstance(data, xr.Dataset) and {"time", "sample", "source", "past"} & set(array.dims):
            continue
        others = [dim for dim in array.dims if dim != "unit"]
        values = array.transpose(*others, "unit").to_numpy()
        labels = [array.get_index(dim).astype(str) for dim in others]
        for at in np.ndindex(values.shape[:-1]):
            columns[".".join([str(name), *(text[k] for text, k in zip(labels, at))])] = values[at]
    return geopandas.GeoDataFrame(pd.DataFrame(columns, shapes.index), geometry=shapes)
