"""Whatever xarray holds comes back from a saved fit, or is refused before anything is written."""

import datetime
import decimal
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import xhhh4 as xh
from xhhh4.saving import encoding

BASE = xr.Dataset({"observed": (("time", "unit"), np.arange(24).reshape(8, 3) % 5)})
OBJECTS = st.one_of(
    st.text(), st.binary(), st.integers(), st.floats(allow_nan=False), st.booleans(), st.dates(),
    st.tuples(st.integers(), st.text()), st.just(decimal.Decimal("1.50")),
)  # fmt: skip
VALUES = st.one_of(
    arrays.arrays(arrays.scalar_dtypes().filter(lambda dtype: dtype.kind not in "Mm"), 3),
    arrays.arrays(arrays.byte_string_dtypes() | arrays.unicode_string_dtypes(), 3),
    arrays.arrays(st.sampled_from(["M8[s]", "M8[ns]", "m8[us]"]), 3),
    st.lists(st.text(), min_size=3, max_size=3).map(lambda v: np.array(v, np.dtypes.StringDType())),
    st.lists(OBJECTS, min_size=3, max_size=3).map(lambda v: np.fromiter(v, object)),
    st.just(pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True)),
)


def saved(ds, path):
    fit = ds.hhh4.model().fit()
    fit.save(path)
    return fit.model.data, xh.load_fit(path).model.data


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(VALUES, st.sampled_from(["fit.nc", "fit.zarr"]))
def test_every_type_comes_back(tmp_path, values, file):
    before, after = saved(BASE.assign(x=("unit", values)), tmp_path / file)
    if before.x.dtype.kind == "T":  # xarray cannot compare these under NumPy 2.0
        assert after.x.values.tolist() == before.x.values.tolist()
    else:
        assert after.x.variable.equals(before.x.variable)


@pytest.mark.parametrize(
    "zone",
    [
        "Asia/Tokyo",
        dateutil.tz.gettz("Europe/Berlin"),
        dateutil.tz.tzutc(),
        dateutil.tz.tzoffset(None, 3600),
        datetime.timezone(datetime.timedelta(hours=-3)),
    ],
    ids=range(5),
)
def test_every_time_zone_comes_back(tmp_path, zone):
    times = pd.date_range("2020-03-02", periods=8, freq="7D").tz_localize(zone)
    after = saved(BASE.assign_coords(time=times), tmp_path / "fit.nc")[1].get_index("time")
    assert after.tz_localize(None).equals(times.tz_localize(None))
    assert (after == times).all()


def test_data_from_zarr(tmp_path, measles):
    measles.to_zarr(tmp_path / "data.zarr", zarr_format=2)
    after = saved(xr.open_zarr(tmp_path / "data.zarr"), tmp_path / "fit.nc")[1]
    for name in ("geometry", "neighbours", "name"):
        assert after[name].values.tolist() == measles[name].values.tolist()


def test_what_the_first_release_saved_but_could_not_load():
    data = xh.load_fit(Path(__file__).parent / "saved" / "format-1-rare-types.nc").model.data
    assert data.text.values.tolist() == ["Köln", "b"]
    assert data.raw.values.tolist() == ["Köln".encode(), b"b"]
    assert str(data.get_index("time")[0]) == "2020-01-06 00:00:00+01:00"


def test_what_could_not_be_loaded_is_not_saved(tmp_path, monkeypatch, basic):
    basic.save(tmp_path / "fit.nc")
    before = (tmp_path / "fit.nc").read_bytes()
    monkeypatch.setattr(encoding.Decoder, "dataset", None)
    with pytest.raises(xh.DataError, match="was not saved"):
        basic.update(ne=None).save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").read_bytes() == before
