import re

import formulaic
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import xarray as xr
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import measles_data, measles_model, with_missing

import xhhh4 as xh
from xhhh4.spec.formula import parse
from xhhh4.terms.base.expressions import Evaluator
from xhhh4.terms.base.frame import Frame


@pytest.fixture
def ds():
    rng, ds = np.random.default_rng(0), measles_data()
    return ds.assign(
        observed=ds.observed.copy(data=rng.poisson(5, ds.observed.shape)),
        x=ds.observed.copy(data=rng.uniform(1, 2, ds.observed.shape)),
        phase=("time", np.resize(["a", "b", "c"], 104)),
    )


@pytest.mark.parametrize(
    "formula",
    [
        "x*pop",
        "C(kind)*C(phase)",
        "kind:phase",
        "0 + kind + x:kind",
        "phase:x + log(pop)",
        "bs(x, df=5)",
        "cr(x, df=4)",
        "poly(x, 3):kind",
        "I(x**2) + center(pop) + I(x > 1.5)",
    ],
)
def test_terms_span_what_formulaic_builds(ds, formula):
    fit = ds.hhh4.model(formula).fit()
    table = ds[["observed", "x", "pop", "kind", "phase"]].reset_coords(drop=True).to_dataframe()
    x = np.asarray(formulaic.model_matrix(formula, table), dtype=float)
    fitted = table.index.get_level_values("time") > ds.time.values[0]
    x, y = scipy.linalg.orth(x[fitted]), table.observed.values[fitted]
    start = x.T @ np.log(y + 0.5)
    root = scipy.optimize.root(lambda beta: x.T @ (y - np.exp(x @ beta)), start, tol=1e-12).x
    assert fit.df == x.shape[1]
    assert_allclose(fit.components().fitted.values.ravel(), np.exp(x @ root), rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("log(2 - pop) + I((t - 208)/100)", ["1", "log(2-pop)", "I((t-208)/100)"]),
        ("0 + season(1, period=26)", ["sin(2*pi*t/26)", "cos(2*pi*t/26)"]),
        ("season({'03402': 1})", ["1", "sin(2*pi*t/52).03402", "cos(2*pi*t/52).03402"]),
        ("by_unit(t, units=['03457']) + lag(x)", ["1", "t.03457", "lag(x)"]),
        ("1 + ri() + C(kind)", ["ri(iid)", "C(kind)[T.county]"]),
    ],
)
def test_names(ds, formula, names):
    assert ds.hhh4.model(formula).parameter_names == [f"end.{name}" for name in names]


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("I(-x^2*2)", "I(x*x)"),
        ("exposure(x) + exposure(pop)", "offset(log(x*pop))"),
        ("season(1)", "sin(2*pi*t/52) + cos(2*pi*t/52)"),
        ("lag(x, 3)", "shifted"),
        ("by_unit(1)", "C(unit)"),
    ],
)
def test_equivalent_formulas(ds, formula, same):
    ds["shifted"] = ds.x.shift(time=3)
    a, b = (ds.hhh4.model(text).fit() for text in (formula, same))
    assert (a.loglik, a.nobs, a.df) == pytest.approx((b.loglik, b.nobs, b.df))


def test_season_follows_the_users_t(ds):
    ds["t"] = "time", np.arange(104) + 7
    a, b = (ds.hhh4.model(f).fit() for f in ("season(1)", "sin(2*pi*t/52) + cos(2*pi*t/52)"))
    assert_allclose(a.params, b.params)


def test_the_period_comes_from_the_dates_once_the_attribute_is_stale(ds):
    coarse = ds[["observed"]].isel(time=slice(None, None, 2))
    assert coarse.hhh4.model("season(1)").parameter_names[1] == "end.sin(2*pi*t/26.08875)"


def test_a_missing_covariate_drops_its_cell(ds):
    ds["x"][5, 3] = np.nan
    assert ds.hhh4.model("x").fit().nobs == 103 * 17 - 1
    assert with_missing(ds, (9, 0)).hhh4.model("x", lags=1).fit().nobs == 103 * 17 - 2


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("log(Sprob)", xh.ModelError, "Did you mean 'Sprop'"),
        ("offset(pop)", xh.ModelError, r"exposure\(x\).*offset\(log\(x\)\)"),
        ("observed", xh.ModelError, "cannot explain itself"),
        ("ri() + by_unit(1)", xh.ModelError, "two intercepts"),
        ("season(27)", xh.ModelError, "finer than a period"),
        ("log(kind)", xh.ModelError, "holds text"),
        ("by_unit(t, units=[3401])", xh.DataError, "Leading zeros"),
        ("log(t - 5)", xh.DataError, "log of zero or less.*first at time=2001-01-08, unit='03401'"),
        ("exposure(-pop)", xh.DataError, "is negative"),
    ],
)
def test_refused(formula, error, message):
    with pytest.raises(error, match=message):
        measles_model(end=formula).fit()


def slope(ds, term):
    return ds.hhh4.model(term, "1").fit().params.values[-1]


@pytest.mark.parametrize(
    "convert",
    [
        lambda times: times.as_unit("ns"),
        lambda times: times.as_unit("s"),
        lambda times: times.tz_localize("Europe/Berlin"),
        lambda times: xr.date_range(
            times[0].date().isoformat(), periods=104, freq="7D", use_cftime=True
        ),
    ],
)
def test_dates_compare_as_dates(measles, convert):
    ds = measles.assign_coords(time=convert(measles.get_index("time")))
    assert slope(ds, "I(time >= '2002-03-04')") == slope(ds, "I(t >= 61)")
    assert slope(ds, "I(time <= '2002-03-04')") == slope(ds, "I(t <= 61)")


