"""`ds.hhh4.plot`."""

from typing import Any

import xarray as xr

from xhhh4.errors import DataError, checks_flags
from xhhh4.plots import counts, forecasts, releases, skill


@checks_flags(DataError)
class DatasetPlots:
    """``ds.hhh4.plot``: figures of data and of predictions.

    Each takes `ax`, which is one axes or one per panel, and returns the same. Panels are for
    `units`, given by label or name: by default all of up to 20, or else the 9 largest.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def series(self, units: Any = None, *, variable: str = "observed", ax: Any = None) -> Any:
        """The counts over time, a panel per unit. Missing times are shaded."""
        return counts.series(self._ds, units, variable, ax)

    def total(self, *, variable: str = "observed", ax: Any = None) -> Any:
        """The counts over time, summed over units."""
        return counts.total(self._ds, variable, ax)

    def map(
        self,
        time: Any = None,
        *,
        population: str | xr.DataArray | None = None,
        values: str | xr.DataArray = "observed",
        label: str | None = None,
        labels: bool = False,
        scale_bar: bool = False,
        ax: Any = None,
    ) -> Any:
        """The counts of a period on a square-root colour scale; a dot plot if there is no map.

        Parameters
        ----------
        time
            The times to sum over; by default all.
        population
            Persons per unit, to show cases per 100,000.
        values
            Other counts by name, or any DataArray on `unit`, such as a forecast's median.
        label
            Of the colour bar.
        labels
            Name the units, as far as the names do not overlap.
        scale_bar
            Add one in kilometres.
        """
        return counts.count_map(
            self._ds, time, population, values, label, ax, labels=labels, scale_bar=scale_bar
        )

    def animate(
        self,
        time: Any = None,
        *,
        population: str | xr.DataArray | None = None,
        fps: float = 5,
        ax: Any = None,
    ) -> Any:
        """Maps through time, with the running total below.

        Returns a matplotlib animation that notebooks show. Its ``save`` takes a ``.gif`` or
        ``.html`` path.
        """
        from xhhh4.plots.animation import animate

        return animate(self._ds, time, population, fps, ax)

    def releases(
        self,
        nowcast: xr.Dataset | None = None,
        units: Any = None,
        *,
        total: bool = False,
        last: int = 12,
        ax: Any = None,
    ) -> Any:
        """The counts as the `last` releases in `reported` had them, and the fan of a `nowcast`.

        `total` sums over the units.
        """
        return releases.releases(self._ds, nowcast, units, total, last, ax)

    def fan(self, units: Any = None, *, total: bool = False, ax: Any = None) -> Any:
        """A prediction's 1 % to 99 % quantiles and mean, with the counts before and during it.

        `total` sums the paths over units. Of a backtest, origins are shown as far as their fans do
        not overlap. Further dims, such as ensemble members, are pooled.
        """
        return forecasts.fan(self._ds, units, total, ax)

    def exceedance(self, threshold: Any, time: Any = None, *, ax: Any = None) -> Any:
        """Maps of ``hhh4.exceedance(threshold)``, one per time; dot plots if there is no map.

        `time` picks the times, of which up to 12 are shown. Of a backtest, the last origin is
        shown. Further dims, such as ensemble members, are pooled.
        """
        return forecasts.exceedance(self._ds, threshold, time, ax)

    def pit(self, bins: int = 10, *, ax: Any = None) -> Any:
        """The PIT histogram, which is flat for a calibrated prediction."""
        return forecasts.pit(self._ds, bins, ax)

    def final_size(self, bins: int = 40, *, ax: Any = None) -> Any:
        """The paths' totals over times and units, and the observed one.

        Of a backtest, the last origin is shown.
        """
        return forecasts.final_size(self._ds, bins, ax)

    def skill(
        self,
        score: str = "rps",
        *,
        reference: xr.Dataset | str | None = None,
        by: str = "horizon",
        log: bool = False,
        ax: Any = None,
    ) -> Any:
        """The mean score by "horizon" or "model", or 1 less its ratio to that of a `reference`.

        The reference is another prediction or the name of a model. Quantiles are scored by "wis".
        """
        return skill.skill(self._ds, score, reference, by, log, ax)

    def coverage(self, levels: Any = None, *, by: str = "level", ax: Any = None) -> Any:
        """How often central intervals held the count: by "level", "horizon" or "model"."""
        return skill.coverage(self._ds, levels, by, ax)
