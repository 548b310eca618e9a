import pytest
import xarray as xr
from support import measles_data, measles_model

import xhhh4 as xh

pytestmark = pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
COUNTS = {"long_name": "notified measles", "units": "cases/week", "source": "RKI"}


def described_data():
    ds = measles_data().copy(deep=True)
    ds["observed"].attrs, ds["Sprop"].attrs = COUNTS, {"long_name": "unvaccinated", "units": "%"}
    return ds


def all_results():
    ds = described_data()
    times = ds.time[60:62]
    fit = measles_model(
        data=ds, end="ri() + Sprop + season(1)", zi="1", weights=xh.PowerLaw(3)
    ).fit()
    shaken = measles_model(data=ds, end="shocks() + log1p(lag(observed))").fit()
    calls = {
        "effect": ("Sprop",),
        "attributable": ("Sprop", 0.1),
        "one_step_ahead": (times,),
        "simulate": (5, times),
        "forecast": (2,),
        "backtest": (times, 1),
        "moments": (times,),
    }
    for name in set(dir(fit)) - {"plot", "model", "update", "save"}:
        if not name.startswith("_"):
            member = getattr(shaken if name == "shocks" else fit, name)
            yield member(*calls.get(name, ())) if callable(member) else member
    yield from fit.latent().values()
    yield from (fit.max_eigenvalue(0.9), fit.moments(times, covariance=True))
    yield shaken.one_step_ahead(times, "final")
    yield (paths := shaken.simulate(9, times, keep_means=True, chunks=5))
    yield from (paths.hhh4.scores(["logs", "wis", "nses"]), paths.hhh4.quantiles(0.5))
    yield from (paths.hhh4.coverage(), paths.hhh4.exceedance(1), paths.hhh4.pit())
    yield from (scores := paths.hhh4.scores(), paths.hhh4.peak()["size"], ds.hhh4.adjacency_order())
    yield xh.relative_skill({"a": scores.rps, "b": scores.rps}, "a")
    yield xh.pool({"a": paths, "b": paths})
    yield from (paths.hhh4.aggregate(2), paths.hhh4.with_observed(ds))
    fits = ds.isel(unit=[11, 13]).rename(unit="place").hhh4.fit_each("place")
    yield from (
        fits.params,
        fits.std_errors,
        fits.loglik,
        fits.aic,
        fits.converged,
        fits.forecast(1),
    )


def test_every_result_says_what_it_is():
    arrays = [
        array
        for result in all_results()
        if isinstance(result, xr.Dataset | xr.DataArray)
        for array in (result.values() if isinstance(result, xr.Dataset) else [result])
    ]
    assert len(arrays) > 100
    assert [x.name for x in arrays if not {"long_name", "units"} <= x.attrs.keys()] == []
    assert all(x.attrs == COUNTS for x in arrays if x.name == "observed")


def test_results_are_in_the_inputs_units(tmp_path):
    fit = measles_model(data=described_data(), end="Sprop").fit()
    paths = fit.simulate(20, fit.model.data.time[60:62], seed=1)
    assert paths.simulated.attrs == {
        "long_name": "simulated notified measles",
        "units": "cases/week",
    }
    assert [x.units for x in paths.hhh4.scores(["rps", "ses"]).values()] == [
        "cases/week",
        "(cases/week)^2",
    ]
    assert paths.hhh4.scores("rps", log=True).rps.units == "1"
    assert fit.effect("Sprop").Sprop.attrs == {"long_name": "unvaccinated", "units": "%"}
    paths.hhh4.peak().to_netcdf(tmp_path / "peak.nc")
