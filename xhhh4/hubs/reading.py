"""A hub's model-output tables as a prediction."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.arguments import FilePath, OutputType
from xhhh4.assess.sums import TARGET_KIND
from xhhh4.data.schema import as_text
from xhhh4.data.timeaxis import Step, step_attrs
from xhhh4.errors import DataError, DataWarning, check_choice, listed, suggestion, warn
from xhhh4.hubs.kinds import INCIDENT, kind_of_target
from xhhh4.hubs.rules import SYNONYMS, are_dates
from xhhh4.runtime import require_memory

_TASKS = {
    "model_id": "model",
    "reference_date": "reference_date",
    "horizon": "horizon",
    "location": "unit",
}
_OUTPUT = ("output_type", "output_type_id", "value")
#: By output type, in the order of preference: the variable, and the dim of its ids.
_FORMS = {
    "quantile": ("quantiles", "quantile"),
    "sample": ("simulated", "sample"),
    "median": ("quantiles", "quantile"),
    "mean": ("predicted", None),
    "cdf": ("cdf", "category"),
    "pmf": ("pmf", "category"),
}
_SUNDAY = 6
_DAYS = {"day": 1, "week": 7, "month": 31}
_STEPS = {
    "day": pd.DateOffset(days=1),
    "week": pd.DateOffset(weeks=1),
    "month": pd.offsets.MonthEnd(),
}


def read_hubverse(
    source: FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame],
    *,
    target: str | None = None,
    output_type: OutputType | None = None,
    step: Literal["day", "week", "month"] | None = None,
) -> xr.Dataset:
    """Read forecasts in the hubverse layout, to score and plot them like any other.

    Parameters
    ----------
    source
        A DataFrame, a CSV or Parquet file, a folder such as a hub's model-output, or a list of
        these. Without a column `model_id`, the model is named by its file.
    target
        Which target, if there are several.
    output_type
        "quantile", "sample", "median", "mean", "cdf" or "pmf"; by default the first of these that
        the table has.
    step
        "day", "week" or "month": the length of a horizon, for a table without the targets' dates.
        Weeks are otherwise assumed, with a warning.

    Returns
    -------
    xarray.Dataset
        `quantiles` on (model, reference_date, horizon, unit, quantile); or in their place
        `simulated` on `sample`, means as `predicted`, or `cdf` or `pmf` on `category`. They are NaN
        where a model has none. The coordinate `time` has the targets' last days. Dims that the
        table has no values for, such as a peak's horizon, are left out. Add counts with
        `with_observed`.
    """
    check_choice("output_type", output_type, (*_FORMS, None), DataError)
    check_choice("step", step, (*_STEPS, None), DataError)
    given = _tables(source)
    tables = [_standard(table, name) for table, name in given]
    if not tables:
        raise DataError(f"{source} holds no CSV or Parquet file.")
    table = _of_target(pd.concat(tables, ignore_index=True), target)
    if table.empty:
        raise DataError("The table has no rows.")
    types = table["output_type"].unique().tolist()
    preferred = next((each for each in _FORMS if each in types), "quantile")
    chosen = output_type or preferred
    if chosen not in types:
        raise DataError(f"The table has no {chosen} rows, only {listed(types)}.")
    by_origin = not any("reference_date" in each for each, _ in given)
    table = _with_times(table[table["output_type"] == chosen], step, by_origin)
    dims = {name: dim for name, dim in _TASKS.items() if name in table}
    dims |= {
        name: name
        for name in table
        if name not in (*_TASKS, *_OUTPUT, "target", "target_end_date")
        and table[name].nunique() > 1
    }
    (variable, id_dim), keys = _FORMS[chosen], {dim: table[name] for name, dim in dims.items()}
    if id_dim is not None:
        keys[id_dim] = _ids(table, chosen, list(dims))
    codes, labels = zip(
        *(
            pd.factorize(key, sort=dim != "category", use_na_sentinel=False)
            for dim, key in keys.items()
        )
    )
    values = _on_grid(table, codes, tuple(map(len, labels)))
    coords: dict[str, Any] = {dim: np.asarray(found) for dim, found in zip(keys, labels)}
    if id_dim in ("quantile", "sample"):
        _check_values(values, id_dim, coords["model"])
    variables: dict[str, Any] = {variable: (list(keys), values)}
    further = [dim for dim in dims.values() if dim not in _TASKS.values()]
    for flag, own in (("time", ["horizon"]), ("unit", ["unit"]), ("task", further)):
        if own and own[0] in coords:
            variables[f"single_{flag}"] = own, np.ones([coords[dim].size for dim in own], bool)
    if "target_end_date" in table:
        coords["time"] = _target_dates(table, dict(zip(keys, codes)), coords, further, step)
    kind = kind_of_target(str(table["target"].iloc[0]), {})
    ds = xr.Dataset(variables, coords, {} if kind == INCIDENT else {TARGET_KIND: kind})
    return (
        ds.assign(unpredicted=ds["simulated"].isnull().any("sample")) if chosen == "sample" else ds
    )


def _with_times(table: pd.DataFrame, step: str | None, by_origin: bool) -> pd.DataFrame:
    """Without the columns of time that are empty, and with those that follow from the others.

    `by_origin` is whether the hub has another name for its rounds' dates, such as origin_date.
    """
    names = [name for name in ("reference_date", "horizon", "target_end_date") if name in table]
    table = table.drop(columns=[name for name in names if table[name].isna().all()])
    if table[[name for name in (*_TASKS, *names) if name in table]].isna().any(axis=None):
        raise DataError(
            "Some rows lack a horizon, date or location, as those of a season's peak do. Choose "
            "a target=."
        )
    if "horizon" in table:
        table = table.assign(horizon=table["horizon"].astype(float).astype(int))
    if "horizon" not in table and "target_end_date" in table:
        return table.assign(horizon=_horizons(table, step))
    if "target_end_date" in table or not {"horizon", "reference_date"} <= set(table.columns):
        return table
    if step is None:
        warn(
            "The table has no dates of its targets, and each horizon was taken for a week from the "
            "reference date. Say so with step='week', or give 'day' or 'month'.",
            DataWarning,
        )
    ends = table["reference_date"].copy()
    if by_origin and step in (None, "week") and (ends.dt.day_of_week == _SUNDAY).all():
        ends -= pd.Timedelta(days=1)
        warn(
            "The table's rounds are on Sundays, each of which was taken to begin the week of "
            "horizon 1, as in the US Scenario Modeling Hub. If its weeks end on Sundays, name that "
            "column reference_date; or add a column target_end_date.",
            DataWarning,
        )
    for horizon, rows in table.groupby("horizon").groups.items():
        begins = ends[rows] + pd.offsets.MonthEnd(0) if step == "month" else ends[rows]
        ends[rows] = begins + _STEPS[step or "week"] * int(horizon)
    return table.assign(target_end_date=ends)


def _horizons(table: pd.DataFrame, step: str | None) -> np.ndarray:
    """Periods from the one that holds the reference date; without that, the first target is 1."""
    ends = table["target_end_date"].to_numpy("M8[D]")
    gaps = np.diff(np.unique(ends)).astype(int)
    days = _DAYS[step] if step else gaps.min() if gaps.size else 7
    is_monthly = days >= 28 and pd.DatetimeIndex(np.unique(ends)).is_month_end.all()
    has_dates = "reference_date" in table
    origins = table["reference_date"].to_numpy("M8[D]") if has_dates else ends.min()
    if is_monthly:
        steps = (ends.astype("M8[M]") - origins.astype("M8[M]")).astype(int) // round(days / 30.4)
    else:
        steps = (ends - origins).astype(int) // days
    return np.asarray(steps + (not has_dates))


def _ids(table: pd.DataFrame, output_type: str, task: list[str]) -> pd.Series:
    ids = table["output_type_id"]
    if output_type == "sample":
        return _sample_numbers(table, task)
    if output_type in ("quantile", "median"):
        return _levels(ids) if output_type == "quantile" else pd.Series(0.5, table.index)
    numbers = pd.to_numeric(ids, errors="coerce")
    return ids.astype(str) if numbers.isna().any() else numbers


def _on_grid(
    table: pd.DataFrame, codes: tuple[np.ndarray, ...], shape: tuple[int, ...]
) -> np.ndarray:
    require_memory(
        16.0 * np.prod(shape, dtype=float), "These forecasts", "Read fewer models or dates."
    )
    cell = np.ravel_multi_index(codes, shape)
    if (repeated := pd.Index(cell).duplicated()).any():
        first = table.iloc[int(repeated.argmax())]
        raise DataError(
            f"{repeated.sum():,} rows repeat others, first {', '.join(map(str, first))}. Drop the "
            "repeats."
        )
    values = np.full(shape, np.nan)
    values.ravel()[cell] = table["value"].to_numpy(float)
    return values


def _numbers(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(
            column.where(~column.isin(["NA", ""])) if column.dtype.kind == "O" else column
        )
    except (ValueError, TypeError) as error:
        raise DataError(f"The column {column.name!r} must hold numbers: {error}.") from None


def _levels(column: pd.Series) -> pd.Series:
    levels = _numbers(column).astype(float).round(10)
    if not (valid := levels.between(0, 1)).all():
        raise DataError(
            f"Quantile levels lie between 0 and 1, unlike {listed(levels[~valid].unique(), 3)}. "
            "Divide percentages by 100."
        )
    return levels


def _check_values(values: np.ndarray, kind: str, models: np.ndarray) -> None:
    """`values` run from the model to the level or sample."""

    def named(cells: np.ndarray) -> str:
        return listed(models[cells.reshape(len(models), -1).any(1)])

    if kind == "quantile":
        # Hubs' files are rounded, so the last digits may fall.
        highest = np.fmax.accumulate(values, -1)
        falling = values < highest * (1 - 1e-9 * np.sign(highest)) - 1e-9
        if falling.any():
            raise DataError(
                f"The quantiles of {named(falling)} fall as the level rises. Sort them, or leave "
                "those models out."
            )
    missing = np.isnan(values)
    if (partial := missing.any(-1) & ~missing.all(-1)).any():
        warn(
            f"{named(partial)} lack some of the {values.shape[-1]} {kind}s that others have, so "
            f"those forecasts score NaN. Read them apart, or keep only the {kind}s that all have.",
            DataWarning,
        )


def _tables(source: Any) -> list[tuple[pd.DataFrame, str]]:
    """Each with the model that its file names."""
    if isinstance(source, pd.DataFrame):
        return [(source, "model")]
    if not isinstance(source, str | os.PathLike):
        if not isinstance(source, Iterable):
            raise DataError(
                f"read_hubverse takes paths or a DataFrame, not {type(source).__name__}."
            )
        return [pair for each in source for pair in _tables(each)]
    path = Path(source).expanduser()
    if path.is_dir():
        return _tables(sorted(p for p in path.rglob("*") if p.suffix in (".csv", ".parquet")))
    # As text, so that the location 01 keeps its zero and NA stays Namibia.
    table = (
        pd.read_parquet(path)
        if path.suffix == ".parquet"
        else pd.read_csv(path, dtype=str, keep_default_na=False)
    )
    return [(table, re.sub(r"^\d{4}-\d\d-\d\d-", "", path.stem))]


def _standard(table: pd.DataFrame, model: str) -> pd.DataFrame:
    table = table.rename(
        columns={
            name: ours for ours, others in SYNONYMS.items() for name in others if ours not in table
        }
    )
    table = table.assign(
        **{
            name: value
            for name, value in (("model_id", model), ("target", ""), ("location", "total"))
            if name not in table
        }
    )
    if absent := [name for name in _OUTPUT if name not in table]:
        raise DataError(
            f"The table of {model!r} lacks the columns {listed(absent)} of a hubverse table."
        )
    if "reference_date" not in table:
        # A hub may give any name to the column of its rounds.
        others = table.columns.difference([*_TASKS, *_OUTPUT, "target", "target_end_date"])
        dated = [name for name in others if are_dates(table[name].unique())]
        table = table.rename(columns={dated[0]: "reference_date"} if len(dated) == 1 else {})
    dates = table.columns.intersection(["reference_date", "target_end_date"])
    columns = {name: _by_value(table[name], _date) for name in dates}
    columns |= {name: _numbers(table[name]) for name in ("horizon", "value") if name in table}
    places = (
        table["location"] if table["location"].notna().any() else pd.Series("total", table.index)
    )
    return table.assign(**columns, location=_by_value(places, as_text))


def _by_value(column: pd.Series, convert: Any) -> np.ndarray:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return np.asarray(convert(values))[codes]


def _date(values: Any) -> pd.DatetimeIndex:
    texts = [None if pd.isna(value) or value in ("NA", "") else str(value)[:10] for value in values]
    try:
        return pd.to_datetime(texts, format="%Y-%m-%d").as_unit("ns")
    except ValueError as error:
        raise DataError(f"A hub's dates are written as 2025-01-11: {error}") from None


def _of_target(table: pd.DataFrame, target: str | None) -> pd.DataFrame:
    targets = table["target"].unique().tolist()
    if target is None and len(targets) > 1:
        raise DataError(f"The table has the targets {listed(targets, 12)}. Choose with target=.")
    if target is not None and target not in targets:
        raise DataError(f"The table has no target {target!r}. {suggestion(target, targets)}")
    return table if target is None else table[table["target"] == target]


def _sample_numbers(table: pd.DataFrame, task: list[str]) -> pd.Series:
    """Models name their samples freely, so each task's are numbered in the order of the names."""
    order = pd.Series(pd.factorize(table["output_type_id"].astype(str))[0], table.index)
    return order.groupby([table[name] for name in task], dropna=False).rank("dense").astype(int) - 1


