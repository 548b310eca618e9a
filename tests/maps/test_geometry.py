import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import measles_fit

import xhhh4 as xh


@pytest.fixture
def shapes():
    """01 and 02 share a side, 02 and 03 a corner; 04 is invalid, and lies 0.01 from 03."""
    bowtie = shapely.Polygon([(3.01, 1), (4, 2), (4, 1), (3.01, 2)])
    boxes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1), shapely.box(2, 1, 3, 2), bowtie]
    table = {"code": ["01", "02", "03", "04"], "people": [10, 20, 30, 40]}
    return geopandas.GeoDataFrame(table, geometry=boxes, crs=25832)


BARE = xr.Dataset(coords={"unit": ["04", "03", "02", "01"]})


@pytest.mark.parametrize("file", [None, "map.gpkg", "map.shp", "map.geojson", "map.parquet"])
def test_a_map_joins_by_label(tmp_path, shapes, file):
    if file:
        (shapes.to_parquet if file.endswith("parquet") else shapes.to_file)(tmp_path / file)
    ds = BARE.hhh4.with_geometry(tmp_path / file if file else shapes)
    assert_array_equal(ds.people, [40, 30, 20, 10])
    back = ds.hhh4.to_geodataframe()
    assert back.crs == shapes.crs
    assert back.geometry["02"].equals(shapes.geometry[1])


def test_units_without_a_shape_are_named(shapes):
    with pytest.raises(xh.DataError, match="lacks 1 unit: '01'"):
        BARE.hhh4.with_geometry(shapes[1:], on="code")
    with pytest.raises(xh.DataError, match="Leading zeros were lost"):
        BARE.hhh4.with_geometry(shapes.astype({"code": int}), on="code")


@pytest.mark.parametrize(
    ("options", "orders"),
    [
        ({"islands": "keep"}, [0, 2, 1, 0]),
        ({"islands": "keep", "rook": True}, [0, 0, 1, 0]),
        ({"snap": 0.02}, [3, 2, 1, 0]),
        ({"snap": 0.02, "rook": True}, [0, 0, 1, 0]),
        ({"islands": "nearest"}, [3, 2, 1, 0]),
    ],
)
def test_contiguity(shapes, options, orders):
    ds = BARE.hhh4.with_geometry(shapes).hhh4.with_neighbours(**options)
    assert_array_equal(ds.hhh4.adjacency_order().sel(source="01"), orders)


def test_islands_are_reported(shapes):
    with pytest.warns(xh.DataWarning, match="without neighbours: '04'"):
        BARE.hhh4.with_geometry(shapes).hhh4.with_neighbours()


@pytest.mark.parametrize("name", ["measles_weser_ems", "flu_bybw"])
def test_neighbours_on_real_maps_equal_those_of_r(name):
    ds = xh.datasets.load(name)
    assert_array_equal(ds.hhh4.with_neighbours().neighbours, ds.neighbours)


def through_netcdf(ds, folder):
    ds.to_netcdf(folder / "ds.nc")
    return xr.load_dataset(folder / "ds.nc")


def through_zarr(ds, folder):
    ds.to_zarr(folder / "ds.zarr", consolidated=False)
    return xr.open_zarr(folder / "ds.zarr", consolidated=False)


@pytest.mark.filterwarnings("ignore:.* Zarr (V3|format 3) specification")
@pytest.mark.parametrize(
    "operation",
    [
        lambda ds, _: ds.sel(unit=["03457", "03402", "03452"]),
        lambda ds, _: ds.where(ds.observed > 0),
        lambda ds, _: ds.resample(time="MS").sum(),
        lambda ds, _: xr.concat([ds.isel(time=[0]), ds.isel(time=[1])], "time", data_vars="all"),
        lambda ds, _: xr.concat([ds.isel(unit=[0]), ds.isel(unit=slice(1, None))], "unit"),
        lambda ds, _: ds.chunk(unit=4),
        through_netcdf,
        through_zarr,
    ],
)
def test_the_map_and_the_graph_survive(tmp_path, operation):
    ds = xh.datasets.load("measles_weser_ems")
    result = operation(ds, tmp_path)
    wanted = ds.sel(unit=result.unit.values)
    ours, theirs = result.hhh4.to_geodataframe(), wanted.hhh4.to_geodataframe()
    assert ours.crs == "EPSG:4326"
    assert list(ours.geometry) == list(theirs.geometry)
    assert_array_equal(result.hhh4.adjacency_order(), wanted.hhh4.adjacency_order())


