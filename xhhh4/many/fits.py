"""`Fits`, and the calls that make one."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.arguments import Chunks, Covariates, Method, Refit, Seed, Times
from xhhh4.data.descriptions import describe
from xhhh4.errors import ModelError, listed
from xhhh4.many import predictions
from xhhh4.many.cohorts import Candidates, Cohort
from xhhh4.many.fitting import fit_cohort
from xhhh4.many.outcomes import Outcome, restored
from xhhh4.results.fit import Fit, Model
from xhhh4.tasks.identity import Shipped


class _NoFit(ModelError, KeyError):
    """A mapping must raise KeyError, whose own text would be in quotes."""

    __str__ = ModelError.__str__


class Fits(Shipped, Mapping[Hashable, Fit]):
    """Fits by label, from `fit_all` or ``ds.hhh4.fit_each``.

    As a mapping it has the labels that could be fitted. Its arrays and predictions have all, with
    NaN for those that `failed`. Only the estimates are held: a `Fit` is made when it is asked for.
    """

    def __init__(self, cohort: Cohort, outcomes: Sequence[Outcome]) -> None:
        self._cohort, self._outcomes = cohort, outcomes

    def __getitem__(self, label: Hashable) -> Fit:
        k = self._places.get(label.item() if isinstance(label, xr.DataArray) else label)
        if k is None:
            raise _NoFit(f"There is no {self.dim} {label!r}, only {listed(self._cohort.labels)}.")
        if self._outcomes[k].numbers is None:
            raise _NoFit(f"{label!r} could not be fitted. {self._outcomes[k].message}")
        return restored(self._cohort, k, self._outcomes[k])

    def __iter__(self) -> Iterator[Hashable]:
        return (label for label in self._places if label in self)

    def __contains__(self, label: object) -> bool:
        return label in self._places and self._outcomes[self._places[label]].numbers is not None

    def __len__(self) -> int:
        return sum(outcome.numbers is not None for outcome in self._outcomes)

    # A mapping would compare its values, which are made anew each time.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {label: k for k, label in enumerate(self._cohort.labels)}

    @property
    def dim(self) -> Hashable:
        """The name of the dim that the labels lie on."""
        return self._cohort.dim

    @property
    def failed(self) -> dict[Hashable, str]:
        """The labels that could not be fitted, each with the reason."""
        pairs = zip(self._cohort.labels, self._outcomes)
        return {label: outcome.message for label, outcome in pairs if outcome.numbers is None}

    @property
    def params(self) -> xr.DataArray:
        """The estimates by label and `parameter`; NaN where a model lacks the parameter."""
        return self._by_parameter("params")

    @property
    def std_errors(self) -> xr.DataArray:
        """The standard errors of `params`."""
        return self._by_parameter("std_errors")

    @property
    def loglik(self) -> xr.DataArray:
        """The log-likelihood of each label's fit."""
        return self._by_label("loglik")

    @property
    def aic(self) -> xr.DataArray:
        """Each fit's AIC; NaN for a penalized fit with random effects."""
        return self._by_label("aic")

    @property
    def bic(self) -> xr.DataArray:
        """Each fit's BIC; NaN for a penalized fit with random effects."""
        return self._by_label("bic")

    @property
    def converged(self) -> xr.DataArray:
        """Whether each fit ended at an interior maximum."""
        return self._by_label("converged")

    @property
    def message(self) -> xr.DataArray:
        """Each fit's message, or the reason why there is no fit."""
        return self._by_label("message", object)

    def one_step_ahead(
        self,
        time: Times,
        refit: Refit = "rolling",
        *,
        window: int | None = None,
        chunks: Chunks | None = None,
    ) -> xr.Dataset:
        """Run `Fit.one_step_ahead` for every fit.

        Parameters
        ----------
        time
            The times predicted.
        refit
            "rolling" before each time, once before the "first", or "final" for none.
        window
            Refit to this many steps only, not to all earlier ones.
        chunks
            Makes the result lazy, as with ``"auto"``.

        Returns
        -------
        xarray.Dataset
            With the labels' dim in front. A label that failed is NaN.
        """
        return self._predict("one_step_ahead", chunks, time=time, refit=refit, window=window)

    def forecast(
        self,
        horizon: int | None = None,
        future: Covariates | None = None,
        *,
        seed: Seed | None = None,
        chunks: Chunks | None = None,
        **arguments: Any,
    ) -> xr.Dataset:
        """Run `Fit.forecast` for every fit.

        Parameters
        ----------
        horizon
            How many steps after the last time at which any label has a count.
        future
            Where it lies on the labels' dim, each takes its own part. So too with `start`.
        seed
            The models of `fit_all` all take it. Those of `fit_each` draw independently, from seeds
            that follow from it and stand in the result's coordinate `seed`.
        chunks
            Makes the result lazy, as with ``"auto"``.
        **arguments
            Others of `Fit.forecast`.

        Returns
        -------
        xarray.Dataset
            With the labels' dim in front. A label that failed is NaN.
        """
        return self._predict(
            "forecast", chunks, horizon=horizon, future=future, seed=seed, **arguments
        )

    def simulate(
        self,
        n: int,
        time: Times | None = None,
        *,
        seed: Seed | None = None,
        chunks: Chunks | None = None,
        **arguments: Any,
    ) -> xr.Dataset:
        """Run `Fit.simulate` for every fit.

        Parameters
        ----------
        n
            The number of paths.
        time
            Consecutive times; by default the fitted ones.
        seed
            As for `Fits.forecast`.
        chunks
            Makes the result lazy, as with ``"auto"``.
        **arguments
            Others of `Fit.simulate`.

        Returns
        -------
        xarray.Dataset
            With the labels' dim in front. A label that failed is NaN.
        """
        return self._predict("simulate", chunks, n=n, time=time, seed=seed, **arguments)

    def backtest(
        self,
        origins: Times,
        horizon: int,
        *,
        seed: Seed | None = None,
        chunks: Chunks | None = None,
        **arguments: Any,
    ) -> xr.Dataset:
        """Run `Fit.backtest` for every fit.

        Parameters
        ----------
        origins
            The last times that the forecasts may see.
        horizon
            How many steps from each.
        seed
            As for `Fits.forecast`.
        chunks
            Makes the result lazy, as with ``"auto"``.
        **arguments
            Others of `Fit.backtest`.

        Returns
        -------
        xarray.Dataset
            With the labels' dim in front. A label that failed is NaN.
        """
        return self._predict(
            "backtest", chunks, origins=origins, horizon=horizon, seed=seed, **arguments
        )

    def __repr__(self) -> str:
        table = pd.DataFrame(
            {name: self._by_label(name).values for name in ("loglik", "aic", "converged")},
            self._cohort.labels,
        )
        title = f"<xhhh4.Fits on {self.dim}: {len(self):,} of {len(table):,} fitted>"
        return f"{title}\n{table.to_string(max_rows=12)}"

    def _predict(self, method: str, chunks: Any, **arguments: Any) -> xr.Dataset:
        return predictions.predict(self._cohort, self._outcomes, method, arguments, chunks)

    def _by_label(self, name: str, dtype: Any = None) -> xr.DataArray:
        values = np.array([getattr(outcome, name) for outcome in self._outcomes], dtype)
        return describe(xr.DataArray(values, self._cohort.coords, [self.dim], name), name, {})

    def _by_parameter(self, name: str) -> xr.DataArray:
        names = dict.fromkeys(each for outcome in self._outcomes for each in outcome.names)
        place = {each: k for k, each in enumerate(names)}
        values = np.full((len(self._outcomes), len(place)), np.nan)
        for row, outcome in zip(values, self._outcomes):
            row[[place[each] for each in outcome.names]] = getattr(outcome, name)
        coords = self._cohort.coords | {"parameter": list(place)}
        return describe(xr.DataArray(values, coords, [self.dim, "parameter"], name), name, {})


def fit_all(
    models: Mapping[Hashable, Model],
    time: Times | None = None,
    *,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: Method | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
) -> Fits:
    """Fit several models on dask's current scheduler. Data that they share are sent once.

    Parameters
    ----------
    models
        By name.
    time
        The times to fit.
    start, fixed
        Values by parameter name, to start from and to hold.
    method
        For random effects, as for `Model.fit`.
    priors
        Normal priors as (mean, sd), by name or pattern.
    starts
        How many starting points to try.

    Returns
    -------
    Fits
        On the dim `model`. One that cannot be fitted costs none of the others.

    Examples
    --------
    >>> ds = xh.datasets.load("measles_weser_ems")
    >>> models = {f: ds.hhh4.model("season(1)", "1", family=f) for f in ("poisson", "negbin")}
    >>> xh.fit_all(models).aic.idxmin().item()
    'negbin'
    """
    cohort = Candidates(models)
    arguments = {"time": time, "start": start, "fixed": fixed, "method": method}
    return Fits(cohort, fit_cohort(cohort, arguments | {"priors": priors, "starts": starts}))