def tells_other_than_weeks(days: np.ndarray) -> np.ndarray:
    """Of the days per horizon from a reference date, which weekly hubs set on any weekday."""
    return np.isin(days, (1, 14, 21)) | (days >= 28)


def _target_dates(
    table: pd.DataFrame,
    by_dim: dict[str, np.ndarray],
    coords: dict[str, Any],
    further: list[str],
    stated: str | None,
) -> xr.Variable:
    """On the rounds and the horizon; where no model has a cell, it follows from the others."""
    ends, horizons = table["target_end_date"].to_numpy(), coords["horizon"]
    rounds = [dim for dim in ("reference_date", *further) if dim in coords]
    rounds = (
        rounds[:1] if "reference_date" in coords else [dim for dim in rounds if "round" in dim][:1]
    )
    codes = by_dim[rounds[0]] if rounds else np.zeros(ends.size, int), by_dim["horizon"]
    grid = np.full((codes[0].max() + 1, horizons.size), np.datetime64("NaT"), "M8[ns]")
    grid[codes] = ends
    dates = coords.get("reference_date", np.full(len(grid), np.datetime64("NaT"), "M8[ns]"))
    if (grid[codes] != ends).any():
        k = int((grid[codes] != ends).argmax())
        name = str(coords[rounds[0]][codes[0][k]])[:10] if rounds else "the round"
        raise DataError(
            f"The rows for {name} at horizon {horizons[codes[1][k]]} have "
            "different target dates. Number the horizons alike, as with first_horizon=."
        )
    day = np.timedelta64(1, "D")
    gaps = (np.diff(grid) / np.diff(horizons) / day).ravel()
    if np.isnan(gaps).all():
        gaps = ((grid - dates[:, None]) / np.where(horizons == 0, np.nan, horizons) / day).ravel()
        gaps = gaps[tells_other_than_weeks(gaps)]
    days = 7 if np.isnan(gaps).all() else round(np.nanmedian(gaps))
    days = _DAYS[stated] if stated else days
    step = Step("months", round(days / 30.4)) if days > 28 else Step("seconds", 86400 * days)
    known = (~np.isnat(grid)).argmax(1)
    implied = (
        grid[np.arange(dates.size), known][:, None]
        + (horizons - horizons[known][:, None]) * days * day
    )
    attrs = step_attrs(step) | {"label": "end"}
    values = np.where(np.isnat(grid), implied, grid)
    return xr.Variable((*rounds, "horizon"), values if rounds else values[0], attrs)
