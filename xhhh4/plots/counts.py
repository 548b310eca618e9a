"""Figures of the counts."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.errors import DataError
from xhhh4.maps.stacking import warn_if_repeated_over_strata
from xhhh4.plots import canvas, maps


def counts_of(ds: xr.Dataset, variable: str, time: Any = None) -> xr.DataArray:
    """On (time, unit), with the units' names as a coordinate."""
    ds = schema.standardise(ds, variable)
    ds = ds.set_coords([name for name in ds.data_vars if str(name).lower() == "name"])
    counts = ds[variable].transpose("time", "unit")
    return counts if time is None else counts[timeaxis.positions(ds.get_index("time"), time)]


def bars(ax: Any, counts: xr.DataArray, title: str) -> None:
    """The sum over units. Times at which some are missing are shaded."""
    x, missing = canvas.time_numbers(counts["time"]), counts.isnull().to_numpy()
    heights = counts.sum("unit", min_count=1).to_numpy()
    ax.stairs(heights, canvas.bin_edges(x), fill=True, color=canvas.DATA_COLOUR, linewidth=0.3)
    canvas.shade_missing(
        ax, x, missing.any(1), "Missing" if missing.shape[1] == 1 else "Missing in some units"
    )
    ax.set_ylim(0, 1.05 * maps.largest(heights))
    if not missing.all() and not np.nansum(heights):
        ax.text(0.5, 0.5, "No cases", transform=ax.transAxes, ha="center", color="#666666")
    canvas.tidy(ax, title, y="Cases")
    canvas.whole_ticks(ax.yaxis)
    canvas.time_axis(ax, counts["time"])


def series(ds: xr.Dataset, units: Any, variable: str, ax: Any) -> Any:
    counts = counts_of(ds, variable)
    chosen = canvas.chosen_units(counts.to_dataset(), counts.sum("time"), units, ax)
    axes, names = canvas.panels(len(chosen), ax), canvas.unit_names(counts)
    for panel, k in zip(axes, chosen):
        bars(panel, counts[:, [k]].compute(), names[k])
    canvas.legend(axes, ax is None)
    return canvas.returned(axes)


def total(ds: xr.Dataset, variable: str, ax: Any) -> Any:
    (panel,) = canvas.panels(1, ax)
    bars(panel, counts_of(ds, variable), "Total")
    canvas.legend([panel], ax is None)
    return panel


def per_100_000(ds: xr.Dataset, counts: xr.DataArray, population: Any) -> tuple[xr.DataArray, str]:
    """The counts by region, as incidence if there is a population, and what to call them."""
    if population is None:
        return maps.by_region(counts), "Cases"
    if isinstance(population, str):
        schema.require_variable(ds, population, "the population")
        population = ds[population]
    people = on_units(counts, population, "population")
    people = people.sel(time=counts["time"]) if "time" in people.dims else people
    people = counts.copy(
        data=people.variable.set_dims(counts.sizes).transpose(*counts.dims).values * 1.0
    )
    if float(people.max()) <= 1 or float(people.min()) < 0:
        raise DataError("population must count persons. Multiply fractions by the total.")
    warn_if_repeated_over_strata(people.rename("population"))
    people = maps.by_region(people)
    return maps.by_region(counts) / people.where(people > 0) * 1e5, "Cases per 100,000"


def on_units(like: xr.Dataset | xr.DataArray, values: Any, what: str) -> xr.DataArray:
    if not isinstance(values, xr.DataArray):
        raise DataError(f"{what} must be a DataArray on unit, or the name of one.")
    if "unit" not in values.dims:
        return values
    return values.isel(
        unit=schema.locate(like["unit"].values, values.get_index("unit"), what, "unit")
    )


def count_map(
    ds: xr.Dataset,
    time: Any,
    population: Any,
    values: Any,
    label: str | None,
    ax: Any,
    **extras: bool,
) -> Any:
    title = ""
    if isinstance(values, str):
        schema.require_variable(ds, values, "the map")
    if isinstance(values, str) and "time" in ds[values].dims:
        counts = counts_of(ds, values, time).compute()
        shown, name = per_100_000(ds, counts, population)
        shown = shown.sum("time", min_count=1)
        name = name if values == "observed" else name.replace("Cases", f"Sum of {values}")
        ends = dict.fromkeys(map(timeaxis.label, counts["time"].values[[0, -1]]))
        gaps = int(counts.isnull().sum())
        title = " to ".join(ends) + (
            f"\n{gaps:,} of {counts.size:,} counts are missing" if gaps else ""
        )
    else:
        given = on_units(ds, ds[values] if isinstance(values, str) else values, "values")
        if given.dims != ("unit",) or time is not None or population is not None:
            raise DataError("values must lie on unit alone, and take neither time nor population.")
        shown = xr.DataArray(given.to_numpy(), schema.unit_coords(ds), "unit").assign_coords(
            name=("unit", canvas.unit_names(ds))
        )
        name = str(given.attrs.get("long_name", given.name or "Value"))
    scale = maps.square_root_scale(shown.to_numpy())
    if np.nanmin(shown.to_numpy(), initial=0) < 0:
        from matplotlib.colors import Normalize

        scale = {"norm": Normalize(float(shown.min()), float(shown.max())), "cmap": "viridis"}
    (panel,) = maps.map_panels(shown, 1, ax)
    panel.set_title(title, fontsize="medium")
    maps.draw(panel, shown, label or name, scale, **extras)
    return panel
