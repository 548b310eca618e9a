"""The accessor's methods that make models and nowcasts."""

import inspect
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import xarray as xr

from xhhh4.accessor.base import OnDataset, count_attrs
from xhhh4.arguments import Matrix, Seed
from xhhh4.data import schema
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import DataError, ModelError, checks_flags, suggestion
from xhhh4.many.cohorts import EachLabel
from xhhh4.many.fits import Fits
from xhhh4.many.fitting import fit_cohort
from xhhh4.results import nowcasts
from xhhh4.results.fit import Model, new_model
from xhhh4.results.fitting import FIT_ARGUMENTS
from xhhh4.spec.lags import LagDistribution
from xhhh4.spec.model import make_spec
from xhhh4.spec.weights import Weights


@describes_results(count_attrs, "nowcast")
@checks_flags(DataError)
class Modelling(OnDataset):
    def model(
        self,
        end: str | None = "1",
        ar: str | None = None,
        ne: str | None = None,
        *,
        weights: Weights | Matrix | None = None,
        lags: int | LagDistribution | Mapping[str, int | LagDistribution] = 1,
        family: Literal["poisson", "negbin", "Poisson", "NegBin1", "NegBinM"] = "poisson",
        overdisp_by: str | None = None,
        missing: Literal["cell", "time"] = "cell",
        response: str = "observed",
        zi: str | None = None,
        reporting: float | str | None = None,
    ) -> Model:
        """Specify an endemic-epidemic model of these counts.

        Given the past, the count of unit i at time t has the mean:

            end[t, i] + ar[t, i] y[t-1, i] + ne[t, i] Σ_j w[j, i] y[t-1, j]
            # from outside  from the unit     from the other units

        The log of each rate is a formula, which is a sum of these terms:

            1, x, log(x), a:b, C(g)        intercept, covariates, interactions, factors
            t, season(2), holiday(...)     trend, sine-cosine pairs, holidays
            exposure(population)           multiplies the rate
            lag(x, 2), past(x, 1, 26)      an earlier value, and a sum of earlier values
            ns(x, df=3), bs(x, df=4)       splines
            crossbasis(x, 6)               a non-linear effect, spread over the lags 0 to 6
            by_unit(1)                     a fixed intercept for each unit
            ri(), ri('car'), ri('bym2')    random intercepts; ri(by='year') by another variable
            slope(x), walk(x), smooth(x)   a random slope, a random walk, a penalised spline
            shocks()                       an effect for each time, shared by all units

        Parameters
        ----------
        end
            The formula of the endemic rate, which earlier counts do not drive. None leaves it out.
        ar
            That of the rate at which a unit's own cases cause more. By default there is none.
        ne
            That of the rate at which other units' cases do. By default there is none.
        weights
            w[source, unit]: `Adjacency` (the default), `FixedWeights`, `PowerLaw`, `OrderWeights`,
            a `WeightFunction` of your own, or a matrix as `FixedWeights` takes it.
        lags
            A whole number, a dict such as ``{"ar": 2, "ne": 1}``, or one of `GeometricLag`,
            `PoissonLag`, `FreeLag` and `FixedLag`.
        family
            "poisson", or "negbin" with variance mean (1 + overdisp mean). R's "NegBin1" and
            "NegBinM" work too.
        overdisp_by
            "unit", or a variable on `unit`, whose groups each get their own overdispersion.
        missing
            "cell" drops the cells that a missing count reaches. "time" is R's rule: with `ne`, it
            drops all units one lag later.
        response
            The variable that holds the counts.
        zi
            A formula for the logit of the probability of an extra zero (Lu and Meyer 2023). The
            mean above is then that of the other counts.
        reporting
            The known probability that a case is reported: a number, or the name of a variable on
            time, unit or both. The parameters then describe the true counts, and predictions are of
            the reported ones.

        Returns
        -------
        Model
            Call its `fit`.

        References
        ----------
        Held, Höhle and Hofmann (2005), Statistical Modelling 5, 187-199. Meyer, Held and Höhle
        (2017), Journal of Statistical Software 77(11).

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> model = ds.hhh4.model("season(1) + exposure(population_fraction)", ar="1", ne="1")
        >>> model.parameter_names
        ['ar.1', 'ne.1', 'end.1', 'end.sin(2*pi*t/52)', 'end.cos(2*pi*t/52)']
        """
        settings = weights, lags, family, overdisp_by, missing, response, zi, reporting
        spec = make_spec(end, ar, ne, *settings)
        return new_model(spec, schema.standardise(self._ds, response))

    def fit_each(
        self,
        dim: Hashable,
        end: str | None = "1",
        ar: str | None = None,
        ne: str | None = None,
        **arguments: Any,
    ) -> Fits:
        """Fit one model to each label of a dim, on dask's current scheduler.

        A lazy Dataset is read chunk by chunk. A label that cannot be fitted costs none of the
        others.

        Parameters
        ----------
        dim
            A further dim of the counts, such as "disease"; or "unit", to fit each series alone.
        end
            The formula of the endemic rate, as for `model`.
        ar, ne
            Those of the epidemic rates.
        **arguments
            Others of `model`, and those of `Model.fit`.

        Returns
        -------
        Fits
            On that dim.

        Examples
        --------
        >>> ds = xh.datasets.load("influ_men")
        >>> fits = ds.hhh4.fit_each("unit", "season(1)", "1", family="negbin")
        >>> fits.params.sel(parameter="ar.1").round(1).values.tolist()
        [-0.2, -1.8]
        """
        of_fit = {name: arguments.pop(name) for name in FIT_ARGUMENTS if name in arguments}
        of_model = inspect.signature(Modelling.model).parameters
        defaults = {name: each.default for name, each in of_model.items() if name != "self"}
        for name in arguments.keys() - defaults.keys():
            known = [*defaults, *FIT_ARGUMENTS]
            raise ModelError(f"fit_each() has no argument {name!r}. {suggestion(name, known)}")
        spec = make_spec(**defaults | arguments | {"end": end, "ar": ar, "ne": ne})
        cohort = EachLabel(spec, self._ds, dim)
        return Fits(cohort, fit_cohort(cohort, of_fit))

    def nowcast(
        self,
        n: int = 1000,
        seed: Seed | None = None,
        *,
        max_delay: int | None = None,
        window: int = 26,
    ) -> xr.Dataset:
        """Sample what the latest counts will come to, once the late reports are in.

        A chain ladder learns from `reported` how counts grow from one release to the next. Its
        errors are those that it would have made for earlier releases.

        Parameters
        ----------
        n
            The number of samples.
        seed
            The same seed gives the same samples.
        max_delay
            A count is final so many steps after its first release. By default, once later releases
            revise less than 0.5 % of the counts.
        window
            How many earlier releases to learn from.

        Returns
        -------
        xarray.Dataset
            `simulated` on (sample, time, unit) for the times that are not final, and the counts
            `reported` so far. It is a prediction, and `start=` takes it. `observed` is NaN unless
            the Dataset's is later than its last release; `with_observed` adds the final counts.
            The coordinate `latest_time` dates it for a hub.
        """
        return nowcasts.nowcast(self._ds, n, seed, max_delay, window)
