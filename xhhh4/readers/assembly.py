"""From records to a Dataset on (time, unit), with any strata and releases."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import first_cell, without_constant_dims
from xhhh4.data.timeaxis import label
from xhhh4.errors import DataError, counted, listed
from xhhh4.readers import releases
from xhhh4.readers.layout import Layout
from xhhh4.readers.numbers import DASH, EMPTY
from xhhh4.readers.parts import Parts, added_up
from xhhh4.readers.records import Records
from xhhh4.readers.table import combined, repeats, rows_text
from xhhh4.runtime import map_blocks, require_memory, unit_blocks


class RepeatedRows(DataError):
    """Several rows fall into one cell. The caller adds advice."""

    def __init__(self, records: Records, key: np.ndarray) -> None:
        """Records with the same `key` are in one cell."""
        self.records, self.key = records, pd.factorize(key)[0]
        sizes = np.bincount(self.key)
        first = np.flatnonzero(self.key == self.key[np.argmax(sizes[self.key] > 1)])
        levels = records.dims["time"], records.dims["unit"]
        time, unit = (each.labels[each.codes[first[0]]] for each in levels)
        lines = records.table.lines[records.rows_of(first)]
        super().__init__(
            f"{counted(int((sizes > 1).sum()), 'cell')} have duplicate rows, first "
            f"{rows_text(lines)} (time={label(time)}, unit={unit!r})."
        )


def _as_integers(values: np.ndarray) -> np.ndarray:
    """In place: fresh memory of that size would take a tenth of the time of reading."""
    flat = values.reshape(-1)

    def convert(first: int, stop: int) -> None:
        for start in range(first, stop, 2**16):
            part = flat[start : min(start + 2**16, stop)]
            part.view(np.int64)[:] = part.astype(np.int64)

    map_blocks(convert, unit_blocks(flat.size, 1))
    return flat.view(np.int64).reshape(values.shape)


def _scatter(grid: np.ndarray, cell: np.ndarray, values: np.ndarray) -> None:
    """On all cores, since rows in no order make it wait for memory. No cell repeats."""

    def put(first: int, stop: int) -> None:
        grid.reshape(-1)[cell[first:stop].astype(np.intp)] = values[first:stop]

    map_blocks(put, unit_blocks(cell.size, 1))


class Grid:
    """Arrays are on the records' dims: time first, then any as_of and strata, and unit last."""

    def __init__(self, records: Records, layout: Layout) -> None:
        self.records, self.layout = records, layout
        self._absent = layout.absent or ("zero" if records.counts is None else None)
        self.doubts = list(records.doubts)
        self._has_negatives = False
        self._coords = {dim: np.asarray(levels.labels) for dim, levels in records.dims.items()}
        self._shape = tuple(labels.size for labels in self._coords.values())
        require_memory(
            24.0 * math.prod(self._shape),
            f"A table of {' x '.join(f'{n:,}' for n in self._shape)} cells on "
            f"{tuple(self._coords)}",
            "Check time= and unit=, or select rows with where=.",
        )
        first, *rest = (levels.codes for levels in records.dims.values())
        # Half the bytes to move, where the cells are few enough.
        self.cell: np.ndarray = first.astype(
            np.int32 if math.prod(self._shape) < 2**31 else np.int64
        )
        for size, codes in zip(self._shape[1:], rest):
            self.cell *= size
            self.cell += codes
        self._has_row = np.zeros(self._shape, dtype=bool)
        self._has_row.ravel()[self.cell] = True
        #: The same, without the empty rows that pad a release.
        self._given = self._has_row
        if "as_of" in self._coords and records.counts is not None:
            self._given = self._without_padding(records.counts)
        #: Sums that were released, but are missing for want of a part.
        self._voided: np.ndarray | bool = False
        #: The records that stand for all repeats of their row.
        self._firsts: np.ndarray | slice = slice(None)
        counts = self._settled(*self._counts())
        self._latest_counts, self._reported = counts, None
        if "as_of" in self._coords:
            self._latest_counts = releases.latest(counts, self._given, self._voided)
            self._reported = counts

    @property
    def counts(self) -> np.ndarray:
        """As last released, in the table's own periods."""
        return np.maximum(self._latest_counts, 0) if self._has_negatives else self._latest_counts

    def _without_padding(self, values: np.ndarray) -> np.ndarray:
        filled = np.zeros(self._shape, dtype=bool)
        filled.ravel()[self.cell[~np.isnan(values) & (values != EMPTY)]] = True
        within = releases.spans(filled)
        if self.layout.empty != "zero":
            return self._has_row & within
        positive = np.zeros(self._shape, dtype=bool)
        positive.ravel()[self.cell[values > 0]] = True
        lost = self._has_row & ~within & np.logical_or.accumulate(positive, 1)
        self.doubts += releases.erased(lost, self.place)
        return self._has_row

    def dataset(self) -> xr.Dataset:
        """Call it last, since it takes the memory of the counts."""
        records, latest, reported = self.records, self._latest_counts, self._reported
        variables = {name: self._covariate(name, v) for name, v in records.covariates.items()}
        dims, read_as = list(self._coords), records.read_as
        attrs = {} if records.times.label is None else {"label": records.times.label}
        if records.blocks is not None:
            latest, reported = self._coarser(latest, reported, variables)
            attrs = {"label": "start"}
        # Only now, since a correction may cancel within a longer period.
        if self._has_negatives:
            added = -int(latest[latest < 0].sum())
            read_as += f" Setting negative counts to 0 added {counted(added, 'case')}."
            for values in (latest, latest if reported is None else reported):
                values[values < 0] = 0
        observed = latest if np.isnan(latest).any() else _as_integers(latest)
        main = {"observed": xr.Variable([dim for dim in dims if dim != "as_of"], observed)}
        if reported is not None:
            main["reported"] = xr.Variable(dims, reported).transpose("as_of", ...)
        coords: dict[str, Any] = self._coords | {"time": ("time", self._coords["time"], attrs)}
        attrs = {"read_as": read_as, "layout": self.layout.to_json()}
        return xr.Dataset(main | variables, coords, attrs)

    def place(self, bad: np.ndarray) -> str:
        flat = np.asarray(bad.reshape(len(bad), -1, bad.shape[-1]).any(1))
        return first_cell(flat.T, self._coords["time"], self._coords["unit"])

    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts, and the cells with no row or a dash."""
        records, cell, given = self.records, self.cell, self._given
        values = records.counts
        if values is None:
            if self.layout.cumulative:
                raise DataError(
                    "A list of cases cannot be cumulative. Name the counts with count=."
                )
            return np.bincount(cell, minlength=given.size).reshape(self._shape) * 1.0, ~given
        key = combined(cell, *(levels.codes for levels in records.summed.values()))
        if repeats(key) if records.summed else np.count_nonzero(self._has_row) < cell.size:
            if self.layout.repeats != "sum":
                raise RepeatedRows(records, key)
            self._firsts, values = added_up(key, values, self.layout)
            cell = cell[self._firsts]
        dashes = np.zeros(self._shape, dtype=bool)
        # NaN fails this test too, so only complete tables skip what follows.
        if not values.min() > EMPTY:
            dashes.ravel()[cell[values == DASH]] = True
            if records.summed and self._absent != "zero":
                values = np.where(values == DASH, np.nan, values)
            values = self._with_empty_cells(values)
        if records.summed:
            return self._summed(values), ~given | (dashes & (self._absent is None))
        counts = np.zeros(self._shape)
        _scatter(counts, cell, values)
        counts[dashes] = 0
        return counts, ~given | dashes

    def _with_empty_cells(self, values: np.ndarray) -> np.ndarray:
        empty, meaning = values == EMPTY, self.layout.empty
        if meaning is None and self._absent == "zero" and empty.any():
            at = np.arange(self.cell.size)[self._firsts][empty]
            lines = self.records.table.lines[self.records.rows_of(at)]
            self.doubts.append(
                f"{counted(int(empty.sum()), 'empty cell')} ({rows_text(lines)}) stay missing, "
                "since absent= speaks of rows and dashes. Say what they mean with empty='zero' "
                "or empty='missing'."
            )
        # An empty running total did not fall to zero: it did not change.
        zero = DASH if self.layout.cumulative else 0
        return np.where(empty, zero if meaning == "zero" else np.nan, values)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        names, has_releases = self.records.summed, "as_of" in self._coords
        labels = [levels.codes[self._firsts] for levels in names.values()]
        parts = Parts(self.cell[self._firsts], labels, self._shape, has_releases)
        sums = parts.summed(values, self._absent == "zero", bool(self.layout.cumulative))
        short = sums.lacking & self._given
        if self._absent == "zero":
            self.doubts += releases.withdrawn(sums.withdrawn & self._given, self.place)
        elif self._absent == "missing":
            self._voided = sums.never_listed & self._given & ~np.isnan(sums.counts)
            sums.counts[sums.never_listed] = np.nan
            if has_releases:
                self.doubts += releases.voided(sums.counts, self._voided, self.place)
        elif short.any():
            earlier = " or as last released" * has_releases
            self.doubts.append(
                f"{counted(int(short.sum()), 'sum')} over {listed(names)} lack a row, first at "
                f"{self.place(short)}, which was taken as 0{earlier}. Say what an absent row "
                "means with absent='zero' or absent='missing'."
            )
        return sums.counts

    def _released(self) -> np.ndarray | bool:
        """The times from each release's first row to its last."""
        if "as_of" not in self._coords:
            return True
        since, until = releases.since_and_until(self._given)
        if self.records.counts is None:
            # A list of cases does not end earlier because its last case has moved or gone.
            until = np.logical_or.accumulate(until, 1)
            self.doubts += releases.later_beginnings(since, self._coords["as_of"])
        return since & until

    def _settled(self, counts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        layout, released = self.layout, self._released()
        zero = self._absent == "zero"
        may_lose_cases = self.records.counts is None and "as_of" in self._coords
        if not (layout.cumulative or may_lose_cases or gaps.any()) and counts.min() >= 0:
            return counts
        unchanged = (gaps & released & zero) | (counts == DASH)
        counts[gaps | unchanged] = np.nan
        if may_lose_cases:
            self.doubts += releases.fewer_cases(np.where(unchanged, 0, counts), self.place)
        elif "as_of" in self._coords:
            lost = releases.were_positive(counts) & unchanged & gaps
            self.doubts += releases.withdrawn(lost, self.place)
        if layout.cumulative:
            if "as_of" in self._coords:
                # A release that lists only recent or changed totals builds on the earlier ones.
                counts = releases.standing(counts, gaps & ~unchanged)
            counts = self._differenced(counts, unchanged)
        elif zero:
            counts[unchanged] = 0
        below = counts < 0
        if below.any() and layout.negative == "raise":
            fault = "The cumulative counts fall, giving" if layout.cumulative else "The table has"
            codes = np.unique(counts[below])
            fix = "Correct them, or set negative='zero'."
            if (
                not layout.cumulative
                and codes.size == 1
                and set(f"{-codes[0]:.0f}") in ({"9"}, {"1"})
            ):
                fix = (
                    f"If that is a code for missing, set na_values=[{codes[0]:.0f}]; else "
                    "negative='zero'."
                )
            raise DataError(
                f"{fault} {counted(int(below.sum()), 'negative count')}, first at "
                f"{self.place(below)}. {fix}"
            )
        self._has_negatives = bool(below.any())
        if self._absent is None and (gaps := gaps & released).any():
            earlier = ", unless an earlier release has them" * ("as_of" in self._coords)
            self.doubts.append(
                f"{counted(int(gaps.sum()), 'cell')} with no row or a dash, first at "
                f"{self.place(gaps)}, were left missing{earlier}. Say what an absent row means "
                "with absent='zero' or absent='missing'."
            )
        return counts

    def _differenced(self, totals: np.ndarray, unchanged: np.ndarray) -> np.ndarray:
        """After a missing total, the rise cannot be put to one time, and is missing too."""
        previous, started = np.zeros(totals.shape[1:]), np.zeros(totals.shape[1:], dtype=bool)
        new, lost, known = np.empty_like(totals), np.zeros_like(totals), previous
        for t, row in enumerate(totals):
            current = np.where(unchanged[t], previous, row)
            new[t] = np.where(unchanged[t], 0, current - previous)
            lost[t] = np.where(np.isnan(new[t]) & ~np.isnan(row), row - known, 0)
            started |= ~np.isnan(row)
            previous, known = np.where(started, current, 0), np.where(np.isnan(row), known, row)
        if (lost > 0).any():
            self.doubts.append(
                f"The totals rise by {counted(int(lost[lost > 0].sum()), 'case')} across missing "
                f"cells, first at {self.place(lost > 0)}. Those cases belong to no one time, and "
                "are left out. With empty='zero' and absent='zero' they count where the total "
                "next appears."
            )
        return new

    def _latest(self, values: np.ndarray) -> np.ndarray:
        return releases.latest(values, self._has_row) if "as_of" in self._coords else values

    def _coarser(
        self, counts: np.ndarray, reported: np.ndarray | None, covariates: dict[str, xr.Variable]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Counts are summed into the blocks, and covariates averaged in place."""
        blocks = self.records.blocks
        assert blocks is not None
        starts, keep = blocks.bounds[:-1], blocks.whole | (self._absent == "zero")
        if blocks.straddled:
            self.doubts.append(
                "Some periods lie in two of the longer ones, and count where most of their days do."
            )
        if not keep.any():
            raise DataError("The table covers no whole period of step=. Choose a shorter one.")
        if not blocks.whole.all():
            fate = "Their absent rows count as 0" if keep.all() else "They were left out"
            self.doubts.append(
                "The table covers only a part of the periods from "
                f"{listed(map(label, blocks.axis[~blocks.whole]))}. {fate}."
            )
        self._coords["time"] = blocks.axis[keep]
        for name, variable in covariates.items():
            if "time" in variable.dims:
                if variable.dtype.kind != "f":
                    raise DataError(
                        f"{name} is text that varies in time, and cannot be averaged over step=."
                    )
                means = (np.add.reduceat(variable.values, starts).T / np.diff(blocks.bounds)).T
                covariates[name] = xr.Variable(variable.dims, means[keep])
        if reported is not None:
            reported = releases.summed(reported, self._given, starts)[keep]
        return np.add.reduceat(counts, starts)[keep], reported

    def _covariate(self, name: str, values: np.ndarray) -> xr.Variable:
        if name in ("observed", "reported", *self._coords):
            raise DataError(f"A covariate cannot be named {name!r}. Rename the column.")
        numeric = values.dtype.kind == "f"
        grid = np.full(self._shape, np.nan if numeric else None, values.dtype)
        grid.ravel()[self.cell] = values
        clash = (grid.ravel()[self.cell] != values) & ~pd.isna(values)
        if clash.any():
            records = self.records
            lines = records.table.lines[records.rows_of(np.flatnonzero(clash))]
            raise DataError(
                f"{name} differs between rows of the same time and unit ({rows_text(lines)}), so "
                "it is no covariate of the counts. Leave it out, or keep those rows apart with "
                "strata=."
            )
        given = self._latest(np.where(self._has_row, 0.0, np.nan)) == 0
        grid = self._latest(grid)
        dims = [dim for dim in self._coords if dim != "as_of"]
        return without_constant_dims(
            grid if numeric else np.where(pd.isna(grid), "", grid), given, dims
        )
