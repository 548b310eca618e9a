import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import xhhh4 as xh


def joined(units, labels, **options):
    ds = xr.Dataset(
        {"observed": (("time", "unit"), np.ones((2, len(units)), int))}, {"unit": units}
    )
    boxes = [shapely.box(k, 0, k + 1, 1) for k in range(len(labels))]
    return ds.hhh4.with_geometry(geopandas.GeoDataFrame({"id": labels}, geometry=boxes), **options)


def test_shapes_without_counts():
    with pytest.warns(xh.DataWarning, match="no counts and were dropped: 'c'"):
        assert joined(["a", "b"], list("cab")).sizes["unit"] == 2
    assert joined(["a", "b"], list("cab"), absent="zero").observed.sel(unit="c").sum() == 0
    assert joined([1, 2], [3, 1, 2], absent="missing").observed.sel(unit=3).isnull().all()


def test_names_that_differ_in_case_and_accents():
    with pytest.warns(xh.DataWarning, match="'SAO PAULO' and 'São Paulo'"):
        ds = joined(["SAO PAULO", "Lodz"], ["Łódź", "São Paulo"])
    assert ds.hhh4.to_geodataframe().bounds.minx.tolist() == [1, 0]
    with pytest.raises(xh.DataError, match="lacks 1 unit"):
        joined(["PARA", "b"], ["Pará", "Para", "b"], on="id")


@pytest.mark.parametrize(
    ("labels", "hint"),
    [(["BR355030", "BR330455"], "a prefix"), (["3550308", "3304557"], "a check digit")],
)
def test_codes_that_differ_by_a_part_get_a_hint(labels, hint):
    with pytest.raises(xh.DataError, match=f"map's labels seem to have {hint}"):
        joined(["355030", "330455"], labels, on="id")


def test_the_shapes_left_over_are_named():
    with pytest.raises(xh.DataError, match="'Bayern'. Its shapes without counts are 'Bavaria'"):
        joined(["Bayern", "Berlin"], ["Berlin", "Bavaria"])


def test_zeros_are_added_only_to_the_times_that_a_release_holds():
    reported = xr.DataArray([[[1], [np.nan]], [[1], [2]]], dims=("as_of", "time", "unit"))
    ds = xr.Dataset({"observed": reported[-1], "reported": reported}, {"unit": ["a"]})
    shapes = geopandas.GeoDataFrame({"id": ["a", "b"]}, geometry=[shapely.box(0, 0, 1, 1)] * 2)
    added = ds.hhh4.with_geometry(shapes, absent="zero").reported.sel(unit="b")
    np.testing.assert_array_equal(added, [[0, np.nan], [0, 0]])
