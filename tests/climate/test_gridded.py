import dask
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from support import no_compute

import xhhh4 as xh


def field_on(lat, lon, time=None, seed=0):
    time = pd.date_range("2001-01-01", periods=28) if time is None else time
    values = np.random.default_rng(seed).normal(10, 3, (len(time), len(lat), len(lon)))
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, name="x")


def with_shapes(*shapes, crs="EPSG:4326", time=None):
    time = pd.date_range("2001-01-01", periods=4, freq="7D") if time is None else time
    units = [f"u{k}" for k in range(len(shapes))]
    frame = geopandas.GeoDataFrame({"id": units}, geometry=list(shapes), crs=crs)
    return xr.Dataset(coords={"time": time, "unit": units}).hhh4.with_geometry(frame)


@pytest.fixture
def month(measles):
    return measles.isel(time=slice(4))


@pytest.fixture
def field():
    return field_on(np.arange(51.6, 54.3, 0.25), np.arange(6.1, 9.3, 0.25))


@pytest.mark.parametrize(
    ("space", "operation"),
    [
        ("mean", "mean(coverage_weight=area_spherical_m2)"),
        ("sum", "sum"),
        ("min", "min"),
        ("max", "max"),
    ],
)
def test_agrees_with_exactextract(month, field, space, operation):
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    static = field.isel(time=0, drop=True)
    static[3:5, 4:7] = np.nan
    box = (6.1 - 0.125, 51.6 - 0.125, static.lon[-1].item() + 0.125, static.lat[-1].item() + 0.125)
    shapes = month.hhh4.to_geodataframe()[["geometry"]]
    source = NumPyRasterSource(static.values[::-1].copy(), *box, srs_wkt=shapes.crs.to_wkt())
    wanted = exact_extract(source, shapes, [operation], output="pandas").iloc[:, 0]
    # exactextract takes the share of a cell in the plane, which differs a little from the sphere.
    assert_allclose(month.hhh4.with_gridded(static, space=space).x, wanted, rtol=2e-3)


def test_areas_are_those_on_the_sphere():
    field = xr.DataArray([[0.0, 0], [1, 1]], {"lat": [20, 60], "lon": [5, 15]}, name="x")
    got = with_shapes(shapely.box(2, 10, 13, 70)).hhh4.with_gridded(field).x
    sines = np.sin(np.radians([10, 40, 70]))
    assert_allclose(got, (sines[2] - sines[1]) / (sines[2] - sines[0]), rtol=1e-12)


def test_shares_are_exact_for_holes_and_slanted_borders():
    ring = shapely.Point(3.3, 2.9).buffer(2.4).difference(shapely.Point(3, 3).buffer(1.1))
    values = np.random.default_rng(0).random((7, 7))
    field = xr.DataArray(values, {"y": np.arange(7) + 0.5, "x": np.arange(7) + 0.5}, name="v")
    rows, columns = np.indices((7, 7))
    areas = shapely.area(
        shapely.intersection(ring, shapely.box(columns, rows, columns + 1, rows + 1))
    )
    got = with_shapes(ring, crs=None).hhh4.with_gridded(field, space="sum").v
    assert_allclose(got, (areas * values).sum(), rtol=1e-12)


@pytest.mark.parametrize("how", ["mean", "sum", "min", "max"])
def test_periods_begin_at_their_label(month, field, how):
    daily = month.reindex(time=field.time).hhh4.with_gridded(field).x
    wanted = getattr(daily.coarsen(time=7), how)()
    assert_allclose(month.hhh4.with_gridded(field, time=how).x, wanted)


@pytest.mark.parametrize("space", ["mean", "sum", "min", "max"])
def test_lazy_fields_stay_lazy_and_keep_further_dims(month, field, space):
    members = xr.concat([field, field + 1], pd.Index([1, 2], name="member"))
    with no_compute():
        lazy = month.hhh4.with_gridded(members.chunk(time=5, lat=4, lon=3), space=space).x
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_allclose(lazy.compute(), month.hhh4.with_gridded(members, space=space).x)
    assert lazy.dims == ("member", "time", "unit")


def test_archive_conventions_change_nothing():
    ds = with_shapes(
        shapely.box(-7, 40, 6, 47),
        shapely.box(170, -5, 180, 5),
        shapely.box(-100.2, 1, -100.1, 1.1),
    )
    field = field_on(np.arange(-90, 91, 5.0), np.arange(-180, 180, 5.0))
    era = field.assign_coords(lon=field.lon % 360).sortby("lon").isel(lat=slice(None, None, -1))
    era = era.rename(lat="latitude", lon="longitude", time="valid_time").transpose("longitude", ...)
    wanted = ds.hhh4.with_gridded(field).x
    assert_allclose(ds.hhh4.with_gridded(era).x, wanted)
    assert_allclose(wanted[:, 2], field.sel(lat=0, lon=-100).coarsen(time=7).mean())
    across = era.sel(longitude=(era.longitude < 30) | (era.longitude > 330))
    assert_allclose(ds.isel(unit=[0]).hhh4.with_gridded(across).x, wanted[:, :1])


def test_projected_grid(month):
    import pyproj

    x, y = np.arange(4.05e6, 4.3e6, 2e3), np.arange(3.18e6, 3.45e6, 2e3)
    lat = pyproj.Transformer.from_crs(3035, 4326, always_xy=True).transform(*np.meshgrid(x, y))[1]
    field = xr.DataArray(lat, {"y": y, "x": x}, name="north")
    centres = month.hhh4.to_geodataframe().to_crs(3035).centroid.to_crs(4326).y
    with pytest.raises(xh.DataError, match="crs="):
        month.hhh4.with_gridded(field)
    assert_allclose(month.hhh4.with_gridded(field, crs=3035).north, centres, atol=2e-3)
    mapped = field.to_dataset().assign(laea=xr.DataArray(0, attrs=pyproj.CRS(3035).to_cf()))
    assert_allclose(month.hhh4.with_gridded(mapped).north, centres, atol=2e-3)


