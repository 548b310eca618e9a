"""`fit.plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.arguments import Axes, Component, Numbers, Residual, Seed, Units, Value
from xhhh4.data.schema import NEIGHBOURS
from xhhh4.errors import ModelError, check_choice, checks_flags
from xhhh4.plots import canvas, checks, effects, fits
from xhhh4.record import FitRecord
from xhhh4.results import residuals
from xhhh4.results.effect_methods import EffectMethods
from xhhh4.results.tables import normal_quantile
from xhhh4.spec.model import COMPONENTS
from xhhh4.spec.weights import WeightFunction


@checks_flags(ModelError)
class FitPlots:
    """``fit.plot``: figures of a fit. `ax` and `units` are as for ``ds.hhh4.plot``."""

    def __init__(self, record: FitRecord) -> None:
        self._record, self._fit = record, EffectMethods(record)

    def fitted(
        self,
        units: Units | None = None,
        *,
        by: str | None = None,
        total: bool = False,
        hide_zeros: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the stacked parts of the mean, with the observed counts.

        Parameters
        ----------
        units
            Their labels or names. By default all, or the 9 largest of more than 20.
        by
            A variable on `unit` whose groups are summed.
        total
            Sum all units.
        hide_zeros
            Draw no dots for counts of 0.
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
        >>> fit.plot.fitted(["LK Leer", "SK Emden"]).size
        2
        """
        cells = self._named(self._fit.components(), by)
        cells = cells.reindex(
            time=self._record.data["time"].sel(time=slice(*cells["time"].values[[0, -1]]))
        )
        return fits.fitted(cells, self._parts(None, None), units, by, total, not hide_zeros, ax)

    def season(
        self, units: Units | None = None, *, level: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Draw `Fit.seasonal_effects`: a panel per component, a curve per group that differs.

        Parameters
        ----------
        units
            Those whose curves are drawn.
        level
            The confidence level.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return fits.season(self._fit.seasonal_effects(level), self._record.data, units, ax)

    def effect(
        self,
        name: str,
        component: Component | None = None,
        *,
        at: Numbers | Sequence[Value] | None = None,
        reference: Value | None = None,
        by_lag: bool = False,
        lag: int | Sequence[int] | None = None,
        level: float = 0.95,
        given: Mapping[str, Value] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `Fit.effect` as a rate ratio with its limits, above the data's percentiles.

        Parameters
        ----------
        name
            The covariate.
        component
            Needed only if several use it.
        at
            Its values; by default over its fitted range.
        reference
            The value at which the ratio is 1.
        by_lag
            Draw a surface over value and lag; or, if `at` has up to 6 values, a curve over the lags
            for each.
        lag
            Draw the curve at each of these lags.
        level
            The confidence level.
        given
            Values of the other variables in those terms, as in ``{"region": "north"}``.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        by_lag = by_lag or lag is not None
        curve = self._fit.effect(
            name, component, at=at, reference=reference, by_lag=by_lag, level=level, given=given
        )
        return effects.effect(curve, name, lag, ax)

    def max_eigenvalue(self, *, level: float | None = 0.95, ax: Axes | None = None) -> Axes:
        """Draw `Fit.max_eigenvalue` over time.

        Parameters
        ----------
        level
            The confidence level, or None for no limits.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        values = self._fit.max_eigenvalue(level)
        band = values if isinstance(values, xr.Dataset) else values.to_dataset(name="estimate")
        return fits.max_eigenvalue(band, ax)

    def random_effects(
        self, component: Component | None = None, *, exp: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Map each component's random intercepts; without a map, or with strata, as dots.

        Parameters
        ----------
        component
            By default all that there are.
        exp
            Show them as factors about 1, on a log scale.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        effects = self._named(self._fit.random_effects())
        parts = self._parts(component, ax, effects["component"].values.tolist())
        return fits.random_effects(effects.sel(component=parts), exp, ax)

    def maps(
        self, component: Component | None = None, *, shares: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Map each part of the mean, averaged over time, or draw a dot plot.

        Parameters
        ----------
        component
            By default all that there are.
        shares
            Show each part's share of the mean.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        cells = self._named(self._fit.components())
        return fits.component_maps(cells, self._parts(component, ax), shares, ax)

    def weights(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw `Fit.weights_by_distance` with limits, and `Fit.lag_weights` if they are spread.

        Parameters
        ----------
        level
            The confidence level.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        fit, spec = self._fit, self._record.spec
        by_distance = (
            fit.weights_by_distance(level) if isinstance(spec.weights, WeightFunction) else None
        )
        if by_distance is not None and isinstance(spec.lags, dict):
            return fits.weights(by_distance, None, ax)
        return fits.weights(by_distance, fit.lag_weights(), ax)

    def shocks(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw `Fit.shocks` with their limits, as the factor on the rates: a panel per series.

        Parameters
        ----------
        level
            The confidence level.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        return fits.shocks(self._fit.shocks(), normal_quantile(level), ax)

    def residuals(
        self,
        kind: Residual = "deviance",
        *,
        max_lag: int = 26,
        seed: Seed | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw `Fit.residuals` over time, and their autocorrelation with its band.

        Parameters
        ----------
        kind
            For "quantile" residuals the autocorrelation is their own, and `Fit.morans_i` follows if
            the Dataset has neighbours. For other kinds it is that of the Pearson residuals.
        max_lag
            The longest lag.
        seed
            Makes "quantile" residuals repeatable.
        ax
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Or an array of them, if there are several panels.
        """
        record, values = self._record, self._fit.residuals(kind, seed=seed)
        correlated: Residual = "quantile" if kind == "quantile" else "pearson"
        standard = values if kind == correlated else self._fit.residuals(correlated)
        in_time = residuals.autocorrelation(record, standard, max_lag).rename(correlated)
        in_space = None
        if kind == "quantile" and NEIGHBOURS in record.data.variables:
            in_space = residuals.morans_i(record, values)
        return checks.residuals(values.rename(kind), in_time, in_space, ax)

    def _parts(self, component: str | None, ax: Any, among: list[str] | None = None) -> list[str]:
        among = among or [name for name in self._record.spec.formulas if name in COMPONENTS]
        parts = [name for name in canvas.TITLES if name in among]
        if component is None:
            return parts[: canvas.room(ax, len(parts))]
        check_choice("component", component, parts)
        return [component]

    def _named(self, result: Any, by: str | None = None) -> Any:
        """The result with the units' names, and the variable `by`, as coordinates."""
        data = self._record.data
        if by is not None and (by not in data.variables or data[by].dims != ("unit",)):
            raise ModelError(f"by={by!r} must name a variable on unit.")
        labels = {"name": xr.Variable("unit", np.array(canvas.unit_names(data)))}
        return result.assign_coords(
            labels | ({by: data[by].variable} if by and by != "unit" else {})
        )
