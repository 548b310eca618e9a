"""Predictions as the model-output tables that hubverse forecast hubs accept."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.cells import kind_of
from xhhh4.assess.scores import HUB_LEVELS, quantiles
from xhhh4.assess.sums import complete
from xhhh4.data.schema import as_text
from xhhh4.errors import DataError, DataWarning, check_choice, listed, warn
from xhhh4.hubs.dates import task_columns
from xhhh4.hubs.rules import Rules


@dataclass(frozen=True)
class Submission:
    """The arguments of `to_hubverse`."""

    target: str
    output_type: str | Sequence[str]
    levels: Sequence[float]
    reference_date: Any
    first_horizon: int | None
    model_id: str | None
    tasks: Any
    total: str | None


def to_hubverse(ds: xr.Dataset, asked: Submission) -> pd.DataFrame:
    import pyarrow

    kinds = [asked.output_type] if isinstance(asked.output_type, str) else list(asked.output_type)
    for kind in kinds or [""]:
        check_choice("output_type", kind, ("quantile", "sample", "median"), DataError)
    tasks = task_columns(ds, asked.reference_date, asked.first_horizon, asked.tasks is not None)
    levels, samples, rules = asked.levels, None, None
    if asked.tasks is not None:
        rules = Rules(
            asked.tasks,
            asked.target,
            np.unique(tasks["reference_date"].values.astype("M8[D]")).astype(str).tolist(),
        )
        levels, samples = rules.levels if levels is HUB_LEVELS else levels, rules.most_samples
    parts = [ds] if asked.total is None else [ds, _total(ds, asked.total)]
    tables = [
        _table(_values(part, kind, levels, samples), tasks, kind)
        for kind in kinds
        for part in parts
    ]
    if "sample" in kinds and len(set(kinds)) > 1:
        tables = [
            table.assign(output_type_id=table["output_type_id"].map(str, "ignore"))
            for table in tables
        ]
    table = pd.concat(tables, ignore_index=True).dropna(subset="value").reset_index(drop=True)
    if np.isinf(table["value"]).any():
        raise DataError("Hubs accept no infinite values. Drop the paths marked `exploded` first.")
    table.insert(1, "target", asked.target)
    date = pd.ArrowDtype(pyarrow.date32())
    table = table.astype(
        {"reference_date": date, "target_end_date": date, "horizon": np.int32, "value": float}
    )
    if rules is not None:
        table = rules.applied(table)
        if asked.total is not None:
            rules.doubt_the_total(asked.total, as_text(ds["unit"].values))
    if asked.model_id is not None:
        table.insert(0, "model_id", asked.model_id)
    _warn_of_formulas(table)
    return table


def _total(ds: xr.Dataset, name: str) -> xr.Dataset:
    if kind_of(ds) != "samples" or "unit" not in ds.dims:
        raise DataError("total= sums paths over unit. Use simulate(), forecast() or backtest().")
    if not isinstance(name, str):
        raise DataError(f"total= is the name of the sum, such as 'US', not {name!r}.")
    if name in as_text(ds["unit"].values):
        raise DataError(
            f"{name!r} is one of the units, and would count twice. Drop it before fitting."
        )
    total = complete(ds, "simulated").sum("unit", skipna=False)
    return total.expand_dims(unit=[name]).to_dataset(name="simulated")


def _values(
    ds: xr.Dataset, kind: str, levels: Sequence[float], samples: int | None
) -> xr.DataArray:
    """With the output type's ids as the coordinate `id`."""
    if kind == "median":
        return quantiles(ds, 0.5).assign_coords(id=np.nan)
    if kind == "quantile":
        values = quantiles(ds, [round(float(level), 10) for level in levels])
        return values.assign_coords(id=values["quantile"])
    if kind_of(ds) != "samples":
        raise DataError("Sample tables need simulate(), forecast() or backtest().")
    # One id names one path, through all its horizons and locations.
    values = complete(ds, "simulated")
    if samples is not None and samples < values.sizes["sample"]:
        # From all over the ensemble, since a pool has its members one after another.
        values = values.isel(sample=np.arange(samples) * values.sizes["sample"] // samples)
    paths = [dim for dim in ("origin", "sample") if dim in values.dims]
    shape = [values.sizes[dim] for dim in paths]
    return values.assign_coords(
        id=(paths, np.arange(1, np.prod(shape) + 1).reshape(shape).astype(str))
    )


def _table(values: xr.DataArray, tasks: dict[str, xr.Variable], kind: str) -> pd.DataFrame:
    own = ("origin", "reference_date", "horizon", "time", "unit")
    extra = [dim for dim in values.dims if dim not in (*own, "quantile", "sample")]
    values = values.transpose(*extra, *(dim for dim in own if dim in values.dims), ...)
    location = (
        values["unit"].variable.astype(str) if "unit" in values.coords else xr.Variable((), "total")
    )
    columns = {
        **tasks,
        "location": location,
        **{str(dim): values[dim].variable for dim in extra},
        "output_type": xr.Variable((), kind),
        "output_type_id": values["id"].variable,
        "value": values.variable,
    }
    sizes = dict(values.sizes)
    return pd.DataFrame(
        {name: column.set_dims(sizes).values.ravel() for name, column in columns.items()}
    )


def _warn_of_formulas(table: pd.DataFrame) -> None:
    texts = {
        text for _, column in table.items() if column.dtype.kind in "OU" for text in column.unique()
    }
    risky = [
        t
        for t in texts
        if isinstance(t, str)
        and re.match(r"\s*[-=+@]|[\t\r]", t)
        and not re.fullmatch(r"[-+][\d.]+", t)
    ]
    if risky:
        warn(
            f"A spreadsheet would run the labels {listed(sorted(risky))} as formulas. Rename them "
            "before you pass the table on.",
            DataWarning,
        )
