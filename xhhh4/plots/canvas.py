"""What all figures share: colours, panels, time axes and labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import as_text, locate
from xhhh4.data.timeaxis import month_length
from xhhh4.errors import DataError, suggestion

#: From the colour-blind-safe palette of Okabe and Ito.
COLOURS = {"end": "#009E73", "ar": "#0072B2", "ne": "#E69F00", "zi": "#CC79A7"}
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
TITLES = {"end": "Endemic", "ar": "Own cases", "ne": "Neighbours", "zi": "Odds of an extra zero"}
DATA_COLOUR, MISSING_COLOUR = "#333333", "#CCCCCC"

_MOST_PANELS, _FEW_PANELS = 20, 9


def literal(text: Any) -> str:
    """matplotlib would read what stands between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    count: int, ax: Any, size: tuple[float, float] = (3.4, 2.3), columns: int | None = None
) -> list[Any]:
    """The user's axes, or a new figure with panels of this size in inches."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) < count:
            raise DataError(f"This figure has {count} panels, but ax holds {len(given)} axes.")
        return given[:count]
    from matplotlib import pyplot

    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 12 else 4)
    rows = -(-count // columns)
    inches = (max(size[0] * columns, 6.4), max(size[1] * rows + 0.4, 3.6))
    figure = pyplot.figure(figsize=inches, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def room(ax: Any, wanted: int) -> int:
    """How many of the panels that a figure has by default fit into the user's axes."""
    return wanted if ax is None else min(wanted, np.size(ax))


def returned(axes: Sequence[Any]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object)


def legend(axes: Sequence[Any], own_figure: bool) -> None:
    """One legend for all panels: above them, or in the first if the figure is the user's."""
    entries = {text: mark for ax in axes for mark, text in zip(*ax.get_legend_handles_labels())}
    if not entries:
        return
    marks, texts = list(entries.values()), list(entries)
    if own_figure:
        axes[0].figure.legend(marks, texts, loc="outside upper center", ncols=4, frameon=False)
    else:
        axes[0].legend(marks, texts, frameon=False, fontsize="small")


def tidy(ax: Any, title: str = "", x: str | None = None, y: str | None = None) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(literal(title), fontsize="medium")
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        if text is not None:
            setter(literal(text))


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def log_ticks(axis: Any, ratio: float) -> None:
    """Plain numbers on a log scale whose ends are this many times apart."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    spread = LogLocator(subs=(1,) if ratio > 400 else (1, 2, 5))
    axis.set_major_locator(spread if ratio > 5 else MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def time_numbers(times: Any) -> np.ndarray:
    """Positions on matplotlib's axis. Dates of model calendars go to the nearest real day."""
    from matplotlib import dates

    values = np.asarray(times)
    if values.dtype.kind in "iu":
        return values.astype(float)
    if values.dtype.kind == "O":
        months = [pd.Timestamp(t.year, t.month, 1) for t in values]
        days = [
            (t.day - 1 + t.hour / 24) * month_length(m) / month_length(t)
            for t, m in zip(values, months)
        ]
        return np.asarray(dates.date2num(months)) + days
    return np.asarray(dates.date2num(values))


def time_axis(ax: Any, times: Any) -> None:
    from matplotlib import dates

    ax.margins(x=0.01)
    if np.asarray(times).dtype.kind in "iu":
        whole_ticks(ax.xaxis)
        ax.set_xlabel("Time")
        return
    inches = ax.get_position().width * ax.get_figure(root=True).get_figwidth()
    locator = dates.AutoDateLocator(
        minticks=3 if inches > 4 else 2, maxticks=max(5, int(1.5 * inches))
    )
    # Without these, some spans have no interval that gives few enough ticks.
    locator.intervald[dates.HOURLY] = [1, 2, 3, 4, 6, 12, 24]
    locator.intervald[dates.MONTHLY] = [1, 2, 3, 4, 6, 12]
    locator.intervald[dates.DAILY] = [1, 2, 4, 7, 14, 31]
    ax.xaxis_date()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set_xlabel("Date")


def bin_edges(x: np.ndarray) -> np.ndarray:
    if x.size < 2:
        return x[0] + np.array([-0.5, 0.5])
    middles = (x[1:] + x[:-1]) / 2
    return np.concatenate([[2 * x[0] - middles[0]], middles, [2 * x[-1] - middles[-1]]])


def shade_missing(ax: Any, x: np.ndarray, missing: Any, label: str = "Missing") -> None:
    if missing.any():
        edges = bin_edges(x)
        starts, stops = (
            np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
        )
        spans = list(zip(edges[starts], edges[stops] - edges[starts]))
        style = {"color": MISSING_COLOUR, "linewidth": 0.5, "zorder": 0, "label": label}
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **style)


def unit_names(data: xr.Dataset | xr.DataArray) -> list[str]:
    """The variable `name` where it tells the units apart, else their labels."""
    labels = as_text(data["unit"].values)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    for key, variable in variables.items():
        if str(key).lower() == "name" and variable.dims == ("unit",):
            names = as_text(variable.values)
            strata = (
                [
                    label.removeprefix(f"{r}.")
                    for label, r in zip(labels, as_text(data["region"].values))
                ]
                if "region" in data.coords
                else []
            )
            for candidate in (names, [f"{a}, {b}" for a, b in zip(names, strata)]):
                if len(set(candidate)) == len(labels) and all(names):
                    return candidate
    return labels


def chosen_units(data: xr.Dataset, sizes: xr.DataArray, units: Any, ax: Any) -> np.ndarray:
    """Positions of the units asked for, by label or name. By default all, or the largest few."""
    labels = as_text(data["unit"].values)
    if units is not None:
        known = dict(zip(unit_names(data), labels)) | dict(zip(labels, labels))
        wanted = [known.get(text, text) for text in as_text(np.atleast_1d(units))]
        if not wanted:
            raise DataError("units is empty. Name at least one unit.")
        unknown = [text for text in wanted if text not in known]
        if unknown:
            raise DataError(f"There is no unit {unknown[0]!r}. {suggestion(unknown[0], known)}")
        return locate(wanted, labels, "The Dataset", "unit")
    count = room(ax, len(labels) if len(labels) <= _MOST_PANELS else _FEW_PANELS)
    if count == len(labels):
        return np.arange(count)
    return np.argsort(-np.nan_to_num(sizes.to_numpy()), kind="stable")[:count]
