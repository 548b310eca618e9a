"""From paths of counts to the quantity that a target asks for, path by path."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess.cells import kind_of
from xhhh4.assess.sums import COUNTS_SEEN, complete
from xhhh4.data import schema, timeaxis
from xhhh4.data.periods import Periods
from xhhh4.data.releases import as_they_stood
from xhhh4.data.starts import has_start, start_of
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.hubs.dates import last_day_around, last_days
from xhhh4.hubs.kinds import CHANGE, CUMULATIVE, PEAK, PEAK_TIME

# A target that began more periods ago than this has a mistyped date.
_LONGEST_PAST = 20_000


@dataclass(frozen=True)
class Target:
    name: str
    kind: str
    #: A day of its first period, or for a change of the period that it is measured from.
    since: np.datetime64 | None
    #: The last day of a peak's season, if that is known.
    until: np.datetime64 | None
    #: The user's counts before the paths.
    counts: Any


def with_earlier_counts(ds: xr.Dataset, target: Target) -> xr.Dataset:
    """The paths, and as `earlier` the counts on `past` that the target may need."""
    if kind_of(ds) != "samples":
        raise DataError(
            f"{target.name!r} is a target of the kind {target.kind!r}, which needs paths. Use "
            "forecast() or backtest(); or if these are already such values, kind='incident'."
        )
    paths = complete(ds, "simulated").to_dataset(name="simulated")
    earlier = None
    if target.counts is not None:
        earlier = _given(target.counts, ds)
    elif "history" in ds.data_vars:
        earlier = complete(ds, "history").reset_coords(drop=True)
    if has_start(ds):
        started = start_of(ds).rename(start_time="past")
        if earlier is not None:
            started, earlier = xr.align(started, earlier, join="outer")
        earlier = started if earlier is None else started.fillna(earlier)
    if earlier is None:
        return paths
    return paths.assign(earlier=earlier)


def _given(counts: Any, ds: xr.Dataset) -> xr.DataArray:
    seen, is_backtest = ds.attrs.get(COUNTS_SEEN), "origin" in ds.coords and "horizon" in ds.coords
    has_releases = isinstance(counts, xr.Dataset) and "reported" in counts and "as_of" in counts
    if has_releases and is_backtest and seen in ("as_of", "nowcast"):
        counts = _as_of_origins(counts, ds["origin"])
        if seen == "nowcast":
            warn(
                "A backtest does not keep its nowcasts, so the counts before each origin's paths "
                "are those reported then: sums are too low and changes too high by the late "
                "reports. To allow for them, use forecast(start=nowcast) at each origin.",
                DataWarning,
            )
    elif isinstance(counts, xr.Dataset):
        counts = counts.get("observed")
    if not isinstance(counts, xr.DataArray) or "time" not in counts.indexes:
        raise DataError("counts must be a Dataset with `observed`, or a DataArray on time.")
    counts = counts.reset_coords(drop=True)
    needed = {"time", "unit"} if ds.sizes.get("unit", 1) > 1 else {"time"}
    if not needed <= set(counts.dims) <= {"time", *ds["simulated"].dims} - {"sample"}:
        raise DataError(
            f"counts has the dims {counts.dims}. Select or sum it as the prediction was."
        )
    if "unit" in counts.dims:
        at = schema.locate(ds["unit"].values, counts["unit"].values, "counts", "unit")
        counts = counts.isel(unit=at).drop_vars("unit")
    if (
        timeaxis.infer_step(counts.get_index("time")).size
        != timeaxis.recorded_step(ds["time"]).size
    ):
        raise DataError("counts is for periods of another length. Aggregate it as the paths were.")
    may_leak = seen in ("as_of", "nowcast") or (seen is None and has_releases)
    if is_backtest and may_leak and not (has_releases and seen) and "origin" not in counts.dims:
        warn(
            "Every origin was given the same counts. If they were revised after it, the scores "
            "are too good. Pass the Dataset that has `reported`, to a backtest whose "
            f"attrs[{COUNTS_SEEN!r}] is 'as_of'; or give counts a dim origin.",
            DataWarning,
        )
    return counts.rename(time="past")


def _as_of_origins(counts: xr.Dataset, origins: xr.DataArray) -> xr.DataArray:
    """For each origin the first release that holds it, which is the one that its paths saw."""
    reported = as_they_stood(counts)
    if "unit" not in reported.dims and reported.sizes["as_of"] > 1 and reported.notnull().all():
        raise DataError(
            "Every release in counts holds every time, as after a sum that took missing counts "
            "for 0. Sum with min_count=1, or pass the units' counts and use total=."
        )
    at = reported.get_index("time").get_indexer(timeaxis.flat_index(origins))
    holds = reported.isel(time=at).notnull().transpose("as_of", "time", ...).values
    holds = holds.reshape(*holds.shape[:2], -1).any(2) & (at >= 0)
    if not holds.any(0).all():
        absent = map(timeaxis.label, timeaxis.flat_index(origins)[~holds.any(0)])
        raise DataError(
            f"No release in counts holds the origins {listed(absent, 3)}. Pass the Dataset that "
            "the backtest was made from."
        )
    return reported.isel(as_of=xr.Variable(origins.dims, holds.argmax(0).reshape(origins.shape)))


def of_target(ds: xr.Dataset, target: Target) -> xr.Dataset:
    """`simulated` as the target's values, from `with_earlier_counts`. A peak has no dim of time.

    The time of a peak is the last day of its period, in days since 1970.
    """
    if target.kind in (CUMULATIVE, CHANGE) and target.since is not None:
        periods = Periods.recorded(ds["time"])
        ends, first = last_days(periods), last_day_around(target.since, periods)
        # A change needs a step after the one that it is measured from.
        if first + int(target.kind == CHANGE) > ends.max():
            raise DataError(
                f"since={target.since} leaves no step of the paths, which end on {ends.max()}. "
                "Give an earlier date, or forecast further."
            )
    if "origin" not in ds.dims:
        return _of_one_origin(ds, target).to_dataset(name="simulated")
    parts = [_of_one_origin(ds.isel(origin=k), target) for k in range(ds.sizes["origin"])]
    joined = xr.Variable.concat([part.variable for part in parts], "origin")
    coords = {name: x for name, x in ds.coords.variables.items() if set(x.dims) <= set(joined.dims)}
    return xr.Dataset({"simulated": joined}, coords)


def _of_one_origin(ds: xr.Dataset, target: Target) -> xr.DataArray:
    paths = ds["simulated"] if ds["time"].ndim else ds["simulated"].expand_dims("time")
    (dim,), periods = paths["time"].dims, Periods.recorded(ds["time"])
    ends = last_days(periods)
    if (periods.starts[1:] != periods.stops[:-1]).any():
        raise DataError(f"{target.name!r} needs paths over consecutive times, in their order.")
    before, earlier_ends = _earlier(ds, periods, target)
    is_in = xr.DataArray(
        np.ones(ends.size, bool) if target.since is None else ends >= target.since, dims=[dim]
    )
    if target.kind == CHANGE:
        at = int(is_in.values.argmax())
        if before.size:
            return paths - before.isel(past=0, drop=True)
        return (paths - paths.isel({dim: at}, drop=True)).where(is_in & (is_in.cumsum() > 1))
    if target.kind == CUMULATIVE:
        sums = paths.where(is_in, 0).cumsum([dim], skipna=False).where(is_in)
        return sums + before.sum("past", skipna=False)
    if target.until is not None:
        is_in &= ends <= target.until
    if not (is_in.any() or before.size):
        raise DataError(f"The paths lie outside the season of {target.name!r}. Check since=.")
    own = paths.isel({dim: is_in.values})
    sizes = {d: n for d, n in own.sizes.items() if d != dim}
    parts = (before.variable, "past"), (own.variable, dim)
    spread = [x.set_dims({**sizes, d: x.sizes[d]}).transpose(*sizes, d).values for x, d in parts]
    season = np.concatenate(spread, -1)
    values = season.max(-1)
    if target.kind == PEAK_TIME:
        days = np.concatenate([earlier_ends, ends[is_in.values]]).astype(float)
        values = np.where(np.isnan(values), np.nan, days[season.argmax(-1)])
    coords = {name: x for name, x in paths.coords.variables.items() if dim not in x.dims}
    return xr.DataArray(values, coords, list(sizes))


def _earlier(ds: xr.Dataset, periods: Periods, target: Target) -> tuple[xr.DataArray, np.ndarray]:
    """The counts before the paths that belong to the target, and their periods' last days."""
    first, step = periods.times[0], periods.step
    if step.kind == "months" and periods.by_ends:
        step = timeaxis.Step("months", step.size, month_end=True)
    count = int(target.kind == CHANGE)
    if target.since is not None:
        shortest = step.size * (28 * 86400 if step.kind == "months" else 1)
        count = max(int((last_days(periods)[0] - target.since) / np.timedelta64(shortest, "s")), 0)
    if count > _LONGEST_PAST:
        raise DataError(f"since={target.since} lies {count:,} periods before the paths.")
    times = timeaxis.index_like(
        periods.times, [timeaxis.moved(first, step, -k) for k in range(count, -1, -1)]
    )
    ends = last_days(Periods(times, periods.step, "end" if periods.by_ends else "start"))[:-1]
    is_in = np.ones(count, bool) if target.since is None else ends >= target.since
    is_in &= np.cumsum(is_in) == 1 if target.kind == CHANGE else True
    is_in &= True if target.until is None else ends <= target.until
    times = times[:-1][is_in]
    if not len(times):
        return xr.DataArray(np.empty(0), dims="past"), ends[is_in]
    found = ds.get_index("past").get_indexer(times) if "earlier" in ds else np.full(len(times), -1)
    need = f"{target.name!r} needs the counts before the paths, from {timeaxis.label(times[0])} on"
    if (found < 0).any():
        lacking = listed(map(timeaxis.label, times[found < 0]), 3)
        raise DataError(f"{need}, and lacks {lacking}. Pass them with counts=.")
    counts = ds["earlier"].isel(past=found).reset_coords(drop=True).compute()
    if (gaps := counts.isnull()).any():
        units = (
            ds["unit"].values[gaps.any(set(gaps.dims) - {"unit"})]
            if "unit" in gaps.dims
            else ["all"]
        )
        raise DataError(
            f"{need}, and some of {listed(units, 3)} are missing. Fill them, in counts=."
        )
    return counts.drop_vars("past"), ends[is_in]


def doubt_the_span(ds: xr.Dataset, target: Target) -> None:
    """Say from when a target counts if nobody has said, and if the paths end before its season."""
    periods = Periods.recorded(ds["time"])
    ends, is_peak = last_days(periods), target.kind in (PEAK, PEAK_TIME)
    begin = (
        "each origin's first step" if "origin" in ds.dims else timeaxis.label(periods.starts.min())
    )
    if target.since is None:
        what = {
            CUMULATIVE: f"the sum along each path from {begin} on, without earlier counts",
            CHANGE: f"each count less that of the last period before {begin}",
        }.get(target.kind, f"each path's peak from {begin} on, whatever came before")
        warn(
            f"{target.name!r} was written as {what}. Give its start with since=; or to write the "
            "counts as they are, kind='incident'.",
            DataWarning,
        )
    last = ends.reshape(-1, ds["time"].shape[-1] if ds["time"].ndim else 1).max(1).min()
    if is_peak and target.until is not None and last < target.until:
        warn(
            f"The season of {target.name!r} lasts until {target.until}, and the paths end on "
            f"{last}, so no later peak is allowed for. Forecast with until='{target.until}'.",
            DataWarning,
        )
