"""Predictions as the model-output tables that hubverse forecast hubs accept."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.cells import kind_of
from xhhh4.assess.scores import HUB_LEVELS
from xhhh4.assess.sums import complete
from xhhh4.data.periods import Periods
from xhhh4.data.schema import as_text
from xhhh4.errors import DataError, DataWarning, check_choice, listed, warn
from xhhh4.hubs.dates import as_date, last_day_around, task_columns
from xhhh4.hubs.kinds import (
    CUMULATIVE,
    INCIDENT,
    KINDS,
    PEAK,
    PEAK_TIME,
    doubt_the_kind,
    kind_of_target,
)
from xhhh4.hubs.outputs import OUTPUT_TYPES, Wanted, values_of
from xhhh4.hubs.rules import Group, Round
from xhhh4.hubs.targets import Target, doubt_the_span, of_target, with_earlier_counts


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
    categories: Any
    kind: str | None
    since: Any
    counts: Any
    round_id: str | None


def to_hubverse(ds: xr.Dataset, asked: Submission) -> pd.DataFrame:
    types = [asked.output_type] if isinstance(asked.output_type, str) else list(asked.output_type)
    _check_arguments(asked, types)
    types = list(dict.fromkeys(types))
    tasks = task_columns(ds, asked.reference_date, asked.first_horizon, asked.tasks is not None)
    hub = None
    if asked.tasks is not None:
        dates = np.unique(tasks["reference_date"].values.astype("M8[D]")).astype(str).tolist()
        hub = Round(asked.tasks, asked.target, dates, asked.round_id)
    periods = Periods.recorded(ds["time"])
    target = _target(asked, hub, tasks, periods)
    source = ds if target.kind == INCIDENT else with_earlier_counts(ds, target)
    parts = [source] if asked.total is None else [source, _total(source, asked.total)]
    if target.kind != INCIDENT:
        parts = [of_target(part, target) for part in parts]
        parts, tasks = _without_steps(parts, tasks, target.kind, hub)
    rows = _Rows(parts, tasks, asked, periods if target.kind == PEAK_TIME else None)
    table = pd.concat([rows.of(each, hub) for each in types], ignore_index=True)
    if hub is not None:
        table = hub.finished(table)
        if asked.total is not None:
            hub.doubt_the_total(asked.total, as_text(ds["unit"].values))
    elif any(isinstance(x, str) for x in table["output_type_id"].unique()):
        table["output_type_id"] = table["output_type_id"].map(str, "ignore")
    else:
        table = table.astype({"output_type_id": float})
    if target.kind != INCIDENT:
        doubt_the_span(ds, target)
    if asked.model_id is not None:
        table.insert(0, "model_id", asked.model_id)
    _warn_of_formulas(table)
    return table


def _check_arguments(asked: Submission, types: list[str]) -> None:
    for each in types or [""]:
        check_choice("output_type", each, OUTPUT_TYPES, DataError)
    check_choice("kind", asked.kind, (*KINDS, None), DataError)
    if asked.categories is not None and not {"cdf", "pmf"} & set(types):
        raise DataError("categories has an effect only with output_type='cdf' or 'pmf'.")
    if asked.round_id is not None and asked.tasks is None:
        raise DataError("round_id picks one of a hub's rounds, and so needs tasks=.")


def _target(
    asked: Submission, hub: Round | None, tasks: dict[str, xr.Variable], periods: Periods
) -> Target:
    metadata = {} if hub is None else hub.metadata
    kind = asked.kind or kind_of_target(asked.target, metadata)
    if asked.kind is None:
        doubt_the_kind(asked.target, metadata)
    since, until = None if asked.since is None else as_date("since", asked.since), None
    if kind == INCIDENT and (since is not None or asked.counts is not None):
        raise DataError(
            f"{asked.target!r} is taken for each period's count, which has no use for since= or "
            f"counts=. If it is another, choose kind= from {listed(KINDS[1:])}."
        )
    if kind in (PEAK, PEAK_TIME) and hub is not None and hub.season:
        first, last = (np.datetime64(day) for day in (hub.season[0], hub.season[-1]))
        last, ends = last_day_around(last, periods), tasks["target_end_date"].values
        # A hub's file lists one season's dates, but may keep the rounds of earlier ones.
        if kind == PEAK_TIME or (ends.min() <= last and ends.max() >= first):
            since, until = first if since is None else since, last
    return Target(asked.target, kind, since, until, asked.counts)


def _total(ds: xr.Dataset, name: str) -> xr.Dataset:
    if kind_of(ds) != "samples" or "unit" not in ds.dims:
        raise DataError("total= sums paths over unit. Use simulate(), forecast() or backtest().")
    if not isinstance(name, str):
        raise DataError(f"total= is the name of the sum, such as 'US', not {name!r}.")
    if name in as_text(ds["unit"].values):
        raise DataError(
            f"{name!r} is one of the units, and would count twice. Drop it before fitting."
        )
    counts = ds[["earlier"] * ("earlier" in ds)].assign(simulated=complete(ds, "simulated"))
    return counts.sum("unit", skipna=False).expand_dims(unit=[name])


def _without_steps(
    parts: list[xr.Dataset], tasks: dict[str, xr.Variable], kind: str, hub: Round | None
) -> tuple[list[xr.Dataset], dict[str, xr.Variable]]:
    """For a target of a whole season: a peak, or a sum that the hub takes without a horizon."""
    is_timed = hub is None or any(
        group.allowed(column) for group in hub.groups for column in ("horizon", "target_end_date")
    )
    if kind not in (PEAK, PEAK_TIME) and (kind != CUMULATIVE or is_timed):
        return parts, tasks
    last = {dim: -1 for dim in tasks["horizon"].dims if dim != "origin"}
    parts = [part.isel(last, missing_dims="ignore") for part in parts]
    if is_timed and hub is not None:
        return parts, {name: column.isel(last) for name, column in tasks.items()}
    return parts, {"reference_date": tasks["reference_date"].isel(last)}


@dataclass(frozen=True)
class _Rows:
    """Makes those of one output type."""

    #: The units, and perhaps their total.
    parts: list[xr.Dataset]
    tasks: dict[str, xr.Variable]
    asked: Submission
    #: Those that the values name, if they are dates.
    periods: Periods | None

    def of(self, output_type: str, hub: Round | None) -> pd.DataFrame:
        """Each task goes to the first of the hub's groups that has it."""
        if hub is None:
            return self._table(output_type, None).reset_index(drop=True)
        groups, taken, tables = hub.taking(output_type), pd.Index([]), []
        whole = [group.with_hubs_columns(self._table(output_type, group)) for group in groups]
        for group, table in zip(groups, whole):
            tables.append(table[group.takes(table) & ~table.index.isin(taken)])
            taken = taken.append(tables[-1].index)
        tables[0] = whole[0][whole[0].index.isin(tables[0].index) | ~whole[0].index.isin(taken)]
        for group, table in zip(groups, tables):
            if len(table):
                group.check(table.reset_index(drop=True))
        return pd.concat(tables, ignore_index=True)

    def _table(self, output_type: str, group: Group | None) -> pd.DataFrame:
        """Its index numbers the tasks."""
        import pyarrow

        levels, samples, categories = self.asked.levels, None, self.asked.categories
        if group is not None:
            levels, samples = group.levels if levels is HUB_LEVELS else levels, group.most_samples
            categories = group.ids_of(output_type) if categories is None else categories
        wanted = Wanted(levels, samples, categories, self.tasks.get("horizon"), self.periods)
        tables = [
            _table(values_of(x, output_type, wanted), self.tasks, output_type) for x in self.parts
        ]
        table = pd.concat(tables, ignore_index=True).dropna(subset="value")
        if np.isinf(table["value"]).any():
            raise DataError(
                "Hubs accept no infinite values. Drop the paths marked `exploded` first."
            )
        table.insert(1, "target", self.asked.target)
        date = pd.ArrowDtype(pyarrow.date32())
        types = {
            "reference_date": date,
            "target_end_date": date,
            "horizon": np.int32,
            "value": float,
        }
        table = table.astype({name: dtype for name, dtype in types.items() if name in table})
        if group is None:
            return table
        for k, name in enumerate(("horizon", "target_end_date")):
            if name not in table:
                table.insert(2 + k, name, pd.array([None] * len(table), (pd.Int32Dtype(), date)[k]))
        return table.set_axis(
            table.groupby(list(table.columns[:-2]), dropna=False, sort=False).ngroup()
        )


def _table(values: xr.DataArray, tasks: dict[str, xr.Variable], output_type: str) -> pd.DataFrame:
    own = ("origin", "reference_date", "horizon", "time", "unit")
    extra = [dim for dim in values.dims if dim not in (*own, "quantile", "sample", "category")]
    values = values.transpose(*extra, *(dim for dim in own if dim in values.dims), ...)
    location = (
        values["unit"].variable.astype(str) if "unit" in values.coords else xr.Variable((), "total")
    )
    columns = {
        **tasks,
        "location": location,
        **{str(dim): values[dim].variable for dim in extra},
        "output_type": xr.Variable((), output_type),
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
