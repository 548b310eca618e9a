"""The methods of a fit that show what its terms, weights and lags do."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, overload

import pandas as pd
import xarray as xr

from xhhh4.data.descriptions import describes_results
from xhhh4.errors import ModelError, checks_flags
from xhhh4.results import attribution, effects, extracts, latents
from xhhh4.results.estimates import EstimateMethods
from xhhh4.results.variances import variance_table


@describes_results(attrgetter("_record.count_attrs"))
@checks_flags(ModelError)
class EffectMethods(EstimateMethods):
    @property
    def random_cov(self) -> xr.DataArray:
        """The covariance of the random intercepts, on (`component`, `component2`)."""
        return latents.unit_covariance(self._record)

    def random_effects(self, intercept: bool = False) -> xr.DataArray:
        """Each unit's deviation, on (`component`, `unit`); with `intercept`, plus the mean."""
        return latents.unit_intercepts(self._record, intercept)

    def variances(self, level: float = 0.95, *, limits: str = "wald") -> pd.DataFrame:
        """`estimate`, `lower` and `upper` of the random effects' deviations and correlations.

        The rows are named like ``sd(end.ri(iid))``, ``cor(ar,end)``, ``mixing(end.ri(bym2))``,
        ``sd(epidemic.shocks)`` (of the innovations) and ``rho(epidemic.shocks)``. An estimate at
        its bound, such as a deviation that vanishes, has no Wald limits. ``limits="profile"`` gives
        it some, from the likelihood with the effects integrated out.
        """
        self._require_effects()
        return variance_table(self._record, level, limits)

    def latent(self) -> dict[str, xr.Dataset]:
        """The effects of every random term, by the term's name.

        Each Dataset has `estimate` and `std_error` on the dims of the term's levels, such as
        (`region`, `month`). A slope's are deviations from its fixed coefficient, and a smooth is
        shown at its knots. A level without fitted counts has what its prior and the others imply.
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
        component: str | None = None,
        *,
        at: Any = None,
        reference: Any = None,
        by_lag: bool = False,
        level: float = 0.95,
        given: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """The log relative rate of a covariate, through all the terms and lags that use it.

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
        """
        return effects.effect(self._record, name, component, at, reference, by_lag, level, given)

    def attributable(
        self,
        name: str,
        reference: Any,
        *,
        onward: bool = True,
        level: float = 0.95,
        by: str | None = None,
    ) -> xr.Dataset:
        """The expected cases less those expected had a covariate stayed at a reference.

        It measures an association. All else is held as it was, random effects included.

        Parameters
        ----------
        name
            The covariate. It changes in every term and component that uses it.
        reference
            A value; or values by unit or time, in any form that `future` takes. For the cases
            that are due to heat alone, pass ``ds.temperature.clip(max=20)``.
        onward
            Count the cases that these went on to cause: both worlds are run on from the counts
            before the first fitted time. If false, each time is given the observed counts before
            it, as in a regression.
        level
            The confidence level. The limits allow for the uncertainty of the estimates. They
            are NaN if a coefficient of the covariate has no estimate.
        by
            "unit", "year", "month", or a variable on `unit` or `time`, for a fraction with its
            limits in each group.

        Returns
        -------
        xarray.Dataset
            The attributable `cases` and all `expected` ones on (time, unit), NaN in cells that
            were not fitted; the ratio of their sums, `fraction`, with `lower` and `upper`.
            Where the reference would have brought more cases, they are negative.
        """
        return attribution.attributable(self._record, name, reference, onward, level, by)

    def shocks(self) -> xr.Dataset:
        """`estimate` and `std_error` of the shocks on (`series`, `time`), given all the data."""
        return latents.filtered_series(self._record)

    def weights(self, sparse: bool = False) -> Any:
        """The scaled and normalised weights on (`source`, `unit`), and `time` if they vary.

        With `sparse`, a SciPy array in the order of the units, which large models need.
        """
        return extracts.weights(self._record, sparse)

    def weights_by_distance(self, level: float = 0.95) -> xr.Dataset:
        """The estimated weight function before scaling and normalising, with confidence limits.

        `estimate`, `lower` and `upper` on (`group`, `order`), or (`group`, `distance`).
        """
        return extracts.weights_by_distance(self._record, level)

    def lag_weights(self) -> xr.DataArray:
        """The weight of each `lag`; also on `component` if ar and ne have different lags."""
        return extracts.lag_weights(self._record)

    def seasonal_effects(self, level: float = 0.95) -> xr.Dataset:
        """The factor by which sine-cosine terms multiply each rate, over the first period.

        `estimate`, `lower` and `upper` on (`component`, `time`, `unit`).
        """
        return extracts.seasonal_effects(self._record, level)

    @overload
    def max_eigenvalue(self, level: None = None) -> xr.DataArray: ...

    @overload
    def max_eigenvalue(self, level: float) -> xr.Dataset: ...

    def max_eigenvalue(self, level: float | None = None) -> xr.DataArray | xr.Dataset:
        """The dominant eigenvalue of the epidemic part at every time; below 1, outbreaks die out.

        With distributed lags it is that of the companion matrix. With a confidence `level`, the
        result is a Dataset of `estimate`, `lower` and `upper`.
        """
        return extracts.max_eigenvalue(self._record, level)
