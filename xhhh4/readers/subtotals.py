"""Finding the columns of counts that are sums of others."""

from collections.abc import Iterator

import numpy as np
import scipy

# Up to here, any subset is tried as the parts of a subtotal; up to the second, any run of units.
_MOST_FOR_SUBSETS, _MOST_FOR_RUNS = 300, 1500


def subtotals(counts: np.ndarray, order: np.ndarray) -> dict[int, list[int]]:
    """The parts of each column that is the sum of others. `order` is the columns' in the file.

    A column that equals another is a group of one, but only where there are larger groups too.
    """
    found: dict[int, list[int]] = {}
    left, rest = np.arange(counts.shape[1]), counts
    # The parts of a total stand side by side only once the subtotals between them are gone.
    while new := dict(_sums(rest, np.searchsorted(left, order[np.isin(order, left)]))):
        found |= {int(left[total]): left[parts].tolist() for total, parts in new.items()}
        left = np.delete(left, list(new))
        rest = counts[:, left]
    firsts: dict[bytes, int] = {}
    for k in order[np.isin(order, left)].tolist() if found else ():
        first = firsts.setdefault(counts[:, k].tobytes(), k)
        if first != k and _is_no_chance(counts[:, k], counts.shape[1]):
            found[k] = [first]
    return found


def _is_no_chance(total: np.ndarray, width: int) -> bool:
    """A count y agrees by chance about once in 1 + 2 sqrt(y) tries, and many sums were tried."""
    return bool(np.log2(1 + 2 * np.sqrt(total)).sum() > 3 * np.log2(width) + 10)


def _sums(counts: np.ndarray, order: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    """Columns that are the sum of at least two others, with those others."""
    width, sums = counts.shape[1], counts.sum(0)
    if width < 3:
        return
    largest = int(sums.argmax())
    # Agencies' totals also hold a few cases of unknown place.
    if np.abs(counts.sum(1) - 2 * counts[:, largest]).sum() < 0.01 * sums[largest]:
        yield largest, [k for k in range(width) if k != largest]
    found = dict(_runs(counts, order)) | dict(_runs(counts, np.arange(width)))
    if width <= min(_MOST_FOR_SUBSETS, len(counts)):
        found |= dict(_subsets(counts, sums))
    for total, parts in found.items():
        parts = [k for k in parts if sums[k] > 0]
        is_exact = len(parts) > 1 and np.array_equal(counts[:, parts].sum(1), counts[:, total])
        if is_exact and _is_no_chance(counts[:, total], width):
            yield total, parts


def _runs(counts: np.ndarray, order: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    """Candidates among the runs of neighbouring columns, found by one number per column."""
    # Whole weights keep the sums exact, and their spread makes a chance match rare.
    weights = np.random.default_rng(0).integers(1, 2**14, len(counts)).astype(float)
    marks = (weights @ counts)[order]
    ends = np.concatenate([[0], np.cumsum(marks)])
    for k in np.flatnonzero(marks > 0) if order.size <= _MOST_FOR_RUNS else ():
        stops = np.minimum(np.searchsorted(ends, ends + marks[k]), order.size)
        for first in np.flatnonzero(ends[stops] == ends + marks[k]):
            if np.count_nonzero(marks[first : stops[first]]) > 1:
                yield int(order[k]), order[first : stops[first]].tolist()
    if order.size > _MOST_FOR_RUNS:
        for edge, sign in ((ends[:-1], -1), (ends[1:], 1)):
            at = np.minimum(np.searchsorted(ends, edge + sign * marks), order.size)
            for k in np.flatnonzero((ends[at] == edge + sign * marks) & (marks > 0)):
                yield int(order[k]), order[at[k] : k].tolist() + order[k + 1 : at[k]].tolist()


def _subsets(counts: np.ndarray, sums: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    """Candidates among the columns that smaller ones explain, by a growing Cholesky factor."""
    gram = counts.T @ counts
    basis: list[int] = []
    root = np.zeros(gram.shape)
    for k in np.argsort(sums, kind="stable")[np.sort(sums) > 0].tolist():
        n = len(basis)
        row = (
            scipy.linalg.solve_triangular(root[:n, :n], gram[basis, k], lower=True)
            if n
            else np.empty(0)
        )
        rest = gram[k, k] - row @ row
        if rest > 1e-11 * gram[k, k]:
            root[n, :n], root[n, n] = row, np.sqrt(rest)
            basis.append(k)
        else:
            shares = scipy.linalg.solve_triangular(root[:n, :n].T, row)
            yield k, [j for j, share in zip(basis, shares) if share > 0.5]