def test_results_go_back_to_a_geodataframe():
    effects = measles_fit("ri").random_effects()
    frame = effects.hhh4.to_geodataframe()
    assert_allclose(frame["random_effects.ne"], effects.sel(component="ne"))
    assert np.isfinite(frame.total_bounds).all()


@pytest.mark.parametrize("order", [["a", "b"], ["b", "a"]])
def test_an_enclave_without_a_hole_is_a_rook_neighbour(order):
    shapes = geopandas.GeoSeries([shapely.box(1, 1, 2, 2), shapely.box(0, 0, 3, 3)], ["a", "b"])
    ds = xr.Dataset(coords={"unit": order}).hhh4.with_geometry(shapes)
    assert ds.hhh4.with_neighbours(rook=True).hhh4.adjacency_order().sum() == 2


class ShapeIndex(xr.indexes.PandasIndex):
    """Like xvec's, it alone knows the CRS."""

    crs = "EPSG:3035"


@pytest.mark.parametrize(("name", "in_index"), [("geometry", False), ("county", True)])
def test_shapely_shapes_in_a_coordinate_are_a_map(tmp_path, name, in_index):
    boxes = np.array([shapely.box(k, 0, k + 1, 1) for k in range(3)])
    counts = np.random.default_rng(0).poisson(5, (20, 3))
    ds = xr.Dataset(
        {"observed": (("time", "unit"), counts), "side": ("unit", list("llr"))},
        {"unit": list("abc"), name: ("unit", boxes, {} if in_index else {"crs": "EPSG:3035"})},
    )
    ds = (ds.set_xindex(name, ShapeIndex) if in_index else ds).hhh4.with_neighbours()
    assert ds.hhh4.adjacency_order().values[0].tolist() == [0, 1, 2]
    assert ds.hhh4.aggregate(by="side").hhh4.to_geodataframe().area.tolist() == [2, 1]
    ds.hhh4.model().fit().save(tmp_path / "fit.nc")
    for result in (ds, xh.load_fit(tmp_path / "fit.nc").forecast(1, n=2)):
        table = result.hhh4.to_geodataframe()
        assert (table.crs, table.geometry.tolist()) == ("EPSG:3035", list(boxes))


def test_shapes_as_the_labels_of_a_dim_need_names():
    boxes = np.array([shapely.box(k, 0, k + 1, 1) for k in range(2)])
    ds = xr.Dataset({"observed": (("time", "county"), np.ones((5, 2)))}, {"county": boxes})
    with pytest.raises(xh.DataError, match="Name the shapes of 'county'"):
        ds.hhh4.model()
    with pytest.raises(xh.DataError, match="unit holds shapes"):
        ds.rename(county="unit").hhh4.model()
    named = ds.assign_coords(unit=("county", ["a", "b"])).swap_dims({"county": "unit"})
    assert named.hhh4.with_neighbours().hhh4.adjacency_order().sum() == 2


def test_only_a_lone_coordinate_of_polygons_is_taken_for_the_map():
    boxes = np.array([shapely.box(k, 0, k + 1, 1) for k in range(2)])
    coords = {
        "unit": ["a", "b"],
        "clinic": ("unit", shapely.centroid(boxes)),
        "area": ("unit", boxes),
    }
    ds = xr.Dataset(
        {"observed": (("time", "unit"), np.ones((3, 2))), "all": ("unit", [1, 1])}, coords
    )
    assert ds.chunk().hhh4.to_geodataframe().geometry.area.sum() == 2
    two = ds.assign_coords(other=ds.area)
    assert two.hhh4.aggregate(by="all").sizes["unit"] == 1
    with pytest.raises(xh.DataError, match="name a coordinate of shapes 'geometry'"):
        two.hhh4.with_neighbours()
