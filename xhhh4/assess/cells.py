"""Applying a summary of forecast and count to every cell of a prediction Dataset, lazily or not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess.quantiles import QuantileForecast
from xhhh4.assess.samples import Summary, summarise_samples
from xhhh4.assess.sums import complete, observed_counts, refuse_summed_parameters
from xhhh4.errors import DataError
from xhhh4.families import distribution_of


@dataclass(frozen=True)
class MomentsOnly:
    VARIABLES = ("predicted", "variance")

    mean: np.ndarray
    variance: np.ndarray


def kind_of(ds: xr.Dataset) -> str:
    """One of "samples", "quantiles", "distribution" and "moments"."""
    if "simulated" in ds and "sample" in ds["simulated"].dims:
        if not ds.sizes["sample"]:
            raise DataError("The prediction has no samples left. Select at least one.")
        return "samples"
    if "quantiles" in ds and "quantile" in ds["quantiles"].dims:
        refuse_summed_parameters(ds, "Only samples can be summed.")
        return "quantiles"
    if "predicted" in ds and "overdisp" in ds:
        refuse_summed_parameters(ds, "Sum the samples of simulate() or backtest() instead.")
        return "distribution"
    if "predicted" in ds and "variance" in ds:
        refuse_summed_parameters(ds, "Use moments(time, total=True) instead.")
        return "moments"
    raise DataError(
        "This Dataset is not a prediction. It needs `simulated` with a dim `sample`, or "
        "`predicted` and `overdisp` (0 for Poisson)."
    )


def summarise(
    ds: xr.Dataset,
    summary: Summary,
    labels: Sequence[Any],
    dim: str,
    counts: xr.DataArray | None = None,
    over: Sequence[str] = (),
) -> xr.DataArray:
    """`summary(forecast, counts)` gives one row per label, for flat arrays of cells.

    The `counts` are by default the observed ones. The dims `over` count as further samples.
    """
    kind = kind_of(ds)
    counts = observed_counts(ds) if counts is None else counts
    if kind == "samples":
        samples = complete(ds, "simulated").transpose(*over, "sample", ...)
        template = samples.isel(dict.fromkeys([*over, "sample"], 0), drop=True)
        if set(counts.dims) - set(template.dims):
            raise DataError(
                f"observed has dims {counts.dims}, but simulated {samples.dims}. Sum the whole "
                "Dataset, so that both are reduced alike."
            )
        observed = counts.variable.set_dims(template.sizes).transpose(*template.dims)
        values = summarise_samples(
            samples.data, observed.data, partial(_quietly, summary), len(labels)
        )
        result = xr.DataArray(values, template.coords, (dim, *template.dims))
    else:
        if kind == "quantiles":
            values = (
                ds["quantiles"].chunk(quantile=-1) if ds["quantiles"].chunks else ds["quantiles"]
            )
            function = partial(_summarise_quantiles, summary, ds["quantile"].values)
            arrays = [values]
        else:
            form: Any = distribution_of(ds.variables) if kind == "distribution" else MomentsOnly
            function = partial(_summarise_parametric, summary, form)
            arrays = [ds[name] for name in form.VARIABLES]
        result = (
            xr.apply_ufunc(
                function,
                *arrays,
                counts,
                input_core_dims=[["quantile"] * (kind == "quantiles")] + [[]] * len(arrays),
                exclude_dims={"quantile"} if kind == "quantiles" else set(),
                output_core_dims=[["_row"]],
                dask="parallelized",
                output_dtypes=[float],
                dask_gufunc_kwargs={"output_sizes": {"_row": len(labels)}},
                keep_attrs=True,
            )
            .rename(_row=dim)
            .transpose(dim, ...)
        )
        result.attrs = {}
    return result.assign_coords({dim: list(labels)})


def _quietly(summary: Summary, forecast: Any, y: np.ndarray) -> np.ndarray:
    if ((y < 0) | np.isinf(y)).any():
        raise DataError(
            "observed has negative or infinite counts. Correct them, or set them to NaN."
        )
    with np.errstate(all="ignore"):
        return summary(forecast, y)


def _summarise_quantiles(summary: Summary, levels: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    values, y = np.broadcast_arrays(arrays[0], np.asarray(arrays[1], dtype=float)[..., None])
    forecast = QuantileForecast(levels, values.reshape(-1, levels.size).T)
    rows = _quietly(summary, forecast, y[..., 0].ravel())
    return rows.T.reshape(*y.shape[:-1], len(rows))


def _summarise_parametric(summary: Summary, form: Any, *arrays: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
    *fields, y = (np.broadcast_to(array, shape).astype(float).ravel() for array in arrays)
    for name, values in zip(form.VARIABLES, fields):
        if (values < 0).any():
            raise DataError(f"{name} cannot be negative.")
        if name in ("zero_probability", "effect_share") and (values > 1).any():
            raise DataError(f"{name} cannot be above 1.")
    if (np.floor(y) < y).any():
        raise DataError(
            "observed has fractional counts, which a count forecast cannot be scored on."
        )
    rows = _quietly(summary, form(*fields), y)
    return rows.T.reshape(*shape, len(rows))


def require_distribution(ds: xr.Dataset, what: str, quantiles_do: bool = False) -> None:
    if kind_of(ds) == "quantiles" and not quantiles_do:
        raise DataError(
            f"Quantiles do not determine {what}. They have the score wis, and coverage()."
        )
    if kind_of(ds) == "moments":
        raise DataError(f"Means and variances do not determine {what}. Use simulate() instead.")
