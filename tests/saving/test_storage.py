import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose
from support import measles_fit, series_fit

import xhhh4 as xh
from xhhh4.saving import encoding, files

SAVED = Path(__file__).parent / "saved"
both_formats = pytest.mark.parametrize("file", ["fit.nc", "fit.zarr"])


@pytest.mark.parametrize("file", ["format-1.nc", "format-1.zarr.zip"])
def test_released_formats_open_whole(tmp_path, file):
    """These files must never be rewritten: users have their like."""
    path = SAVED / file
    if path.suffix == ".zip":
        shutil.unpack_archive(path, path := tmp_path / path.stem)
    fit = xh.load_fit(path)
    assert fit.loglik == pytest.approx(-838.152017)
    assert fit.components().fitted.sum().item() == pytest.approx(1109.3248)
    ahead = fit.model.data.time[95:99]
    assert fit.moments(ahead, total=True).predicted.item() == pytest.approx(6.33398392)
    assert (fit.forecast(4, n=2).time == ahead).all()
    assert fit.random_effects().hhh4.to_geodataframe().crs == "EPSG:4326"
    assert_allclose(fit.update().params, fit.params, atol=1e-3)


def test_format_2_opens_whole():
    fit = xh.load_fit(SAVED / "format-2.nc")
    assert fit.aic == pytest.approx(1859.47803)
    assert_allclose(fit.variances().upper, [1.82901, 1.10775, 0.78185], atol=1e-4)
    predicted = fit.one_step_ahead(fit.model.data.time[70:72], "final").predicted
    assert predicted.sum().item() == pytest.approx(60.8068, rel=1e-4)
    assert_allclose(fit.update().params, fit.params, atol=1e-2)


def test_format_3_opens_whole():
    fit = xh.load_fit(SAVED / "format-3.nc")
    assert fit.aic == pytest.approx(3515.7989)
    assert "none of it is spatial" in fit.message
    deviations = [0.22298, 0.01596, 0.43089, 1e-05, 0.23624, 0.03142, 0.29912, 0.99999]
    assert_allclose(fit.variances().estimate, deviations, atol=1e-5)
    assert fit.edf.sum().item() == pytest.approx(80.1467, rel=1e-4)
    assert fit.components().fitted.sum().item() == pytest.approx(14753.377)
    ahead = fit.moments("2014-05-01", future={"x": 1.0}).predicted
    assert ahead.sum().item() == pytest.approx(265.09413)
    assert fit.update().loglik == pytest.approx(fit.loglik, abs=1e-2)


def test_correlated_intercepts_beside_others_open_from_format_2():
    """Its variance parameters came in another order than they do now."""
    fit = xh.load_fit(SAVED / "format-2-correlated.nc")
    assert_allclose(fit.variances().upper, [0.414544, 0.773472, 0.735895, 0.319483], rtol=1e-4)


def assert_whole(fit, path):
    fit.save(path)
    back = xh.load_fit(path)
    assert str(back.summary()) == str(fit.summary())
    xr.testing.assert_identical(back.components(), fit.components())
    xr.testing.assert_identical(back.cov, fit.cov)
    times = fit.model.data.time[-5:-3]
    xr.testing.assert_identical(back.simulate(9, times, seed=1), fit.simulate(9, times, seed=1))
    assert back.update().loglik == pytest.approx(fit.loglik, abs=1e-3)
    return back


@pytest.mark.parametrize("name", rich_models())
def test_every_kind_of_model(tmp_path, name):
    assert_whole(rich_fit(name), tmp_path / "fit.nc")


@both_formats
def test_the_data_come_back_as_they_were(tmp_path, file):
    times = xr.date_range("2001-01-01", periods=104, freq="7D", calendar="noleap", use_cftime=True)
    modelled = measles_fit("basic").model.data.assign_coords(time=times)
    fits = [rich_fit("everything"), series_fit("men_ar"), modelled.hhh4.model("season(1)").fit()]
    for fit in fits:
        back = assert_whole(fit, tmp_path / file)
        xr.testing.assert_identical(back.model.data, fit.model.data)


@both_formats
@pytest.mark.parametrize("failing", [(xr.Dataset, "to_netcdf", "to_zarr"), (files.os, "replace")])
def test_an_interrupted_save_leaves_the_old_file(tmp_path, monkeypatch, basic, file, failing):
    basic.save(tmp_path / file)
    replace = files.os.replace

    def interrupt(source, target, **_):
        if isinstance(source, Path) and (source.parent == tmp_path or source.name != file):
            return replace(source, target)
        raise KeyboardInterrupt

    for name in failing[1:]:
        monkeypatch.setattr(failing[0], name, interrupt)
    with pytest.raises(KeyboardInterrupt):
        measles_fit("poisson").save(tmp_path / file)
    monkeypatch.undo()
    assert xh.load_fit(tmp_path / file).loglik == basic.loglik
    assert [path.name for path in tmp_path.iterdir()] == [file]


def test_another_folder_is_never_replaced(tmp_path, measles, basic):
    measles[["pop"]].reset_coords(drop=True).to_zarr(tmp_path / "data.zarr", zarr_format=2)
    with pytest.raises(xh.DataError, match="holds no saved fit"):
        basic.save(tmp_path / "data.zarr")


def test_damaged_foreign_and_newer_files(tmp_path, measles, basic):
    basic.save(tmp_path / "fit.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "fit.nc").read_bytes()[:-900])
    xr.load_dataset(tmp_path / "fit.nc").assign_attrs(xhhh4_format=4).to_netcdf(tmp_path / "new.nc")
    measles.to_netcdf(tmp_path / "data.nc")
    for name in ("holed.zarr", "pickled.zarr"):
        basic.save(tmp_path / name)
    (tmp_path / "holed.zarr" / "observed" / "0.0").unlink()
    description = tmp_path / "pickled.zarr" / "fit_theta" / ".zarray"
    codecs = {"filters": [{"id": "pickle"}]}
    description.write_text(json.dumps(json.loads(description.read_text()) | codecs))
    for name, message in {
        "cut.nc": "truncated",
        "new.nc": "newer format 4.*Upgrade",
        "data.nc": "not a saved xhhh4 fit",
        "holed.zarr": "damaged",
        "pickled.zarr": "codecs that fits never",
    }.items():
        with pytest.raises(xh.DataError, match=message):
            xh.load_fit(tmp_path / name)


def test_a_users_weight_function_must_be_defined_to_load(tmp_path, monkeypatch):
    rich_fit("own function").save(tmp_path / "fit.nc")
    monkeypatch.setattr(encoding, "_known_classes", dict)
    with pytest.raises(xh.DataError, match="Exponential.*Define or import"):
        xh.load_fit(tmp_path / "fit.nc")


def test_a_fit_that_did_not_converge(tmp_path, measles):
    with pytest.warns(xh.ConvergenceWarning):
        fit = measles.hhh4.model("by_unit(1)").fit()
    fit.save(tmp_path / "fit.nc")
    back = xh.load_fit(tmp_path / "fit.nc")
    assert (back.converged, back.message) == (False, fit.message)
    assert np.isnan(back.std_errors).sum() == 2


def test_times_keep_their_zone(measles, tmp_path):
    times = measles.get_index("time").tz_localize("Europe/Berlin")
    measles.assign_coords(time=times).hhh4.model().fit().save(tmp_path / "fit.nc")
    assert xh.load_fit(tmp_path / "fit.nc").model.data.get_index("time").equals(times)
