"""What the filter of under-reporting costs, and whether it recovers the truth."""

import warnings
from functools import partial

import numpy as np
from features import compare
from measure import row, seconds
from support import influenza_model, measles_model
from thinned import BASIC, SHARED_OUT, TRUTH, thinned

import xhhh4 as xh


def both(ds, arguments, q, **options):
    def fit(reporting):
        return ds.hhh4.model(**arguments | {"reporting": reporting}).fit(**options)

    return partial(fit, None), partial(fit, q)


def fits():
    for name, model, options in (
        ("measles", measles_model(), {}),
        ("measles with a power law", measles_model(weights=xh.PowerLaw(5)), {}),
        ("influenza, fixed effects", influenza_model("fixed"), {}),
        ("influenza B2, both penalized", influenza_model("B2"), {"method": "penalized"}),
        ("influenza B2, both by Laplace", influenza_model("B2"), {"method": "laplace"}),
    ):
        compare(name, *both(model.data, model._spec.arguments(), 0.25, **options), 10)
    took = {}
    for side in (5, 12, 40):
        plain, filtered = both(thinned(side, side, 208, 0.25), BASIC | SHARED_OUT, 0.25)
        compare(f"{side**2:,} simulated units x 208 weeks", plain, filtered, 10)
        took[side] = seconds(filtered, 3)[0] / side**2
    ratio = took[40] / took[12]
    row("the time for each unit, 1,600 against 144", f"{ratio:.1f} x", "1.5 x", ratio <= 1.5)


def recovery(runs=100):
    warnings.simplefilter("ignore", xh.ModelWarning)
    names = ["ar.1", "ne.1", "overdisp"]
    for side, q, spread in ((5, 0.5, 0), (5, 0.1, 0), (12, 0.1, 0), (40, 0.1, 0), (12, 0.1, 0.5)):
        model, radii, covered = BASIC | SHARED_OUT | {"end": "ri()" if spread else "1"}, [], []
        for seed in range(runs):
            plain, fit = (f() for f in both(thinned(side, side, 208, q, seed, spread), model, q))
            radii.append([np.exp(each.params[:2]).sum().item() for each in (plain, fit)])
            table, truth = fit.table().loc[names], [TRUTH[name] for name in names]
            covered.append((table.lower < truth) & (truth < table.upper))
        (without, found), shares = np.mean(radii, 0), np.mean(covered, 0)
        row(
            f"{side**2:,} units, q = {q}{', random intercepts' * bool(spread)}",
            f"eigenvalue {found:.3f} (plain {without:.2f}); limits cover {shares.round(2)}",
            "0.8",
            abs(found - 0.8) < 0.03,
        )
