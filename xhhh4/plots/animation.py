"""Maps through time."""

import os
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation

from xhhh4.data.timeaxis import label
from xhhh4.maps.geometry import read_geometry
from xhhh4.plots import canvas, counts, maps


class MapAnimation(FuncAnimation):
    """Shows itself in notebooks, and saves as GIF or HTML with no further software."""

    def __init__(self, figure: Any, draw: Any, frames: int, fps: float) -> None:
        self.figure = figure
        super().__init__(figure, draw, frames, interval=1000 / fps, cache_frame_data=False)

    def save(self, filename: str | os.PathLike[str], *args: Any, **kwargs: Any) -> None:
        path = Path(filename)
        if path.suffix.lower() in (".html", ".htm") and not args and "writer" not in kwargs:
            path.write_text(self._repr_html_(), encoding="utf-8")
            return
        if path.suffix.lower() == ".gif" and not args:
            kwargs.setdefault("writer", "pillow")
        super().save(path, *args, **kwargs)

    def _repr_html_(self) -> str:
        # Past its default size limit, matplotlib would drop the last frames.
        with matplotlib.rc_context({"animation.embed_limit": 2000}):
            return self.to_jshtml()

    def __del__(self) -> None:
        """The base class warns of an animation that was never shown, which is no fault here."""


def animate(ds: xr.Dataset, time: Any, population: Any, fps: float, ax: Any) -> MapAnimation:
    observed = counts.counts_of(ds, "observed", time).compute()
    if not maps.has_map(observed):
        read_geometry(observed)  # raises the error that says how to add a map
    values, name = counts.per_100_000(ds, observed, population)
    values = values.transpose("time", "unit")
    if ax is None:
        figure, axes = pyplot.subplots(
            2, figsize=(6, 6.4), height_ratios=(3, 1), layout="constrained"
        )
        # A notebook would show the still figure beside the animation.
        pyplot.close(figure)
    else:
        axes = canvas.panels(canvas.room(ax, 2), ax)
        figure = axes[0].get_figure(root=True)
    worst = int(values.isnull().sum("unit").argmax("time"))
    paint = maps.draw(axes[0], values[worst], name, maps.square_root_scale(values.to_numpy()))
    x, running = canvas.time_numbers(observed["time"]), observed.sum("unit").cumsum().to_numpy()
    lines = []
    for below in axes[1:]:
        below.plot(x, running, color=canvas.MISSING_COLOUR)
        lines += below.plot([], [], "o-", color=canvas.DATA_COLOUR, markevery=[-1], ms=4)
        canvas.tidy(below, y="Cases so far")
        canvas.time_axis(below, observed["time"])

    def draw(k: int) -> None:
        paint(np.asarray(values.data[k], dtype=float))
        axes[0].set_title(label(observed["time"].values[k]), fontsize="medium")
        for line in lines:
            line.set_data(x[: k + 1], running[: k + 1])

    draw(0)
    if ax is None:
        # Laying out every frame anew is slow, and makes the map jitter.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    return MapAnimation(figure, draw, x.size, fps)
