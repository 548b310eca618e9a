"""Figures of how good predictions were, by horizon and by model."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess import scores
from xhhh4.assess.cells import kind_of
from xhhh4.assess.models import refuse_other_cells, refuse_other_dims
from xhhh4.errors import DataError, check_choice, suggestion
from xhhh4.plots import canvas

_SCORE_NAMES = {
    "logs": "log score",
    "rps": "ranked probability score",
    "dss": "Dawid-Sebastiani score",
    "ses": "squared error",
    "wis": "weighted interval score",
    "nses": "normalised squared error",
}
_LEVELS = (*np.round(np.arange(0.1, 1, 0.1), 1), 0.95, 0.98)


def skill(ds: xr.Dataset, score: str, reference: Any, by: str, log: bool, ax: Any) -> Any:
    check_choice("by", by, ("horizon", "model"), DataError)
    if by not in ds.dims:
        source = "backtest() or read_hubverse()" if by == "horizon" else "read_hubverse()"
        raise DataError(f"Skill by {by} needs the result of {source}.")
    score = "wis" if kind_of(ds) == "quantiles" and score == "rps" else score
    values = scores.scores(ds, score, log)[score]
    others = [dim for dim in values.dims if dim not in (by, "model")]
    name = f"Mean {_SCORE_NAMES[score]}"
    if reference is None:
        if "model" in values.dims:
            # Means over different cells could not be compared.
            values = values.where(values.notnull().all("model"))
        curve = values.mean(others)
    else:
        if isinstance(reference, str):
            models = ds["model"].values.tolist() if "model" in ds.dims else []
            if reference not in models:
                raise DataError(f"There is no model {reference!r}. {suggestion(reference, models)}")
            baseline = values.sel(model=reference, drop=True)
            values = values.drop_sel(model=reference)
        else:
            baseline = scores.scores(reference, score, log)[score]
        refuse_other_dims("The forecast", set(values.dims) - {"model"}, set(baseline.dims))
        values, baseline = xr.align(values, baseline)
        refuse_other_cells("The forecast", values, baseline)
        if not values.size or score == "dss":
            raise DataError(
                "Skill needs a reference for the same cells, and a score that is never negative."
            )
        both = values.notnull() & baseline.notnull()
        curve = 1 - values.where(both).mean(others) / baseline.where(both).mean(others)
        name = f"Skill in the {_SCORE_NAMES[score]}"
    name += " of log(1 + count)" * log
    (panel,) = canvas.panels(1, ax)
    if by == "model":
        curve = curve.sortby(curve.compute(), ascending=reference is not None)
        panel.barh(
            [canvas.literal(m) for m in curve["model"].values], curve, color=canvas.PALETTE[5]
        )
        canvas.tidy(panel, "", name)
        return panel
    _lines(panel, curve, "horizon", ax is None)
    if reference is not None:
        panel.axhline(0, color=canvas.DATA_COLOUR, linestyle="--", linewidth=1)
    canvas.tidy(panel, "", "Steps ahead", name)
    canvas.whole_ticks(panel.xaxis)
    return panel


def coverage(ds: xr.Dataset, levels: Any, by: str, ax: Any) -> Any:
    check_choice("by", by, ("level", "horizon", "model"), DataError)
    if by != "level" and by not in ds.dims:
        raise DataError(
            f"Coverage by {by} needs a dim {by}, as from backtest() or read_hubverse()."
        )
    if levels is None:
        levels = _LEVELS if by == "level" else (0.5, 0.95)
        if by == "level" and kind_of(ds) == "quantiles":
            known = set(np.round(ds["quantile"].values, 9))
            levels = sorted(
                round(1 - 2 * q, 9) for q in known if q < 0.5 and round(1 - q, 9) in known
            )
    covered = scores.coverage(ds, levels)
    shares = covered.mean(
        [dim for dim in covered.dims if dim not in ("level", "model", by)]
    ).compute()
    guide = {"color": canvas.DATA_COLOUR, "linestyle": "--", "linewidth": 1}
    axes = canvas.panels(1 if by == "level" else shares.sizes["level"], ax)
    for k, panel in enumerate(axes):
        one = shares if by == "level" else shares.isel(level=k)
        title = "" if by == "level" else f"{100 * one['level'].item():g} % intervals"
        if by == "model":
            panel.barh(
                [canvas.literal(m) for m in one["model"].values], one, color=canvas.PALETTE[5]
            )
            panel.axvline(one["level"].item(), **guide)
            panel.set_xlim(0, 1)
            canvas.tidy(panel, title, "Share covered")
            continue
        _lines(panel, one, by, None)
        if by == "level":
            panel.plot([0, 1], [0, 1], **guide)
        else:
            panel.axhline(one["level"].item(), **guide)
            canvas.whole_ticks(panel.xaxis)
        panel.set_ylim(0, 1.02)
        canvas.tidy(
            panel,
            title,
            "Level of the interval" if by == "level" else "Steps ahead",
            "Share covered",
        )
    canvas.legend(axes, ax is None)
    return canvas.returned(axes)


def _lines(panel: Any, values: xr.DataArray, dim: str, own_figure: bool | None) -> None:
    """One for each model. With `own_figure` None, the legend is left to the caller."""
    several = "model" in values.dims
    for line in values.transpose("model", ...) if several else [values]:
        colour = canvas.PALETTE[len(panel.lines) % len(canvas.PALETTE)]
        name = canvas.literal(line["model"].item()) if several else None
        panel.plot(line[dim], line, "o-", color=colour, label=name)
    if own_figure is not None:
        canvas.legend([panel], own_figure)
