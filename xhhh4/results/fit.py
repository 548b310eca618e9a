"""`Model` and `Fit`. Each makes the other, so they share a file; their work is done elsewhere."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from xhhh4.arguments import FilePath, Method, Times
from xhhh4.data import schema
from xhhh4.design.build import build_design
from xhhh4.errors import ModelError
from xhhh4.estimate.estimate import Estimate
from xhhh4.record import FitRecord
from xhhh4.results import fitting
from xhhh4.results.display import describe_model, model_html
from xhhh4.results.effect_methods import EffectMethods
from xhhh4.results.fit_plots import FitPlots
from xhhh4.results.predictions import PredictionMethods
from xhhh4.saving import storage
from xhhh4.spec.model import Spec
from xhhh4.tasks.identity import Shipped

if TYPE_CHECKING:
    import zarr.abc.store


class Model(Shipped):
    """An endemic-epidemic model on a Dataset. Make one with ``ds.hhh4.model(...)``."""

    def __init__(self, spec: Spec, data: xr.Dataset, learned: dict[str, Any] | None = None) -> None:
        self._spec = spec
        # The model must not change when the user later edits the arrays in place.
        self._data = data.copy()
        for name in set(spec.variables) - {spec.response}:
            variable = self._data.variables.get(name)
            if variable is not None and name not in data.dims:
                schema.detach(variable)
        self._design = build_design(spec, self._data, learned)
        schema.lend_counts(self._data.variables[spec.response], self._design.frame.counts)

    @property
    def data(self) -> xr.Dataset:
        """The Dataset, with a `unit` dim also for a single series."""
        return schema.with_own_counts(self._data)

    @property
    def parameter_names(self) -> list[str]:
        """The names that `start` and `fixed` take."""
        return list(self._design.parameters.names)

    def fit(
        self,
        time: Times | None = None,
        *,
        start: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
        method: Method | None = None,
        priors: Mapping[str, tuple[float, float]] | None = None,
        starts: int | None = None,
    ) -> "Fit":
        """Estimate the parameters by (penalized) maximum likelihood.

        Parameters
        ----------
        time
            The times to fit: a slice of labels, labels or a mask. Times that lack their lags, and
            the first, are always left out.
        start
            Start values by parameter name, on the scale of `Fit.params`. Rarely needed.
        fixed
            Parameters to hold at given values.
        method
            For random effects: "penalized" gives R's numbers (Paul and Held 2011). "laplace"
            integrates the effects out, which gives limits that cover, an AIC and a BIC. By default
            it is "penalized" if the only random terms are iid or CAR intercepts by unit, and there
            is no `reporting`.
        priors
            Normal priors as (mean, sd), by name or by a pattern such as ``"ar.sin*"``. They are on
            the scale of estimation: minus the log for `overdisp`, the log for a ``sd(...)`` of
            `Fit.variances`, atanh for a ``rho(...)`` and the logit for a ``mixing(...)``. The
            estimate is the posterior mode.
        starts
            By default the fit tries as many starting points as the model calls for, or with `start`
            that one alone. 1 keeps to the first. A higher number adds to the default ones, so more
            are never worse.

        Returns
        -------
        Fit
            If it did not converge, a warning and its `message` say why.

        References
        ----------
        Paul and Held (2011), Statistics in Medicine 30, 1118-1136.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", family="negbin").fit(slice("2001", "2001"))
        >>> fit.message
        'Converged.'
        """
        arguments = {"time": time, "start": start, "fixed": fixed, "method": method}
        return self._fit(arguments | {"priors": priors, "starts": starts}, None)

    def _fit(self, arguments: dict[str, Any], previous: Estimate | None) -> "Fit":
        estimate = fitting.estimate(self._design, arguments, previous)
        return Fit(FitRecord(self._spec, self._data, estimate), self)

    def __repr__(self) -> str:
        rows = describe_model(self._spec, self._design)
        width = max(9, *(len(name) + 2 for name, _ in rows))
        return "\n".join(["<xhhh4.Model>", *(name.ljust(width) + text for name, text in rows)])

    def _repr_html_(self) -> str:
        return model_html(describe_model(self._spec, self._design))


def new_model(spec: Spec, data: xr.Dataset) -> Model:
    """A model whose weights the user has just chosen, and should hear about."""
    model = Model(spec, data)
    fitting.warn_of_weights(model._design)
    return model


class Fit(EffectMethods, PredictionMethods, Shipped):
    """The estimates of a model, and all that follows from them. Made by `Model.fit`."""

    def __init__(self, record: FitRecord, model: Model | None = None) -> None:
        super().__init__(record)
        if model is not None:
            self.model = model

    @cached_property
    def model(self) -> Model:
        """The model that was fitted."""
        return Model(self._record.spec, self._record.data)

    @property
    def plot(self) -> FitPlots:
        """Figures of the fit."""
        return FitPlots(self._record)

    def update(self, data: xr.Dataset | None = None, **changes: Any) -> "Fit":
        """Refit from these estimates, with other data or other arguments.

        Parameters
        ----------
        data
            A new Dataset. Times left out of this fit stay out.
        **changes
            Arguments of ``model()``, and of `Model.fit`. In a formula, ``"."`` stands for the old
            one: ``end=". + log(x)"``. ``fixed={}`` frees what was fixed.

        Returns
        -------
        Fit
            A new one; this one stays as it is.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> fit.update(end=". + t").df - fit.df
        1
        """
        record = self._record
        arguments = {name: changes.pop(name) for name in fitting.FIT_ARGUMENTS if name in changes}
        spec = record.spec.updated(changes, fitting.FIT_ARGUMENTS)
        if not isinstance(data, xr.Dataset | None):
            raise ModelError("update() takes a Dataset first, and changes by name: end='. + x'.")
        data = schema.standardise(record.data if data is None else data, spec.response)
        if "weights" not in changes:
            spec = spec.on_units(record.design.frame.units, data.get_index("unit"))
        build = new_model if {"ar", "ne", "weights"} & set(changes) else Model
        return build(spec, data)._fit(arguments, record.estimate)

    def save(
        self,
        path: "FilePath | zarr.abc.store.Store",
        *,
        storage_options: Mapping[str, object] | None = None,
    ) -> None:
        """Save the fit with its data.

        Parameters
        ----------
        path
            A path or an fsspec URL, written as zarr if it ends in ``.zarr`` and else as netCDF; or
            a zarr store.
        storage_options
            For the file system of a URL, such as its credentials.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> fit.save("measles.nc")
        >>> xh.load_fit("measles.nc").loglik == fit.loglik
        True
        """
        storage.save(self._record, path, storage_options)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def record_of(fit: Fit) -> FitRecord:
    return fit._record


def load_fit(
    path: "FilePath | zarr.abc.store.Store", *, storage_options: Mapping[str, object] | None = None
) -> Fit:
    """Open a fit that `Fit.save` wrote, in this or an earlier release.

    No code from the file is run.

    Parameters
    ----------
    path
        A path, an fsspec URL or a zarr store.
    storage_options
        For the file system of a URL, such as its credentials.

    Returns
    -------
    Fit
        With its data.
    """
    return Fit(storage.load(path, storage_options))
