"""The rows of a design that has deferred series, made for some units at a time."""

from collections.abc import Mapping

import numpy as np

from xhhh4.kernels.rates import Basis
from xhhh4.terms.base.lag_sums import Deferred

# A fit keeps this much between its passes, and makes the rest anew in each.
_KEPT_BYTES = 256_000_000


def basis_for(
    basis: Basis, deferred: Mapping[int, Deferred], first: int, last: int, times: slice
) -> Basis:
    """A basis with all rows of the units first:last. Its times count from the first of `times`."""
    places = np.concatenate([np.column_stack([basis.first, basis.stride]), basis.exposure_row])
    rows, count, moved = [], 0, {}
    for old, stride in sorted({(0, 0), *map(tuple, places.tolist())}):
        rows.append(basis.rows[old + stride * first : old + stride * (last - 1) + 1, times])
        moved[old], count = count - stride * first, count + len(rows[-1])
    places[:, 0] = [moved[old] for old in places[:, 0].tolist()]
    distinct = dict.fromkeys(series.sums for series in deferred.values())
    made = {sums: sums.rows(slice(first, last), times) for sums in distinct}
    for slot, series in deferred.items():
        rows.append(made[series.sums][series.column])
        places[slot], count = (count - first, 1), count + last - first
    slots = basis.first.size
    return basis._replace(
        rows=np.ascontiguousarray(np.concatenate(rows)),
        first=places[:slots, 0].copy(),
        stride=places[:slots, 1].copy(),
        exposure_row=places[slots:],
    )


class BlockBases:
    """The basis of each block of units over all times, for the many passes of a fit."""

    def __init__(self, basis: Basis, deferred: Mapping[int, Deferred]) -> None:
        self._basis, self._deferred = basis, deferred
        self._kept: dict[int, Basis] = {}

    def of(self, first: int, last: int) -> Basis:
        if not self._deferred:
            return self._basis
        if first in self._kept:
            return self._kept[first]
        made = basis_for(self._basis, self._deferred, first, last, slice(None))
        if made.rows.nbytes * last / (last - first) <= _KEPT_BYTES:
            self._kept[first] = made
        return made
