"""Keys, sizes and limits of graphs."""

import pickle

import numpy as np
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from dask.base import tokenize
from dask.sizeof import sizeof
from support import QUARTER, measles_data, measles_model
from synthetic import separate_series

import xhhh4 as xh


def lazy_names(fit, seed=1, x=0.0):
    paths = fit.forecast(2, {"x": xr.DataArray([x, 1.0], dims="member")}, n=9, seed=seed, chunks=3)
    times = fit.model.data.time[30:33]
    arrays = (
        paths.simulated,
        paths.hhh4.quantiles(0.5),
        fit.simulate(9, times, seed=seed, chunks=3).hhh4.scores().rps,
        fit.backtest(times, 1, n=9, seed=seed, known="x", chunks=3).simulated,
        fit.one_step_ahead(times, chunks=2).predicted,
    )
    return np.array([array.data.name for array in arrays])


def test_equal_lazy_results_share_their_keys_and_no_others_do():
    ds = separate_series(3, 40)
    fit, again = (ds.hhh4.model("x").fit() for _ in range(2))
    names = lazy_names(fit)
    again.summary(), again.components()
    assert (lazy_names(again) == names).all()
    assert (lazy_names(fit, seed=2) == names).tolist() == [False] * 4 + [True]
    assert (lazy_names(fit, x=1e-9) == names).tolist() == [False] * 2 + [True] * 3
    ds["observed"][20, 1] += 1
    assert not (lazy_names(ds.hhh4.model("x").fit()) == names).any()


def test_every_model_has_a_token_of_its_own_that_use_does_not_change():
    tokens = {name: tokenize(rich_fit(name)) for name in rich_models()}
    assert len(set(tokens.values())) == len(tokens)
    for name in ("everything", "bym2", "shocks", "cross-bases", "own function"):
        fit = rich_models()[name]().fit()
        fit.simulate(2, fit.model.data.time[-2:]), fit.table()
        assert tokenize(fit) == tokens[name], name


def test_a_class_that_is_defined_anew_gives_new_keys():
    def name_with(power):
        class Decay(xh.PowerLaw):
            def weights(self, theta, distance):
                return super().weights(theta, distance) ** power

        fit = measles_model(weights=Decay(3)).fit(fixed={"neweights.d": 0})
        return fit.one_step_ahead(QUARTER, chunks=9).predicted.data.name

    assert name_with(1) != name_with(2)


def test_dask_knows_about_what_a_fit_weighs():
    model = separate_series(100, 300).hhh4.model("x", "1")
    for value in (model, model._design, model.fit(), xh.fit_all({"a": model})):
        assert 0.5 < sizeof(value) / len(pickle.dumps(value)) < 2


def test_the_limit_on_chunks_holds_for_the_whole_result(basic):
    with pytest.raises(xh.ModelError, match="40 along origin x 100,000 along sample"):
        basic.backtest(measles_data().time[60:100], 1, n=100_000, chunks=1)
    with pytest.raises(xh.ModelError, match="more than 200,000 tasks"):
        basic.forecast(50, n=1000, chunks={"sample": 1, "time": 1, "unit": 1})


def test_a_lazy_result_warns_when_it_is_computed(measles):
    fit = measles_model(ne=None, family="poisson").fit(fixed={"ar.1": 3})
    lazy = (
        fit.forecast(40, n=3, seed=1, start=9, chunks=3),
        fit.one_step_ahead(measles.time[1:2], chunks=1),
    )
    for result, message in zip(lazy, ("Some paths exploded", "A refit failed")):
        with pytest.warns(xh.ModelWarning, match=message):
            result.compute()
