"""`fit_each`, `fit_all`, and the predictions of their `Fits`."""

import pickle
from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import measles_data, measles_model
from synthetic import separate_series

import xhhh4 as xh
from xhhh4.many import predictions

NAMES = ["flu", "rsv", "none"]


def diseases():
    """The second has no last count, and the third none at all."""
    parts = [separate_series(3, 70, seed).drop_vars("pop") for seed in range(3)]
    ds = xr.concat(parts, pd.Index(NAMES, name="disease")).astype(float)
    ds["observed"][1, -1] = ds["observed"][2] = np.nan
    return ds.assign_coords(family=("disease", list("abb")))


@cache
def disease_fits():
    with pytest.warns(xh.ConvergenceWarning, match="1 of the 3 could not be fitted.*'none'"):
        return diseases().hhh4.fit_each("disease", "x", "1", family="negbin")


@pytest.fixture(params=["one by one", "in groups"])
def route(request, monkeypatch):
    monkeypatch.setattr(predictions, "_FEW_LABELS", 99 * (request.param == "one by one"))


def test_a_fit_for_each_label_and_none_where_there_can_be_none():
    fits = disease_fits()
    alone = diseases().sel(disease="rsv", drop=True).hhh4.model("x", "1", family="negbin").fit()
    xr.testing.assert_equal(fits["rsv"].params, alone.params)
    assert_allclose(fits.std_errors.sel(disease="rsv"), alone.std_errors)
    assert repr(fits["rsv"]) == repr(alone)
    assert (list(fits), len(fits), "none" in fits) == (NAMES[:2], 2, False)
    assert fits.converged.values.tolist() == [True, True, False]
    assert fits.params.family.values.tolist() == list("abb")
    assert fits.params[2].isnull().all() & fits.aic[2].isnull()
    with pytest.raises(KeyError, match="'none' could not be fitted. No cell can be fitted"):
        fits["none"]
    assert "2 of 3 fitted" in repr(pickle.loads(pickle.dumps(fits)))
    with pytest.warns(xh.ModelWarning, match="different cells"):
        assert xh.compare(fits).aic.isna().to_dict() == {"flu": False, "rsv": False, "none": True}


def test_later_edits_do_not_reach_the_fits():
    ds = separate_series(2, 40)
    fits = ds.hhh4.fit_each("unit", "x")
    wanted = fits[1].components()
    ds["observed"][:] = ds["x"][:] = 0
    xr.testing.assert_identical(fits[1].components(), wanted)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dim": "diseases"}, "Did you mean 'disease'"),
        ({"dim": "time"}, "other than time"),
        ({"dim": "unit"}, "select one label of the others"),
        ({"dim": "disease", "end": "y"}, "uses 'y', which is not in the Dataset"),
        ({"dim": "disease", "familiy": "negbin"}, "Did you mean 'family'"),
        ({"dim": "disease", "fixed": {"ar.1": 0}}, "No disease could be fitted. For 'flu': fixed"),
    ],
)
def test_what_would_fail_for_all_is_an_error(arguments, message):
    with pytest.raises((xh.DataError, xh.ModelError), match=message):
        diseases().hhh4.fit_each(**arguments)


def test_errors_name_the_way_out(measles):
    with pytest.raises(xh.DataError, match="fit_each"):
        diseases().hhh4.model()
    with pytest.raises(xh.ModelError, match="no neighbours"):
        measles.hhh4.fit_each("unit", ne="1")
    with pytest.raises(xh.ModelError, match="'a' is no model"):
        xh.fit_all({"a": "1 + t"})


def test_warnings_of_many_fits_come_once_with_their_labels():
    ds = separate_series(12, 60).astype(float)
    ds["observed"][30:, 2] = ds["observed"][35:, 5] = np.nan
    with pytest.warns(xh.ModelWarning, match="For '2', '5', as for the first: The season") as said:
        ds.hhh4.fit_each("unit", "season(1)")
    assert [warning.filename for warning in said] == [__file__]


@pytest.mark.parametrize("dim", ["unit", "disease"])
def test_a_lazy_dataset_is_read_once_and_in_parts(monkeypatch, dim):
    monkeypatch.setattr("xhhh4.many.cohorts._SERIES_PER_GROUP", 10)
    ds, reads = separate_series(30, 40) if dim == "unit" else diseases()[{dim: [0, 1]}], []
    lazy = ds.assign(unused=ds.x).chunk({dim: 10 if dim == "unit" else 1})
    for name in ("observed", "unused"):
        lazy[name].data = lazy[name].data.map_blocks(
            lambda block, name=name: reads.append(name) or block, meta=lazy[name].data._meta
        )
    fits = lazy.hhh4.fit_each(dim, "x")
    assert reads == ["observed"] * lazy.observed.data.npartitions
    xr.testing.assert_allclose(fits.params, ds.hhh4.fit_each(dim, "x").params)
    reads.clear()
    assert fits[ds[dim].values[1]].nobs == ds.observed[{dim: 1, "time": slice(1, None)}].count()
    assert reads == ["observed"]


