"""What keeps a prediction honest after the user has summed it.

xarray's sum skips NaN, so a total with a missing part would pass for a smaller count, and it adds
up variances and overdispersions like any other numbers. Predictions therefore carry flags. Summed
along with the rest, they turn into counts that tell what went into each total.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.data.descriptions import describe
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError, DataWarning, listed, warn

FLAGS = {"observed": "unobserved", "simulated": "unpredicted", "history": "unobserved_history"}
#: The attribute of a hub's forecast that is not of each period's count.
TARGET_KIND = "target_kind"
#: The attribute of a backtest that says which counts its origins saw: "final", "as_of", "nowcast".
COUNTS_SEEN = "counts_seen"
_HISTORY, _LARGE_HISTORY = 52, 10_000_000


def observed_variables(dims: tuple[str, ...], counts: np.ndarray) -> dict[str, Any]:
    """`observed` on `dims`, which end with a time and `unit`, and its flags."""
    return {
        "observed": (dims, counts),
        "unobserved": (dims, np.isnan(counts)),
        "single_time": (dims[-2], np.ones(counts.shape[-2], dtype=bool)),
        "single_unit": (dims[-1], np.ones(counts.shape[-1], dtype=bool)),
    }


def history_variables(
    counts: np.ndarray, times: pd.Index, predicted: slice
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `history` that plots show before some times, and its coordinate.

    `counts` are on (unit, time).
    """
    first = predicted.start
    if not first:
        return {}, {}
    past = slice(max(0, first - max(_HISTORY, predicted.stop - first)), first)
    history = counts[:, past].T
    # A large one is not copied, and so must not be changed.
    history = (
        history.copy() if history.size < _LARGE_HISTORY else np.broadcast_to(history, history.shape)
    )
    variables: dict[str, Any] = {"history": (("past", "unit"), history)}
    if (gaps := np.isnan(history)).any():
        variables["unobserved_history"] = (("past", "unit"), gaps)
    return variables, {"past": times[past].rename("past")}


def is_summed(ds: xr.Dataset, flag: str) -> bool:
    # A flag that is still boolean need not be computed.
    return flag in ds and ds[flag].dtype != bool and bool((ds[flag] > 1).any())


def refuse_summed_parameters(ds: xr.Dataset, remedy: str) -> None:
    for dim in ("time", "unit", "task"):
        flag = f"single_{dim}"
        # A mean leaves the flag at 1, but takes its dim and the labels away.
        averaged = flag in ds and ds[flag].dtype != bool and not ds[flag].dims and dim not in ds
        if averaged or is_summed(ds, flag):
            raise DataError(
                f"This prediction was summed or averaged over {dim}, which does not give the "
                f"distribution of the total. {remedy}"
            )


def complete(ds: xr.Dataset, name: str) -> xr.DataArray:
    """`observed`, `simulated` or `history`, with NaN for each total that lacks a part."""
    flag = FLAGS[name]
    values = ds[name].where(ds[flag] == 0) if flag in ds and ds[flag].dtype != bool else ds[name]
    return (
        values.where(ds["undefined"] == 0) if name == "simulated" and "undefined" in ds else values
    )


def observed_counts(ds: xr.Dataset) -> xr.DataArray:
    if "observed" not in ds:
        raise DataError("The prediction has no `observed` counts. Add them with with_observed().")
    counts = complete(ds, "observed")
    if counts.chunks is None and counts.isnull().all() and (ds["observed"] > 0).any():
        warn(
            "Every total has a part that was not observed, so none can be scored. Leave out the "
            "cells marked `unobserved` before summing, or add counts that came in later with "
            "hhh4.with_observed().",
            DataWarning,
        )
    return counts


def _matching_times(wanted: xr.DataArray, given: xr.DataArray) -> np.ndarray:
    """Per predicted time its place among the given ones, or -1. Each side may name either end."""
    ours = Periods.recorded(wanted)
    theirs = Periods(given.to_index(), ours.step, given.attrs.get("label"))
    by_label = theirs.times.get_indexer(ours.times)
    unsure = ours.is_doubtful or theirs.is_doubtful
    if (unsure and (by_label >= 0).any()) or ours.times.dtype.kind != theirs.times.dtype.kind:
        return by_label
    return theirs.starts.get_indexer(ours.starts)


