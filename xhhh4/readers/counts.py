"""Reading a table of counts."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xhhh4.errors import DataError, check_choice, check_integer


def read_counts(
    path_or_frame: str | os.PathLike[str] | pd.DataFrame | Sequence[Any],
    time: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | Literal[False] | None = None,
    count: str | Sequence[str] | Literal[False] | None = None,
    *,
    covariates: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    step: str | None = None,
    week_start: str | None = None,
    absent: str | None = None,
    cumulative: bool | None = None,
    negative: str = "raise",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
    strata: str | Sequence[str] | Mapping[str, str] | None = None,
    sum_over: str | Sequence[str] | None = None,
    as_of: str | None = None,
    na_values: Any = None,
    empty: str | None = None,
    year: int | None = None,
    label: str | None = None,
) -> xr.Dataset:
    """Read a long table, a wide table or a list of cases as `observed` on (time, unit).

    What has one reading is found unaided, and ``attrs["read_as"]`` says what that was. A reading
    with a rival gives a warning or an error that names the argument to set. Unit codes stay text.

    Parameters
    ----------
    path_or_frame
        A DataFrame; a CSV, TSV, Excel, Parquet, Stata or SPSS file, which may be in a zip or gzip
        archive; or a list of these in one layout.
    time
        The column of times, or a list such as ``["year", "week"]``.
    unit
        The column of unit labels, a list of columns to join, or False for a single series.
    count
        The column of counts, a list of columns that are one unit each, or False if each row is
        one case.
    covariates
        Columns to bring along. Each lies on `time`, `unit` or both, as its values vary.
    where
        Keeps the rows with these values, as in ``{"age": "all", "country": ["AT", "DE"]}``.
    step
        "day", "week", "month" or "year": keeps only rows of that resolution, or sums finer rows
        or cases into such calendar periods.
    week_start
        "monday" for ISO weeks, the default, or "sunday" for MMWR weeks.
    absent
        "zero" or "missing": what a row that is not there, or a dash, means. By default such cells
        are missing, with a warning; in a list of cases they are zero.
    cumulative
        Difference the counts. The first value counts as new. False silences the warning about
        counts that never fall.
    negative
        "raise", or "zero" to replace negative counts, as corrections of a total give. The
        counts then add up to more than that total, and ``attrs["read_as"]`` says by how much.
    dayfirst
        Whether 01/02/2024 is in February.
    decimal
        "." or ",", where it is not clear whether 1.234 is above a thousand.
    encoding, sep
        Of a text file.
    sheet
        Of a workbook: its name, or its position from 0.
    member
        Of a zip archive: the name of the table in it.
    strata
        Columns that become dims, ready for `stack_strata`; or ``{"age": "AGEGROUP"}`` to name them.
    sum_over
        Columns whose rows are added up.
    as_of
        The column of release dates. `observed` then has each cell as it was last released, and
        `reported` on (as_of, time, unit) has all releases.
    na_values
        Codes for a missing count or covariate, such as ``["X", -99]``.
    empty
        "zero" or "missing": what an empty cell means. Missing, except in SurvStat exports.
    year
        For weeks or months that come without one.
    label
        "start" or "end": which end of its period a plain date names.
    """
    # These load Arrow's compute functions, which `import xhhh4` should not wait for.
    from xhhh4.readers.assembly import Meanings, assemble
    from xhhh4.readers.periods import STEPS, TimeOptions
    from xhhh4.readers.proposing.roles import Named
    from xhhh4.readers.records import read_records
    from xhhh4.readers.sources import Opening, open_table

    for argument, value, options in (
        ("step", step, (*STEPS, None)),
        ("week_start", week_start, ("monday", "sunday", None)),
        ("absent", absent, ("zero", "missing", None)),
        ("cumulative", cumulative, (True, False, None)),
        ("empty", empty, ("zero", "missing", None)),
        ("label", label, ("start", "end", None)),
        ("negative", negative, ("raise", "zero")),
        ("dayfirst", dayfirst, (True, False, None)),
        ("decimal", decimal, (".", ",", None)),
    ):
        check_choice(argument, value, options, DataError)
    if year is not None:
        check_integer("year", year, 1700, DataError, 2200)
    if not isinstance(strata, Mapping):
        strata = {name: name for name in _as_list(strata)}
    if {"time", "unit", "as_of", "observed", "reported"} & set(strata):
        raise DataError(
            f"strata= cannot make dims named {list(strata)}. Name them, as in {{'age': 'AGE'}}."
        )
    table = open_table(path_or_frame, Opening(encoding, sep, sheet, member))
    if where is not None:
        table = table.where(where)
    if na_values is not None:
        table = table.with_missing_codes(na_values)
    if table.from_survstat:
        absent, empty = absent or "zero", empty or "zero"
    named = Named(time, unit, count, _as_list(covariates), dict(strata), _as_list(sum_over), as_of)
    times = TimeOptions(step, week_start, dayfirst, year, label)
    records = read_records(table, named, times, decimal)
    return assemble(records, Meanings(absent, empty, cumulative, negative))


def _as_list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
