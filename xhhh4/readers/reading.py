"""The three steps of `read_counts`: propose a layout, read with it, and audit the result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xhhh4.errors import DataError, check_choice
from xhhh4.readers import rows
from xhhh4.readers.assembly import Grid, RepeatedRows
from xhhh4.readers.audit import audit
from xhhh4.readers.layout import Layout, with_arguments
from xhhh4.readers.numbers import Fractions
from xhhh4.readers.proposing import advice
from xhhh4.readers.proposing.draft import Draft
from xhhh4.readers.proposing.proposal import propose
from xhhh4.readers.records import read_records
from xhhh4.readers.sources import open_table


@dataclass(frozen=True)
class Reading:
    ds: xr.Dataset
    layout: Layout
    #: What the user should hear of the guesses, and of the counts.
    guesses: list[str]
    findings: list[str]


def read(source: Any, layout: Layout | None, arguments: dict[str, Any]) -> Reading:
    """`arguments` are those of `read_counts` that were given."""
    dayfirst = arguments.pop("dayfirst", None)
    check_choice("dayfirst", dayfirst, (True, False, None), DataError)
    if layout and dayfirst is not None:
        raise DataError("dayfirst= only guides a guess. With a Layout, give time_format=.")
    said = {*arguments, *["kinds of covariates"] * isinstance(arguments.get("covariates"), Mapping)}
    draft = Draft(with_arguments(layout or Layout(), arguments), frozenset(said), dayfirst)
    try:
        if layout is None:
            table = propose(source, draft)
        else:
            table = rows.selected(open_table(source, draft.layout), draft.layout)
        records = read_records(table, draft.layout)
        grid = Grid(records, draft.layout)
        if layout is None:
            draft.doubts += advice.mixed_indicators(records, draft.layout)
            found = list(audit(grid, advice.named_wholes(records), advice.named_running(records)))
        else:
            found = list(audit(grid))
        ds = grid.dataset()
    except DataError as error:
        raise DataError(_explained(error, draft)) from error.__cause__
    guesses = [" ".join(draft.rivals.values())] * bool(draft.rivals) + draft.doubts
    return Reading(ds, draft.layout, guesses, grid.doubts + found)


def _explained(error: DataError, draft: Draft) -> str:
    """The refusal with advice, and with the rivals of the guesses that led to it."""
    fix = read_as = ""
    if isinstance(error, RepeatedRows):
        fix = advice.on_repeated_rows(error.records, error.key, draft)
        read_as = error.records.read_as
    elif isinstance(error, Fractions):
        fix = advice.on_fractions(error.table, error.rows)
    return " ".join(filter(None, [str(error), *draft.rivals.values(), fix, draft.hint, read_as]))
