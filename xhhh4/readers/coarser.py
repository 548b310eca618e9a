"""Which calendar week, month or year each finer period belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xhhh4.data import timeaxis
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError
from xhhh4.readers.periods import TimeReader, Times


class Blocks(NamedTuple):
    """Period k of `axis` sums the finer ones bounds[k]:bounds[k + 1]."""

    axis: np.ndarray
    bounds: np.ndarray
    #: Whether the table reaches over the whole period.
    whole: np.ndarray
    #: Whether some finer period lies in two of them.
    straddled: bool


def blocks_of(times: Times, reader: TimeReader, step: str | None) -> Blocks | None:
    """None if the times already have that step."""
    if step is None or times.kind in (step, "integer"):
        return None
    index = pd.DatetimeIndex(times.axis)
    if len(index) < 2:
        raise DataError(f"One {times.kind} cannot be summed to step={step!r}. Leave out step=.")
    own = timeaxis.infer_step(index)
    # One more period at each end shows whether the first and the last block are whole.
    firsts = Periods(timeaxis.extend(index, own, 1), own, times.label).edges
    days = firsts.to_numpy().astype("M8[D]").astype(np.int64)
    days = np.concatenate([[2 * days[0] - days[1]], days])
    # A week belongs where most of its days do, as in the ISO year.
    block = reader.floor((days[:-1] + days[1:] - 1) // 2, step)
    starts, bounds = np.unique(block[1:-1], return_index=True)
    whole = (starts != block[0]) & (starts != block[-1])
    straddled = (reader.floor(days[1:-2], step) != reader.floor(days[2:-1] - 1, step)).any()
    axis = starts.astype("M8[D]").astype("M8[ns]")
    return Blocks(axis, np.append(bounds, len(index)), whole, bool(straddled))
