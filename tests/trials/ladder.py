"""Fit ever richer models by Laplace, and count those that give nothing usable.

    python tests/trials/ladder.py [DATA.nc ...]

It takes the bundled measles and influenza counts, and any further Datasets that have `observed`,
`pop` and neighbours. Each is fitted whole and over two shorter spans. A boundary is no failure.
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import xhhh4 as xh

END, JOINT = "season(1) + exposure(pop)", "ri(corr='all')"
POWER = {"weights": xh.PowerLaw(4)}
RUNGS = {
    "one": {"end": f"ri() + {END}", "ar": "1", "ne": "1"},
    "two": {"end": f"ri() + {END}", "ar": "season(1)", "ne": "ri()"},
    "three": {"end": f"ri() + {END}", "ar": "ri() + season(1)", "ne": "ri() + log(pop)", **POWER},
    "correlated": {"end": f"{JOINT} + {END}", "ar": JOINT, "ne": f"{JOINT} + season(1)", **POWER},
    "car": {"end": f"ri('car') + {END}", "ar": "ri()", "ne": "1", "lags": xh.GeometricLag(4)},
    "zeros": {"end": f"ri() + {END}", "ar": "season(1)", "ne": "1", "zi": "ri()"},
    "shocks": {"end": f"ri() + {END}", "ar": "shocks()", "ne": "shocks()"},
    "two shocks": {
        "end": f"ri() + shocks() + {END}",
        "ar": "ri() + shocks()",
        "lags": xh.PoissonLag(3),
    },
    "years": {"end": f"ri('bym2', by=['unit', 'year']) + {END}", "ar": "ri(by='month')", "ne": "1"},
    "walks": {
        "end": "ri() + walk(month, cyclic=True) + exposure(pop)",
        "ar": "walk(month, cyclic=True)",
    },
    "smooths": {"end": f"ri() + {END}", "ar": "smooth(t)", "ne": "smooth(month, k=6, period=12)"},
    "slopes": {
        "end": f"ri() + slope(scale(t)) + {END}",
        "ar": "1",
        "ne": "ri()",
        "overdisp_by": "unit",
    },
}
SPANS = {"whole": (0, 1), "early": (0, 0.6), "late": (0.65, 1)}
_FAILURES = ("breaks down", "no mode", "stopped short")


def datasets(paths):
    for name in ("measles_weser_ems", "flu_bybw"):
        yield name, xh.datasets.load(name).rename(population_fraction="pop")
    for path in paths:
        yield Path(path).stem, xr.load_dataset(path)


def models(paths):
    for name, ds in datasets(paths):
        for span, shares in SPANS.items():
            part = ds.isel(time=slice(*(round(share * ds.sizes["time"]) for share in shares)))
            for rung, arguments in RUNGS.items():
                yield f"{name}, {span}, {rung}", part.hhh4.model(**arguments, family="negbin")


def outcome(model):
    fit = model.fit(method="laplace")
    if not np.isfinite(fit.aic) or any(text in fit.message for text in _FAILURES):
        return "failed", fit.message
    plain, uncertain = (
        fit.forecast(1, seed=1, parameter_uncertainty=u).sum("unit").hhh4.quantiles([0.25, 0.75])
        for u in (False, True)
    )
    if not np.allclose(uncertain, plain, rtol=0.25, atol=2):
        return "moved", f"quartiles {plain.values.ravel()} become {uncertain.values.ravel()}"
    return "expected information" if "expected information" in fit.message else "usable", ""


def main(paths):
    warnings.simplefilter("ignore")
    xh.set_options(progress=False)
    counts, began = Counter(), time.perf_counter()
    for name, model in models(paths):
        kind, detail = outcome(model)
        counts[kind] += 1
        if detail:
            print(f"{name}: {detail}", flush=True)
    print(f"Of {counts.total()} models: {dict(counts)}, in {time.perf_counter() - began:.0f} s.")
    sys.exit(counts["failed"] > 0)


if __name__ == "__main__":
    main(sys.argv[1:])
