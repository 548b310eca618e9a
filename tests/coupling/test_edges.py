import numpy as np
import pytest
import scipy.linalg
import synthetic
import xarray as xr
from combinations import rich_fit
from numpy.testing import assert_allclose
from support import measles_fit, measles_model, reference

import xhhh4 as xh


def normalised(weights):
    return (weights / weights.sum("unit")).transpose("source", "unit")


def test_power_law_equals_r():
    wanted = reference("measles")["extract"]["powerlaw_weights"]
    assert_allclose(measles_fit("powerlaw").weights(), wanted, atol=2e-4)


def test_scaling_comes_before_normalising(measles):
    fit, orders = rich_fit("power law"), measles.hhh4.adjacency_order()
    raw = orders.where(orders > 0) ** -fit.params.sel(parameter="neweights.d") * measles.pop
    assert_allclose(fit.weights(), normalised(raw.fillna(0)))


def test_each_group_of_sources_has_its_decay(measles):
    fit = rich_fit("power law by group")
    decay = fit.params.sel(parameter=[f"neweights.d.{kind}" for kind in measles.kind.values])
    raw = (measles.hhh4.adjacency_order() + 1) ** -xr.DataArray(decay.values, dims="source")
    assert_allclose(fit.weights(), normalised(raw))


def test_a_matrix_is_aligned_by_label_and_flows_from_source_to_unit(measles):
    flows = measles.hhh4.adjacency_order().reset_coords(drop=True) * measles.pop
    shuffled = flows.isel(source=slice(None, None, -1), unit=np.roll(np.arange(17), 5)).T
    fit = measles_model(weights=shuffled).fit(fixed={"ne.1": -5})
    assert_allclose(fit.weights(), flows)
    assert_allclose(fit.weights(sparse=True).toarray(), flows)


def test_a_source_without_neighbours_keeps_zeros(measles):
    lonely = measles.sel(unit=["03402", "03452", "03457", "03404"])
    fit = measles_model(lonely, weights=xh.Adjacency(normalize=True)).fit()
    assert_allclose(fit.weights().sum("unit"), [1, 1, 1, 0])


def test_contacts_are_raised_to_the_estimated_power():
    fit = rich_fit("everything")
    ds, params = fit.model.data, fit.params.to_series()
    contacts = synthetic.strata(2, 3, 3, 2)[1].values
    shares = contacts / contacts.sum(1, keepdims=True)
    power = scipy.linalg.fractional_matrix_power(shares, np.exp(params["contact.log_power"]))
    group = np.unique(ds.age, return_inverse=True)[1]
    raw = (ds.hhh4.adjacency_order() + 1) ** -params["neweights.d"]
    assert_allclose(fit.weights(), normalised(raw * power.clip(0)[np.ix_(group, group)]))


def test_a_contact_matrix_without_a_real_power():
    ds, contacts = synthetic.strata(1, 2, 2, 20)
    scale = xh.Contact(contacts.copy(data=[[1, 5], [5, 1]]), estimate_power=True)
    with pytest.raises(xh.ModelError, match="no real power.*estimate_power=False"):
        ds.hhh4.model(ne="1", weights=xh.PowerLaw(from_zero=True, scale=scale))


def test_self_weights_beside_ar_warn():
    with pytest.warns(xh.ModelWarning, match="weight on themselves"):
        measles_model(weights=xh.PowerLaw(from_zero=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.isel(source=slice(2, None)), "lacks 2 sources: '03401', '03402'"),
        (lambda w: -w, "negative, missing or infinite at source="),
        (lambda w: w.where(w > 0), "fillna"),
        (lambda w: w.drop_vars("source"), "no labels on source"),
        (lambda _: scipy.sparse.eye_array(3), "17 units"),
    ],
)
def test_bad_matrices(measles, change, message):
    with pytest.raises(xh.DataError, match=message):
        measles_model(weights=change(measles.hhh4.adjacency_order()))


def test_an_uncut_power_law_on_many_units_is_refused():
    with pytest.raises(xh.ModelError, match=r"PowerLaw\(max_order=5\)"):
        synthetic.lattice(100, 100, 3).hhh4.model(ne="1", weights=xh.PowerLaw())


def test_distances_from_zero_and_cut_by_order(measles):
    orders = measles.hhh4.adjacency_order()
    weights = xh.PowerLaw(2, distance=10 * orders, from_zero=True, normalize=False)
    fit = measles_model(ar=None, weights=weights).fit(fixed={"neweights.d": 1})
    assert_allclose(fit.weights(), (orders <= 2) / (10 * orders + 1))
