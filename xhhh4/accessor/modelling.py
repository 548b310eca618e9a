"""The accessor's methods that make models and nowcasts."""

import inspect
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xhhh4.accessor.base import OnDataset, count_attrs
from xhhh4.data import schema
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import DataError, ModelError, checks_flags, suggestion
from xhhh4.many.cohorts import EachLabel
from xhhh4.many.fits import Fits
from xhhh4.many.fitting import fit_cohort
from xhhh4.results import nowcasts
from xhhh4.results.fit import Model, new_model
from xhhh4.results.fitting import FIT_ARGUMENTS
from xhhh4.spec.model import make_spec


@describes_results(count_attrs, "nowcast")
@checks_flags(DataError)
class Modelling(OnDataset):
    def model(
        self,
        end: str | None = "1",
        ar: str | None = None,
        ne: str | None = None,
        *,
        weights: Any = None,
        lags: Any = 1,
        family: str = "poisson",
        overdisp_by: str | None = None,
        missing: str = "cell",
        response: str = "observed",
        zi: str | None = None,
        reporting: float | str | None = None,
    ) -> Model:
        """An endemic-epidemic model of these counts.

        mean[t, i] = end[t, i] + ar[t, i] y[t-1, i] + ne[t, i] Σ_j w[j, i] y[t-1, j]

        Parameters
        ----------
        end, ar, ne
            Formulas for the log of each rate. None leaves a component out.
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
            time, unit or both. The parameters then describe the true counts, and predictions are
            of the reported ones.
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
        end, ar, ne
            As for `model`.
        **arguments
            Others of `model`, and those of `Model.fit`.

        Returns
        -------
        Fits
            On that dim.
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
        self, n: int = 1000, seed: Any = None, *, max_delay: int | None = None, window: int = 26
    ) -> xr.Dataset:
        """Samples of what the latest counts will come to, once the late reports are in.

        A chain ladder learns from `reported` how counts grow from one release to the next. Its
        errors are those that it would have made for earlier releases.

        Parameters
        ----------
        n
            The number of samples.
        seed
            The same seed gives the same samples.
        max_delay
            A count is final so many steps after its first release. By default, once later
            releases revise less than 0.5 % of the counts.
        window
            How many earlier releases to learn from.

        Returns
        -------
        xarray.Dataset
            `simulated` on (sample, time, unit) for the times that are not final, and the counts
            `reported` so far. It is a prediction, and `start=` takes it. `observed` is NaN unless
            the Dataset's is later than its last release; `with_observed` adds the final counts.
        """
        return nowcasts.nowcast(self._ds, n, seed, max_delay, window)
