"""How dates and numbers are spaced, judged by what most of them do."""

import numpy as np


def mode(values: np.ndarray) -> int:
    distinct, repeats = np.unique(values, return_counts=True)
    return int(distinct[repeats.argmax()])


def resolution(days: np.ndarray) -> str:
    """Of bare dates, by what most of them do, so that the others can be reported."""
    if days.size < 2:
        return "day"
    gaps = np.diff(days)
    dates = days.astype("M8[D]")
    day = (dates - dates.astype("M8[M]")).astype(np.int64)
    at_end = (dates + 1).astype("M8[M]") != dates.astype("M8[M]")
    if np.median(gaps) >= 28 and max(at_end.mean(), np.mean(day == mode(day))) > 0.6:
        return "month"
    return "week" if mode(gaps) % 7 == 0 or np.mean(gaps % 7 == 0) > 0.5 else "day"


def even_stride(ticks: np.ndarray) -> int | None:
    """A step of several days, weeks or months, if most gaps are one and none breaks it."""
    gaps = np.diff(ticks)
    if gaps.size == 0:
        return None
    stride = int(np.gcd.reduce(gaps))
    even = np.mean(gaps == stride) > 0.5 and (gaps.size > 2 or stride == 12)
    return stride if stride > 1 and even else None
