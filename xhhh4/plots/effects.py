"""The figure of a covariate's effect."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data.schema import as_text
from xhhh4.plots import canvas

# Beyond this many levels, numbers are drawn as a curve.
_MOST_DOTS = 30


def effect(curve: xr.Dataset, name: str, ax: Any) -> Any:
    """The rate ratio with its band; by lag, as a grid of colours."""
    (panel,) = canvas.panels(1, ax)
    component, labels = curve.attrs["component"], curve[name].values
    is_text = labels.dtype.kind not in "iuf"
    curve = curve if is_text else curve.sortby(name)
    x = np.arange(labels.size) if is_text else curve[name].values
    ratios, noun = curve.map(np.exp), "Odds ratio" if component == "zi" else "Rate ratio"
    if "lag" in curve.dims:
        _by_lag(panel, x, curve["estimate"], noun)
    else:
        as_dots = is_text or (curve.attrs["discrete"] and x.size <= _MOST_DOTS)
        _band(panel, x, ratios, as_dots, canvas.COLOURS[component])
    canvas.tidy(panel, canvas.TITLES[component], name, "Lag" if "lag" in curve.dims else noun)
    if is_text:
        panel.set_xticks(x, list(map(canvas.literal, as_text(labels))))
    elif labels.dtype.kind != "f":
        canvas.whole_ticks(panel.xaxis)
    return panel


def _band(ax: Any, x: np.ndarray, ratios: xr.Dataset, as_dots: bool, colour: str) -> None:
    if as_dots:
        ax.vlines(x, ratios["lower"], ratios["upper"], color=colour)
    else:
        ax.fill_between(x, ratios["lower"], ratios["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, ratios["estimate"], "o" if as_dots else "-", color=colour)
    ax.axhline(1, color=canvas.DATA_COLOUR, linestyle="--", linewidth=0.8)
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    canvas.log_ticks(ax.yaxis, high / low)


def _by_lag(ax: Any, x: np.ndarray, logs: xr.DataArray, noun: str) -> None:
    from matplotlib.colors import LogNorm

    # A lag that no term reads has no effect.
    lags = np.arange(int(logs["lag"].min()), int(logs["lag"].max()) + 1)
    logs = logs.reindex(lag=lags, fill_value=0.0).transpose("lag", ...)
    reach = max(float(np.abs(logs).max()), 1e-3)
    style = {"norm": LogNorm(np.exp(-reach), np.exp(reach)), "cmap": "RdBu_r"}
    mesh = ax.pcolormesh(canvas.bin_edges(x), canvas.bin_edges(lags), np.exp(logs), **style)
    bar = ax.figure.colorbar(mesh, ax=ax, label=noun)
    canvas.log_ticks(bar.ax.yaxis, np.exp(2 * reach))
    canvas.whole_ticks(ax.yaxis)
