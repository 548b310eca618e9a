"""Whether the default fit finds the best maximum, and whether 95 % limits cover the truth."""

import statistics

import numpy as np
import pandas as pd
import synthetic
from measure import row, seconds
from varied import height, quiet_fit, random_starts, varied_model

import xhhh4 as xh
from xhhh4.estimate.search.starts import slope_groups

# The starting points were chosen on seeds below 1500.
SEEDS = range(2000, 2500)


def best_maximum():
    gaps, ratios = [], []
    for seed in SEEDS:
        model = varied_model(seed)
        fits = [quiet_fit(model, start=start) for start in random_starts(model, 20, seed)]
        one, default = (
            seconds(lambda m=model, k=k: quiet_fit(xh.Model(m._spec, m._data), starts=k), 3)
            for k in (1, None)
        )
        gaps.append(max(map(height, fits)) - height(default[1]))
        if len({c for c, _ in slope_groups(model._design)}) > 1:
            ratios.append(default[0] / one[0])
    lower = sorted(round(float(gap), 1) for gap in gaps if gap > 0.01)
    result = f"{len(lower)} end lower (by {lower}), {sum(gap < -0.01 for gap in gaps)} higher"
    row(f"{len(SEEDS)} models against the best of 20 random starts", result, "2", len(lower) <= 2)
    median, tail = statistics.median(ratios), np.quantile(ratios, 0.9)
    result = f"median {median:.1f} x one start; nine in ten under {tail:.0f} x"
    row(f"the {len(ratios)} with slopes in several components", result, "3 x", median <= 3)


def sparse_case(seed):
    ds = synthetic.lattice(10, 10, 156)
    model = {"end": "ri() + season(1)", "ar": "1", "ne": "ri()", "family": "negbin"}
    model["weights"] = xh.Adjacency(normalize=True)
    truth = {
        "end.ri(iid)": -2.5,
        **synthetic.WAVES,
        "ar.1": -1.2,
        "ne.ri(iid)": -1.3,
        "overdisp": 0.5,
    }
    generator = np.random.default_rng(seed)
    effects = {"end": generator.normal(0, 0.7, 100), "ne": generator.normal(0, 0.4, 100)}
    return synthetic.simulated(ds, truth, seed, effects, **model), model, truth


def coverage():
    designs = {
        "49 units x 156 weeks, three intercepts, power law": lambda seed: (
            synthetic.random_intercept_case(7, 7, 156, seed=seed)
        ),
        "144 units x 156 weeks, one of them CAR": lambda seed: synthetic.random_intercept_case(
            12, 12, 156, True, seed
        ),
        "900 cells x 104 weeks, one intercept": lambda seed: synthetic.grid_case(30, 30, 104, seed),
        "100 units x 156 weeks, 0.25 cases a cell": sparse_case,
    }
    for name, case in designs.items():
        errors = {"penalized": [], "laplace": []}
        for seed in range(200):
            ds, model, truth = case(seed)
            for method, found in errors.items():
                fit = quiet_fit(ds.hhh4.model(**model), method=method)
                found.append(synthetic.errors_in_standard_errors(fit, truth))
        covered = {k: (pd.DataFrame(found).abs() < 1.96).mean() for k, found in errors.items()}
        result = "; ".join(f"{k} {c.min():.0%} to {c.max():.0%}" for k, c in covered.items())
        row(name, result, "85 %", covered["laplace"].min() >= 0.85)
