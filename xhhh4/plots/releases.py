"""The counts as each release had them, with a nowcast."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess.cells import kind_of
from xhhh4.data import schema
from xhhh4.errors import DataError, check_integer
from xhhh4.nowcasting.triangle import Releases
from xhhh4.plots import canvas
from xhhh4.plots.forecasts import draw_fan, standard_form

# So many times are shown before the end of the earliest release.
_EARLIER_TIMES = 6


def releases(ds: xr.Dataset, nowcast: Any, units: Any, total: bool, last: int, ax: Any) -> Any:
    check_integer("last", last, 1, DataError)
    ds = schema.standardise(ds)
    found = Releases.of(ds, "This figure")
    shown = np.flatnonzero(found.holds.any(1))[-last:]
    if not shown.size:
        raise DataError("reported holds no count. Check its labels and its values.")
    counts, ends = found.counts[shown], [np.flatnonzero(x)[-1] for x in found.holds[shown]]
    sizes = xr.DataArray(np.nansum(counts[-1], 0), dims="unit")
    chosen = (
        np.arange(sizes.size)
        if total and units is None
        else canvas.chosen_units(ds, sizes, units, None if total else ax)
    )
    samples = None if nowcast is None else _samples(nowcast, ds, chosen, total)
    counts, names = counts[..., chosen], [canvas.unit_names(ds)[k] for k in chosen]
    if total:
        counts, names = counts.sum(2, keepdims=True), ["Total"]
    times = slice(max(min(ends) - _EARLIER_TIMES, 0), max(ends) + 1)
    axes, x = canvas.panels(len(names), ax), canvas.time_numbers(ds["time"])
    for k, (panel, name) in enumerate(zip(axes, names)):
        if samples is not None:
            draw_fan(panel, samples.isel(unit=k), "Nowcast")
        for release, end in zip(counts[:-1, :, k], ends):
            panel.plot(x[times], release[times], color="#999999", lw=0.8, label="Earlier releases")
            panel.plot(x[end], release[end], "o", color="#999999", ms=2)
        style = {"color": canvas.DATA_COLOUR, "ms": 2.5, "lw": 1.2, "label": "Latest release"}
        panel.plot(x[times], counts[-1, times, k], "o-", **style)
        canvas.tidy(panel, name, y="Cases")
        panel.set_ylim(bottom=0)
        canvas.whole_ticks(panel.yaxis)
        canvas.time_axis(panel, ds["time"])
    canvas.legend(axes, ax is None)
    return canvas.returned(axes)


def _samples(nowcast: Any, ds: xr.Dataset, chosen: np.ndarray, total: bool) -> xr.Dataset:
    """Those of the chosen units, or of their sum."""
    if not isinstance(nowcast, xr.Dataset) or kind_of(nowcast) != "samples":
        raise DataError("nowcast must be what hhh4.nowcast() returns. Give units as units=.")
    nowcast = standard_form(nowcast)
    at = schema.locate(ds["unit"].values[chosen], nowcast["unit"].values, "The nowcast", "unit")
    samples = nowcast[["simulated"]].isel(unit=at)
    return samples.sum("unit", skipna=False).expand_dims("unit") if total else samples
