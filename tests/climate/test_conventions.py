"""CF and GeoTIFF as archives use them."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from shapely import box

import xhhh4 as xh

WEEKS = pd.date_range("2020-01-06", periods=3, freq="7D")
MONTHS = pd.date_range("2020-01-01", periods=3, freq="MS")
ONES = xr.DataArray(np.ones((2, 2)), {"lat": [0.5, 1.5], "lon": [0.5, 1.5]})
SQUARE = box(0, 0, 2, 2)
UTM = pyproj.CRS(25832)
GLOBE = xr.Dataset(coords={"lat": np.arange(-89.5, 90), "lon": np.arange(-179.5, 180)})
LAT, LON = xr.broadcast(GLOBE.lat, GLOBE.lon)


def place(shape, crs=4326, times=WEEKS, name="a"):
    frame = geopandas.GeoDataFrame({"id": [name]}, geometry=[shape], crs=crs)
    return xr.Dataset(coords={"time": times, "unit": [name]}).hhh4.with_geometry(frame)


def moved(shape, crs):
    return geopandas.GeoSeries([shape], crs=4326).to_crs(crs)[0]


def reduced(ds, field, **options):
    return ds.hhh4.with_gridded(field, name="v", **options).v.values.squeeze()


@pytest.mark.parametrize("opening", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 1}])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning", "ignore:Supplying chunks")
def test_a_packed_geotiff_as_field_and_as_weights(tmp_path, opening):
    packed = ONES.copy(data=np.array([[40, 40], [40, -9999]], np.int16)).rename(lat="y", lon="x")
    packed = packed.assign_attrs(scale_factor=0.1, add_offset=1.0)
    packed.sortby("y", ascending=False).rio.write_crs(4326).rio.write_nodata(-9999).rio.to_raster(
        tmp_path / "rain.tif"
    )
    with rioxarray.open_rasterio(tmp_path / "rain.tif", **opening) as raster:
        assert_allclose(reduced(place(SQUARE), raster), 5)
        values = ONES.copy(data=[[1.0, 1], [1, 99]])
        assert_allclose(reduced(place(SQUARE), values, weights=raster), 1)


@pytest.mark.parametrize(
    ("values", "attrs", "wanted"),
    [
        (np.float32([2, 2, 2, 1e20]), {"missing_value": 1e20}, 2),
        (np.int8([-56, -56, -56, -1]), {"_Unsigned": "true", "_FillValue": -1}, 200),
        (np.int16([30, 30, 30, 999]), {"valid_range": np.int16([0, 100]), "scale_factor": 0.1}, 3),
    ],
)
def test_other_markers(values, attrs, wanted):
    field = ONES.copy(data=values.reshape(2, 2)).assign_attrs(attrs)
    assert_allclose(reduced(place(SQUARE), field), wanted)


@pytest.mark.parametrize(
    ("units", "metres"), [("km", 1000), ("Kilometers", 1000), ("100 m", 100), ("ft", 0.3048)]
)
def test_axes_and_false_origins_in_other_units(units, metres):
    mapping = {k: v for k, v in UTM.to_cf().items() if k != "crs_wkt"}
    mapping["false_easting"] /= metres
    x, y = np.arange(400e3, 600e3, 5e3), np.arange(5600e3, 5800e3, 5e3)
    longitudes = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(
        *np.meshgrid(x, y)
    )[0]
    field = xr.Dataset(
        {"t": (("y", "x"), longitudes, {"grid_mapping": "own: x y"}), "own": ((), 0, mapping)},
        {"x": ("x", x / metres, {"units": units}), "y": ("y", y / metres, {"units": units})},
    ).assign(other=((), 0, pyproj.CRS(25833).to_cf()))
    assert_allclose(reduced(place(box(8.5, 51, 9, 52)), field), 8.75, atol=0.01)
    counts = field.assign(observed=xr.ones_like(field.t).expand_dims(time=WEEKS)).isel(
        x=[19, 20, 21], y=[0, 1]
    )
    paths = counts.hhh4.stack_grid(("y", "x")).hhh4.model().fit().forecast(1, n=2)
    assert_allclose(reduced(paths, LON).mean(), 9, atol=0.51)
    assert_allclose(
        paths.hhh4.to_geodataframe().to_crs(4326).total_bounds[[0, 2]].mean(), 9, atol=1e-3
    )
    assert "own" in paths.hhh4.unstack().coords


@pytest.mark.parametrize("east", ["degree_east", "degreesE", "degree_E", "degrees"])
def test_spellings_of_degrees(east):
    field = LON.drop_vars([]).rename(lat="y", lon="x").rename("t")
    field["x"].attrs["units"], field["y"].attrs["units"] = east, "degreeN"
    assert_allclose(reduced(place(box(10, 0, 12, 2)), field), 11)
    cells = field.isel(y=[90, 91]).to_dataset().hhh4.stack_grid(("y", "x"))
    assert cells.neighbours[0].item().count(",") == 4


def test_another_meridian_and_unit():
    assert_allclose(reduced(place(moved(box(4, 44, 6, 46), 4807), 4807), LON), 5, atol=0.01)
    grads = xr.DataArray(
        np.ones((20, 1)) * np.arange(20), {"y": np.arange(40.5, 60), "x": np.arange(-9.5, 10)}
    )
    # Paris is 2.337 degrees east, so that is the middle of this grid.
    assert_allclose(reduced(place(box(1.437, 45, 3.237, 46)), grads, crs=4807), 9.5, atol=0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_cell_bounds(order):
    field = xr.Dataset(
        {"t": (("lat", "lon"), [[0.0, 0], [10, 10]]), "edges": (("lat", "nv"), [[0, 1], [1, 5]])},
        {"lat": ("lat", [0.5, 3], {"bounds": "edges"}), "lon": [0.5, 1.5]},
    ).isel(lat=slice(None, None, order))
    assert_allclose(reduced(place(box(0, 1.1, 2, 1.7)), field), 10)
    cells = field.hhh4.stack_grid().hhh4.to_geodataframe()
    assert sorted(set(cells.bounds.maxy)) == [1, 5]


def test_maps_in_two_crs_are_joined_or_refused():
    west, east = (
        place(moved(box(x, 51, x + 1, 52), c), c, name=str(x)) for x, c in ((9, 25832), (13, 25833))
    )
    both = xr.concat([west, east], "unit")
    assert_allclose(reduced(both, LON), [9.5, 13.5], atol=0.01)
    assert_allclose(reduced(both.isel(unit=[1]), LON), 13.5, atol=0.01)
    custom = "+proj=laea +lat_0=50 +lon_0=12"
    with pytest.raises(xh.DataError, match="another CRS"):
        reduced(xr.concat([west, place(moved(SQUARE, custom), custom)], "unit"), LON)


@pytest.mark.parametrize(("crs", "sign"), [(3413, 1), (3031, -1)])
def test_a_shape_round_a_pole(crs, sign):
    radius = np.hypot(*pyproj.Transformer.from_crs(4326, crs).transform(sign * 80, 0))
    assert_allclose(
        reduced(place(shapely.Point(0, 0).buffer(radius, 64), crs), LAT), sign * 83.35, atol=0.02
    )


def test_shapes_across_the_date_line_and_wider_than_half_the_globe():
    across = shapely.Polygon([(178, 0), (179, 2), (-178, 2), (-179, 1), (-178, 0)])
    wide = shapely.segmentize(box(-160, -10, 160, 10), 90)
    with pytest.warns(xh.DataWarning, match="either way round"):
        assert reduced(place(across), abs(LON)) > 178
    assert_allclose(reduced(place(wide), abs(LON)), 80)


@pytest.mark.parametrize("sides", [((178, 180), (-180, -178)), ((358, 360), (0, 2))])
def test_neighbours_across_the_seam(sides):
    ds = xr.concat([place(box(a, 0, b, 1), name=str(a)) for a, b in sides], "unit")
    assert ds.hhh4.with_neighbours(rook=True).hhh4.adjacency_order()[0, 1] == 1


def in_time(times, values):
    return xr.DataArray(np.ones(len(times)) * values, {"time": times}) * ONES


@pytest.mark.parametrize("days", [(0, 10, 20), (0, 5, 10, 15, 20, 25)])
def test_dekads_and_pentads_are_weighted_by_their_days(days):
    stamps = pd.DatetimeIndex([month + pd.Timedelta(days=d) for month in MONTHS for d in days])
    last = in_time(stamps, stamps.day == days[-1] + 1)
    wanted = (MONTHS.days_in_month - days[-1]) / MONTHS.days_in_month
    assert_allclose(reduced(place(SQUARE, times=MONTHS), last), wanted)
    with pytest.warns(xh.DataWarning, match="1 period not or only partly"):
        reduced(place(SQUARE, times=MONTHS), last[:-1])


@pytest.mark.parametrize("zone", ["UTC", None])
def test_hours_go_to_the_counts_time_zone(zone):
    hours = pd.date_range("2020-01-05", periods=24 * 24, freq="h")
    rain = in_time(hours.tz_localize(zone), hours == "2020-01-12 20:00")
    tokyo = place(SQUARE, times=WEEKS.tz_localize("Asia/Tokyo"))
    assert_allclose(reduced(tokyo, rain, time="sum"), [0, 1, 0])


def test_weeks_that_end_at_their_label_and_time_bounds():
    days = pd.date_range("2019-12-20", periods=60)
    saturdays = place(SQUARE, times=WEEKS - pd.Timedelta(days=2))
    assert_allclose(reduced(saturdays, in_time(days, days == "2020-01-05"), time="sum"), [0, 1, 0])
    ends = pd.date_range("2020-02-01", periods=3, freq="MS")
    field = (
        in_time(ends, [1, 2, 3])
        .to_dataset(name="t")
        .assign(b=(("time", "nv"), np.c_[MONTHS, ends]))
    )
    field["time"].attrs["bounds"] = "b"
    assert_allclose(reduced(place(SQUARE, times=MONTHS), field), [1, 2, 3])
    with pytest.warns(xh.DataWarning, match="bounds that it no longer has"):
        reduced(place(SQUARE, times=MONTHS[1:]), field.t)
