"""Which span of time a label stands for.

A label names the first day of its period, unless `time.attrs["label"]` is "end". Without that
attribute, weekly Saturdays are ends; the last days of months always are. Months are calendar
months, whichever of their days names them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.timeaxis import Step
from xhhh4.errors import DataError, DataWarning, warn

_DAY, _WEEK = 86400, 7 * 86400
_MONDAY, _SATURDAY = 0, 5


@dataclass(frozen=True, eq=False)
class Periods:
    #: The labels, in any order.
    times: pd.Index
    step: Step
    #: The attribute `label`.
    stated: str | None

    def __post_init__(self) -> None:
        if self.stated not in (None, "start", "end"):
            raise DataError(
                f"time.attrs['label'] is {self.stated!r}, but must be 'start' or 'end'."
            )

    @classmethod
    def of(cls, time: xr.DataArray) -> "Periods":
        """Of the data's time axis."""
        times = time.to_index()
        step = timeaxis.infer_step(times) if len(times) > 1 else timeaxis.recorded_step(time)
        return cls(times, step, time.attrs.get("label"))

    @classmethod
    def recorded(cls, time: xr.DataArray) -> "Periods":
        """Of a prediction's times, which may have any dims and gaps; they are flattened."""
        return cls(timeaxis.flat_index(time), timeaxis.recorded_step(time), time.attrs.get("label"))

    @property
    def _weekday(self) -> int | None:
        weekly = self.step.kind == "seconds" and self.step.size % _WEEK == 0
        return (
            self.times[0].weekday() if weekly and isinstance(self.times, pd.DatetimeIndex) else None
        )

    @property
    def by_ends(self) -> bool:
        dates: Any = self.times
        # No quarter begins on a month's last day: there, "start" was left over by resampling.
        if self.step.kind == "months" and np.array_equal(dates.day, dates.days_in_month):
            return True
        return self.stated == "end" if self.stated else self._weekday == _SATURDAY

    @property
    def is_doubtful(self) -> bool:
        """Sundays begin MMWR weeks and end ISO weeks, and other days follow no convention."""
        return self.stated is None and self._weekday not in (None, _MONDAY, _SATURDAY)

    def warn_if_doubtful(self, purpose: str) -> None:
        if self.is_doubtful:
            warn(
                f"The times are {self.times[0].day_name()}s, which may begin or end their weeks. "
                f"For {purpose} they were taken to begin them. Say which with "
                "ds.time.attrs['label'] = 'start' or 'end', or read_counts(label=...).",
                DataWarning,
            )

    @property
    def starts(self) -> pd.Index:
        """When each period begins."""
        step, back = self.step, self.by_ends
        if step.kind == "months":
            earlier = Step("months", step.size - 1)
            firsts = (time.replace(day=1, hour=0, minute=0, second=0) for time in self.times)
            return self._index(timeaxis.moved(first, earlier, -back) for first in firsts)
        # A last day is over at the next midnight. Within a day, a label is the very moment.
        last = 1 if step.kind == "integer" else _DAY * (step.size % _DAY == 0)
        earlier = replace(step, size=step.size - last)
        return (
            self._index(timeaxis.moved(t, earlier, -1) for t in self.times) if back else self.times
        )

    @property
    def stops(self) -> pd.Index:
        """When each is over."""
        step = replace(self.step, month_end=False)
        return self._index(timeaxis.moved(start, step, 1) for start in self.starts)

    @property
    def edges(self) -> pd.Index:
        """Of consecutive periods: their starts, and the last one's stop."""
        return timeaxis.extend(self.starts, replace(self.step, month_end=False), 1)

    def _index(self, times: Any) -> pd.Index:
        return timeaxis.index_like(self.times, list(times))
