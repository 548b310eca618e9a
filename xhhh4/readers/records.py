"""Any layout of a table as one record per count: its time, its unit and its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xhhh4.errors import DataError, listed
from xhhh4.readers import rows
from xhhh4.readers.coarser import Blocks, blocks_of
from xhhh4.readers.columns import check_columns, count_columns, unused
from xhhh4.readers.layout import Layout
from xhhh4.readers.numbers import DASH, EMPTY, NO_COUNT, read_numbers, together
from xhhh4.readers.periods import NO_SUCH_WEEK, TimeReader, Times, Written, release_dates
from xhhh4.readers.table import Column, Table, looked_up, rows_text


@dataclass(frozen=True)
class Levels:
    """Each record's code, and what the codes stand for."""

    codes: np.ndarray
    labels: Sequence[str] | np.ndarray


@dataclass(frozen=True)
class Records:
    """Arrays have one entry per record."""

    table: Table
    #: Each record's row of the table, or None if record k comes from row k % rows.
    rows: np.ndarray | None
    times: Times
    #: How the times are to be summed, if at all.
    blocks: Blocks | None
    #: By dim: time, perhaps as_of and strata, and unit.
    dims: dict[str, Levels]
    #: By column, what is summed over.
    summed: dict[str, Levels]
    #: None where each record is one case.
    counts: np.ndarray | None
    count_names: list[str]
    covariates: dict[str, np.ndarray]
    #: The texts of the times, or of their parts.
    periods: list[str]
    #: The columns that are none of these, among which a stratum may hide.
    others: list[Column]
    read_as: str
    doubts: list[str]

    def rows_of(self, records: np.ndarray) -> np.ndarray:
        return (records if self.rows is None else self.rows[records]) % self.table.lines.size


def read_records(table: Table, layout: Layout) -> Records:
    """`table` has the rows that `rows.selected` keeps."""
    doubts: list[str] = []
    across, wide = layout.shape == "across", layout.shape == "wide"
    check_columns(table, layout, doubts)
    if not across:
        table = rows.without_decoration(table, layout, doubts)
    elif layout.notes:
        table = rows.without_countless(table, count_columns(table, layout), doubts)
    table = rows.without_unusable(table, layout, doubts)
    if across:
        dated = count_columns(table, layout)
        reader = TimeReader(Written.across(dated, table), layout)
        times = reader.read()
        counts = [column for column, k in zip(dated, times.places) if k != -1]
        texts = np.repeat(np.flatnonzero(times.places != -1), table.lines.size)
        places = times.places[texts]
    else:
        dated, time = table.named(layout.time, "time"), rows.time_column(table, layout)
        reader = TimeReader(Written.down(time, table), layout)
        times, texts = reader.read(), time.factors[0]
        in_order = np.array_equal(times.places, np.arange(times.places.size))
        places = texts if in_order else looked_up(times.places.astype(np.int32), texts)
        if (times.places == -1).any():
            if layout.shape == "cases":
                vague = reader.written.place(times.places == -1)
                doubts.append(f"Cases dated less precisely than step= ({vague}) were left out.")
            keep = places != -1
            table, places, texts = table.take(keep), places[keep], texts[keep]
        counts = count_columns(table, layout)
    units = table.named(layout.unit, "unit")
    repeat = max(len(counts), 1)

    def tiled(values: np.ndarray) -> np.ndarray:
        return values if repeat == 1 else np.tile(values, repeat)

    def levels(found: Levels) -> Levels:
        return replace(found, codes=tiled(found.codes))

    blocks = blocks_of(times, reader, layout.step)
    dims = {"time": Levels(tiled(places) if wide else places, times.axis)}
    if layout.as_of is not None:
        dims["as_of"] = levels(_releases(table, table.column(layout.as_of, "as_of"), layout))
    for dim, name in layout.strata:
        dims[dim] = levels(_labels(table, [table.column(name, "strata")]))
    dims["unit"] = _wide_units(counts, table.lines.size) if wide else levels(_labels(table, units))
    summed = table.named(layout.sum_over, "sum_over")
    records = Records(
        table=table,
        rows=None,
        times=times,
        blocks=blocks,
        dims=dims,
        summed={column.name: levels(Levels(*column.factors)) for column in summed},
        counts=read_numbers(together(counts), table, layout.decimal, True) if counts else None,
        count_names=[column.name for column in counts],
        covariates={
            name: tiled(_covariate(table, name, kind, layout)) for name, kind in layout.covariates
        },
        periods=[x for c in dated for x in ([c.name] if across else c.factors[1])],
        others=unused(table, layout),
        read_as=_described(layout, dated, counts, units, _kind_of_times(reader, times, blocks)),
        doubts=doubts,
    )
    return _without_padding(records, reader, tiled(texts) if wide else texts)


