"""The distinct positive counts, so that the gamma functions of each are computed once."""

import numpy as np

from xhhh4.design.design import Design

#: Counts, how often each occurs, and the group of overdispersion in which it does.
Histogram = tuple[np.ndarray, np.ndarray, np.ndarray]

# A tally takes several times the memory of its cells.
_CELLS_AT_ONCE = 1_000_000


def count_histogram(design: Design, used: np.ndarray) -> Histogram:
    counts, parameters = design.transmission.counts, design.parameters
    is_grouped = parameters.overdisp.stop - parameters.overdisp.start > 1
    group = parameters.overdisp_group if is_grouped else None
    units = max(1, _CELLS_AT_ONCE // used.shape[1])
    if units >= len(used):
        return tally(counts, used, group)
    slabs = (slice(first, first + units) for first in range(0, len(used), units))
    parts = (tally(counts[at], used[at], None if group is None else group[at]) for at in slabs)
    values, repeats, groups = map(np.concatenate, zip(*parts))
    return values, repeats, groups


def tally(counts: np.ndarray, used: np.ndarray, group: np.ndarray | None) -> Histogram:
    cells = used & (counts > 0)
    values = counts[cells]
    groups = 0 if group is None else np.repeat(group, np.count_nonzero(cells, axis=1))
    width = int(np.maximum.reduce(values, initial=0)) + 1
    span = width * (1 if group is None else int(group.max()) + 1)
    if span > 2**62:
        return values, np.ones(values.size), np.zeros(values.size, dtype=np.int64) + groups
    keys = values.astype(np.int64) + groups * width
    if span <= 4 * values.size + 1000:
        repeats = np.bincount(keys)
        keys = repeats.nonzero()[0]
        repeats = repeats[keys]
    else:
        keys, repeats = np.unique(keys, return_counts=True)
    groups, keys = np.divmod(keys, width)
    return keys.astype(float), repeats.astype(float), groups
