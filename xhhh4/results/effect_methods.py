"""The methods of a fit that show what its terms, weights and lags do."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, overload

import pandas as pd
import xarray as xr

from xhhh4.arguments import Component, Limits, Numbers, Value, Values
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import ModelError, checks_flags
from xhhh4.results import attribution, effects, extracts, latents
from xhhh4.results.estimates import EstimateMethods
from xhhh4.results.variances import variance_table

if TYPE_CHECKING:
    import scipy.sparse


@describes_results(attrgetter("_record.count_attrs"))
@checks_flags(ModelError)
class EffectMethods(EstimateMethods):
    @property
    def random_cov(self) -> xr.DataArray:
        """The covariance of the random intercepts, on (`component`, `component2`)."""
        return latents.unit_covariance(self._record)

    def random_effects(self, intercept: bool = False) -> xr.DataArray:
        """Give each unit's random intercepts, as deviations from their mean.

        Parameters
        ----------
        intercept
            Add the mean.

        Returns
        -------
        xarray.DataArray
            On (`component`, `unit`).

        References
        ----------
        Paul and Held (2011), Statistics in Medicine 30, 1118-1136.
        """
        return latents.unit_intercepts(self._record, intercept)

    def variances(self, level: float = 0.95, *, limits: Limits = "wald") -> pd.DataFrame:
        """Tabulate the deviations and correlations of the random effects.

        Parameters
        ----------
        level
            The confidence level.
        limits
            An estimate at its bound, such as a deviation that vanishes, has no "wald" limits.
            "profile" gives it some, from the likelihood with the effects integrated out.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`. The rows are named like ``sd(end.ri(iid))``,
            ``cor(ar,end)``, ``mixing(end.ri(bym2))``, ``sd(epidemic.shocks)`` (of the innovations)
            and ``rho(epidemic.shocks)``.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("ri() + season(1)", "1", family="negbin").fit()
        >>> fit.variances().index.tolist()
        ['sd(end.ri(iid))']
        """
        self._require_effects()
        return variance_table(self._record, level, limits)

    def latent(self) -> dict[str, xr.Dataset]:
        """Give the effects of every random term.

        A slope's are deviations from its fixed coefficient, and a smooth is shown at its knots. A
        level without fitted counts has what its prior and the others imply.

        Returns
        -------
        dict
            By the term's name, a Dataset of `estimate` and `std_error` on the dims of its levels,
            such as (`region`, `month`).
        """
        return latents.by_term(self._record)

    @property
    def edf(self) -> xr.DataArray:
        """The effective degrees of freedom of each random term, on `term`.

        Those of a smooth or of a second-order walk include its line, so 1 means straight.
        Of correlated terms, each counts with what it adds to those before it.
        """
        return latents.effective_df(self._record)

    def effect(
        self,
        name: str,
        component: Component | None = None,
        *,
        at: Numbers | Sequence[Value] | None = None,
        reference: Value | None = None,
        by_lag: bool = False,
        level: float = 0.95,
        given: Mapping[str, Value] | None = None,
    ) -> xr.Dataset:
        """Compute a covariate's log relative rate, through all the terms and lags that use it.

        Parameters
        ----------
        name
            The variable, which has the same value at every lag.
        component
            "end", "ar", "ne" or "zi" (log odds). Needed only if several use the variable.
        at
            Its values. By default its levels, or 100 points over its fitted range.
        reference
            The value at which the effect is 0. By default it is centred over the fitted cells.
        by_lag
            Change the variable at one lag at a time. At the others it is the reference, or else its
            mean or first level.
        level
            The confidence level.
        given
            Values of the other variables in those terms, as in ``{"region": "north"}``. A `unit`
            gives all of its own. A random term whose `by` is not given is left out.

        Returns
        -------
        xarray.Dataset
            `estimate`, `std_error`, `lower` and `upper` on the dim `name`, and on `lag` if asked.
            The attribute `percentiles` has those of the fitted values, from 0 to 100.

        References
        ----------
        For cross-bases, Gasparrini and others (2010), as in the R package dlnm.

        Examples
        --------
        >>> ds = xh.datasets.load("campy_de")
        >>> fit = ds.hhh4.model("season(1) + crossbasis(humidity, 4)", "1", family="negbin").fit()
        >>> curve = fit.effect("humidity", at=[7, 14], reference=7)
        >>> np.exp(curve.estimate).sel(humidity=7).item()
        1.0
        """
        return effects.effect(self._record, name, component, at, reference, by_lag, level, given)

    def attributable(
        self,
        name: str,
        reference: Values,
        *,
        onward: bool = True,
        level: float = 0.95,
        by: str | None = None,
    ) -> xr.Dataset:
        """Compute the expected cases less those expected had a covariate stayed at a reference.

        It measures an association. All else is held as it was, random effects included.

        Parameters
        ----------
        name
            The covariate. It changes in every term and component that uses it.
        reference
            A value; or values by unit or time, in any form that `future` takes. For the cases that
            are due to heat alone, pass ``ds.temperature.clip(max=20)``.
        onward
            Count the cases that these went on to cause: both worlds are run on from the counts
            before the first fitted time. If false, each time is given the observed counts before
            it, as in a regression.
        level
            The confidence level. The limits allow for the uncertainty of the estimates. They are
            NaN if a coefficient of the covariate has no estimate.
        by
            "unit", "year", "month", or a variable on `unit` or `time`, for a fraction with its
            limits in each group.

        Returns
        -------
        xarray.Dataset
            The attributable `cases` and all `expected` ones by fitted time and unit, NaN in
            dropped cells; the ratio of their sums, `fraction`, with `lower` and `upper`.
            Where the reference would have brought more cases, they are negative.

        Examples
        --------
        >>> ds = xh.datasets.load("campy_de")
        >>> fit = ds.hhh4.model("season(1) + crossbasis(humidity, 4)", "1", family="negbin").fit()
        >>> burden = fit.attributable("humidity", ds.humidity.clip(max=10))
        >>> bool(burden.lower < burden.fraction < burden.upper)
        True
        """
        return attribution.attributable(self._record, name, reference, onward, level, by)

    def shocks(self) -> xr.Dataset:
        """Give the shocks of each time, as all the data tell them.

        Returns
        -------
        xarray.Dataset
            `estimate` and `std_error` on (`series`, `time`).
        """
        return latents.filtered_series(self._record)

    def weights(self, sparse: bool = False) -> "xr.DataArray | scipy.sparse.sparray":
        """Give the weights between units, scaled and normalised as the model has them.

        Parameters
        ----------
        sparse
            Give a SciPy array in the order of the units, which large models need.

        Returns
        -------
        xarray.DataArray or scipy.sparse.sparray
            On (`source`, `unit`), and `time` if they vary.
        """
        return extracts.weights(self._record, sparse)

    def weights_by_distance(self, level: float = 0.95) -> xr.Dataset:
        """Compute the estimated weight function, before scaling and normalising.

        Parameters
        ----------
        level
            The confidence level.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` on (`group`, `order`), or (`group`, `distance`).

        References
        ----------
        Meyer and Held (2014), Annals of Applied Statistics 8, 1612-1639.
        """
        return extracts.weights_by_distance(self._record, level)

    def lag_weights(self) -> xr.DataArray:
        """Give the weight of each lag.

        Returns
        -------
        xarray.DataArray
            On `lag`; also on `component` if ar and ne have different lags.
        """
        return extracts.lag_weights(self._record)

    def seasonal_effects(self, level: float = 0.95) -> xr.Dataset:
        """Compute the factor by which sine-cosine terms multiply each rate.

        Parameters
        ----------
        level
            The confidence level.

        Returns
        -------
        xarray.Dataset
            `estimate`, `lower` and `upper` on (`component`, `time`, `unit`), over the first period.
        """
        return extracts.seasonal_effects(self._record, level)

    @overload
    def max_eigenvalue(self, level: None = None) -> xr.DataArray: ...

    @overload
    def max_eigenvalue(self, level: float) -> xr.Dataset: ...

    def max_eigenvalue(self, level: float | None = None) -> xr.DataArray | xr.Dataset:
        """Compute the dominant eigenvalue of the epidemic part; below 1, outbreaks die out.

        With distributed lags it is that of the companion matrix.

        Parameters
        ----------
        level
            A confidence level, if limits are wanted.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            On `time`; with a `level`, as `estimate`, `lower` and `upper`.

        References
        ----------
        Held, Höhle and Hofmann (2005), Statistical Modelling 5, 187-199.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> round(fit.max_eigenvalue()[-1].item(), 1)
        0.8
        """
        return extracts.max_eigenvalue(self._record, level)