def test_dates_per_unit_and_durations(measles):
    first = 50 + np.arange(17)
    ds = measles.assign(start=("unit", measles.time.values[first]), first=("unit", first))
    assert slope(ds, "I(time >= start)") == slope(ds, "I(t >= first)")
    assert slope(ds.assign(age=ds.time - ds.time[0]), "age") == pytest.approx(slope(ds, "I(7*t)"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("time", "t for a trend"),
        ("I(time > '2002-3-4')", "Write a date in full"),
        ("I(time > 60)", "Write a date in full"),
        ("I(time > '2002-25-03')", "Write a date in full"),
        ("I(unit > 5)", "by the alphabet"),
    ],
)
def test_dates_and_text_are_not_taken_for_numbers(measles, term, message):
    with pytest.raises(xh.ModelError, match=message):
        measles.hhh4.model(term)


def test_logic_binds_as_in_r(measles):
    ds = measles.assign(m=measles.time.dt.month)
    wanted = (ds.m > 3) & (ds.m < 7) | (ds.m == 12)
    assert slope(ds, "I(m > 3 & m < 7 | m == 12)") == slope(ds.assign(x=wanted), "x")
    assert "end.I(m>3&m<7).03401" in ds.hhh4.model("by_unit(I(m > 3 & m < 7))").parameter_names


def arithmetic(operands):
    pairs = st.tuples(operands, st.sampled_from("+-*/^"), operands).map("".join)
    return pairs | pairs.map("({})".format) | operands.map("(-{})".format)


@settings(max_examples=300)
@given(st.recursive(st.sampled_from(["t", "2.0", "0.5", "3.0"]), arithmetic, max_leaves=6))
@example("(t/3.0)^2.0")
@example("(t-3.0)^2.0")
@example("2.0^(t/3.0)")
def test_arithmetic_keeps_its_brackets(text):
    frame = Frame(pd.RangeIndex(1), pd.RangeIndex(1), "y", None, {"t": np.full((1, 1), 1.7)}, None)
    numbers = re.sub(r"\d\.\d|t", lambda m: f"N({m[0]})", text).replace("^", "**")
    try:
        with np.errstate(all="raise"):
            wanted = eval(numbers, {"N": np.float64, "t": 1.7})
    except FloatingPointError:
        reject()
    ((factor,),) = parse(f"I({text}) - 1").terms
    assert factor.name == f"I({text})"
    assert Evaluator(frame, None, 1, {}).scalar(factor.tree) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("ours", "same"),
    [
        ("by_unit(half)", "0 + C(unit):half"),
        ("0 + by_unit(half)", "0 + C(unit):half"),
        ("by_unit(1) + by_unit(half)", "0 + C(unit):half"),
        ("by_unit(cr(t, df=3))", "0 + C(unit):cr(t, df=3)"),
        ("1 + by_unit(1, units=['03457'])", "I(unit == '03457')"),
        ("level", "C(number)"),
    ],
)
def test_spellings_of_one_model(measles, ours, same):
    number = np.arange(104) % 3
    ds = measles.sel(unit=["03402", "03457"]).assign(
        half=("time", np.where(np.arange(104) < 52, "a", "b")),
        number=("time", number),
        level=("time", pd.Categorical(number)),
    )
    ds["observed"] = ds.observed + 1
    a, b = (ds.hhh4.model(text).fit() for text in (ours, same))
    assert (a.loglik, a.df) == pytest.approx((b.loglik, b.df))


def test_categories_keep_their_order_through_saving_and_forecasting(measles, tmp_path):
    level = pd.Categorical(np.arange(104) % 3, [2, 0, 1, 7])
    measles.assign(level=("time", level)).hhh4.model("level").fit().save(tmp_path / "fit.nc")
    fit = xh.load_fit(tmp_path / "fit.nc")
    assert fit.update().model.parameter_names == ["end.1", "end.level[T.0]", "end.level[T.1]"]
    assert fit.forecast(2, {"level": [0, 2]}, n=2).simulated.notnull().all()


def test_terms_that_differ_only_in_spaces_are_refused(measles):
    with pytest.raises(xh.ModelError, match="Two different terms are named ab"):
        measles.hhh4.model("`a b`", "ab")


@pytest.mark.parametrize("gap", ["observed", "x"])
def test_a_level_without_a_fitted_count_is_no_reference(ds, gap):
    ds = ds.assign(half=("time", np.repeat(["a", "b", "c", "d"], 26)))
    fit = ds.assign({gap: ds[gap].where(ds.half != "a")}).hhh4.model("x + half").fit()
    shorter = ds.isel(time=slice(25, None)).hhh4.model("x + half").fit()
    assert fit.converged
    xr.testing.assert_allclose(fit.params, shorter.params)


def test_nor_is_a_group_of_units_without_counts(ds):
    ds = ds.assign(group=("unit", np.resize(["a", "b", "c"], 17)))
    model = ds.assign(observed=ds.observed.where(ds.group != "a")).hhh4.model("group")
    with pytest.warns(xh.ConvergenceWarning, match=r"No fitted cell depends on 'end.group\[T.a"):
        fit = model.fit()
    rate = ds.observed[1:].where(ds.group == "b").mean()
    assert_allclose(np.exp(fit.params.sel(parameter="end.1")), rate)
