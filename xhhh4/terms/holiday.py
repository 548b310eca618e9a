"""`holiday(day, steps)`: the periods that hold a holiday, and those after them."""

import calendar
import datetime
import re
from typing import Any

import numpy as np

from xhhh4.data import timeaxis
from xhhh4.data.periods import Periods
from xhhh4.errors import ModelError, check_integer
from xhhh4.terms.base.columns import MOST_COLUMNS, Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.frame import Frame
from xhhh4.terms.base.meaning import Piece
from xhhh4.terms.base.syntax import literal
from xhhh4.terms.base.term import Term


class Holiday(Term):
    functions = ("holiday",)

    def expand(self, context: Context) -> Expansion:
        given = self.arguments("day", "steps")
        steps = literal(given["steps"]) if "steps" in given else 1
        count = check_integer("holiday's steps", steps, maximum=MOST_COLUMNS)
        series = _series(context.frame, literal(given["day"]), count)
        names = [self.name] if count == 1 else [f"{self.name}[{k + 1}]" for k in range(count)]
        return Expansion([context.column(Piece(n), row[None]) for n, row in zip(names, series)])


def _series(frame: Frame, days: Any, steps: int) -> np.ndarray:
    """On (step, time): 1 in the period that holds one of the days, and in each of the next."""
    step = timeaxis.infer_step(frame.times)
    if step.kind == "integer":
        raise ModelError(
            "holiday() needs dates as times. Give them, or use a covariate of 0 and 1."
        )
    periods = Periods(frame.times, step, frame.label)
    periods.warn_if_doubtful("holiday()")
    # A holiday shortly before the data still reaches into them.
    earlier = [timeaxis.moved(frame.times[0], step, -k) for k in range(steps - 1, 0, -1)]
    times = timeaxis.index_like(frame.times, [*earlier, *frame.times])
    edges: Any = Periods(times, step, "end" if periods.by_ends else "start").edges
    # As numbers such as 20241225, dates compare alike in every calendar.
    keys = np.asarray(edges.year) * 10_000 + np.asarray(edges.month) * 100 + np.asarray(edges.day)
    years = range(keys[0] // 10_000, keys[-1] // 10_000 + 1)
    wanted = np.sort(
        [
            key
            for day in (days if isinstance(days, list | tuple) else [days])
            for key in _keys(day, years)
        ]
    )
    # A period shorter than a day holds the day on which it begins.
    stops = np.maximum(keys[1:], keys[:-1] + 1)
    holds = np.searchsorted(wanted, stops) > np.searchsorted(wanted, keys[:-1])
    return np.array([holds[steps - 1 - k :][: len(frame.times)] for k in range(steps)], dtype=float)


def _keys(day: Any, years: range) -> list[int]:
    from dateutil.easter import easter

    try:
        if str(day).lower() == "easter":
            dates = [easter(year) for year in years]
        elif re.fullmatch(r"\d\d-\d\d", day):
            leap = datetime.date.fromisoformat(f"2000-{day}")
            return [
                year * 10_000 + leap.month * 100 + leap.day
                for year in years
                if day != "02-29" or calendar.isleap(year)
            ]
        else:
            dates = [datetime.date.fromisoformat(day)]
    except (TypeError, ValueError):
        raise ModelError(
            f"holiday() does not know {day!r}. Give a month and day such as '12-25', 'easter', or "
            "a list of dates such as ['2024-11-28', '2025-11-27']."
        ) from None
    return [date.year * 10_000 + date.month * 100 + date.day for date in dates]
