"""Reading a table of counts."""

import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pandas as pd
import xarray as xr

from xhhh4.arguments import FilePath, Value
from xhhh4.errors import DataWarning, suggestion, warn
from xhhh4.readers.layout import Layout

if TYPE_CHECKING:
    from xhhh4.readers.reading import Reading

Weekday: TypeAlias = Literal[
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
]
Source: TypeAlias = FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame]


def read_counts(
    path_or_frame: Source,
    time: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | Literal[False] | None = None,
    count: str | Sequence[str] | Literal[False] | None = None,
    *,
    layout: Layout | str | None = None,
    covariates: str | Sequence[str] | Mapping[str, str] = (),
    where: Mapping[str, object] | None = None,
    step: Literal["day", "week", "month", "year"] | None = None,
    week_start: Weekday | None = None,
    absent: Literal["zero", "missing"] | None = None,
    cumulative: bool | None = None,
    negative: Literal["raise", "zero"] = "raise",
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
    strata: str | Sequence[str] | Mapping[str, str] | None = None,
    sum_over: str | Sequence[str] | None = None,
    as_of: str | None = None,
    na_values: Value | Sequence[Value] | None = None,
    empty: Literal["zero", "missing"] | None = None,
    year: int | None = None,
    label: Literal["start", "end"] | None = None,
    header: int | Sequence[int] | Literal[False] | None = None,
    time_format: str | Sequence[str] | None = None,
    as_of_format: str | Sequence[str] | None = None,
    season_start: int | None = None,
    repeats: Literal["raise", "sum"] | None = None,
    unusable: Literal["raise", "drop", "undated"] | None = None,
) -> xr.Dataset:
    """Read a long table, a wide table or a list of cases as `observed` on (time, unit).

    What the arguments do not say is guessed. A guess is silent only if no column that it left
    unused could change the result; otherwise a warning or an error shows the call for each rival.
    ``attrs["read_as"]`` says in words how the table was read, and ``attrs["layout"]`` is the JSON
    of its `Layout`. Unit codes stay text.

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
        The column of counts, a list of columns that are one unit or one time each, or False if each
        row is one case.
    layout
        A `Layout` or its JSON. Nothing is then guessed, and what does not fit is an error. Other
        arguments take the place of its fields.
    covariates
        Columns to bring along. Each lies on `time`, `unit` or both, as its values vary. A dict says
        for each whether it is "text" or a "number", or gives its decimal mark.
    where
        Keeps the rows with these values, as in ``{"age": "all", "country": ["AT", "DE"]}``.
    step
        "day", "week", "month" or "year": keeps only rows of that resolution, or sums finer rows or
        cases into such calendar periods.
    week_start
        "monday" for ISO weeks, the default, or "sunday" for MMWR weeks. With any weekday, week 1 is
        the one that holds 4 January, as in DHIS2.
    absent
        "zero" or "missing": what a row that is not there, or a dash, means. By default such cells
        are missing, with a warning; in a list of cases they are zero.
    cumulative
        Difference the counts. The first value counts as new. False silences the warning about
        counts that never fall.
    negative
        "raise", or "zero" to replace negative counts, as corrections of a total give. The counts
        then add up to more than that total, and ``attrs["read_as"]`` says by how much.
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
    header
        The row of column names, from 0 and counting blank rows. A list joins several rows with
        spaces. With False the names are "column 1" and so on.
    time_format
        A `strptime` pattern, or a list of them; ``"days since 1970-01-01"``; or ``"steps"``. ``%G``
        and ``%V`` are a week's year and number, and ``%q`` is a quarter. For several columns, give
        a directive for each.
    as_of_format
        The same, for the dates of releases.
    season_start
        The week or month with which each year of the table begins. Lower ones are in the next
        calendar year.
    repeats
        "sum" adds up the rows of one cell. By default, "raise", they are refused.
    unusable
        "drop" leaves out the rows without a time or unit, with a warning that counts them and their
        cases. "undated" does so only for an empty time, which is the default for a list of cases.
        Otherwise the default is "raise".

    Returns
    -------
    xarray.Dataset
        `observed` on (time, unit), with any strata, covariates and releases.

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"week": ["2024-W01", "2024-W02"] * 2, "area": list("aabb"), "cases": [3, 1, 0, 2]}
    ... )
    >>> xh.read_counts(table, time="week", unit="area", count="cases").observed.values.tolist()
    [[3, 0], [1, 2]]
    """
    arguments = {name: value for name, value in locals().items() if name in _DEFAULTS}
    if layout is not None and not isinstance(layout, Layout):
        layout = Layout.from_json(layout)
    reading = _read(path_or_frame, layout, arguments)
    _warn(reading.guesses + reading.findings, reading.ds)
    return reading.ds


_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(read_counts).parameters.items()
    if name not in ("path_or_frame", "layout")
}


def guess_layout(source: Source, **arguments: Any) -> Layout:
    """Return the `Layout` that `read_counts` would use.

    The table is read on trial, so a layout is returned only if it works. Guesses that have rivals
    give the same warning as they do in `read_counts`.

    Parameters
    ----------
    source
        A DataFrame, a file, or a list of them.
    **arguments
        Those of `read_counts`, but for `layout`. What they say is not guessed.

    Returns
    -------
    Layout
        Check it, and keep its JSON for ``read_counts(layout=...)``.

    Examples
    --------
    >>> table = pd.DataFrame({"week": ["2024-W01", "2024-W02"], "cases": [3, 1]})
    >>> xh.guess_layout(table).time_format
    ('%G-W%V',)
    """
    if unknown := [name for name in arguments if name not in _DEFAULTS]:
        raise TypeError(
            f"guess_layout has no argument {unknown[0]!r}. {suggestion(unknown[0], _DEFAULTS)}"
        )
    reading = _read(source, None, arguments)
    _warn(reading.guesses, reading.ds)
    return reading.layout


def _read(source: Source, layout: Layout | None, arguments: dict[str, Any]) -> "Reading":
    # It loads Arrow's compute functions, which `import xhhh4` should not wait for.
    from xhhh4.readers.reading import read

    def is_given(name: str, value: Any) -> bool:
        default = _DEFAULTS[name]
        return value is not None and not (type(value) is type(default) and value == default)

    return read(source, layout, {name: x for name, x in arguments.items() if is_given(name, x)})


def _warn(messages: list[str], ds: xr.Dataset) -> None:
    for k, message in enumerate(messages, 1):
        warn(f"{message} {ds.attrs['read_as']}" if k == len(messages) else message, DataWarning)
