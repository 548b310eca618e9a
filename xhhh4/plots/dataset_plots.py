"""`ds.hhh4.plot`."""

from typing import TYPE_CHECKING, Literal

import xarray as xr

from xhhh4.arguments import Axes, Numbers, Score, Times, Units, Values
from xhhh4.errors import DataError, checks_flags
from xhhh4.plots import counts, forecasts, releases, skill

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation


@checks_flags(DataError)
class DatasetPlots:
    """``ds.hhh4.plot``: figures of data and of predictions.

    Each takes `ax`, which is one axes or one per panel, and returns the same. Panels are for
    `units`, given by label or name: by default all of up to 20, or else the 9 largest.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def series(
        self, units: Units | None = None, *, variable: str = "observed", ax: Axes | None = None
    ) -> Axes:
        """Draw the counts over time, a panel per unit. Missing times are shaded.

        Parameters
        ----------
        units
            Their labels or names. By default all, or the 9 largest of more than 20.
        variable
            The counts to draw.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return counts.series(self._ds, units, variable, ax)

    def total(self, *, variable: str = "observed", ax: Axes | None = None) -> Axes:
        """Draw the counts over time, summed over units.

        Parameters
        ----------
        variable
            The counts to draw.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return counts.total(self._ds, variable, ax)

    def map(
        self,
        time: Times | None = None,
        *,
        population: str | xr.DataArray | None = None,
        values: str | xr.DataArray = "observed",
        label: str | None = None,
        labels: bool = False,
        scale_bar: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Map the counts of a period on a square-root colour scale, or draw a dot plot.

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
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return counts.count_map(
            self._ds, time, population, values, label, ax, labels=labels, scale_bar=scale_bar
        )

    def animate(
        self,
        time: Times | None = None,
        *,
        population: str | xr.DataArray | None = None,
        fps: float = 5,
        ax: Axes | None = None,
    ) -> "FuncAnimation":
        """Animate maps through time, with the running total below.

        Parameters
        ----------
        time
            The times to show; by default all.
        population
            Persons per unit, to show cases per 100,000.
        fps
            Frames per second.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.animation.FuncAnimation
            Notebooks show it. Its ``save`` takes a ``.gif`` or ``.html`` path.
        """
        from xhhh4.plots.animation import animate

        return animate(self._ds, time, population, fps, ax)

    def releases(
        self,
        nowcast: xr.Dataset | None = None,
        units: Units | None = None,
        *,
        total: bool = False,
        last: int = 12,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the counts as each of the latest releases in `reported` had them.

        Parameters
        ----------
        nowcast
            A result of ``hhh4.nowcast``, to add its fan.
        units
            Their labels or names. By default all, or the 9 largest of more than 20.
        total
            Sum over the units.
        last
            How many releases.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return releases.releases(self._ds, nowcast, units, total, last, ax)

    def fan(
        self, units: Units | None = None, *, total: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Draw a prediction's 1 % to 99 % quantiles and mean, with the counts.

        Of a backtest, origins are shown as far as their fans do not overlap. Further dims, such as
        ensemble members, are pooled.

        Parameters
        ----------
        units
            Their labels or names. By default all, or the 9 largest of more than 20.
        total
            Sum over the units.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> paths = fit.forecast(4, seed=1)
        >>> ax = paths.hhh4.plot.fan(total=True)
        >>> ax.figure.savefig("forecast.png")
        """
        return forecasts.fan(self._ds, units, total, ax)

    def exceedance(
        self, threshold: Values, time: Times | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Map the probability of a count above a threshold, or draw dot plots.

        Of a backtest, the last origin is shown. Further dims, such as ensemble members, are pooled.

        Parameters
        ----------
        threshold
            As for ``hhh4.exceedance``.
        time
            The times, of which up to 12 get a map each.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return forecasts.exceedance(self._ds, threshold, time, ax)

    def pit(self, bins: int = 10, *, ax: Axes | None = None) -> Axes:
        """Draw the PIT histogram, which is flat for a calibrated prediction.

        Parameters
        ----------
        bins
            How many bars.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return forecasts.pit(self._ds, bins, ax)

    def final_size(self, bins: int = 40, *, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the paths' totals over times and units, with the observed one.

        Of a backtest, the last origin is shown.

        Parameters
        ----------
        bins
            How many bars.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return forecasts.final_size(self._ds, bins, ax)

    def skill(
        self,
        score: Score = "rps",
        *,
        reference: xr.Dataset | str | None = None,
        by: Literal["horizon", "model"] = "horizon",
        log: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the mean score, or 1 less its ratio to that of a reference.

        Parameters
        ----------
        score
            As for ``hhh4.scores``. Quantiles are scored by "wis".
        reference
            Another prediction, or the name of a model.
        by
            What to put on the axis.
        log
            Score log(1 + count).
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return skill.skill(self._ds, score, reference, by, log, ax)

    def coverage(
        self,
        levels: Numbers | None = None,
        *,
        by: Literal["level", "horizon", "model"] = "level",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw how often central intervals held the count.

        Parameters
        ----------
        levels
            The probabilities of the intervals.
        by
            What to put on the axis.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return skill.coverage(self._ds, levels, by, ax)
