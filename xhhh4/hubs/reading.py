"""A hub's model-output tables as a prediction."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import as_text
from xhhh4.data.timeaxis import Step, step_attrs
from xhhh4.errors import DataError, DataWarning, check_choice, listed, suggestion, warn
from xhhh4.hubs.rules import SYNONYMS
from xhhh4.runtime import require_memory

_DIMS = {
    "model_id": "model",
    "reference_date": "reference_date",
    "horizon": "horizon",
    "location": "unit",
}
_NEEDED = (*_DIMS, "output_type", "output_type_id", "value")


def read_hubverse(
    source: Any, *, target: str | None = None, output_type: str | None = None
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
        "quantile" or "sample"; by default quantiles, if there are any.

    Returns
    -------
    xarray.Dataset
        `quantiles` on (model, reference_date, horizon, unit, quantile), or `simulated` with
        `sample` in its place; NaN where a model has none. The coordinate `time` has the targets'
        last days. Add counts with `with_observed`.
    """
    check_choice("output_type", output_type, ("quantile", "sample", None), DataError)
    tables = [_standard(table, name) for table, name in _tables(source)]
    if not tables:
        raise DataError(f"{source} holds no CSV or Parquet file.")
    table = _of_target(pd.concat(tables, ignore_index=True), target)
    if table.empty:
        raise DataError("The table has no rows.")
    kinds = table["output_type"].unique().tolist()
    kind = output_type or ("quantile" if "quantile" in kinds else "sample")
    if kind not in kinds:
        raise DataError(f"The table has no {kind} rows, only {listed(kinds)}.")
    table = table[table["output_type"] == kind]
    if table[[*_DIMS, "target_end_date"]].isna().any(axis=None):
        raise DataError(
            "Some rows lack a horizon, date or location, as those of a season's peak do. Choose "
            "a target=."
        )
    dims = _DIMS | {
        name: name
        for name in table
        if name not in (*_NEEDED, "target", "target_end_date") and table[name].nunique() > 1
    }
    keys = {dim: table[name] for name, dim in dims.items()}
    keys["horizon"] = keys["horizon"].astype(float).astype(int)
    keys[kind] = (
        _levels(table["output_type_id"])
        if kind == "quantile"
        else _sample_numbers(table, list(dims))
    )
    codes, labels = zip(
        *(pd.factorize(key, sort=True, use_na_sentinel=False) for key in keys.values())
    )
    shape = tuple(map(len, labels))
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
    coords: dict[str, Any] = {dim: np.asarray(found) for dim, found in zip(keys, labels)}
    _check_values(values, kind, coords["model"])
    coords["time"] = _target_dates(table["target_end_date"].to_numpy(), codes[1:3], coords)
    flags: dict[str, Any] = {
        "single_time": ("horizon", np.ones(shape[2], bool)),
        "single_unit": ("unit", np.ones(shape[3], bool)),
    }
    if further := list(keys)[len(_DIMS) : -1]:
        flags["single_task"] = (further, np.ones(shape[len(_DIMS) : -1], bool))
    ds = xr.Dataset(
        {"quantiles" if kind == "quantile" else "simulated": (list(keys), values), **flags}, coords
    )
    return (
        ds if kind == "quantile" else ds.assign(unpredicted=ds["simulated"].isnull().any("sample"))
    )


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
        falling = values < np.fmax.accumulate(values, -1) * (1 - 1e-9) - 1e-9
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
    if absent := [name for name in (*_NEEDED, "target_end_date") if name not in table]:
        raise DataError(
            f"The table of {model!r} lacks the columns {listed(absent)} of a hubverse table."
        )
    columns = {
        name: _by_value(table[name], _date) for name in ("reference_date", "target_end_date")
    }
    columns |= {name: _numbers(table[name]) for name in ("horizon", "value")}
    return table.assign(**columns, location=_by_value(table["location"], as_text))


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
    ends: np.ndarray, codes: tuple[np.ndarray, ...], coords: dict[str, Any]
) -> xr.Variable:
    """On (reference_date, horizon); where no model has a cell, it follows from the others."""
    dates, horizons = coords["reference_date"], coords["horizon"]
    grid = np.full((dates.size, horizons.size), np.datetime64("NaT"), "M8[ns]")
    grid[codes] = ends
    if (grid[codes] != ends).any():
        k = int((grid[codes] != ends).argmax())
        raise DataError(
            f"The rows for {str(dates[codes[0][k]])[:10]} at horizon {horizons[codes[1][k]]} have "
            "different target dates. Number the horizons alike, as with first_horizon=."
        )
    day = np.timedelta64(1, "D")
    gaps = (np.diff(grid) / np.diff(horizons) / day).ravel()
    if np.isnan(gaps).all():
        gaps = ((grid - dates[:, None]) / np.where(horizons == 0, np.nan, horizons) / day).ravel()
        gaps = gaps[tells_other_than_weeks(gaps)]
    days = 7 if np.isnan(gaps).all() else round(np.nanmedian(gaps))
    step = Step("months", round(days / 30.4)) if days > 28 else Step("seconds", 86400 * days)
    known = (~np.isnat(grid)).argmax(1)
    implied = (
        grid[np.arange(dates.size), known][:, None]
        + (horizons - horizons[known][:, None]) * days * day
    )
    attrs = step_attrs(step) | {"label": "end"}
    return xr.Variable(
        ("reference_date", "horizon"), np.where(np.isnat(grid), implied, grid), attrs
    )
