"""All that decides how a table is read, as a value."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import pandas as pd

from xhhh4.errors import DataError, check_choice, check_integer, listed, suggestion
from xhhh4.readers.cells import as_cell, tidy

STEPS = ("day", "week", "month", "year")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
#: An encoding: UTF-8 where the bytes are valid as that, and Windows-1252 elsewhere.
WESTERN = "utf-8 or cp1252"

Names = tuple[str, ...]

_VERSION = 1
#: The fields that are written even if they have their default.
_ALWAYS = ("shape", "time_format")
_ROLES = ("time", "unit", "count")
_SPACING = re.compile(r"(?:([1-9]\d*) )?(day|week|month|quarter|year)s?")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "shape": ("long", "wide", "across", "cases"),
    "row_numbers": (True, False),
    "notes": (True, False),
    "unusable": ("raise", "drop", "undated"),
    "step": (*STEPS, None),
    "week_start": (*WEEKDAYS, None),
    "label": ("start", "end", None),
    "relabel": (True, False),
    "decimal": (".", ",", None),
    "absent": ("zero", "missing", None),
    "empty": ("zero", "missing", None),
    "cumulative": (True, False, None),
    "negative": ("raise", "zero"),
    "repeats": ("raise", "sum"),
}
_COVARIATES = ("number", "text", ".", ",")


@dataclass(frozen=True, kw_only=True)
class Opening:
    """How one file becomes rows under names."""

    member: str | None = None
    sheet: str | int | None = None
    encoding: str = "utf-8"
    sep: str = ","
    header: tuple[int, ...] = (0,)
    row_numbers: bool = False

    def __post_init__(self) -> None:
        header: Any = self.header
        rows = () if header is False else _as_tuple(header)
        self._set(header=tuple(sorted({check_integer("header", k, 0, DataError) for k in rows})))
        if not isinstance(self.encoding, str):
            raise DataError(f"encoding must be a name, such as 'cp1250', not {self.encoding!r}.")
        if not isinstance(self.sep, str) or len(self.sep) != 1:
            raise DataError(f"sep must be one character, such as ';', not {self.sep!r}.")

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, kw_only=True, repr=False)
class Layout(Opening):
    """All that decides how `read_counts` reads a table, and none of the table's data.

    Get one from `guess_layout`, check it, and keep its JSON. With ``read_counts(file, layout=...)``
    nothing is guessed: a longer file is read, and a changed one is refused. A field that is named
    like an argument of `read_counts` means the same. The others follow.

    Attributes
    ----------
    shape
        "long" for a row per time and unit, "wide" for a column per unit, "across" for a column
        per time, or "cases" for a row per case.
    ignored
        The columns that are not read. Unless `count` lists them, all others are the units of a
        wide table, or the times across it. Otherwise a new column gives a warning.
    totals
        The first words, in lower case, of rows that hold totals and are skipped.
    notes
        Whether rows without figures, above and below the data, are skipped.
    spacing
        The time from one row to the next, such as "week" or "3 months".
    relabel
        Whether weeks that the table dates by their last day are labelled by their first.
    row_numbers
        Whether each row begins with a number that the header leaves out, as R's `write.table` does.
    files
        For a list of files that differ in member, sheet, encoding, sep, header or row_numbers:
        these for each.

    Examples
    --------
    >>> layout = xh.Layout(time="date", unit="district", count="cases", spacing="week")
    >>> xh.Layout.from_json(layout.to_json()) == layout
    True
    """

    files: tuple[Opening, ...] = ()

    shape: str = "long"
    time: Names = ()
    unit: Names = ()
    count: Names = ()
    strata: tuple[tuple[str, str], ...] = ()
    sum_over: Names = ()
    as_of: str | None = None
    covariates: tuple[tuple[str, str], ...] = ()
    ignored: Names | None = None

    where: tuple[tuple[str, Names], ...] = ()
    totals: Names = ()
    notes: bool = False
    unusable: str = "raise"
    repeats: str = "raise"

    time_format: Names = ("%Y-%m-%d",)
    as_of_format: Names = ("%Y-%m-%d",)
    spacing: str | None = None
    step: str | None = None
    week_start: str | None = None
    year: int | None = None
    season_start: int | None = None
    label: str | None = None
    relabel: bool = False

    decimal: str | None = None
    na_values: Names = ()
    absent: str | None = None
    empty: str | None = None
    cumulative: bool | None = None
    negative: str = "raise"

    def __post_init__(self) -> None:
        """Check the fields, and turn single names, lists and dicts into tuples."""
        super().__post_init__()
        for name, choices in _CHOICES.items():
            check_choice(name, getattr(self, name), choices, DataError)
        lists = ("time", "unit", "count", "sum_over", "totals", "time_format", "as_of_format")
        self._set(**{name: _texts(getattr(self, name)) for name in lists})
        self._set(
            files=tuple(Opening(**f) if isinstance(f, Mapping) else f for f in self.files),
            as_of=None if self.as_of is None else _text(self.as_of),
            ignored=None if self.ignored is None else _texts(self.ignored),
            na_values=tuple(sorted(set(_texts(self.na_values)))),
            strata=tuple((dim, _text(name or dim)) for dim, name in _pairs(self.strata)),
            covariates=tuple((name, kind or "number") for name, kind in _pairs(self.covariates)),
            where=tuple((name, _texts([x] if x is None else x)) for name, x in _conditions(self)),
        )
        if not all(isinstance(opening, Opening) for opening in self.files):
            raise DataError(
                "A Layout's files must have a dict for each file, such as {'sep': ';'}."
            )
        for name, low, high in (("year", 1700, 2200), ("season_start", 1, 53)):
            if (number := getattr(self, name)) is not None:
                self._set(**{name: check_integer(name, number, low, DataError, high)})
        for name, kind in self.covariates:
            check_choice(f"covariates[{name!r}]", kind, _COVARIATES, DataError)
        if {"time", "unit", "as_of", "observed", "reported"} & set(dims := dict(self.strata)):
            raise DataError(
                f"strata= cannot make dims named {list(dims)}. Name them, as in {{'age': 'AGE'}}."
            )
        if self.spacing is not None and not _SPACING.fullmatch(str(self.spacing)):
            raise DataError(f"spacing must be like 'week' or '3 months', not {self.spacing!r}.")

    def __repr__(self) -> str:
        return f"Layout({', '.join(f'{name}={x!r}' for name, x in self._stated().items())})"

    def to_json(self) -> str:
        """Write the fields that differ from their defaults as JSON, a field to a line.

        Returns
        -------
        str
            What `from_json` and ``read_counts(layout=...)`` take.
        """
        stated = {"version": _VERSION} | self._stated()
        lines = (f'  "{name}": {json.dumps(value)}' for name, value in stated.items())
        return "{\n" + ",\n".join(lines) + "\n}"

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        """Read the text that `to_json` wrote.

        Parameters
        ----------
        text
            The JSON.

        Returns
        -------
        Layout
            With the defaults for the fields that the text lacks.
        """
        try:
            stated = json.loads(text)
        except (ValueError, TypeError):
            stated = None
        if not isinstance(stated, dict):
            raise DataError(
                f"{str(text)[:60]!r} is not the JSON of a Layout. If it names a file, pass the "
                "file's text."
            )
        if stated.pop("version", _VERSION) != _VERSION:
            raise DataError("This Layout was written by a later release. Upgrade xhhh4.")
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in stated if name not in known]:
            raise DataError(
                f"A Layout has no field {listed(unknown)}. {suggestion(unknown[0], known)}"
            )
        try:
            return cls(**stated)
        except TypeError as error:
            raise DataError(f"A field of the Layout has the wrong form ({error}).") from error

    def _stated(self) -> dict[str, Any]:
        stated: dict[str, Any] = {}
        for field in fields(self):
            if (value := getattr(self, field.name)) == field.default and field.name not in _ALWAYS:
                continue
            if field.name == "files":
                value = [asdict(opening) for opening in value]
            elif field.name in ("strata", "covariates", "where"):
                value = dict(value)
            elif isinstance(value, tuple) and len(value) == 1:
                value = value[0]
            stated[field.name] = value
        return stated


def with_arguments(layout: Layout, arguments: Mapping[str, Any]) -> Layout:
    """The layout with the arguments of `read_counts` in the place of its own fields."""
    values = dict(arguments)
    values.update((role, ()) for role in _ROLES if arguments.get(role) is False)
    if arguments.get("count") is False:
        values["shape"] = "cases"
    elif "count" in arguments and layout.shape != "across":
        values["shape"] = "wide" if len(_as_tuple(arguments["count"])) > 1 else "long"
    own = {field.name: values[field.name] for field in fields(Opening) if field.name in values}
    return replace(layout, **values, files=tuple(replace(f, **own) for f in layout.files))


def spacing_of(layout: Layout) -> tuple[int, str] | None:
    """How many periods of which kind lie between rows."""
    match = _SPACING.fullmatch(layout.spacing or "")
    return match and (int(match[1] or 1), match[2])


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return () if value is None else tuple(value) if pd.api.types.is_list_like(value) else (value,)


def _text(value: Any) -> str:
    return tidy(as_cell(value))


def _texts(value: Any) -> Names:
    return tuple(map(_text, _as_tuple(value)))


def _pairs(value: Any) -> list[tuple[str, Any]]:
    """Of a dict, of pairs, or of names that have no partner."""
    items = value.items() if isinstance(value, Mapping) else _as_tuple(value)
    return [(_text(x[0]), x[1]) if isinstance(x, tuple) else (_text(x), None) for x in items]


def _conditions(layout: Layout) -> list[tuple[str, Any]]:
    where: Any = layout.where
    if hasattr(where, "items"):
        where = tuple(where.items())
    if not isinstance(where, tuple) or not all(isinstance(pair, tuple) for pair in where):
        raise DataError("where must be a dict, as in where={'age': 'all'}.")
    return _pairs(where)