def _kind_of_times(reader: TimeReader, times: Times, blocks: Blocks | None) -> str:
    kind = f"{reader.weeks}{times.kind}s"
    if blocks is not None:
        return f"{kind}, summed to {reader.layout.step}s"
    if times.label and times.kind != "day":
        return f"{kind}, labelled by their {'last' if times.label == 'end' else 'first'} day"
    return kind


def _described(
    layout: Layout, dated: list[Column], counts: list[Column], units: list[Column], kind: str
) -> str:
    def quoted(columns: list[Column]) -> str:
        return listed(column.name for column in columns)

    shape = layout.shape
    by_shape = {"across": "counts under the times", "cases": "each row is one case"}
    without_units = "each of these is a unit" if shape == "wide" else "one series"
    parts = [
        by_shape.get(shape, f"counts from {quoted(counts)}"),
        f"units from {quoted(units)}" if units else without_units,
        f"times from {'the column names ' * (shape == 'across')}{quoted(dated)} ({kind})",
    ]
    further = {
        "strata from": dict(layout.strata).values(),
        "summed over": layout.sum_over,
        "releases from": [] if layout.as_of is None else [layout.as_of],
    }
    parts += [f"{words} {listed(names)}" for words, names in further.items() if names]
    return f"Read as: {'; '.join(parts)}."


def _without_padding(records: Records, reader: TimeReader, texts: np.ndarray) -> Records:
    """Drop the empty week 53 of a year that has none, and the cells that a file lacks."""
    counts = records.counts
    if counts is None:
        return records
    padding = counts == NO_COUNT
    if (records.times.places == NO_SUCH_WEEK).any():
        lacking = records.dims["time"].codes == NO_SUCH_WEEK
        filled = lacking & ~(np.isin(counts, (0, DASH, EMPTY, NO_COUNT)) | np.isnan(counts))
        if filled.any():
            raise reader.no_such_week(np.isin(np.arange(records.times.places.size), texts[filled]))
        padding |= lacking
    if not padding.any():
        return records
    kept = np.flatnonzero(~padding)
    dims, summed = (
        {name: replace(levels, codes=levels.codes[kept]) for name, levels in group.items()}
        for group in (records.dims, records.summed)
    )
    covariates = {name: values[kept] for name, values in records.covariates.items()}
    return replace(
        records, rows=kept, dims=dims, summed=summed, counts=counts[kept], covariates=covariates
    )


def _releases(table: Table, column: Column, layout: Layout) -> Levels:
    dates = release_dates(Written.down(column, table), layout)
    distinct, order = np.unique(dates, return_inverse=True)
    return Levels(looked_up(order, column.factors[0]), distinct)


def _wide_units(counts: list[Column], size: int) -> Levels:
    units = [column.name for column in counts]
    if len(set(units)) < len(units):
        twice = listed({name for name in units if units.count(name) > 1})
        raise DataError(f"Several columns are named {twice}. Rename them, or set header=.")
    return Levels(np.repeat(np.arange(len(units)), size), units)


def joined_labels(parts: list[str]) -> str:
    return ", ".join(filter(None, parts))


def _labels(table: Table, columns: list[Column]) -> Levels:
    if not columns:
        return Levels(np.zeros(table.lines.size, dtype=np.int32), ["total"])
    column = table.joined(columns, joined_labels)
    codes, labels = column.factors
    if labels[0] == "":
        raise DataError(
            f"{column.name or 'The unit'} is empty in {rows_text(table.lines[codes == 0])}. Fill "
            "it, leave such rows out with unusable='drop', or give unit= several columns. In a "
            "DataFrame, the code 'NA' survives only pandas.read_csv(..., keep_default_na=False)."
        )
    return Levels(codes, labels)


def _covariate(table: Table, name: str, kind: str, layout: Layout) -> np.ndarray:
    column = table.column(name, "covariates")
    if kind != "text":
        return read_numbers(column, table, layout.decimal if kind == "number" else kind, False)
    codes, labels = column.factors
    texts = ["" if text in column.missing_codes else text for text in labels]
    return np.array(texts, object)[codes]
