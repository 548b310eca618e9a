"""Proper scoring rules and quantiles. Smaller scores are better."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess.cells import kind_of, require_distribution, summarise
from xhhh4.assess.quantiles import LogScale
from xhhh4.assess.sums import is_summed
from xhhh4.errors import DataError, DataWarning, ModelWarning, check_choice, counted, warn
from xhhh4.families.forecast import CountForecast

#: The quantile levels of the forecast hubs.
HUB_LEVELS = (0.01, 0.025, *(round(0.05 * k, 2) for k in range(1, 20)), 0.975, 0.99)
#: An attribute of predictions and their scores: 1 if the cells of a time may share random effects.
SHARED = "shared_effects"


def _dawid_sebastiani(forecast: Any, y: np.ndarray) -> np.ndarray:
    variance = forecast.variance
    score = np.where(variance > 0, (y - forecast.mean) ** 2 / variance + np.log(variance), np.nan)
    return np.where(np.isinf(variance), np.inf, score)


def _weighted_interval(forecast: Any, y: np.ndarray) -> np.ndarray:
    """With the usual weights, twice the mean quantile loss (Bracher et al. 2021)."""
    total, levels = np.zeros(y.size), getattr(forecast, "levels", HUB_LEVELS)
    for level in levels:
        gap = forecast.quantile(level) - y
        total += gap * ((gap > 0) - level)
    return 2 * total / len(levels)


SCORES: dict[str, Callable[[Any, np.ndarray], np.ndarray]] = {
    "logs": lambda forecast, y: -forecast.log_probability(y),
    "rps": lambda forecast, y: forecast.ranked_probability_score(y),
    "dss": _dawid_sebastiani,
    "ses": lambda forecast, y: (y - forecast.mean) ** 2,
    "wis": _weighted_interval,
    "nses": lambda forecast, y: (y - forecast.mean) ** 2 / forecast.variance,
}
_DEFAULTS = {
    "distribution": ("logs", "rps", "dss", "ses"),
    "samples": ("rps", "dss", "ses"),
    "quantiles": ("wis",),
    "moments": ("dss", "ses"),
}


def _score_rows(names: Sequence[str], forecast: Any, y: np.ndarray) -> np.ndarray:
    """The scores, and a last row that is 1 where count or forecast is missing."""
    missing = np.isnan(y) | np.isnan(forecast.mean)
    return np.array([*(np.where(missing, np.nan, SCORES[n](forecast, y)) for n in names), missing])


def _log_score_rows(names: Sequence[str], forecast: Any, y: np.ndarray) -> np.ndarray:
    if not isinstance(forecast, CountForecast):
        return _score_rows(names, replace(forecast, values=np.log1p(forecast.values)), np.log1p(y))
    rows = np.full((len(names) + 1, y.size), np.nan)
    rows[-1] = 1
    known = np.flatnonzero(~np.isnan(y + forecast.mean))
    for cells in np.array_split(known, 1 + known.size // 2000):
        rows[:, cells] = _score_rows(names, LogScale(forecast[cells]), np.log1p(y[cells]))
    return rows


def _has_mixture(ds: xr.Dataset) -> bool:
    """A sum of counts has no such distribution, and is scored by its samples."""
    summed = any(is_summed(ds, flag) for flag in ("single_time", "single_unit", "single_task"))
    return kind_of(ds) == "samples" and "conditional_mean" in ds and not summed


def _has_shared_effects(ds: xr.Dataset) -> bool:
    """Joined predictions keep only the attributes of the first, but the variables of all."""
    sizes = ds.get("effect_sd")
    return bool(
        ds.attrs.get(SHARED) or (sizes is not None and not sizes.chunks and (sizes > 0).any())
    )


def _mixture_log_score(ds: xr.Dataset) -> xr.DataArray:
    each = ds.drop_vars("simulated").rename(conditional_mean="predicted")
    # An exploded path gives no count any probability.
    each["predicted"] = each["predicted"].clip(max=1e100)
    logs = summarise(each, partial(_score_rows, ["logs"]), ["logs", "missing"], "score").isel(
        score=0, drop=True
    )
    best = logs.min("sample").clip(max=1e300)
    chance = xr.apply_ufunc(np.exp, best - logs, dask="allowed").mean("sample", skipna=False)
    return best - xr.apply_ufunc(_quiet_log, chance, dask="parallelized", output_dtypes=[float])


def doubt_other_scores(pair: str, a: Any, b: Any) -> None:
    """Two scores compare forecasts only if they were computed alike."""
    ours, theirs = (getattr(x, "attrs", {}) for x in (a, b))
    shared = {key for key in ("score", "levels") if key in ours and key in theirs}
    if "score" in shared and ours["score"] != theirs["score"]:
        warn(f"{pair} have different scores: {ours['score']} and {theirs['score']}.", DataWarning)
    elif "levels" in shared and not np.array_equal(ours["levels"], theirs["levels"]):
        warn(
            f"{pair} are scored at other quantile levels ({np.size(ours['levels'])} and "
            f"{np.size(theirs['levels'])}), which alone changes the score. Select the same levels "
            "in both.",
            DataWarning,
        )


def _quiet_log(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


def scores(ds: xr.Dataset, which: str | Sequence[str] | None, log: bool = False) -> xr.Dataset:
    if which is None:
        which = _DEFAULTS["distribution" if _has_mixture(ds) else kind_of(ds)]
    names = list(dict.fromkeys([which] if isinstance(which, str) else which))
    for name in names:
        check_choice("which", name, SCORES, DataError)
        if log or name in ("logs", "rps", "wis") or kind_of(ds) == "quantiles":
            require_distribution(ds, name + " on the log scale" * log, quantiles_do=name == "wis")
    rows = summarise(
        ds, partial(_log_score_rows if log else _score_rows, names), [*names, "missing"], "score"
    )
    result = rows.to_dataset("score")[names]
    if "logs" in names and _has_mixture(ds):
        result["logs"] = (
            _mixture_log_score(ds)
            .transpose(*result["logs"].dims)
            .where(rows[-1].drop_vars("score") == 0)
        )
    if "wis" in names:
        levels = ds["quantile"].values if kind_of(ds) == "quantiles" else HUB_LEVELS
        result["wis"].attrs["levels"] = sorted(round(float(level), 9) for level in levels)
    for name in names:
        result[name].attrs["score"] = name + " on the log scale" * log
        if _has_shared_effects(ds):
            result[name].attrs[SHARED] = 1
    if rows.chunks is None:
        missing = int(rows.values[-1].sum())
        result.attrs.update(n=rows[-1].size - missing, n_missing=missing)
        undefined = int(np.isnan(result["dss"].values).sum()) - missing if "dss" in names else 0
        if undefined:
            warn(
                f"dss is NaN in {counted(undefined, 'cell')} whose forecast has no variance, and "
                "means skip them. Draw more samples, or use rps.",
                ModelWarning,
            )
    return result


def _quantile_rows(levels: Sequence[float], forecast: Any, _: np.ndarray) -> np.ndarray:
    return np.array([forecast.quantile(level) for level in levels])


def _checked_levels(levels: Any) -> np.ndarray:
    values = np.atleast_1d(levels)
    values = values.astype(float) if values.dtype.kind in "iuf" else np.empty(0)
    if values.ndim != 1 or values.size == 0 or not ((values >= 0) & (values <= 1)).all():
        raise DataError(f"Levels are numbers between 0 and 1, unlike {levels!r}.")
    return values


def _coverage_rows(levels: Sequence[float], forecast: Any, y: np.ndarray) -> np.ndarray:
    low, high = (
        _quantile_rows([round((1 + side * p) / 2, 12) for p in levels], forecast, y)
        for side in (-1, 1)
    )
    return np.where(np.isnan(y) | np.isnan(low) | np.isnan(high), np.nan, (low <= y) & (y <= high))


def coverage(ds: xr.Dataset, levels: Any) -> xr.DataArray:
    require_distribution(ds, "intervals", quantiles_do=True)
    values = _checked_levels(levels).tolist()
    return summarise(ds, partial(_coverage_rows, values), values, "level").rename("coverage")


def quantiles(ds: xr.Dataset, levels: Any, over: str | Sequence[str] = ()) -> xr.DataArray:
    require_distribution(ds, "quantiles", quantiles_do=True)
    values = _checked_levels(levels).tolist()
    pooled = [
        dim for dim in dict.fromkeys([over] if isinstance(over, str) else over) if dim != "sample"
    ]
    if pooled and kind_of(ds) != "samples":
        raise DataError("Only samples can be pooled with over=. Use forecast() or simulate().")
    for dim in pooled:
        check_choice("over", dim, ds["simulated"].dims, DataError)
    rows = partial(_quantile_rows, values)
    return summarise(ds, rows, values, "quantile", xr.DataArray(np.nan), pooled).rename("quantiles")