def test_a_store_that_has_changed_is_noticed(tmp_path):
    ds = separate_series(2, 40).astype(float)
    ds.to_zarr(tmp_path / "a.zarr", zarr_format=2)
    fits = xr.open_dataset(tmp_path / "a.zarr", cache=False).hhh4.fit_each("unit")
    ds.where(ds.time > ds.time[9]).drop_vars("pop").to_zarr(tmp_path / "a.zarr", mode="r+")
    with pytest.raises(xh.DataError, match="changed in its store"):
        fits[0]


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("chunks", [None, "auto", {"disease": 2, "sample": 4}])
def test_forecasts_are_each_labels_own_from_one_origin(chunks):
    fits, x = disease_fits(), xr.DataArray([0, 2, 1], {"disease": ["rsv", "flu", "none"]})
    with pytest.warns(xh.DataWarning, match="For 'rsv': The paths set out from 3 missing counts"):
        joined = dask.compute(lazy := fits.forecast(3, {"x": x}, n=400, seed=1, chunks=chunks))[0]
    assert bool(lazy.chunks) == bool(chunks)
    assert joined.simulated.dims == ("disease", "sample", "time", "unit")
    alone = fits["flu"].forecast(3, {"x": 2}, n=400, seed=joined.seed[0].item())
    xr.testing.assert_equal(joined.isel(disease=0, drop=True)[list(alone)], alone)
    time = fits["rsv"].model.data.time[-1:]
    longer = {
        "x": xr.concat(
            [diseases().x[1].sel(time=time), 0 * alone.simulated[0]],
            "time",
            coords="minimal",
            compat="override",
        )
    }
    wanted = fits["rsv"].forecast(4, longer, n=4000, seed=1).simulated[:, 1:].mean("sample")
    assert_allclose(joined.simulated[1].mean("sample"), wanted, rtol=0.15)
    assert (joined.unpredicted == joined.simulated.isnull()).all()
    assert joined.sum("disease").hhh4.quantiles(0.5).isnull().all()
    assert joined.sel(disease=list(fits)).sum("disease").hhh4.peak()["size"].notnull().all()


def test_forecasts_take_each_labels_later_counts():
    ds = diseases()[{"disease": [0, 1]}]
    joined = ds.isel(time=slice(60)).hhh4.fit_each("disease").forecast(3, n=5)
    scored = joined.hhh4.with_observed(ds.isel(disease=[1, 0]))
    assert_allclose(scored.observed, ds.observed[:, 60:63])
    assert scored.hhh4.scores("rps").rps.notnull().all()


@pytest.mark.usefixtures("route")
def test_a_covariate_may_be_a_coordinate_of_the_future():
    ds = separate_series(2, 40).assign_coords(share=("unit", [1, 1])).rename(unit="place")
    fits, future = ds.hhh4.fit_each("place", "exposure(share)"), ds[["share"]] * 1
    means = [
        fits.forecast(1, each, n=1, keep_means=True).conditional_mean.squeeze().values
        for each in (None, future.assign_coords(share=("place", [10, 3])))
    ]
    assert_allclose(means[1] / means[0], [10, 3])


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("ends", [("1", "x"), ("x", "1")])
def test_a_baseline_stands_beside_each_member_of_a_climate_model(ends):
    ds = separate_series(2, 40)
    fits = xh.fit_all({(end, "poisson"): ds.hhh4.model(end) for end in ends})
    future = {"x": xr.DataArray([0.0, 5.0], {"member": ["a", "b"]})}
    paths = fits.forecast(2, future, n=5, seed=1).simulated
    assert paths.equals(fits.forecast(2, future["x"].rename("x"), n=5, seed=1).simulated)
    assert paths.dims == ("model", "member", "sample", "time", "unit")
    assert (paths[:, 0] == paths[:, 1]).all(["sample", "time", "unit"]).values.tolist() == [
        e == "1" for e in ends
    ]
    assert set(xh.compare(fits).index) == set(fits)


@pytest.mark.usefixtures("route")
def test_candidates_whose_data_end_earlier_say_so():
    ds = separate_series(2, 40)
    fits = xh.fit_all({"all": ds.hhh4.model(), "old": ds.isel(time=slice(30)).hhh4.model()})
    with pytest.warns(xh.DataWarning, match="For 'old': There is no prediction.* lack the time"):
        assert fits.forecast(1, n=2).unpredicted.all(["time", "unit"]).values.tolist() == [
            False,
            True,
        ]
    with pytest.raises(xh.ModelError, match="For 'all': components='ar'"):
        fits.forecast(1, components="ar")


