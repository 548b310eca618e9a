import numpy as np
import pandas as pd
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_array_equal

import xhhh4 as xh


@pytest.mark.parametrize("side", [4, 16])
def test_orders_on_a_lattice(side):
    ds = synthetic.lattice(side, side, 2, connectivity=4)
    x, y = ds.x.values, ds.y.values
    steps = abs(x - x[:, None]) + abs(y - y[:, None])
    assert_array_equal(ds.hhh4.adjacency_order(), steps)
    assert_array_equal(ds.hhh4.adjacency_order(3), steps * (steps <= 3))


def test_orders_are_those_of_the_units_present():
    labels = ["a,b", "c:d", "e", "%"]
    edges = pd.DataFrame({"from": labels[:3], "to": labels[1:]})
    ds = xr.Dataset(coords={"unit": labels}).hhh4.with_neighbours(edges)
    assert_array_equal(ds.hhh4.adjacency_order()[0], [0, 1, 2, 3])
    assert_array_equal(ds.isel(unit=[3, 1, 0]).hhh4.adjacency_order()[2], [0, 1, 0])


def test_neighbours_from_a_matrix(measles):
    orders, bare = measles.hhh4.adjacency_order(), measles.drop_vars("neighbours")
    assert_array_equal(bare.hhh4.with_neighbours(orders[::-1]).neighbours, measles.neighbours)
    for source, message in (
        (orders.copy(data=np.triu(orders)), "not symmetric"),
        (orders[1:], "lacks 1 source: '03401'"),
        (pd.DataFrame({"a": [3401], "b": [3458]}), "Leading zeros"),
    ):
        with pytest.raises(xh.DataError, match=message):
            bare.hhh4.with_neighbours(source)


def test_a_square_dataframe_is_a_labelled_matrix(measles):
    frame = measles.hhh4.adjacency_order(1).to_pandas().iloc[::-1]
    again = measles.drop_vars("neighbours").hhh4.with_neighbours(frame)
    assert again.neighbours.equals(measles.neighbours)
    directed = frame * np.arange(1, 18)
    weights = measles.hhh4.model(ne="1", weights=directed).fit().weights()
    assert (weights.values == directed.iloc[::-1].values).all()


def test_strata_get_the_neighbours_of_their_regions(measles):
    layered = measles.assign(observed=measles.observed.expand_dims(age=["young", "old"]))
    stacked = layered.hhh4.stack_strata("age")
    for source in (None, measles.hhh4.adjacency_order(1)):
        wanted = layered.hhh4.with_neighbours(source).hhh4.stack_strata("age").neighbours
        assert stacked.hhh4.with_neighbours(source).neighbours.equals(wanted)


def test_a_matrix_of_border_lengths_is_refused(measles):
    with pytest.raises(xh.DataError, match="matrix > 0"):
        measles.hhh4.with_neighbours(12.5 * measles.hhh4.adjacency_order(1))
