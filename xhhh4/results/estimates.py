"""The methods of a fit that report its estimates."""

from operator import attrgetter

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.arguments import Limits, Residual, Seed
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import ModelError, checks_flags
from xhhh4.estimate.diagnose.bias import penalized_bias
from xhhh4.record import FitRecord
from xhhh4.results import extracts, profiles, residuals, tables
from xhhh4.results.display import Summary, summarise
from xhhh4.runtime import require_memory
from xhhh4.terms import advice


@describes_results(attrgetter("_record.count_attrs"))
@checks_flags(ModelError)
class EstimateMethods:
    def __init__(self, record: FitRecord) -> None:
        self._record = record

    @property
    def params(self) -> xr.DataArray:
        """The estimates on `parameter`, without random effects; overdispersion as ψ."""
        return self._named(self._record.design.parameters.reported(self._record.theta), "params")

    @property
    def std_errors(self) -> xr.DataArray:
        """The standard errors of `params`, from the observed information.

        They are NaN for a parameter that was held or has no estimate.
        """
        return self._named(
            self._record.estimate.std_errors * np.abs(self._record.rescaling), "std_errors"
        )

    @property
    def cov(self) -> xr.DataArray:
        """The covariance of `params`, on (`parameter`, `parameter2`)."""
        names = self._record.design.parameters.names
        require_memory(24.0 * len(names) ** 2, "The covariance matrix", "Use std_errors.")
        labels = {"parameter": names, "parameter2": names}
        return xr.DataArray(self._record.covariance(range(len(names))), labels, name="cov")

    @property
    def loglik(self) -> float:
        """The log-likelihood. With random effects it is penalized or integrated, by the method."""
        return self._record.estimate.loglik

    @property
    def marginal_loglik(self) -> float:
        """The criterion of the variance parameters (Paul and Held 2011); NaN without any.

        Under ``method="laplace"`` it is `loglik`.
        """
        return self._record.estimate.marginal_loglik

    @property
    def df(self) -> int:
        """How many of `params` were estimated; under "laplace" with the variance parameters."""
        return self._record.estimate.df

    @property
    def aic(self) -> float:
        """Akaike's criterion, -2 `loglik` + 2 `df`; NaN for a penalized fit with random effects."""
        return self._record.estimate.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, -2 `loglik` + log(`nobs`) `df`; NaN where `aic` is."""
        return self._record.estimate.bic

    @property
    def nobs(self) -> int:
        """The number of fitted cells."""
        return self._record.estimate.nobs

    @property
    def converged(self) -> bool:
        """Whether the fit ended at an interior maximum. If not, `message` says why."""
        return not self._record.estimate.problems

    @property
    def message(self) -> str:
        """The parameters at fault and the remedy, or else "Converged."."""
        return self._record.estimate.message

    def bias(self) -> xr.DataArray:
        """Estimate the bias of `params` that comes from not integrating out random effects.

        It shrinks with the number of times but not of units, so with hundreds of units it can
        exceed the standard errors. ``method="laplace"`` removes it, and this is then 0.

        Returns
        -------
        xarray.DataArray
            To the first order, on `parameter`.
        """
        self._require_effects()
        if not self._record.estimate.is_penalized:
            return self._named(np.zeros(self.params.size), "bias")
        bias = penalized_bias(self._record.estimate, self._record.information)
        return self._named(bias * self._record.rescaling, "bias")

    def table(
        self,
        exp: bool = False,
        amplitude_shift: bool = False,
        level: float = 0.95,
        *,
        limits: Limits = "wald",
    ) -> pd.DataFrame:
        """Tabulate the estimates with their confidence limits.

        Parameters
        ----------
        exp
            Exponentiate estimates and limits, apart from overdispersion and terms in ``log()``.
        amplitude_shift
            Show each sine-cosine pair as A sin(x + s).
        level
            The confidence level.
        limits
            "wald", or "profile" for those of the profile likelihood. They hold near boundaries too,
            and take about ten refits for each parameter.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `std_error`, `lower` and `upper`, by parameter.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> fit.table(exp=True).loc["exp(ar.1)", ["lower", "upper"]].round(1).tolist()
        [0.5, 0.8]
        """
        found = None
        if profiles.is_profile(limits):
            if amplitude_shift:
                raise ModelError("Amplitudes and shifts have no profile limits. Use limits='wald'.")
            found = profiles.parameter_limits(self._record, tables.normal_quantile(level))
        meanings, covariance = self._record.design.parameters.meanings, self._record.covariance
        return tables.parameter_table(
            meanings, self.params, self.std_errors, covariance, exp, amplitude_shift, level, found
        )

    def summary(
        self, exp: bool = False, amplitude_shift: bool = False, level: float = 0.95
    ) -> Summary:
        """Summarise the model, its `table` and the fit statistics.

        Parameters
        ----------
        exp
            Exponentiate estimates and limits, apart from overdispersion, terms in ``log()`` and a
            power law's decay.
        amplitude_shift
            Show each sine-cosine pair as A sin(x + s).
        level
            The confidence level.

        Returns
        -------
        Summary
            Print it, or let a notebook show it.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> print(fit.summary())
        end      season(1)
        ...
        Status          Converged.
        """
        shown = table = self.table(exp, amplitude_shift, level)
        if exp:
            meanings = self._record.design.parameters.meanings
            shown = tables.with_plain_decays(meanings, table, self.table(False, False, level))
        return summarise(self._record, table, shown, level)

    def components(self) -> xr.Dataset:
        """Split each fitted cell's mean into its endemic, own and neighbours' parts.

        With `zi` there is also `zero_probability`, and `fitted` and its parts allow for it. With
        `reporting`, `fitted` and its parts are of the reported counts, and the rates of the true
        ones; `infected` is the expected true count, given the reports up to its time.

        Returns
        -------
        xarray.Dataset
            `observed`, `fitted`, its parts `end`, `ar` and `ne`, and their rates, on the fitted
            times. They are NaN in dropped cells, and 0 for a component that the model lacks.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> parts = fit.components().sum()
        >>> round((parts.ar / parts.fitted).item(), 1)
        0.8
        """
        return extracts.components(self._record)

    def residuals(self, kind: Residual = "deviance", *, seed: Seed | None = None) -> xr.DataArray:
        """Compute the residuals of the fitted cells.

        Parameters
        ----------
        kind
            "deviance", "pearson", "response" or "quantile". The deviance is that from a model with
            the count as its mean, and no extra zeros. Quantile residuals are standard normal if the
            model holds.
        seed
            Makes "quantile" residuals repeatable, which are randomised.

        Returns
        -------
        xarray.DataArray
            On (time, unit).
        """
        return residuals.residuals(self._record, kind, seed)

    def autocorrelation(
        self, max_lag: int = 26, *, kind: Residual = "pearson", seed: Seed | None = None
    ) -> xr.DataArray:
        """Compute the autocorrelation of the `residuals`, pooled over units.

        Parameters
        ----------
        max_lag
            The longest lag.
        kind
            Of the residuals: "deviance", "pearson", "response" or "quantile".
        seed
            Makes "quantile" residuals repeatable, which are randomised.

        Returns
        -------
        xarray.DataArray
            On `lag`. It is near 0 if the model holds.
        """
        return residuals.autocorrelation(self._record, self.residuals(kind, seed=seed), max_lag)

    def morans_i(self, kind: Residual = "quantile", *, seed: Seed | None = None) -> xr.DataArray:
        """Compute the correlation of neighbours' `residuals` at each time.

        Parameters
        ----------
        kind
            Of the residuals: "deviance", "pearson", "response" or "quantile".
        seed
            Makes "quantile" residuals repeatable, which are randomised.

        Returns
        -------
        xarray.DataArray
            On `time`. If the model holds it is near 0, with a standard error of 1 over the root of
            its coordinate `pairs`.
        """
        return residuals.morans_i(self._record, self.residuals(kind, seed=seed))

    def _named(self, values: np.ndarray, name: str) -> xr.DataArray:
        return xr.DataArray(values, {"parameter": self._record.design.parameters.names}, name=name)

    def _require_effects(self) -> None:
        if not self._record.design.parameters.has_effects:
            raise ModelError(f"The model has no random effects. {advice.ADD_EFFECTS}")