def _refuse_other_periods(ds: xr.Dataset, time: xr.DataArray) -> None:
    if time.size > 1 or "step" in time.attrs:
        theirs, ours = Periods.of(time).step, timeaxis.recorded_step(ds["time"])
        differ = (theirs.kind, theirs.size) != (ours.kind, ours.size)
    else:  # one date does not tell its period, but an aggregated prediction's is seldom meant
        differ = "single_time" in ds and ds["single_time"].dtype.kind == "f"
    if differ:
        raise DataError(
            "The counts are for periods of another length than the prediction. Add them before "
            "aggregating, or aggregate both alike."
        )


def with_observed(ds: xr.Dataset, counts: Any) -> xr.Dataset:
    if "time" not in ds.coords or "unit" not in ds.dims or is_summed(ds, "single_time"):
        raise DataError(
            "Add the counts while the prediction has its own times and a dim unit: before summing, "
            "unstacking or picking one unit."
        )
    if not isinstance(counts, xr.Dataset | xr.DataArray):
        raise DataError("The counts must be a Dataset with `observed`, or a DataArray.")
    counts = counts if isinstance(counts, xr.Dataset) else counts.to_dataset(name="observed")
    for dim in schema.require_variable(counts, "observed", "the counts").dims:
        if dim in ds.indexes and dim not in ("time", "unit"):
            return _with_observed_by(dim, ds, counts)
    data = schema.standardise(counts)
    times, units = schema.index_of(data, "time"), schema.index_of(data, "unit")
    _refuse_other_periods(ds, data["time"])
    if "single_task" in ds and ds["single_task"].size > 1:
        warn(
            f"The same counts were given to every {listed(ds['single_task'].dims)}. If each has "
            "its own, select one with .sel() first.",
            DataWarning,
        )
    values = schema.unit_time_array(data.variables["observed"], "observed")
    is_change = ds.attrs.get(TARGET_KIND) == "change"
    schema.check_counts(np.abs(values) if is_change else values, "observed", times, units)
    if is_change and not (values < 0).any():
        warn(
            "The forecast is of a change, and none of these values is negative. If they are "
            "counts, first subtract the count that the change is measured from.",
            DataWarning,
        )
    if ds.attrs.get(TARGET_KIND) == "cumulative" and (np.diff(values) < 0).mean() > 0.1:
        warn(
            "The forecast is of a cumulative target, and these counts often fall. Sum them up "
            "first, as with counts.observed.cumsum('time').",
            DataWarning,
        )
    labels = schema.as_text(ds["unit"].values)
    absent = sorted(set(labels) - set(schema.as_text(units)))
    # A hub's table often has a national row, and its file of counts none.
    if absent and "reference_date" in ds.coords and len(absent) < len(labels):
        warn(
            f"The counts lack the units {listed(absent)}, which stay unobserved. To score a "
            "total, add the counts' sum as a unit of that name.",
            DataWarning,
        )
        values = np.vstack([values, np.full((len(absent), len(times)), np.nan)])
        units = pd.Index([*schema.as_text(units), *absent])
    values = values[schema.locate(labels, units, "The counts", "unit")]
    wanted = ds["time"].variable
    found = _matching_times(ds["time"], data["time"])
    if (found < 0).all():
        raise DataError("The counts must cover some of the predicted times. Check their labels.")
    picked = np.where(found[:, None] < 0, np.nan, values.T[found]).reshape(*wanted.shape, -1)
    observed = xr.Variable((*wanted.dims, "unit"), picked)
    if "observed" in ds:
        observed = observed.fillna(complete(ds, "observed").variable)
    added = xr.Dataset({"observed": observed, "unobserved": observed.isnull()})
    of_counts = ds["observed"].attrs if "observed" in ds else data["observed"].attrs
    return ds.assign(describe(added, "with_observed", of_counts).variables)


def _with_observed_by(dim: Hashable, ds: xr.Dataset, counts: xr.Dataset) -> xr.Dataset:
    """Each label of a further dim, as of `fit_each`, gets its own counts."""
    places = schema.locate(ds.get_index(dim), counts.get_index(dim), "The counts", str(dim))
    parts = [
        with_observed(ds.isel({dim: k}, drop=True), counts.isel({dim: at}, drop=True))
        for k, at in enumerate(places)
    ]
    names = ("observed", "unobserved")
    return ds.assign({n: xr.Variable.concat([p.variables[n] for p in parts], dim) for n in names})