def test_the_one_label_that_has_a_future_is_found():
    fits = separate_series(12, 40).hhh4.fit_each("unit", "x")
    with pytest.warns(xh.DataWarning, match="There is no prediction"):
        joined = fits.forecast(1, {"x": xr.DataArray([0.0], {"unit": [7]})}, n=1)
    assert np.flatnonzero(joined.simulated.notnull()).tolist() == [7]


@pytest.mark.usefixtures("route")
def test_series_draw_independently_and_keep_their_map():
    ds = measles_data().isel(unit=[1, 11])
    ds["observed"] = ds.observed.copy(data=np.full(ds.observed.shape, 50))
    joined = ds.hhh4.fit_each("unit").forecast(1, n=400, seed=1)
    assert joined.simulated.dims == ("sample", "time", "unit")
    assert abs(np.corrcoef(joined.simulated[:, 0].T)[0, 1]) < 0.15
    assert joined.hhh4.to_geodataframe().geometry.equals(ds.hhh4.to_geodataframe().geometry)
    assert joined.sum("unit").hhh4.quantiles(0.5).item() == pytest.approx(100, abs=3)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("kind", ["DataArray", "lazy", "table", "Series"])
def test_a_label_without_a_future_costs_no_other(kind):
    fits = separate_series(3, 40).rename(unit="place").hhh4.fit_each("place", "x")
    x = xr.DataArray([9.0, -9.0], {"place": [2, 0]}, name="x")
    future = {
        "DataArray": x,
        "lazy": x.chunk(),
        "table": x.to_dataframe(),
        "Series": {"x": x.to_series()},
    }
    with pytest.warns(xh.DataWarning, match="For '1': There is no prediction.*lacks 1 place"):
        joined = fits.forecast(1, future[kind], n=1, keep_means=True)
    wanted = np.exp(fits.params[:, 0] + fits.params[:, 1] * [-9, np.nan, 9])
    assert_allclose(joined.conditional_mean.squeeze(), wanted)
    with pytest.raises(xh.DataError, match="For '0': The forecast needs values of 'x'"):
        fits.forecast(1)


@cache
def candidates():
    changes = {"plain": {}, "zeros": {"zi": "1"}, "weather": {"end": "x + exposure(pop)"}}
    ds = measles_data().assign(x=("time", np.cos(np.arange(104) / 8)))
    return xh.fit_all(
        {k: measles_model(data=ds, family="poisson", **c) for k, c in changes.items()}
    )


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("chunks", [None, 2])
def test_candidates_predict_as_they_do_alone(chunks):
    fits, times = candidates(), measles_data().time[70:73]
    calls = {
        "one_step_ahead": ((times,), {}),
        "backtest": ((times, 2), {"n": 5, "seed": 1, "known": "x"}),
        "simulate": ((5, times), {"seed": 1}),
        "forecast": ((2,), {"n": 5, "seed": 1}),
    }
    for method, (arguments, options) in calls.items():
        future = {"future": {"x": 0.5}} if method == "forecast" else {}
        joined = getattr(fits, method)(*arguments, **options, **future, chunks=chunks).compute()
        for name, fit in fits.items():
            alone = getattr(fit, method)(
                *arguments, **options, **(future if name == "weather" else {})
            )
            own = joined.sel(model=name, drop=True)
            own = own.sel(parameter=alone.parameter) if "parameter" in own.dims else own
            xr.testing.assert_allclose(own[list(alone)], alone)
            xr.testing.assert_allclose(own.hhh4.scores("rps"), alone.hhh4.scores("rps"))
    assert xh.compare(fits).aic.to_dict() == fits.aic.to_series().to_dict()


def test_one_step_distributions_of_labels_cannot_be_summed():
    predicted = disease_fits().one_step_ahead(diseases().time[60:62], "final")
    with pytest.raises(xh.DataError, match="summed or averaged"):
        predicted.sum("disease").hhh4.scores()


def test_a_lazy_prediction_of_many_reads_one_label_until_it_is_computed():
    ds, reads = separate_series(20, 40).chunk(unit=5), []
    ds["x"].data = ds.x.data.map_blocks(lambda b: reads.append(1) or b, meta=ds.x.data._meta)
    fits = ds.hhh4.fit_each("unit", "x")
    reads.clear()
    lazy, again = (fits.forecast(2, {"x": 0}, n=5, seed=1, chunks="auto") for _ in range(2))
    assert (len(reads), lazy.simulated.data.name) == (2, again.simulated.data.name)
    xr.testing.assert_identical(dask.compute(lazy)[0], fits.forecast(2, {"x": 0}, n=5, seed=1))
