"""Figures of predictions."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess import calibration, extremes, scores
from xhhh4.assess.cells import kind_of, require_distribution
from xhhh4.assess.sums import FLAGS, complete
from xhhh4.data.timeaxis import label, positions
from xhhh4.errors import DataError, check_integer
from xhhh4.plots import canvas, maps

_BANDS = (0.01, 0.05, 0.1, 0.25)
_MOST_MAPS = 12


def standard_form(ds: xr.Dataset) -> xr.Dataset:
    """With a dim `unit`, and further dims of the samples, such as members, pooled with them."""
    kind = kind_of(ds)
    if "model" in ds.dims:
        if ds.sizes["model"] > 1:
            raise DataError("This figure is of one model. Choose it with .sel(model=...).")
        ds = ds.isel(model=0)
    ds = ds.rename(reference_date="origin") if "reference_date" in ds.coords else ds
    if "unit" not in ds.dims:
        name = ds["unit"].item() if "unit" in ds.coords else "Total"
        ds = ds.drop_vars("unit", errors="ignore").expand_dims(unit=[name])
    ds = ds.assign({name: complete(ds, name) for name in FLAGS if name in ds})
    if kind != "samples":
        return ds
    own = ("sample", "time", "unit", "origin", "horizon")
    extra = [dim for dim in ds["simulated"].dims if dim not in own]
    if extra:
        pooled = ds["simulated"].variable.stack(pooled=(*extra, "sample"))
        dims = [*pooled.dims[:-1], "sample"]
        ds = ds.drop_dims([*extra, "sample"]).assign(simulated=(dims, pooled.data))
    return ds


def fan(ds: xr.Dataset, units: Any, total: bool, ax: Any) -> Any:
    require_distribution(ds, "a fan", quantiles_do=True)
    ds = standard_form(ds)
    if "time" not in ds.coords or not {"time", "horizon"} & set(ds.dims):
        raise DataError("A fan needs a prediction over time. Do not select or sum times first.")
    if total and ds.sizes["unit"] > 1:
        if kind_of(ds) != "samples":
            raise DataError(
                "A total needs joint samples. Use simulate(), forecast() or backtest()."
            )
        if units is not None:
            ds = ds.isel(unit=canvas.chosen_units(ds, ds["unit"], units, None))
        ds = ds[[name for name in ("simulated", "observed", "history") if name in ds]]
        ds, units = ds.sum("unit", skipna=False).expand_dims(unit=["Total"]), None
    forecast = ds[{"samples": "simulated", "quantiles": "quantiles"}.get(kind_of(ds), "predicted")]
    sizes = forecast.mean([dim for dim in forecast.dims if dim != "unit"])
    chosen = canvas.chosen_units(ds, sizes, units, ax)
    axes, names = canvas.panels(len(chosen), ax), canvas.unit_names(ds)
    for panel, k in zip(axes, chosen):
        one = ds.isel(unit=k).compute()
        for path in _paths(one):
            draw_fan(panel, path)
        _draw_counts(panel, one)
        panel.set_ylim(bottom=-0.02 * max(panel.get_ylim()[1], 1), top=max(panel.get_ylim()[1], 1))
        canvas.tidy(panel, names[k], y="Cases")
        canvas.whole_ticks(panel.yaxis)
        canvas.time_axis(panel, ds["time"])
    canvas.legend(axes, ax is None)
    return canvas.returned(axes)


def _paths(ds: xr.Dataset) -> list[xr.Dataset]:
    """Of a backtest, the origins whose fans do not overlap."""
    if not {"origin", "horizon"} <= set(ds.dims):
        return [ds]
    paths = [ds.isel(origin=0)]
    for k in range(1, ds.sizes["origin"]):
        if ds["time"].isel(origin=k, horizon=0) > paths[-1]["time"][-1]:
            paths.append(ds.isel(origin=k))
    return paths


def draw_fan(ax: Any, ds: xr.Dataset, name_of_centre: str | None = None) -> None:
    x = canvas.time_numbers(ds["time"])
    levels = scores.quantiles(ds, [*_BANDS, *(round(1 - level, 2) for level in _BANDS)]).to_numpy()
    if kind_of(ds) == "quantiles":
        centre, mean = "Median", scores.quantiles(ds, 0.5).to_numpy()[0]
    else:
        values = ds["simulated"].mean("sample") if kind_of(ds) == "samples" else ds["predicted"]
        centre, mean = "Mean", values.to_numpy()
    if x.size == 1:
        x, levels, mean = x + np.array([-0.5, 0.5]), levels.repeat(2, 1), mean.repeat(2)
    for k, level in enumerate(_BANDS):
        name = f"{level:.0%} to {1 - level:.0%}" if k in (0, len(_BANDS) - 1) else None
        shade = ("#DCEBF5", "#BAD8EC", "#93C1E0", "#64A6D2")[k]
        ax.fill_between(x, levels[k], levels[len(_BANDS) + k], color=shade, linewidth=0, label=name)
    ax.plot(x, mean, color=canvas.PALETTE[1], label=name_of_centre or centre)


def _draw_counts(ax: Any, ds: xr.Dataset) -> None:
    for name, time in (("history", "past"), ("observed", "time")):
        if name in ds and ds[name].notnull().any():
            x, first = np.unique(canvas.time_numbers(ds[time].values.ravel()), return_index=True)
            y = ds[name].transpose(*ds[time].dims).values.ravel()[first]
            ax.plot(x, y, "o", ms=2.5, color=canvas.DATA_COLOUR, label="Observed")


def exceedance(ds: xr.Dataset, threshold: Any, time: Any, ax: Any) -> Any:
    from matplotlib.colors import Normalize

    ds = standard_form(ds)
    ds = ds.isel(origin=-1) if "origin" in ds.dims else ds
    ds = ds.swap_dims(horizon="time") if "horizon" in ds.dims and "time" in ds.coords else ds
    if time is not None:
        if "time" not in ds.dims:
            raise DataError("The prediction has no times to pick from. Leave out time=.")
        ds = ds.isel(time=positions(ds.get_index("time"), time))
    if ds.sizes.get("time", 1) > _MOST_MAPS:
        raise DataError(
            f"That would be {ds.sizes['time']} maps. Pick up to {_MOST_MAPS} with time=, or sum "
            "the prediction over time."
        )
    chances = extremes.exceedance(ds, threshold).compute()
    if further := [dim for dim in chances.dims if dim not in ("time", "unit")]:
        raise DataError(f"A map shows one {further[0]}. Select it.")
    chances = chances.assign_coords(name=("unit", canvas.unit_names(ds)))
    each = list(chances.transpose("time", ...)) if "time" in chances.dims else [chances]
    axes = maps.map_panels(chances, len(each), ax)
    above = f"{threshold:,g}" if isinstance(threshold, int | float | np.number) else "threshold"
    for panel, one in zip(axes, each):
        panel.set_title(
            label(one["time"].values[()]) if "time" in one.coords else "", fontsize="medium"
        )
        maps.draw(panel, one, f"P(cases > {above})", {"norm": Normalize(0, 1), "cmap": "YlOrRd"})
    return canvas.returned(axes)


def pit(ds: xr.Dataset, bins: int, ax: Any) -> Any:
    densities = calibration.pit(ds, bins)
    (panel,) = canvas.panels(1, ax)
    panel.bar(densities["bin"], densities, 1 / bins, color=canvas.PALETTE[5], edgecolor="white")
    panel.axhline(1, color=canvas.DATA_COLOUR, linestyle="--", linewidth=1)
    panel.set_xlim(0, 1)
    canvas.tidy(panel, "", "Probability integral transform", "Density")
    return panel


def final_size(ds: xr.Dataset, bins: int, ax: Any) -> Any:
    if kind_of(ds) != "samples":
        raise DataError("A final size needs paths. Use simulate(), forecast() or backtest().")
    check_integer("bins", bins, 1, DataError, calibration.MOST_BINS)
    ds, title = standard_form(ds), ""
    if "origin" in ds.dims:
        ds = ds.isel(origin=-1)
        title = f"From {label(ds['origin'].values[()])}"
    paths = ds["simulated"]
    sizes = paths.sum([dim for dim in paths.dims if dim != "sample"], skipna=False).to_numpy()
    finite = sizes[np.isfinite(sizes)]
    if finite.size == 0:
        raise DataError("No path has a finite size: all exploded, or the refit failed.")
    observed = float(ds["observed"].sum(skipna=False)) if "observed" in ds else np.nan
    low, high = np.nanmin([finite.min(), observed]), np.nanmax([finite.max(), observed])
    (panel,) = canvas.panels(1, ax)
    # Outbreak sizes are skewed; on an even scale the bulk would fill one bin.
    skewed = low > 0 and high > 30 * low
    edges = (np.geomspace if skewed else np.linspace)(low, high + 1, bins + 1)
    if not skewed:
        edges = np.arange(
            low, high + 1 + np.ceil(edges[1] - edges[0]), np.ceil(edges[1] - edges[0])
        )
    panel.hist(
        finite,
        np.unique(np.round(edges)) - 0.5,
        color=canvas.PALETTE[5],
        edgecolor="white",
        linewidth=0.3,
    )
    canvas.whole_ticks(panel.yaxis)
    if skewed:
        panel.set_xscale("log")
        canvas.log_ticks(panel.xaxis, high / low)
    if np.isfinite(observed):
        panel.axvline(observed, color=canvas.PALETTE[1], label=f"Observed: {observed:,.0f}")
    if finite.size < sizes.size:
        title += f" ({sizes.size - finite.size:,} exploded paths are not shown)"
    canvas.tidy(panel, title.strip(), "Total cases", "Paths")
    canvas.legend([panel], own_figure=False)
    return panel
