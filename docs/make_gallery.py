"""Write gallery.md and its figures: python docs/make_gallery.py [folder]"""

import sys
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import pyplot

SETUP = """\
import numpy as np
import xhhh4 as xh

ds = xh.datasets.load("measles_weser_ems")
fit = ds.hhh4.model(
    end="ri() + t + season(1) + exposure(population_fraction)",
    ar="ri()",
    ne="ri() + log(population_fraction)",
    weights=xh.PowerLaw(5),
    lags=xh.GeometricLag(4),
    family="negbin",
).fit()
seasonal = ds.hhh4.model("season(1)", "season(1)", "1", family="negbin").fit()
quarter = slice("2002-04-01", "2002-06-24")
paths = fit.simulate(1000, quarter, seed=1)
humid = xh.datasets.load("campy_de").hhh4.model(
    end="I(t/100) + season(1) + christmas + newyears + o104"
    " + crossbasis(humidity, 6, knots=[3, 8, 12, 19], lag_knots=[0, 1, 3, 6])",
    ar="1",
    family="negbin",
).fit()
# Made-up releases of real counts: each week, most of the missing cases come in.
late = humid.model.data[["observed"]].isel(time=slice(400, 450))
late["as_of"] = late.time.values[20:]
weeks = (late.as_of - late.time) / np.timedelta64(7, "D")
share = 1 - np.random.default_rng(1).uniform(0.3, 0.5, 50) ** (weeks + 1)
late["reported"] = (late.observed * share).round().where(weeks >= 0)
"""

FIGURES = {
    "Data": {
        "series": 'ds.hhh4.plot.series(["LK Leer", "LK Aurich", "SK Emden"])',
        "total": "ds.hhh4.plot.total()",
        "map": "ds.hhh4.plot.map(labels=True, scale_bar=True)",
        "animate": "ds.hhh4.aggregate(8).hhh4.plot.animate(fps=1)",
    },
    "Fits": {
        "fitted": 'fit.plot.fitted(["LK Leer", "LK Aurich", "SK Emden"], hide_zeros=True)',
        "season": "seasonal.plot.season()",
        "effect": 'humid.plot.effect("humidity", reference=7)',
        "effect_surface": 'humid.plot.effect("humidity", reference=7, by_lag=True)',
        "effect_by_lag": 'humid.plot.effect("humidity", reference=7, by_lag=True, at=[4, 14])',
        "max_eigenvalue": "seasonal.plot.max_eigenvalue()",
        "random_effects": "fit.plot.random_effects(exp=True)",
        "maps": "fit.plot.maps(shares=True)",
        "weights": "fit.plot.weights()",
        "residuals": 'fit.plot.residuals("quantile", seed=1)',
        "shocks": 'ds.hhh4.model("1", "1 + shocks()").fit().plot.shocks()',
    },
    "Predictions": {
        "fan": "paths.hhh4.plot.fan(total=True)",
        "releases": "late.hhh4.plot.releases(late.hhh4.nowcast(seed=1))",
        "exceedance": "paths.hhh4.plot.exceedance(2, paths.time[[0, 4, 8]])",
        "pit": "fit.one_step_ahead(quarter).hhh4.plot.pit()",
        "final_size": "paths.hhh4.plot.final_size()",
        "skill": "fit.backtest(quarter, 4, n=500, seed=1).hhh4.plot.skill()",
        "coverage": "fit.backtest(quarter, 4, n=500, seed=1).hhh4.plot.coverage()",
    },
}

CAPTIONS = {
    "series": "Weekly measles counts in three districts.",
    "total": "The counts of all 17 districts, summed.",
    "map": "The cases of both years by district, on a square-root scale.",
    "animate": "The outbreak in steps of eight weeks, above its running total.",
    "fitted": "The fitted mean by where its cases come from. Dots are the counts.",
    "season": "The factor by which the season multiplies each rate, with its limits.",
    "effect": "The rate ratio of campylobacteriosis by humidity, summed over the lags.",
    "effect_surface": "The same ratio at each humidity and lag.",
    "effect_by_lag": "Two cuts through that surface: a dry and a humid week against the reference.",
    "max_eigenvalue": "The dominant eigenvalue through the year. Above 1, outbreaks grow.",
    "random_effects": "Each district's factor on each rate, against a typical district.",
    "maps": "The share of each district's mean that each component explains.",
    "weights": "How transmission falls with the order of neighbours, and with the lag.",
    "residuals": "Quantile residuals, which show no pattern in time or space if the model holds.",
    "shocks": "The factor that all districts' epidemic rates share in each week.",
    "fan": "Quantiles of 1,000 paths for the whole region, with the counts that came.",
    "releases": "The counts as each release had them, and the nowcast of the final ones.",
    "exceedance": "The probability of more than two cases, in three weeks of the paths.",
    "pit": "The PIT histogram. It is flat if forecasts are calibrated, and a U if too narrow.",
    "final_size": "The paths' totals over the quarter, and the observed one.",
    "skill": "The mean score by horizon; smaller is better.",
    "coverage": "How often the central intervals held the count, against their level.",
}

INTRODUCTION = """\
<!-- Written by make_gallery.py -->
# Gallery

Every plot takes `ax=`, and returns its axes: one, or an array if it has several panels. Save one
with `ax.figure.savefig(...)`, and an animation with `.save("a.gif")` or `.save("a.html")`. Up to 20
units each get a panel; of more, the 9 largest do. Grid cells are drawn as a raster. Without a map,
a map becomes a dot plot.
"""


def main(folder: Path) -> None:
    matplotlib.use("Agg")
    (folder / "gallery").mkdir(parents=True, exist_ok=True)
    names: dict[str, object] = {}
    exec(SETUP, names)
    page = [INTRODUCTION, f"```python\n{SETUP}```\n"]
    for section, calls in FIGURES.items():
        page.append(f"## {section}\n")
        for name, call in calls.items():
            drawn = eval(call, names)
            file = f"gallery/{name}.{'gif' if name == 'animate' else 'png'}"
            save = drawn.save if name == "animate" else np.ravel(drawn)[0].figure.savefig
            save(folder / file, dpi=70 if name == "animate" else 90)
            pyplot.close("all")
            page.append(f"```python\n{call}\n```\n\n![{name}]({file})\n\n*{CAPTIONS[name]}*\n")
    (folder / "gallery.md").write_text("\n".join(page), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
