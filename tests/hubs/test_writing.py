import io

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xhhh4 as xh


@pytest.fixture
def forecast(basic):
    """From the week of Monday 2002-12-23."""
    return basic.forecast(2, n=20, seed=1)


def tasks(table):
    rows = table[["reference_date", "horizon", "target_end_date"]].drop_duplicates().astype(str)
    return list(map(" ".join, rows.values))


def test_quantile_table(forecast):
    table = pd.read_csv(io.StringIO(forecast.hhh4.to_hubverse().to_csv(index=False)), dtype=str)
    assert list(table) == [
        *("reference_date", "target", "horizon", "target_end_date", "location"),
        *("output_type", "output_type_id", "value"),
    ]
    levels = list(table.output_type_id[:23])
    assert levels[:5] + levels[-2:] == ["0.01", "0.025", "0.05", "0.1", "0.15", "0.975", "0.99"]
    assert max(map(len, levels)) == 5
    assert tasks(table) == ["2002-12-29 1 2003-01-05", "2002-12-29 2 2003-01-12"]
    chosen = table.query("location == '03457' and output_type_id == '0.9'").value.astype(float)
    assert_array_equal(chosen, forecast.hhh4.quantiles(0.9).sel(unit="03457")[0])


@pytest.mark.parametrize("option", [{"first_horizon": 0}, {"reference_date": "2003-01-05"}])
def test_the_first_step_as_horizon_zero(forecast, option):
    table = forecast.hhh4.to_hubverse(**option)
    assert tasks(table) == ["2003-01-05 0 2003-01-05", "2003-01-05 1 2003-01-12"]


def test_a_sample_id_names_one_path(measles, basic):
    backtest = basic.backtest(measles.time[70:72], 2, n=5, seed=1)
    table = backtest.hhh4.to_hubverse(output_type="sample", model_id="team-model")
    paths = table.groupby("output_type_id", sort=False)
    assert (paths.reference_date.nunique() == 1).all()
    assert_array_equal(
        paths.value.sum(), backtest.simulated.sum(["horizon", "unit"]).values.ravel()
    )
    with pytest.raises(xh.DataError, match="first_horizon alone"):
        backtest.hhh4.to_hubverse(reference_date="2002-05-11")


def test_a_total_of_one_step(forecast):
    table = forecast.isel(time=[1]).sum("unit").hhh4.to_hubverse()
    assert set(table.location) == {"total"}
    assert tasks(table) == ["2002-12-29 2 2003-01-12"]
