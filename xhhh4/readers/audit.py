"""What looks wrong in counts that could be read: each function yields sentences for the user."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from xhhh4.data.schema import folded
from xhhh4.data.timeaxis import label
from xhhh4.errors import counted, listed
from xhhh4.readers.assembly import Grid
from xhhh4.readers.formats import without_note
from xhhh4.readers.records import Levels, Records
from xhhh4.readers.subtotals import subtotals
from xhhh4.readers.table import combined, follows

_PERIOD = re.compile(r"(19|20)\d\d\b.*")
#: Of a column whose rows are added up, for which subtotals are looked for.
_MOST_LEVELS = 200

# By chance, new counts rise this often without falling in about one table of 5,000; and one series
# among thousands does not manage the second number.
_RISES_IN_ALL, _RISES_IN_ONE = 6, 15
# Running totals are corrected downwards now and then.
_SHARE_OF_CORRECTIONS = 0.04


def audit(grid: Grid, wholes: Collection[str] = (), named_running: bool = False) -> Iterator[str]:
    """A proposal may know of labels that name `wholes`, and of counts that are `named_running`."""
    records, counts = grid.records, grid.counts
    yield from remarks(records)
    gaps = np.diff(np.unique(records.times.places[records.times.places >= 0]))
    if gaps.size > 2 and (stride := np.gcd.reduce(gaps)) > 1 and not grid.layout.step:
        yield f"Only one in {stride} periods has rows. Check the times, or the Layout's spacing."
    known = np.nan_to_num(counts) if np.isnan(counts).any() else counts
    dims = [dim for dim in records.dims if dim != "as_of"]
    for axis, dim in list(enumerate(dims))[1:]:
        levels, what = records.dims[dim], "unit" if dim == "unit" else "stratum"
        labels, cells = list(levels.labels), np.moveaxis(known, axis, -1)
        order = pd.unique(levels.codes[: 20 * len(labels)])
        order = order if order.size == len(labels) else np.arange(len(labels))
        yield from totals(cells.reshape(-1, len(labels)), labels, order, what, wholes)
        yield from spelt_twice(labels, what)
    for name, levels in (records.summed | _among_repeats(grid)).items():
        if records.counts is not None and len(labels := list(levels.labels)) <= _MOST_LEVELS:
            others = (s.codes for other, s in records.summed.items() if other != name)
            cell = pd.factorize(combined(grid.cell, *others))[0]
            cells = np.zeros((int(cell.max()) + 1, len(labels)))
            np.add.at(cells, (cell, levels.codes), np.where(records.counts > 0, records.counts, 0))
            yield from totals(cells, labels, pd.unique(levels.codes), name, wholes)
    if grid.layout.cumulative and records.counts is not None:
        yield from vanished_totals(records, records.counts)
    if grid.layout.cumulative is None and records.counts is not None:
        units = np.broadcast_to(records.dims["unit"].labels, counts.shape[1:]).ravel().tolist()
        series = counts.reshape(len(counts), -1)
        yield from running_totals(series, records.times.axis, units, named_running)


def _among_repeats(grid: Grid) -> dict[str, Levels]:
    """The unread columns over which `repeats` adds up, if their labels recur from cell to cell."""
    records, found = grid.records, dict[str, Levels]()
    if grid.layout.repeats != "sum":
        return found
    rows, cells = records.rows_of(np.arange(grid.cell.size)), pd.unique(grid.cell).size
    for column in records.others:
        codes, labels = column.factors
        if len(labels) * cells <= 10 * rows.size and not follows(codes[rows], grid.cell):
            found[column.key] = Levels(codes[rows], labels)
    return found


def remarks(records: Records) -> Iterator[str]:
    """Notes and marks beside periods, also in a column of them that was not used."""
    spare = (c for c in records.others if c.sample and c.mostly(_PERIOD.fullmatch))
    texts = [*records.periods, *(text for column in spare for text in column.factors[1])]
    if noted := [text for text in dict.fromkeys(texts) if _has_note(text)]:
        yield f"The periods {listed(noted, 10)} have a remark. Their counts may be incomplete."


def _has_note(text: str) -> bool:
    return without_note(text) != unicodedata.normalize("NFKC", text)


def running_totals(
    counts: np.ndarray, times: np.ndarray, units: Sequence[str], named: bool
) -> Iterator[str]:
    """`counts` are on (time, unit)."""
    advice = "If these are running totals, set cumulative=True; if not, cumulative=False."
    if len(counts) < 2:
        return
    rises, falls = counts[1:] > counts[:-1], counts[1:] < counts[:-1]
    if times.dtype.kind == "M":
        # Totals for the year so far begin anew in January.
        years = (times + np.timedelta64(3, "D")).astype("M8[Y]")
        if len(times) > 3 * np.unique(years).size and falls[years[1:] != years[:-1]].any():
            falls[years[1:] != years[:-1]] = False
            advice += " Totals that begin anew each year are read a year at a time."
    up, down = np.count_nonzero(rises, 0), np.count_nonzero(falls, 0)
    enough = named or (len(counts) > 3 and up.sum() >= _RISES_IN_ALL)
    if enough and down.sum() <= (0.2 if named else _SHARE_OF_CORRECTIONS) * up.sum():
        yield f"The counts {'hardly ever' if down.any() else 'never'} fall. {advice}"
    elif (steady := np.flatnonzero((up >= _RISES_IN_ONE) & (down == 0))).size:
        yield f"The counts of {listed(units[k] for k in steady.tolist())} never fall. {advice}"


def vanished_totals(records: Records, counts: np.ndarray) -> Iterator[str]:
    """When an agency merges a row into others, its cases so far count a second time."""
    layers = [x for d, x in records.dims.items() if d not in ("time", "as_of")][::-1]
    layers += records.summed.values()
    series, kinds = pd.factorize(combined(*(levels.codes for levels in layers)))
    times, filled = records.dims["time"].codes, np.flatnonzero(counts >= 0)
    last = np.full(len(kinds), -1)
    np.maximum.at(last, series[filled], times[filled])
    is_last = (times == last[series]) & (times < last.max()) & (counts > 0)
    if ends := list({series[k]: k for k in np.flatnonzero(is_last)}.values()):
        rows = listed(", ".join(x.labels[x.codes[k]] for x in layers) for k in ends)
        yield (
            f"The running totals of {rows} vanish, first after "
            f"{label(records.times.axis[times[ends].min()])}. If their "
            f"{counted(int(counts[ends].sum()), 'case')} moved to other rows, they count twice."
        )


def totals(
    counts: np.ndarray, labels: Sequence[str], order: np.ndarray, what: str, wholes: Collection[str]
) -> Iterator[str]:
    """`counts` are on (cell, label), without NaN; `order` is that of the labels in the file."""
    found = subtotals(counts, order)
    if len(labels) > 1:
        named = [k for k, text in enumerate(labels) if text in wholes]
        sizes = counts.sum(0) if named else np.empty(0)
        found = {k: [] for k in named if sizes[k] >= np.median(sizes) and sizes[k] > 0} | found
    if not found:
        return

    def of(parts: list[int]) -> str:
        is_all = len(parts) in (0, len(labels) - 1)
        return "the others" if is_all else listed((labels[k] for k in parts), 3)

    sums = [f"{labels[k]!r} is the sum of {of(p)}" for k, p in found.items() if len(p) != 1]
    sums += [f"{labels[k]!r} equals {of(p)}" for k, p in found.items() if len(p) == 1]
    fix = f"Drop such totals with ds.drop_sel(unit={[labels[k] for k in found]})."
    fix = fix if what == "unit" else f"Leave out {[labels[k] for k in found]} with where=."
    more = f"; and so for {len(sums) - 20} more" * (len(sums) > 20)
    either = " Of two that are equal, drop the group." * any(len(p) == 1 for p in found.values())
    yield f"The {what} {'; '.join(sums[:20])}{more}. Their cases count twice. {fix}{either}"


def spelt_twice(labels: Sequence[str], what: str) -> Iterator[str]:
    groups: dict[str, list[str]] = {}
    for text in labels:
        # What stands in brackets tells places apart, as in Frankfurt (Oder).
        bare = text if text.endswith((")", "\uff09")) else without_note(text)
        form = bare if bare.isdecimal() else folded(bare)
        groups.setdefault(form.lstrip("0") or "0" if form.isdecimal() else form, []).append(text)
    twins = [group for group in groups.values() if len(group) > 1]
    if twins:
        shown = "; ".join(" and ".join(map(repr, group)) for group in twins[:5])
        yield f"Labels that may be one {what} were kept apart: {shown}. If so, spell them alike."
