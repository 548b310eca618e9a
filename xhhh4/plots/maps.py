"""One value per unit as a map: polygons, a raster, or without either a dot plot."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import map_name
from xhhh4.errors import DataError
from xhhh4.maps.geometry import read_geometry
from xhhh4.maps.stacking import grid_coords, unit_raster
from xhhh4.plots import canvas

_MOST_NAMED_DOTS = 40
_KILOMETRES_PER_DEGREE = 111.195


def has_map(data: xr.Dataset | xr.DataArray) -> bool:
    return map_name(data) is not None or len(grid_coords(data)) == 2


def has_strata(data: xr.Dataset | xr.DataArray) -> bool:
    return (
        "region" in data.coords
        and "stacked_dim" in data["region"].attrs
        and data["region"].to_index().has_duplicates
    )


def by_region(values: xr.DataArray) -> xr.DataArray:
    """Strata share a shape, so a map shows their sum."""
    if not has_strata(values):
        return values
    region = pd.factorize(values["region"].values)[0]
    firsts = values.isel(unit=np.unique(region, return_index=True)[1]).transpose("unit", ...)
    rows = pd.DataFrame(values.transpose("unit", ...).to_numpy().reshape(region.size, -1))
    sums = rows.groupby(region).sum(min_count=1).to_numpy().reshape(firsts.shape)
    return firsts.copy(data=sums).assign_coords(unit=firsts["region"].values)


def square_root_scale(values: np.ndarray) -> dict[str, Any]:
    from matplotlib.colors import PowerNorm

    return {"norm": PowerNorm(0.5, 0, largest(values)), "cmap": "YlOrBr"}


def largest(values: np.ndarray) -> float:
    return float(np.max(values, where=np.isfinite(values), initial=0)) or 1.0


def map_panels(data: xr.Dataset | xr.DataArray, count: int, ax: Any) -> list[Any]:
    if has_map(data) and not has_strata(data):
        return canvas.panels(count, ax, (4.2, 4.4 if count == 1 else 3.4))
    return canvas.panels(count, ax, (4.2, 1 + 0.17 * min(data.sizes["unit"], _MOST_NAMED_DOTS)))


def draw(
    ax: Any,
    values: xr.DataArray,
    label: str,
    scale: dict[str, Any],
    labels: bool = False,
    scale_bar: bool = False,
) -> Callable[[np.ndarray], None]:
    """Draw values on `unit`. The function returned repaints the map with other values."""
    import matplotlib

    numbers = values.to_numpy().astype(float)
    if not has_map(values) or has_strata(values):
        _dots(ax, numbers, canvas.unit_names(values), label, scale["norm"])
        return lambda _: None
    style = scale | {
        "cmap": matplotlib.colormaps[scale["cmap"]].with_extremes(bad=canvas.MISSING_COLOUR)
    }
    artist, paint, crs = (_polygons if map_name(values) else _raster)(ax, values, style)
    paint(numbers)
    middle = float(np.mean(ax.get_ylim()))
    stretch = max(np.cos(np.radians(middle)), 0.2) if crs is not None and crs.is_geographic else 1
    ax.set_aspect(1 / stretch)
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0.08, 0.04, 0.84)))
    bar.set_label(canvas.literal(label))
    if np.isnan(numbers).any():
        _note_missing(ax)
    if labels:
        _label(ax, values)
    if scale_bar:
        _scale_bar(ax, crs, stretch)
    return paint


def _polygons(ax: Any, values: xr.DataArray, style: dict[str, Any]) -> tuple[Any, Any, Any]:
    import shapely
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    series = read_geometry(values)
    shapes = np.array(series, dtype=object)
    flat = shapely.get_dimensions(shapes) < 2
    west, south, east, north = series.total_bounds
    shapes[flat] = shapely.buffer(shapes[flat], 0.015 * (max(east - west, north - south) or 1))
    paths = []
    # matplotlib leaves a hole open only if it winds against its outline.
    for shape in shapely.orient_polygons(shapes):
        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        paths.append(Path(points, np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)))
    width = 0.5 if len(paths) < 500 else 0.1
    artist = PathCollection(paths, edgecolor="#666666", linewidth=width, **style)
    ax.add_collection(artist)
    ax.margins(0.02)
    ax.autoscale_view()
    ax.set_axis_off()
    return artist, lambda numbers: artist.set_array(np.ma.masked_invalid(numbers)), series.crs


def _raster(ax: Any, values: xr.DataArray, style: dict[str, Any]) -> tuple[Any, Any, Any]:
    from matplotlib.colors import ListedColormap

    raster, rows, columns = unit_raster(values)
    is_unit = np.zeros((raster.y.order.size, raster.x.order.size), dtype=bool)
    is_unit[rows, columns] = True
    edges = raster.x.edges, raster.y.edges
    # Cells that are no units stay blank; a missing unit shows the grey beneath.
    clear = style | {"cmap": style["cmap"].with_extremes(bad=(0, 0, 0, 0))}
    artist = ax.pcolormesh(*edges, is_unit * np.nan, rasterized=True, zorder=1, **clear)
    grey = ListedColormap([canvas.MISSING_COLOUR])
    ax.pcolormesh(*edges, np.where(is_unit, 0, np.nan), cmap=grey, rasterized=True, zorder=0)
    names = {"lat": "Latitude", "lon": "Longitude"}
    for setter, axis in ((ax.set_xlabel, raster.x), (ax.set_ylabel, raster.y)):
        setter(names.get(str(axis.dim)[:3].lower(), canvas.literal(axis.dim)))

    def paint(numbers: np.ndarray) -> None:
        grid = np.full(is_unit.shape, np.nan)
        grid[rows, columns] = numbers
        artist.set_array(np.ma.masked_invalid(grid))

    return artist, paint, raster.crs


def _dots(ax: Any, numbers: np.ndarray, names: list[str], label: str, norm: Any) -> None:
    from matplotlib.colors import LogNorm

    order = np.argsort(np.nan_to_num(numbers, nan=-np.inf), kind="stable")
    few = order.size <= _MOST_NAMED_DOTS
    ax.plot(numbers[order], np.arange(order.size), "o", color=canvas.PALETTE[0], ms=5 if few else 2)
    canvas.tidy(ax, ax.get_title(), label, None if few else "Units, in order of value")
    if isinstance(norm, LogNorm):
        ax.set_xscale("log")
    ax.update_datalim([(norm.vmin, 0), (norm.vmax, 0)])
    ax.autoscale_view()
    if few:
        texts = [names[k] + (" (missing)" if np.isnan(numbers[k]) else "") for k in order]
        ax.set_yticks(np.arange(order.size), map(canvas.literal, texts), fontsize="small")
        ax.set_ylim(-0.6, order.size - 0.4)
        ax.grid(axis="y", color="#EEEEEE")


def _note_missing(ax: Any) -> None:
    from matplotlib.patches import Patch

    patch = Patch(facecolor=canvas.MISSING_COLOUR, label="Missing")
    ax.legend(
        handles=[patch], loc="upper left", bbox_to_anchor=(1, 0.06), frameon=False, fontsize="small"
    )


def _label(ax: Any, values: xr.DataArray) -> None:
    """Larger units first; a label that would cover another is left out."""
    import shapely
    from matplotlib.patheffects import withStroke

    shapes = np.array(read_geometry(values), dtype=object)
    points = shapely.get_coordinates(shapely.point_on_surface(shapes))
    names = canvas.unit_names(values)
    ax.get_figure(root=True).draw_without_rendering()
    style = {
        "fontsize": 6.5,
        "path_effects": [withStroke(linewidth=2, foreground="white")],
    }
    taken = [bar.get_window_extent() for bar in ax.child_axes]
    for k in np.argsort(-shapely.area(shapes))[:500]:
        for across, up in itertools.product(("center", "right"), ("center", "bottom", "top")):
            text = ax.text(
                *points[k], canvas.literal(names[k]), ha=across, va=up, in_layout=False, **style
            )
            if not text.get_window_extent().count_overlaps(taken):
                taken.append(text.get_window_extent().padded(1))
                break
            text.remove()


def _scale_bar(ax: Any, crs: Any, stretch: float) -> None:
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    if crs is None:
        raise DataError("The map has no CRS, and so no scale. Leave out scale_bar.")
    metres = crs.axis_info[0].unit_conversion_factor
    per_unit = _KILOMETRES_PER_DEGREE * stretch if crs.is_geographic else metres / 1000
    quarter = np.ptp(ax.get_xlim()) * per_unit / 4
    length = max(n for n in np.array([1, 2, 5]) * 10 ** np.floor(np.log10(quarter)) if n <= quarter)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom - 0.09 * (top - bottom), top)
    ax.add_artist(
        AnchoredSizeBar(
            ax.transData, length / per_unit, f"{length:g} km", "lower left", frameon=False, sep=3
        )
    )
