"""Every term, alone and beside every other, against numerical derivatives."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel import panel

from xhhh4.estimate.estimate import FitOptions
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.terms import TERMS

EXAMPLES = [
    "ri('bym2')",
    "ri(by='region', corr='all')",
    "ri(by=['region', 'year'], corr='all')",
    "ri('car', by=['unit', 'year'])",
    "ri('bym2', by=['unit', 'year'])",
    "slope(x, by='region', corr='all')",
    "slope(x, by=['region', 'year'], corr='all')",
    "slope(log1p(lag(observed)))",
    "walk(month, cyclic=True, by='region')",
    "walk(year, order=2)",
    "walk(t)",
    "walk(floor(x))",
    "smooth(x, k=5)",
    "smooth(month, k=5, period=12)",
    "crossbasis(x, 3, df=2)",
    "shocks()",
    "ns(x, df=2) + bs(t, df=3) + C(region) + season(1) + holiday('12-25') + exposure(1 + t/50)",
    "by_unit(lag(x))",
]


def test_the_examples_hold_every_kind_of_term():
    used = {kind for name, kind in TERMS.items() if any(f"{name}(" in text for text in EXAMPLES)}
    assert used == set(TERMS.values())


def check_derivatives(**formulas):
    ds = panel(islands=True).isel(time=slice(50))
    ds = ds.assign(observed=ds.observed.where(ds.x < 2).where(ds.x > -1.5, 0))
    design = ds.hhh4.model(**{"end": "1", "ar": "1", "family": "negbin"} | formulas)._design
    chosen, generator = np.arange(50) < 45, np.random.default_rng(1)
    priors = {"sd(*": (-1, 0.5), "mixing(*": (0.3, 1)}
    optimiser = Optimiser(design, FitOptions(chosen, priors=priors))
    likelihood = Likelihood(design, optimiser.system, design.used_cells(chosen))
    integral, pattern = Integral(likelihood), optimiser.system.pattern
    theta = optimiser.metric(likelihood).start((1, 1, 2), np.zeros(design.parameters.size, bool))
    count = optimiser.structure.lower.size
    penalty = optimiser.structure.independent(0.1).moved(generator.normal(0, 0.01, count))
    here = integral.at(theta, penalty, 1e-14)
    point = here.point
    scale = np.sqrt(np.abs(point.information[pattern.diagonal]) + 1)
    change = generator.normal(size=theta.size) / scale * 1e-4
    up, down = (likelihood.evaluate(point.theta + sign * change) for sign in (1, -1))
    assert_allclose((up.loglik - down.loglik) / 2, point.score @ change, rtol=1e-5, atol=1e-9)
    bend = pattern.multiply(point.information, change)
    assert_allclose((down.score - up.score) / 2 / scale, bend / scale, atol=1e-9)
    change, move = change * integral.is_named, generator.normal(size=count) * 1e-5
    for integral in (Integral(likelihood), Integral(likelihood, in_expectation=True)):
        here = integral.at(point.theta, penalty, 1e-14)
        up, down = (
            integral.at(point.theta + sign * change, penalty.moved(sign * move), 1e-14).loglik
            for sign in (1, -1)
        )
        slope = here.gradient @ change + here.variance_gradient @ move
        assert_allclose((up - down) / 2, slope, rtol=1e-5, atol=2e-9)


@pytest.mark.parametrize("term", EXAMPLES[:-2])
def test_a_term_in_every_predictor_at_once(term):
    check_derivatives(end=term, ar=term, ne=term, zi="1" if term == "shocks()" else term)


@pytest.mark.parametrize("first", range(len(EXAMPLES) - 2))
def test_pairs_within_and_across_predictors(first):
    for one, other in itertools.product([EXAMPLES[first]], EXAMPLES[first + 1 :]):
        check_derivatives(end=f"{one} + {other}")
        check_derivatives(end=one, ar=other)
