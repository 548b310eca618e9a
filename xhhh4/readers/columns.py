"""The columns of a table, by the roles that a layout gives them."""

from xhhh4.errors import DataError, listed
from xhhh4.readers.layout import Layout, Names
from xhhh4.readers.sources import lacks_columns
from xhhh4.readers.table import Column, Table


def layers(table: Table, layout: Layout) -> list[Column]:
    """The columns that, besides time and unit, tell rows apart."""
    return [
        *table.named(dict(layout.strata).values(), "strata"),
        *table.named(layout.sum_over, "sum_over"),
        *table.named([] if layout.as_of is None else [layout.as_of], "as_of"),
    ]


def unclaimed(table: Table, layout: Layout) -> list[Column]:
    """The columns to which the layout gives no role by name."""
    claimed = {*layers(table, layout), *table.named(dict(layout.covariates), "covariates")}
    for role in ("time", "unit", "count"):
        claimed.update(table.named(getattr(layout, role), role))
    return [column for column in table.columns if column not in claimed]


def count_columns(table: Table, layout: Layout) -> list[Column]:
    if layout.count or layout.shape in ("long", "cases"):
        return table.named(layout.count, "count")
    ignored = {key.casefold() for key in layout.ignored or ()}
    return [c for c in unclaimed(table, layout) if c.key.casefold() not in ignored]


def unused(table: Table, layout: Layout) -> list[Column]:
    counts = set(count_columns(table, layout))
    return [column for column in unclaimed(table, layout) if column not in counts]


def check_columns(table: Table, layout: Layout, doubts: list[str]) -> None:
    shape, counts = layout.shape, count_columns(table, layout)
    if shape == "wide" and layout.unit:
        raise DataError("Several count= columns are the units of a wide table. Leave out unit=.")
    is_counted = {"long": len(counts) == 1, "cases": not counts}.get(shape, bool(counts))
    if not is_counted or bool(layout.time) == (shape == "across"):
        raise DataError(
            f"time={list(layout.time)} and count={[c.key for c in counts[:5]]} do not fit a "
            f"Layout of shape={shape!r}. Name these columns, or choose another shape."
        )
    others = unused(table, layout)
    optional = {c.name for c in (*others, *(counts if shape != "long" else ()))}
    for name in table.lacking.keys() - optional:
        raise lacks_columns(table.lacking[name], [name])
    known = {key.casefold() for key in (*(layout.ignored or ()), *dict(layout.where))}
    new = [c.key for c in others if c.key.casefold() not in known]
    if new and layout.ignored is not None:
        doubts.append(
            f"The table has the new columns {listed(new)}, which were not read. If they change "
            "nothing, add them to the Layout's `ignored`."
        )
    if shape == "wide" and not layout.count:
        _check_units(table, counts, layout.ignored or (), doubts)


def _check_units(table: Table, units: list[Column], ignored: Names, doubts: list[str]) -> None:
    """Any column that a wide layout does not name is a unit, also one that was only renamed."""
    if nameless := [column for column in units if not column.name]:
        raise DataError(
            f"Column {table.columns.index(nameless[0]) + 1} has no name, so it is no unit. Name "
            f"it, or add {nameless[0].key!r} to the Layout's `ignored`."
        )
    present = {column.key.casefold() for column in table.columns}
    if gone := [key for key in ignored if key.casefold() not in present]:
        doubts.append(
            f"The table no longer has the columns {listed(gone)}. If they were renamed, they now "
            "count as units. Correct the Layout's `ignored`."
        )
