"""Figures of a fit's residuals."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.plots import canvas


def residuals(
    values: xr.DataArray, correlation: xr.DataArray, in_space: xr.DataArray | None, ax: Any
) -> Any:
    """`values` and their `correlation` in time are named for their kind of residual."""
    has_pairs = in_space is not None and bool(in_space["pairs"].any())
    axes = canvas.panels(canvas.room(ax, 2 + has_pairs), ax, (4.2, 3))
    x, many = canvas.time_numbers(values["time"]), values.size > 5000
    if values.size > 200_000:
        # Dots would take minutes to draw, and hide each other.
        levels = _quantiles(values)
        axes[0].fill_between(
            x, levels[0], levels[2], color=canvas.PALETTE[5], label="1% to 99% of units"
        )
        axes[0].plot(x, levels[1], color=canvas.PALETTE[0], label="Median")
        canvas.legend(axes[:1], own_figure=False)
    else:
        style = {
            "ms": 1.5 if many else 2.5,
            "alpha": 0.3 if many else 0.6,
            "mew": 0,
            "rasterized": many,
        }
        axes[0].plot(
            x.repeat(values.sizes["unit"]),
            values.values.ravel(),
            "o",
            color=canvas.PALETTE[0],
            **style,
        )
    canvas.tidy(axes[0], y=f"{str(values.name).capitalize()} residual")
    canvas.time_axis(axes[0], values["time"])
    for panel in axes[1:2]:
        panel.bar(correlation["lag"], correlation, 0.5, color=canvas.PALETTE[0])
        limit = 1.96 / np.sqrt(int(values.count()))
        panel.axhspan(-limit, limit, color=canvas.PALETTE[5], alpha=0.3, linewidth=0, zorder=0)
        panel.use_sticky_edges = False
        canvas.tidy(panel, "", "Lag", f"Autocorrelation ({str(correlation.name).capitalize()})")
        canvas.whole_ticks(panel.xaxis)
    if in_space is not None and len(axes) > 2:
        _morans_i(axes[2], in_space)
    for panel in axes:
        panel.axhline(0, color=canvas.DATA_COLOUR, linewidth=0.8)
    return canvas.returned(axes)


def _morans_i(panel: Any, values: xr.DataArray) -> None:
    x, pairs = canvas.time_numbers(values["time"]), values["pairs"].where(values["pairs"] > 0)
    limit, overall = 1.96 / np.sqrt(pairs), float((values * pairs).sum() / pairs.sum())
    panel.fill_between(x, -limit, limit, color=canvas.PALETTE[5], alpha=0.3, linewidth=0)
    panel.plot(x, values, "o", color=canvas.PALETTE[0], ms=2.5, mew=0)
    title = f"All times: {overall:.3f} ± {1.96 / np.sqrt(float(pairs.sum())):.3f}"
    canvas.tidy(panel, title, y="Moran's I")
    canvas.time_axis(panel, values["time"])


def _quantiles(values: xr.DataArray) -> np.ndarray:
    rows = [row[~np.isnan(row)] for row in values.values]
    return np.array([np.quantile(r, [0.01, 0.5, 0.99]) if r.size else [np.nan] * 3 for r in rows]).T
