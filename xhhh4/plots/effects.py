"""Figures of a covariate's effect: its curve, its course over the lags, and the surface of both."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, listed
from xhhh4.plots import canvas

# Beyond this many levels, numbers are drawn as a curve.
_MOST_DOTS = 30
_MOST_CURVES = 6


def effect(curve: xr.Dataset, name: str, lags: Any, ax: Any) -> Any:
    """`curve` is a result of `Fit.effect`. If it is by lag, `lags` may pick some."""
    curve = curve.sortby(name) if curve[name].dtype.kind in "iuf" else curve
    noun = "Odds ratio" if curve.attrs["component"] == "zi" else "Rate ratio"
    title = canvas.TITLES[curve.attrs["component"]]
    if "lag" in curve.dims and lags is None:
        # A lag that no term reads has no effect.
        every = np.arange(int(curve["lag"].min()), int(curve["lag"].max()) + 1)
        curve = curve.reindex(lag=every, fill_value=0.0)
    elif lags is not None:
        curve = curve.sel(lag=_checked_lags(curve, lags))
    (panel,) = canvas.panels(1, ax)
    if "lag" not in curve.dims or lags is not None:
        _curves(panel, curve, name, "lag")
        _mark_data(panel, curve, name, rug=True)
        canvas.tidy(panel, title, name, noun)
    elif curve.sizes[name] <= _MOST_CURVES:
        _curves(panel, curve, "lag", name)
        canvas.tidy(panel, title, "Lag", noun)
    else:
        _surface(panel, curve, name, noun)
        _mark_data(panel, curve, name, rug=False)
        canvas.tidy(panel, title, name, "Lag")
    canvas.legend([panel], own_figure=False)
    return panel


def _checked_lags(curve: xr.Dataset, lags: Any) -> list[int]:
    known, wanted = curve["lag"].values.tolist(), np.ravel(lags).tolist()
    if not 0 < len(wanted) <= _MOST_CURVES or any(lag not in known for lag in wanted):
        raise ModelError(
            f"lag={lags!r} must pick up to {_MOST_CURVES} of the lags {listed(known, 12)}."
        )
    return list(dict.fromkeys(map(int, wanted)))


def _x_axis(ax: Any, labels: np.ndarray) -> np.ndarray:
    """Label it, and return the labels' positions."""
    if labels.dtype.kind not in "iuf":
        ax.set_xticks(np.arange(labels.size), list(map(canvas.literal, as_text(labels))))
        return np.arange(labels.size)
    if labels.dtype.kind != "f":
        canvas.whole_ticks(ax.xaxis)
    return labels


def _curves(ax: Any, logs: xr.Dataset, along: str, each: str) -> None:
    """Ratios with their limits, one curve for each label of the dim `each` if there is that."""
    x, ratios = _x_axis(ax, logs[along].values), logs.map(np.exp)
    is_text = logs[along].dtype.kind not in "iuf"
    as_dots = (
        is_text
        or x.size == 1
        or (along != "lag" and logs.attrs["discrete"] and x.size <= _MOST_DOTS)
    )
    if each not in logs.dims:
        _band(ax, x, ratios, as_dots, {"color": canvas.COLOURS[logs.attrs["component"]]})
    for k, label in enumerate(logs[each].values if each in logs.dims else ()):
        text = f"{label:.4g}" if isinstance(label, float) else str(label)
        style = {"color": canvas.PALETTE[k], "label": canvas.literal(f"{each} {text}")}
        # Limits at one place would cover each other.
        aside = 0.08 * (k - (logs.sizes[each] - 1) / 2) * as_dots
        _band(ax, x + aside, ratios.isel({each: k}), as_dots, style)
    ax.axhline(1, color=canvas.DATA_COLOUR, linestyle="--", linewidth=0.8)
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    canvas.log_ticks(ax.yaxis, high / low)


def _band(ax: Any, x: np.ndarray, ratios: xr.Dataset, as_dots: bool, style: dict[str, str]) -> None:
    limits = ratios["lower"], ratios["upper"]
    if as_dots:
        ax.vlines(x, *limits, color=style["color"])
    else:
        ax.fill_between(x, *limits, color=style["color"], alpha=0.2, linewidth=0)
    ax.plot(x, ratios["estimate"], "o" if as_dots else "-", **style)


def _surface(ax: Any, curve: xr.Dataset, name: str, noun: str) -> None:
    from matplotlib.colors import LogNorm

    logs = curve["estimate"].transpose("lag", name)
    reach = max(float(np.abs(logs).max()), 1e-3)
    style = {"norm": LogNorm(np.exp(-reach), np.exp(reach)), "cmap": "RdBu_r"}
    edges = map(canvas.bin_edges, (_x_axis(ax, curve[name].values), curve["lag"].values))
    bar = ax.figure.colorbar(ax.pcolormesh(*edges, np.exp(logs), **style), ax=ax, label=noun)
    canvas.log_ticks(bar.ax.yaxis, np.exp(2 * reach))
    canvas.whole_ticks(ax.yaxis)


def _mark_data(ax: Any, curve: xr.Dataset, name: str, rug: bool) -> None:
    """Hatch where the curve leaves the fitted values, and show how they are spread."""
    if "percentiles" not in curve.attrs:
        return
    data, (low, high), ends = curve.attrs["percentiles"], curve[name].values[[0, -1]], ax.get_xlim()
    style = {"facecolor": "none", "edgecolor": "#AAAAAA", "hatch": "///", "linewidth": 0}
    for start, stop in ((low, min(data[0], high)), (max(data[-1], low), high)):
        if start < stop:
            ax.axvspan(start, stop, label="Beyond the data", **style)
    if rug:
        place = {"transform": ax.get_xaxis_transform(), "label": "Percentiles of the data"}
        ax.vlines(data, 0, 0.03, color=canvas.DATA_COLOUR, linewidth=0.5, **place)
    ax.set_xlim(ends)
