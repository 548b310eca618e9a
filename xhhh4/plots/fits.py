"""Figures of a fit, from the Datasets that its methods return."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data.schema import as_text, unit_groups
from xhhh4.errors import ModelError
from xhhh4.plots import canvas, maps

_MOST_CURVES = 7


def fitted(
    cells: xr.Dataset,
    parts: list[str],
    units: Any,
    by: str | None,
    total: bool,
    zeros: bool,
    ax: Any,
) -> Any:
    if by is not None and total:
        raise ModelError("Give by= or total=True, not both.")
    if by is None and not total:
        names = canvas.unit_names(cells)
        groups = {
            names[k]: [k]
            for k in canvas.chosen_units(cells, cells["observed"].sum("time"), units, ax)
        }
    else:
        if units is not None:
            cells = cells.isel(unit=canvas.chosen_units(cells, cells["unit"], units, None))
        codes, labels = (
            unit_groups(cells, by, "by=") if by else (np.zeros(cells.sizes["unit"], int), ["Total"])
        )
        sizes = xr.DataArray(np.bincount(codes, cells["observed"].sum("time")), {"unit": labels})
        shown = canvas.chosen_units(sizes.to_dataset(name="size"), sizes, None, ax)
        groups = {labels[k]: np.flatnonzero(codes == k).tolist() for k in shown}
    axes, x = canvas.panels(len(groups), ax), canvas.time_numbers(cells["time"])
    for panel, (title, members) in zip(axes, groups.items()):
        group = cells[["observed", *parts]].isel(unit=members)
        sums, lower = group.sum("unit", min_count=1), np.zeros(x.size)
        for part in parts:
            upper = lower + sums[part].to_numpy()
            panel.fill_between(
                x, lower, upper, color=canvas.COLOURS[part], linewidth=0, label=canvas.TITLES[part]
            )
            lower = upper
        observed = sums["observed"].to_numpy()
        keep = (observed > 0) | zeros
        panel.plot(x[keep], observed[keep], "o", ms=2, color=canvas.DATA_COLOUR, label="Observed")
        canvas.shade_missing(
            panel, x, group["observed"].isnull().any("unit").to_numpy(), "Cells not fitted"
        )
        top = 1.05 * max(maps.largest(observed), maps.largest(lower))
        panel.set_ylim(-0.02 * top, top)
        canvas.tidy(panel, title, y="Cases")
        canvas.whole_ticks(panel.yaxis)
        canvas.time_axis(panel, cells["time"])
    canvas.legend(axes, ax is None)
    return canvas.returned(axes)


def season(effects: xr.Dataset, data: xr.Dataset, units: Any, ax: Any) -> Any:
    components = effects["component"].values.tolist()
    together = canvas.room(ax, len(components)) < len(components)
    axes = canvas.panels(1 if together else len(components), ax, (4.2, 3))
    x = canvas.time_numbers(effects["time"])
    for c, component in enumerate(components):
        panel, band = axes[0 if together else c], effects.sel(component=component)
        curves = _distinct_curves(band["estimate"], data, units)
        for n, (name, k) in enumerate(curves.items()):
            colour = canvas.PALETTE[n % len(canvas.PALETTE)] if name else canvas.COLOURS[component]
            text = ", ".join(filter(None, [canvas.TITLES[component] * together, name]))
            one = band.isel(unit=k)
            panel.fill_between(x, one["lower"], one["upper"], color=colour, alpha=0.2, linewidth=0)
            panel.plot(x, one["estimate"], color=colour, label=canvas.literal(text) or None)
        panel.axhline(1, color=canvas.DATA_COLOUR, linestyle="--", linewidth=0.8)
        ratio = float(band["estimate"].max() / band["estimate"].min())
        # Beside a strong season, a weak one would be a flat line.
        if ratio > 30 and (together or len(curves) > 1):
            panel.set_yscale("log")
            canvas.log_ticks(panel.yaxis, ratio)
        canvas.tidy(panel, "" if together else canvas.TITLES[component], y="Seasonal factor")
        canvas.time_axis(panel, effects["time"])
        canvas.legend([panel], own_figure=False)
    return canvas.returned(axes)


def _distinct_curves(curves: xr.DataArray, data: xr.Dataset, units: Any) -> dict[str, int]:
    """A name and a unit for each curve: that of the variable that groups the units, if one does."""
    names = canvas.unit_names(data)
    if units is not None:
        return {names[k]: k for k in canvas.chosen_units(data, data["unit"], units, None)}
    _, firsts, group = np.unique(curves.transpose("unit", "time"), True, True, axis=0)
    if firsts.size == 1:
        return {"": 0}
    if firsts.size < len(names):
        for variable in data.variables.values():
            if variable.dims == ("unit",):
                texts = np.array(as_text(variable.values))
                if len(set(texts)) == firsts.size and (texts == texts[firsts][group.ravel()]).all():
                    return dict(sorted((str(texts[k]), int(k)) for k in firsts)[: 2 * _MOST_CURVES])
    members = np.bincount(group.ravel())
    shown = np.argsort(firsts)[:_MOST_CURVES]
    return {
        names[firsts[g]] + f" and {members[g] - 1} more" * int(members[g] > 1): firsts[g]
        for g in shown
    }


def max_eigenvalue(band: xr.Dataset, ax: Any) -> Any:
    (panel,), values = canvas.panels(1, ax), band["estimate"]
    x = canvas.time_numbers(values["time"])
    panel.plot(x, values, color=canvas.PALETTE[0])
    panel.axhline(1, color=canvas.DATA_COLOUR, linestyle="--", linewidth=0.8)
    canvas.shade_missing(panel, x, values.isnull().to_numpy())
    top = max(1, maps.largest(values.to_numpy()))
    if "upper" in band:
        # A limit that the data hardly bound must not flatten the curve.
        upper = band["upper"].clip(max=3 * top)
        panel.fill_between(x, band["lower"], upper, color=canvas.PALETTE[0], alpha=0.2, linewidth=0)
        top = min(max(top, maps.largest(upper.to_numpy())), 2 * top)
    panel.set_ylim(0, 1.08 * top)
    canvas.tidy(panel, y="Dominant eigenvalue")
    canvas.time_axis(panel, values["time"])
    return panel


def random_effects(effects: xr.DataArray, exp: bool, ax: Any) -> Any:
    from matplotlib.colors import LogNorm, Normalize

    axes = maps.map_panels(effects, effects.sizes["component"], ax)
    for panel, values in zip(axes, effects):
        reach = maps.largest(np.abs(values.to_numpy()))
        norm = LogNorm(np.exp(-reach), np.exp(reach)) if exp else Normalize(-reach, reach)
        panel.set_title(canvas.TITLES[values["component"].item()], fontsize="medium")
        shown = values.copy(data=np.exp(values.data)) if exp else values
        maps.draw(
            panel,
            shown,
            "Rate ratio" if exp else "Random intercept",
            {"norm": norm, "cmap": "RdBu_r"},
        )
        if exp:
            axis = panel.child_axes[0].yaxis if panel.child_axes else panel.xaxis
            canvas.log_ticks(axis, np.exp(2 * reach))
    return canvas.returned(axes)


def component_maps(cells: xr.Dataset, parts: list[str], shares: bool, ax: Any) -> Any:
    from matplotlib.colors import Normalize

    means = maps.by_region(cells[["fitted", *parts]].mean("time").to_dataarray("part"))
    whole, means = means.sel(part="fitted", drop=True), means.sel(part=parts).transpose("part", ...)
    scale = maps.square_root_scale(means.to_numpy())
    if shares:
        means, scale = means / whole.where(whole > 0), scale | {"norm": Normalize(0, 1)}
    axes = maps.map_panels(means, len(parts), ax)
    for panel, part, values in zip(axes, parts, means):
        panel.set_title(canvas.TITLES[part], fontsize="medium")
        maps.draw(panel, values, "Share of the mean" if shares else "Mean cases per step", scale)
    return canvas.returned(axes)


def weights(by_distance: xr.Dataset | None, by_lag: xr.DataArray | None, ax: Any) -> Any:
    axes = canvas.panels(
        canvas.room(ax, (by_distance is not None) + (by_lag is not None)), ax, (4, 3)
    )
    if by_distance is not None:
        _distance_weights(axes[0], by_distance)
    if by_lag is not None and len(axes) > (by_distance is not None):
        rows = by_lag if "component" in by_lag.dims else [by_lag]
        for k, row in enumerate(rows):
            part = row["component"].item() if "component" in row.coords else None
            x = row["lag"] + 0.8 * ((k + 0.5) / len(rows) - 0.5)
            colour = canvas.COLOURS[part] if part else canvas.PALETTE[5]
            axes[-1].bar(x, row, 0.8 / len(rows), color=colour, label=canvas.TITLES.get(part or ""))
        canvas.tidy(axes[-1], "", "Lag", "Weight")
        canvas.whole_ticks(axes[-1].xaxis)
        canvas.legend(axes[-1:], own_figure=False)
    return canvas.returned(axes)


def _distance_weights(ax: Any, bands: xr.Dataset) -> None:
    count = bands.sizes["group"]
    for k, name in enumerate(bands["group"].values):
        band = bands.isel(group=k)
        colour = canvas.PALETTE[k % len(canvas.PALETTE)] if count > 1 else canvas.COLOURS["ne"]
        style = {"color": colour, "label": canvas.literal(name) if count > 1 else None}
        if "order" in bands.dims:
            x = band["order"] + 0.3 * ((k + 0.5) / count - 0.5)
            ax.plot(x, band["estimate"], "o-", linewidth=0.8, **style)
            ax.vlines(x, band["lower"], band["upper"], color=colour)
            canvas.whole_ticks(ax.xaxis)
        else:
            ax.plot(band["distance"], band["estimate"], **style)
            ax.fill_between(
                band["distance"], band["lower"], band["upper"], color=colour, alpha=0.2, linewidth=0
            )
    ax.set_ylim(bottom=-0.03 * ax.get_ylim()[1])
    canvas.tidy(
        ax, "", "Adjacency order" if "order" in bands.dims else "Distance", "Weight before scaling"
    )
    canvas.legend([ax], own_figure=False)


def shocks(values: xr.Dataset, margin: float, ax: Any) -> Any:
    axes = canvas.panels(values.sizes["series"], ax, (6.4, 2.6), 1)
    x = canvas.time_numbers(values["time"])
    for k, panel in enumerate(axes):
        one = values.isel(series=k)
        name, spread = one["series"].item(), margin * one["std_error"]
        colour = canvas.COLOURS["end" if name == "endemic" else "ar"]
        lower, upper = np.exp(one["estimate"] - spread), np.exp(one["estimate"] + spread)
        panel.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        panel.plot(x, np.exp(one["estimate"]), color=colour)
        panel.axhline(1, color=canvas.DATA_COLOUR, linestyle="--", linewidth=0.8)
        panel.set_yscale("log")
        canvas.log_ticks(panel.yaxis, float(upper.max() / lower.min()))
        canvas.tidy(panel, f"{name.capitalize()} shocks", y="Factor on the rate")
        canvas.time_axis(panel, values["time"])
    return canvas.returned(axes)
