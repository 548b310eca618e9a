"""Any layout of a table as one record per count: its time, its unit and its covariates."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xhhh4.errors import DataError, counted, listed
from xhhh4.readers.coarser import Blocks, blocks_of
from xhhh4.readers.numbers import (
    DASH,
    EMPTY,
    NO_COUNT,
    has_leading_zeros,
    holds_numbers,
    read_numbers,
)
from xhhh4.readers.periods import NO_SUCH_WEEK, TimeOptions, TimeReader, Times
from xhhh4.readers.proposing.roles import Chooser, Named
from xhhh4.readers.proposing.seasons import Order, seasons_as_years
from xhhh4.readers.proposing.spellings import month_number, without_note
from xhhh4.readers.proposing.vocabulary import names
from xhhh4.readers.rows import find_decoration, has_counts
from xhhh4.readers.table import (
    Column,
    Table,
    combined,
    joined,
    looked_up,
    one_after_another,
    rows_text,
)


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
    unit_names: list[str]
    covariates: dict[str, np.ndarray]
    #: The columns that are none of these, among which a stratum may hide.
    others: list[Column]
    read_as: str
    doubts: list[str]

    def rows_of(self, records: np.ndarray) -> np.ndarray:
        return (records if self.rows is None else self.rows[records]) % self.table.lines.size


def read_records(table: Table, named: Named, options: TimeOptions, decimal: str | None) -> Records:
    if not table.lines.size or not table.columns:
        raise DataError("The table has no rows.")
    chooser = Chooser(named)
    found, across = chooser.times(table, options.year is not None)
    at = [table.columns.index(column) for column in found]
    like_cases: Iterable[int] = ()
    if across:
        table = table.take(has_counts(table, at))
    else:
        is_decoration, like_cases = find_decoration(table, _joined_times(found, options.step))
        table = table.take(~is_decoration)
    if not table.lines.size:
        raise DataError(f"{found[0].name} holds no times. Choose another column with time=.")
    dated = [table.columns[k] for k in at]
    free, layers = named.unclaimed(table, dated), named.layers(table)
    time = None if across else _joined_times(dated, options.step)
    first = np.zeros(table.lines.size, np.int32) if time is None else time.factors[0]
    key = combined(first, *(column.distinct[0] for column in layers))
    counts = dated if across else list(chooser.counts(table, free, key))
    free = [column for column in free if column not in counts]
    wide = len(counts) > 1 and not across
    if wide and named.unit:
        raise DataError("Several count= columns are the units of a wide table. Leave out unit=.")
    units = [] if wide else list(chooser.units(table, free, key, not counts, across))
    doubts = [*table.doubts, *chooser.doubts]
    if not counts and (lines := list(like_cases)):
        doubts.append(
            f"What has no time ({rows_text(np.array(lines))}) was taken for a note, and "
            "not counted. If it is a case, correct its date."
        )
    if time is not None and len(dated) > 1:
        doubts += seasons_as_years([column.name for column in dated])

    if time is None:
        reader = TimeReader(
            "The header",
            [c.name for c in dated],
            options,
            lambda bad: f"column {at[int(bad.argmax())] + 1}",
        )
        times = reader.read()
        counts = [column for column, k in zip(counts, times.places) if k != -1]
        texts = np.repeat(np.flatnonzero(times.places != -1), table.lines.size)
        places = times.places[texts]
    else:
        reader, times, texts = _read_times(table, time, units, options, not counts, doubts)
        lookup = np.append(times.places, -1).astype(np.int32)
        in_order = np.array_equal(times.places, np.arange(times.places.size)) and texts is first
        places = texts if in_order else looked_up(lookup, texts)
        if (places == -1).any():
            rows = np.flatnonzero(places != -1)
            table, places, texts = table.take(places != -1), places[rows], texts[rows]
            counts, units, free = ([c.take(rows) for c in group] for group in (counts, units, free))
    repeat = max(len(counts), 1)

    def tiled(values: np.ndarray) -> np.ndarray:
        return values if repeat == 1 else np.tile(values, repeat)

    def levels(found: Levels) -> Levels:
        return replace(found, codes=tiled(found.codes))

    blocks = blocks_of(times, reader, options.step)
    dims = {"time": Levels(tiled(places) if wide else places, times.axis)}
    if named.as_of is not None:
        dims["as_of"] = levels(_releases(table, named.as_of, options))
    dims |= {
        dim: levels(_labels(table, [table.column(name, "strata")]))
        for dim, name in named.strata.items()
    }
    dims["unit"] = _wide_units(counts, table.lines.size) if wide else levels(_labels(table, units))
    records = Records(
        table=table,
        rows=None,
        times=times,
        blocks=blocks,
        dims=dims,
        summed={
            c.name: levels(Levels(*c.factors)) for c in table.named(named.sum_over, "sum_over")
        },
        counts=_counts(table, counts, decimal) if counts else None,
        count_names=[column.name for column in counts],
        unit_names=[column.name for column in units],
        covariates={name: tiled(_covariate(table, name, decimal)) for name in named.covariates},
        others=[column for column in free if column not in units],
        read_as=_described(
            named, dated, counts, units, across, reader, times, blocks and options.step
        ),
        doubts=doubts + reader.doubts,
    )
    return _without_padding(records, reader, tiled(texts) if wide else texts)


def _described(
    named: Named,
    dated: list[Column],
    counts: list[Column],
    units: list[Column],
    across: bool,
    reader: TimeReader,
    times: Times,
    summed_to: object,
) -> str:
    def quoted(columns: list[Column]) -> str:
        return listed(column.name for column in columns)

    kind = f"{reader.weeks}{times.kind}s" + (f", summed to {summed_to}s" if summed_to else "")
    if times.label and times.kind != "day" and not summed_to:
        kind += f", labelled by their {'last' if times.label == 'end' else 'first'} day"
    parts = [
        "counts under the times"
        if across
        else f"counts from {quoted(counts)}"
        if counts
        else "each row is one case",
        f"units from {quoted(units)}"
        if units
        else "each of these is a unit"
        if len(counts) > 1 and not across
        else "one series",
        f"times from {'the column names ' * across}{quoted(dated)} ({kind})",
    ]
    further = {
        "strata from": list(named.strata.values()),
        "summed over": named.sum_over,
        "releases from": named.as_of,
    }
    parts += [
        f"{words} {listed(np.atleast_1d(value))}" for words, value in further.items() if value
    ]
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
    rows = np.flatnonzero(~padding)
    dims, summed = (
        {name: replace(levels, codes=levels.codes[rows]) for name, levels in group.items()}
        for group in (records.dims, records.summed)
    )
    covariates = {name: values[rows] for name, values in records.covariates.items()}
    return replace(
        records, rows=rows, dims=dims, summed=summed, counts=counts[rows], covariates=covariates
    )


def _joined_times(columns: Sequence[Column], step: str | None) -> Column:
    """The year with its week, or with its month and perhaps day."""
    if len(columns) == 2 and names(columns[1].name, "year") and not names(columns[0].name, "year"):
        columns = columns[::-1]
    mark = ""
    if len(columns) == 2:
        said = [kind for kind in ("week", "month") if names(columns[1].name, kind)] or [step or ""]
        mark = {"week": "W", "month": "M"}.get(said[0], "")
        part = columns[1]
        if re.search("biweek|fortnight", part.name, re.IGNORECASE):
            raise DataError(f"{part.name} has no standard dates. Add a column of dates for time=.")
        if names(part.name, "part of a year") or part.mostly(lambda t: t[0] in "Qq"):
            mark = "Q"
        elif not mark and all(text.isdigit() and int(text) <= 12 for text in part.factors[1]):
            raise DataError(f"{part.name} may hold weeks or months. Set step='week' or 'month'.")

    def join(parts: list[str]) -> str:
        parts = [without_note(part) for part in parts]
        year, *rest = (re.sub(r"^[a-z]*\s*(\d+)(\.0)?$", r"\1", p, flags=re.I) for p in parts)
        if not any(rest):
            return "" if not year else f"{year} ?"
        return "-".join([year, mark + str(month_number(rest[0]) or rest[0]), *rest[1:]])

    return joined(columns, join)


def _read_times(
    table: Table,
    time: Column,
    units: list[Column],
    options: TimeOptions,
    of_cases: bool,
    doubts: list[str],
) -> tuple[TimeReader, Times, np.ndarray]:
    """Also each row's place among the reader's texts, past the last for an undated case."""
    codes, texts = time.factors
    undated = np.array([of_cases and text.lower() in ("", "na", "nan") for text in texts])
    if undated.all():
        raise DataError(f"{time.name} holds no times. Choose another column with time=.")
    if undated.any():
        lines = table.lines[undated[codes]]
        doubts.append(
            f"{counted(lines.size, 'case')} without {time.name} ({rows_text(lines)}) were left out."
        )
    dated = np.flatnonzero(~undated)

    def place(bad: np.ndarray) -> str:
        return rows_text(table.lines[np.isin(codes, dated[bad])])

    def order() -> Order:
        series, own = Order.of(_labels(table, units).codes, codes)
        return Order(series[~undated[own]], np.searchsorted(dated, own[~undated[own]]))

    name = time.name or "The time column"
    reader = TimeReader(name, [texts[k] for k in dated], options, place, order)
    times = reader.read(bins=of_cases)
    if of_cases and (times.places < 0).any():
        doubts.append(
            f"Cases dated less precisely than step= ({place(times.places < 0)}) were left out."
        )
    if np.array_equal(dated, np.arange(len(texts))):
        return reader, times, codes
    number = np.full(len(texts), dated.size, dtype=np.int32)
    number[dated] = np.arange(dated.size)
    return reader, times, looked_up(number, codes)


def _releases(table: Table, name: str, options: TimeOptions) -> Levels:
    column = table.column(name, "as_of")
    codes, texts = column.factors

    def place(bad: np.ndarray) -> str:
        return rows_text(table.lines[bad[codes]])

    plain = TimeOptions(None, options.week_start, options.dayfirst)
    dates, order = np.unique(
        TimeReader(column.name, texts, plain, place).dates(), return_inverse=True
    )
    return Levels(looked_up(order, codes), dates)


def _wide_units(counts: list[Column], rows: int) -> Levels:
    units = [column.name for column in counts]
    if len(set(units)) < len(units):
        twice = listed({name for name in units if units.count(name) > 1})
        raise DataError(f"Several columns are named {twice}. Rename, merge or drop them.")
    return Levels(np.repeat(np.arange(len(units)), rows), units)


def _labels(table: Table, columns: list[Column]) -> Levels:
    if not columns:
        return Levels(np.zeros(table.lines.size, dtype=np.int32), ["total"])
    column = joined(columns, lambda parts: ", ".join(filter(None, parts)))
    codes, labels = column.factors
    if labels[0] == "":
        raise DataError(
            f"{column.name or 'The unit'} is empty in {rows_text(table.lines[codes == 0])}. Fill "
            "it, choose rows with where=, or give unit= several columns. In a DataFrame, the code "
            "'NA' survives only pandas.read_csv(..., keep_default_na=False)."
        )
    return Levels(codes, labels)


def _counts(table: Table, columns: list[Column], decimal: str | None) -> np.ndarray:
    """Column after column. They are read together, since one decimal mark serves them all."""
    together = columns[0]
    if len(columns) > 1:
        cells = one_after_another(columns)
        typed = all(column.typed for column in columns)
        together = Column("The table", cells, typed, together.missing_codes)
    return read_numbers(together, table, decimal, whole=True)


def _covariate(table: Table, name: str, decimal: str | None) -> np.ndarray:
    column = table.column(name, "covariates")
    if holds_numbers(column) and not has_leading_zeros(column):
        return read_numbers(column, table, decimal, whole=False)
    codes, labels = column.factors
    return np.array(["" if text in column.missing_codes else text for text in labels], object)[
        codes
    ]
