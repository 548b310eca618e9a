"""The exact area that each shape shares with each cell of a grid.

By Green's theorem, the area under a closed outline is a sum over its segments. Cut at the grid
lines, each piece adds a strip to its own cell and a full height to every cell below it. That takes
time linear in the outline and the cells, where intersecting polygons would take their product.
"""

from typing import Any, NamedTuple

import numpy as np

from xhhh4.maps import cf
from xhhh4.maps.geometry import valid_shapes
from xhhh4.maps.raster import Raster
from xhhh4.maps.sphere import on_one_sheet

_ROUNDING = 1e-9


class Overlap(NamedTuple):
    """One entry per shape and cell. Rows and columns count between the edges that were given."""

    shape: np.ndarray
    row: np.ndarray
    column: np.ndarray
    area: np.ndarray
    #: Per shape, its whole area.
    whole: np.ndarray


def in_grid_coordinates(series: Any, raster: Raster) -> np.ndarray:
    import shapely

    shapes = np.array(series, dtype=object)
    if cf.is_plain(series.crs) or (series.crs is None and raster.spherical):
        shapes = on_one_sheet(shapes, series.index, dense=False)
    shapes = valid_shapes(shapes)
    if series.crs is not None and raster.crs is not None:
        import pyproj

        both_plain = cf.is_plain(series.crs) and cf.is_plain(raster.crs)
        if not both_plain and not series.crs.equals(raster.crs, ignore_axis_order=True):
            # A straight border bends in another projection.
            lengths = np.maximum(shapely.length(shapes) / 400, 1e-12)
            move = pyproj.Transformer.from_crs(series.crs, raster.crs, always_xy=True).transform
            shapes = shapely.transform(shapely.segmentize(shapes, lengths), move, interleaved=False)
            if raster.spherical:
                shapes = on_one_sheet(shapes, series.index, dense=True)
    # A point or a line takes the cells that it lies in.
    speck = 1e-5 * np.median(np.diff(raster.x.edges))
    flat = shapely.get_dimensions(shapes) < 2
    shapes[flat] = shapely.buffer(shapes[flat], speck)
    return shapes


def cell_areas(
    x: np.ndarray, y: np.ndarray, rows: Any, columns: Any, spherical: bool
) -> np.ndarray:
    heights = np.diff(np.sin(np.radians(y)) if spherical else y)
    return heights[rows] * np.diff(x)[columns]


def overlap(shapes: np.ndarray, x: np.ndarray, y: np.ndarray, spherical: bool) -> Overlap:
    """On the sphere, areas are degrees of longitude times the change in the sine of latitude."""
    entries = [(np.empty(0, int), np.empty(0, int), np.empty(0, int), np.empty(0))]
    whole = np.zeros(len(shapes))
    for k, shape in enumerate(shapes):
        for rings in _polygons(shape):
            a, b = (
                np.concatenate([ring[part] for ring in rings]) for part in (np.s_[:-1], np.s_[1:])
            )
            if not np.isfinite(a).all():
                whole[k] = np.inf  # beyond the reach of the projection
                continue
            area = _strips(a, b, np.full(len(a), a[:, 1].min()), spherical).sum()
            whole[k] += area
            turns = (
                np.arange(np.ceil((x[0] - a[:, 0].max()) / 360), (x[-1] - a[:, 0].min()) / 360)
                if spherical
                else [0]
            )
            for turn in turns:
                rows, columns, areas = _covered(a, b, x - 360 * turn, y, spherical)
                keep = areas > _ROUNDING * np.minimum(
                    area, cell_areas(x, y, rows, columns, spherical)
                )
                entries.append((np.full(keep.sum(), k), rows[keep], columns[keep], areas[keep]))
    shape, rows, columns, areas = map(np.concatenate, zip(*entries))
    return Overlap(shape, rows, columns, areas, whole)


def _polygons(shape: Any) -> list[list[np.ndarray]]:
    """Each polygon's rings, the outer one clockwise and its holes the other way."""
    import shapely

    result = []
    for part in shapely.get_parts(shapely.get_parts(shapely.get_parts(shape))):
        if part.geom_type != "Polygon" or part.is_empty:
            continue
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(part)]
        for k, ring in enumerate(rings):
            with np.errstate(invalid="ignore"):
                clockwise = np.diff(ring[:, 0]) @ (ring[1:, 1] + ring[:-1, 1] - 2 * ring[0, 1]) > 0
            rings[k] = ring if clockwise == (k == 0) else ring[::-1]
        result.append(rings)
    return result


def _strips(a: np.ndarray, b: np.ndarray, base: np.ndarray, spherical: bool) -> np.ndarray:
    """The signed area between each segment and the height `base`."""
    middle = (a[:, 1] + b[:, 1]) / 2
    if spherical:
        middle = np.sin(np.radians(middle)) * np.sinc((b[:, 1] - a[:, 1]) / 360)
        base = np.sin(np.radians(base))
    return (b[:, 0] - a[:, 0]) * (middle - base)


def _cut(
    a: np.ndarray, b: np.ndarray, lines: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """The segments in pieces that cross none of the lines."""
    low = np.searchsorted(lines, np.minimum(a[:, axis], b[:, axis]), "right")
    crossings = np.maximum(np.searchsorted(lines, np.maximum(a[:, axis], b[:, axis])) - low, 0)
    segment = np.repeat(np.arange(len(a)), crossings + 1)
    nth = np.arange(segment.size) - np.repeat(
        np.cumsum(crossings + 1) - crossings - 1, crossings + 1
    )
    starts, ends = a[segment], b[segment]
    inner = np.flatnonzero(nth > 0)
    own, change = segment[inner], (b - a)[segment[inner]]
    line = lines[
        low[own] + np.where(change[:, axis] > 0, nth[inner] - 1, crossings[own] - nth[inner])
    ]
    starts[inner] += ((line - a[own, axis]) / change[:, axis])[:, None] * change
    starts[inner, axis] = line
    ends[inner - 1] = starts[inner]
    return starts, ends


def _covered(
    a: np.ndarray, b: np.ndarray, x: np.ndarray, y: np.ndarray, spherical: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and areas of the cells within one polygon's bounds."""
    a, b = _cut(*_cut(a, b, x, 0), y, 1)
    column = np.searchsorted(x, (a[:, 0] + b[:, 0]) / 2) - 1
    row = np.searchsorted(y, (a[:, 1] + b[:, 1]) / 2) - 1
    lowest = max(int(row.min()), 0)
    keep = (column >= 0) & (column < x.size - 1) & (row >= 0)
    if not keep.any() or lowest >= y.size - 1:
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    a, b, row, column = a[keep], b[keep], row[keep], column[keep]
    left = int(column.min())
    shape = (int(row.max()) - lowest + 1, int(column.max()) - left + 1)
    cell = (row - lowest) * shape[1] + column - left
    strips = np.bincount(cell, _strips(a, b, y[row], spherical), shape[0] * shape[1]).reshape(shape)
    widths = np.bincount(cell, b[:, 0] - a[:, 0], strips.size).reshape(shape)
    from_above = np.cumsum(widths[::-1], axis=0)[::-1] - widths
    # What lies above the grid only casts its width on the rows below.
    heights = np.diff(np.sin(np.radians(y)) if spherical else y)[lowest : lowest + shape[0]]
    areas = strips[: heights.size] + from_above[: heights.size] * heights[:, None]
    rows, columns = np.nonzero(areas > 0)
    return rows + lowest, columns + left, areas[rows, columns]