def test_population_weights_on_their_own_grid():
    field = xr.DataArray([[1.0, 5], [1, 5]], {"lat": [-0.5, 0.5], "lon": [0.5, 1.5]}, name="x")
    ds = with_shapes(shapely.box(0, -1, 1.5, 1))
    same = field.copy(data=[[10, 60], [10, 60]])
    assert_allclose(ds.hhh4.with_gridded(field, weights=same).x, (20 + 5 * 60) / 80)
    finer = xr.DataArray([[1, 1, 6, 99]] * 2, {"lat": [-0.5, 0.5], "lon": [0.25, 0.75, 1.25, 1.75]})
    assert_allclose(ds.hhh4.with_gridded(field, weights=finer).x, (2 + 5 * 6) / 8)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
def test_model_calendars(calendar):
    days = xr.date_range("2004-01-01 12:00", "2004-12-30 12:00", calendar=calendar, use_cftime=True)
    field = field_on([0.0, 1], [0.0, 1], days) * 0 + xr.DataArray(days.month, {"time": days})
    months = pd.date_range("2004-01-01", periods=11, freq="MS")
    ds = with_shapes(shapely.box(0, 0, 1, 1), time=months)
    assert_allclose(ds.hhh4.with_gridded(field, name="x").x[:, 0], months.month)
    monthly = field.sel(time=field.time.dt.day == 16)
    assert_allclose(ds.hhh4.with_gridded(monthly, name="x").x[:, 0], months.month)
    weekly = ds.reindex(time=pd.date_range("2004-01-05", periods=50, freq="7D"))
    assert weekly.hhh4.with_gridded(field, name="x").x.notnull().all()


def test_partly_covered_periods_are_reported(month, field):
    with pytest.warns(xh.DataWarning, match="2 periods .*'2001-01-01', '2001-01-15'"):
        got = month.hhh4.with_gridded(field.drop_isel(time=[0, 17])).x
    assert got.isnull().all("unit").values.tolist() == [True, False, True, False]


def test_units_outside_or_at_sea_are_reported(field):
    inside, outside = shapely.box(7, 52, 8, 53), shapely.box(20, 52, 21, 53)
    with pytest.warns(xh.DataWarning, match="'u1' lie outside"):
        assert with_shapes(inside, outside).hhh4.with_gridded(field).x[:, 1].isnull().all()
    with pytest.warns(xh.DataWarning, match="'u0' lie partly outside"):
        with_shapes(shapely.box(7, 52, 8, 60)).hhh4.with_gridded(field)
    with pytest.warns(xh.DataWarning, match="NaN in every cell of the units 'u0'"):
        with_shapes(inside).hhh4.with_gridded(field.where(field.lon > 8.5))
    with pytest.raises(xh.DataError, match="All units lie outside"):
        with_shapes(outside).hhh4.with_gridded(field)


def test_a_coarser_field_is_refused(month, field):
    monthly = field[:3].assign_coords(time=pd.date_range("2001-01-01", periods=3, freq="MS"))
    with pytest.raises(xh.DataError, match="longer than the Dataset's"):
        month.hhh4.with_gridded(monthly)


def test_grid_cells_as_units_need_no_map(field):
    cells = field.to_dataset(name="own").hhh4.stack_grid()
    assert_allclose(cells.hhh4.with_gridded(field).x, cells.own)


def hourly(values):
    hours = pd.date_range("2001-01-01", periods=28 * 24, freq="h")
    return 0 * field_on([50.5, 51.5], [8.5, 9.5], hours) + xr.DataArray(
        np.array(values(hours)), dims="time"
    )


def test_totals_since_midnight_are_told_from_a_daily_cycle():
    ds = with_shapes(shapely.box(8, 50, 9, 51))
    with pytest.warns(xh.DataWarning, match="totals since midnight"):
        ds.hhh4.with_gridded(hourly(lambda t: (t.hour - 1) % 24 + 1.0), name="x", time="sum")
    sun = hourly(lambda t: np.maximum(-np.cos(t.hour * np.pi / 12), 0))
    assert ds.hhh4.with_gridded(sun, name="x").x.notnull().all()


def test_a_step_without_values_is_reported():
    field = hourly(lambda t: np.where(t == t[300], np.nan, 1.0))
    with pytest.warns(xh.DataWarning, match="NaN at some of its times"):
        reduced = with_shapes(shapely.box(8, 50, 9, 51)).hhh4.with_gridded(field, name="x")
    assert_allclose(reduced.x[:, 0], [1, np.nan, 1, 1])


def test_a_field_of_weeks_dated_by_sundays_is_doubted():
    sundays = pd.date_range("2001-01-07", periods=4, freq="7D")
    ds = with_shapes(shapely.box(8, 50, 9, 51), time=("time", sundays, {"label": "start"}))
    with pytest.warns(xh.DataWarning, match="field's weeks are dated by Sundays"):
        ds.hhh4.with_gridded(field_on([50.5, 51.5], [8.5, 9.5], sundays))


def test_a_daily_field_that_goes_on_in_hours_is_doubted():
    field = hourly(lambda t: np.ones(t.size))
    field = field.isel(time=(field.time.dt.hour == 0) | (np.arange(field.time.size) < 12))
    with pytest.warns(xh.DataWarning, match="steps are uneven"):
        with_shapes(shapely.box(8, 50, 9, 51)).hhh4.with_gridded(field, name="x")
