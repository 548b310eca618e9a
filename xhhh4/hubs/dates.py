"""From a prediction's times to the dates and horizons of a hub's table."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.sums import is_summed
from xhhh4.data.periods import Periods
from xhhh4.data.timeaxis import flat_index
from xhhh4.errors import DataError, DataWarning, check_integer, warn
from xhhh4.hubs.reading import tells_other_than_weeks


def _wall_clock(times: pd.Index) -> np.ndarray:
    if not isinstance(times, pd.DatetimeIndex):
        raise DataError("Hub tables need a time coordinate of dates in the standard calendar.")
    return times.tz_localize(None).to_numpy().astype("M8[s]")


def as_date(argument: str, value: Any) -> np.datetime64:
    try:
        value = value.values[()] if isinstance(value, xr.DataArray) else value
        if isinstance(value, Real):
            raise TypeError
        return np.datetime64(pd.Timestamp(value).date())
    except (TypeError, ValueError, NotImplementedError):
        raise DataError(f"{argument}={value!r} is no date. Write it as '2025-01-11'.") from None


def last_days(periods: Periods) -> np.ndarray:
    return (_wall_clock(periods.stops) - np.timedelta64(1, "s")).astype("M8[D]")


def last_day_around(day: np.datetime64, periods: Periods) -> np.datetime64:
    """Of the period that holds a day, where these periods go on in both directions."""
    if periods.step.kind == "months":
        unit, size = "M", periods.step.size
    else:
        unit, size = "D", max(periods.step.size // 86400, 1)
    anchor = last_days(periods)[0].astype(f"M8[{unit}]")
    steps = -((anchor - day.astype(anchor.dtype)).astype(int) // size)
    return np.datetime64((anchor + steps * size + 1).astype("M8[D]") - 1)


def task_columns(
    ds: xr.Dataset, reference_date: Any, first_horizon: int | None, is_checked: bool
) -> dict[str, xr.Variable]:
    """The reference dates, horizons and last days, each on the dims of the times."""
    if "reference_date" in ds.coords:
        raise DataError("This prediction was read from a hub's table, and already has its dates.")
    if "time" not in ds.coords:
        raise DataError("Hub tables need a time coordinate of dates in the standard calendar.")
    if is_summed(ds, "single_time"):
        raise DataError(
            "This prediction was summed over time, and its labels do not tell the new periods. Sum "
            "with hhh4.aggregate(steps=...) instead."
        )
    time, periods = ds["time"], Periods.recorded(ds["time"])
    monthly = periods.step.kind == "months"
    resolution = "M8[M]" if monthly else "M8[s]"
    size = np.timedelta64(periods.step.size, "M" if monthly else "s")
    begins = _wall_clock(periods.starts).astype(resolution).reshape(time.shape)
    periods.warn_if_doubtful("the hub's dates")
    dims: tuple[Any, ...] = time.dims
    ahead = np.ones(time.shape, dtype=int)
    first = 1
    if "horizon" in ds.coords:
        ahead = ds["horizon"].variable.set_dims(time.sizes).values
    elif "origin" in ds.coords:
        origin = ds["origin"]
        origins = (
            _wall_clock(flat_index(origin))
            .astype(resolution)
            .reshape(origin.shape + (1,) * time.ndim)
        )
        labels = _wall_clock(periods.times).astype(resolution).reshape(time.shape)
        # Rounded up, because after aggregate() the origin can be less than a step before a label.
        dims, ahead = (*origin.dims, *dims), -((origins - labels) // size)
    elif "latest_time" in ds.coords:  # of a nowcast, which has horizon 0
        latest, labels = (
            _wall_clock(x).astype(resolution)
            for x in (flat_index(ds["latest_time"]), periods.times)
        )
        ahead = (begins - begins.min()) // size + 1
        first = int((labels.min() - latest.max()) // size)
    if first_horizon is not None:
        first = check_integer("first_horizon", first_horizon, -1000, DataError, 1000)
    horizon = ahead - 1 + first

    def last_day(steps_on: Any) -> np.ndarray:
        return ((begins + (1 + steps_on) * size).astype("M8[s]") - np.timedelta64(1, "s")).astype(
            "M8[D]"
        )

    reference = last_day(-horizon)
    if reference_date is not None:
        if np.unique(reference).size > 1:
            raise DataError(
                "reference_date fits a forecast from one origin. For several origins, use "
                "first_horizon alone."
            )
        date = as_date("reference_date", reference_date)
        by_dates = -((date.astype(resolution) - begins) // size)
        if first_horizon is None:
            horizon = by_dates
        elif is_checked:
            ends_a_period = bool((last_day(-by_dates) == date).all())
            _doubt_the_round(date, int(np.max(horizon - by_dates)), ends_a_period)
        reference = np.full(begins.shape, date)
    is_weekly = not monthly and size == np.timedelta64(7, "D")
    tells_period = np.ptp(horizon) or (horizon.all() and (reference == last_day(-horizon)).all())
    days = (last_day(0) - reference).astype(int) / np.where(horizon == 0, np.nan, horizon)
    if not tells_period and (not is_weekly or tells_other_than_weeks(days).any()):
        warn(
            "This table's one horizon does not tell the length of its period, which will be "
            "misread. Leave out first_horizon and reference_date, or write two horizons.",
            DataWarning,
        )
    columns = {"reference_date": reference, "horizon": horizon, "target_end_date": last_day(0)}
    return {name: xr.Variable(dims, np.broadcast_to(c, ahead.shape)) for name, c in columns.items()}


def _doubt_the_round(date: np.datetime64, excess: int, ends_a_period: bool) -> None:
    """`excess` is by how much the horizons exceed the periods from the date's to the target's.

    A round within a period may count from the last whole one, or from the last with data.
    """
    if not 0 <= excess <= (0 if ends_a_period else 2):
        warn(
            f"The forecast does not seem to be for the round of {date}: by their dates, its "
            f"targets are at horizons {abs(excess)} {'lower' if excess > 0 else 'higher'} than "
            "first_horizon says. Check that the data reach up to this round, or leave out "
            "first_horizon.",
            DataWarning,
        )
