"""Shapes in longitude and latitude that cross the date line or go round a pole."""

from typing import Any

import numpy as np

from xhhh4.errors import DataWarning, listed, warn

# A valid outline with an edge longer than the first of these may be meant the short way round, and
# with one longer than the second is taken so.
_DOUBTFUL_JUMP, _CROSSING_JUMP = 180, 330


def on_one_sheet(shapes: np.ndarray, labels: Any, dense: bool) -> np.ndarray:
    """The shapes as the plane can hold them: longitudes run on past 180, and a cap is closed.

    `dense` says that all edges are short, as after reprojecting, so that every jump is a crossing.
    """
    import shapely

    bounds, shapes, doubtful = shapely.bounds(shapes), shapes.copy(), []
    for k in np.flatnonzero(np.isfinite(bounds).all(1) & (bounds[:, 2] - bounds[:, 0] > 180)):
        parts = list(shapely.get_parts(shapely.get_parts(shapes[k])))
        for n, part in enumerate(parts):
            if part.geom_type != "Polygon":
                continue
            jumps = np.abs(np.diff(shapely.get_coordinates(part.exterior)[:, 0]))
            # An edge from -180 to 180 is how the plane draws a band or a cap.
            longest = jumps[jumps < 360 - 1e-9].max(initial=0)
            drawable = part.is_valid and not dense
            if drawable and longest > _DOUBTFUL_JUMP:
                doubtful.append(labels[k])
            if jumps.max() > 180 and (not drawable or longest > _CROSSING_JUMP):
                parts[n] = _unwrapped(part)
        shapes[k] = parts[0] if len(parts) == 1 else shapely.geometrycollections(parts)
    if doubtful:
        warn(
            f"The shapes of {listed(dict.fromkeys(doubtful))} have an edge of over 180 degrees, "
            f"which may go either way round the globe. Above {_CROSSING_JUMP} it was taken to "
            "cross the date line, and else not. Add points along it, or cut the shape at 180.",
            DataWarning,
        )
    return shapes


def _unwrapped(polygon: Any) -> Any:
    import shapely

    pieces = []
    for ring in shapely.get_rings(polygon):
        x, y = shapely.get_coordinates(ring).T
        x = np.unwrap(x, period=360)
        if abs(x[-1] - x[0]) > 180:
            pole = np.copysign(90, y.mean())
            x, y = np.append(x, [x[-1], x[0]]), np.append(y, [pole, pole])
        pieces.append(shapely.make_valid(shapely.Polygon(np.column_stack([x, y]))))
    holes = [shifted(hole, turn) for hole in pieces[1:] for turn in (-360, 0, 360)]
    return shapely.difference(pieces[0], shapely.union_all(holes)) if holes else pieces[0]


def shifted(shapes: Any, degrees: float) -> Any:
    import shapely

    return shapely.transform(shapes, lambda xy: xy + np.array([degrees, 0]))
