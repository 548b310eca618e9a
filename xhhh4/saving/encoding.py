"""Python values as JSON plus numeric arrays, and back. Nothing read is imported or run."""

import dataclasses
import datetime
import json
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhhh4.data.schema import zoned_dates
from xhhh4.errors import DataError, ModelError
from xhhh4.saving import items
from xhhh4.spec.lags import FixedLag, FreeLag, GeometricLag, LagFunction, PoissonLag
from xhhh4.spec.weights import Adjacency, Contact, FixedWeights, LogLinear, WeightFunction

_CLASSES = (
    Adjacency,
    FixedWeights,
    LogLinear,
    Contact,
    GeometricLag,
    PoissonLag,
    FreeLag,
    FixedLag,
)
_EPOCH = "microseconds since 1970-01-01"


def _class_name(kind: type) -> str:
    # The prefix keeps a user's class from standing in for a built-in one of the same name.
    return kind.__name__ if kind.__module__.startswith("xhhh4.") else f"user.{kind.__name__}"


def _known_classes() -> dict[str, type]:
    found: list[type] = [WeightFunction, LagFunction]
    for kind in found:
        found += kind.__subclasses__()
    return {_class_name(kind): kind for kind in (*found, *_CLASSES)}


class Encoder:
    def __init__(self) -> None:
        self.variables: dict[str, xr.Variable] = {}

    def _array(self, values: np.ndarray, name: str | None = None, dims: Any = None) -> str:
        name = name or f"fit_array{len(self.variables)}"
        dims = [f"{name}_{k}" for k in range(values.ndim)] if dims is None else dims
        self.variables[name] = xr.Variable(dims, values)
        return name

    def value(self, value: Any, lenient: bool = False) -> Any:
        """With `lenient`, as for attributes, a value of an unknown type is saved as its text."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self.value(item, lenient) for item in value]
        if isinstance(value, dict):
            return {"items": [self.value([key, item], lenient) for key, item in value.items()]}
        if isinstance(value, np.ndarray):
            return {"array": self._values(value)}
        if isinstance(value, xr.DataArray):
            bare = value.rename("values").reset_coords(drop=True).to_dataset()
            return {"labelled": self.dataset(bare, private=True), "name": self.value(value.name)}
        if scipy.sparse.issparse(value):
            entries = value.tocoo()
            return {"sparse": self.value([entries.data, entries.row, entries.col, entries.shape])}
        if isinstance(value, (*_CLASSES, WeightFunction, LagFunction)):
            fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
            return {"class": _class_name(type(value)), "fields": self.value(fields)}
        if isinstance(encoded := items.encode(value), dict):
            return {"item": encoded}
        if lenient:
            return str(value)
        raise ModelError(
            f"A {type(value).__name__} cannot be saved. The fields of a weight or lag function "
            "may hold numbers, text, lists, dicts and arrays."
        )

    def dataset(self, ds: xr.Dataset, private: bool = False) -> dict[str, Any]:
        entries = []
        for name, variable in ds.variables.items():
            readable = not private and all(
                isinstance(n, str)
                and n.isidentifier()
                and str(n).isascii()
                and not str(n).startswith(("fit_", "_"))
                for n in (name, *variable.dims)
            )
            zoned = zoned_dates(variable)
            values = np.asarray(variable.values if zoned is None else zoned.tz_convert(None))
            zone = None if zoned is None else zoned.tz
            entry = self._values(values, *((str(name), variable.dims) if readable else ()))
            entry |= {
                "name": self.value(name),
                "dims": self.value(variable.dims),
                "coordinate": name in ds.coords,
            }
            if isinstance(variable.dtype, pd.CategoricalDtype):
                entry["categories"] = self.value(
                    [np.asarray(variable.dtype.categories), variable.dtype.ordered]
                )
            entries.append(
                entry
                | {
                    "attrs": self.value(variable.attrs, True),
                    "zone": zone and items.zone_name(zone),
                }
            )
        return {"variables": entries, "attrs": self.value(ds.attrs, True)}

    def _values(
        self, values: np.ndarray, name: str | None = None, dims: Any = None
    ) -> dict[str, Any]:
        """Everything is stored as numbers, which both file formats return exactly as written."""
        entry: dict[str, Any] = {"dtype": values.dtype.str, "shape": values.shape}
        calendars = (
            {getattr(item, "calendar", None) for item in values.flat}
            if values.dtype.kind == "O"
            else {None}
        )
        if len(calendars) == 1 and (calendar := calendars.pop()) is not None:
            import cftime

            entry["calendar"] = calendar
            values = np.asarray(cftime.date2num(values, _EPOCH, calendar), dtype=np.int64)
        elif values.dtype.kind in "Mm":
            values = values.astype(values.dtype.newbyteorder("=")).view(np.int64)
        elif values.dtype.kind in "OUST":
            text = json.dumps([items.encode(item) for item in values.ravel().tolist()])
            values, name, dims = np.frombuffer(text.encode(), dtype=np.uint8), None, None
            entry["json"] = True
        elif values.dtype.kind in "biu" or values.dtype.char in "fd":
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
        elif values.dtype.fields is None:
            values, name, dims = np.frombuffer(values.tobytes(), dtype=np.uint8), None, None
            entry["raw"] = True
        else:
            raise DataError(
                f"Values of the type {values.dtype} cannot be saved. Drop that variable."
            )
        return entry | {"stored": self._array(values, name, dims)}


def _hashable(value: Any) -> Any:
    """JSON has made lists of tuples."""
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


class Decoder:
    def __init__(self, stored: xr.Dataset) -> None:
        self._stored = stored

    def value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.value(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "items" in value:
            pairs = self.value(value["items"])
            return {_hashable(key): item for key, item in pairs}
        if "item" in value:
            return items.decode(value["item"])
        if "array" in value:
            return self._values(value["array"])
        if "labelled" in value:
            array = self.dataset(value["labelled"])["values"]
            array.name = value["name"]
            return array
        if "sparse" in value:
            data, rows, columns, shape = self.value(value["sparse"])
            return scipy.sparse.coo_array((data, (rows, columns)), tuple(shape))
        kind = _known_classes().get(value["class"])
        if kind is None:
            raise DataError(
                f"The fit uses the function {value['class'].removeprefix('user.')}, and a "
                "file holds no code. Define or import that class, then load the fit."
            )
        return kind(**self.value(value["fields"]))

    def dataset(self, header: dict[str, Any]) -> xr.Dataset:
        parts: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
        for entry in header["variables"]:
            values: Any = self._values(entry)
            if entry["zone"]:
                values = pd.DatetimeIndex(values, tz=datetime.UTC).tz_convert(
                    items.zone(entry["zone"])
                )
            if "categories" in entry:
                values = pd.Categorical(values, *self.value(entry["categories"]))
            name, *dims = (_hashable(self.value(n)) for n in (entry["name"], *entry["dims"]))
            parts[entry["coordinate"]][name] = xr.Variable(dims, values, self.value(entry["attrs"]))
        return xr.Dataset(*parts, self.value(header["attrs"]))

    def _values(self, entry: dict[str, Any]) -> np.ndarray:
        values = self._stored.variables[entry["stored"]].values
        if "calendar" in entry:
            import cftime

            return np.asarray(cftime.num2date(values, _EPOCH, entry["calendar"]))
        if "json" in entry:
            values = items.decode_all(json.loads(values.tobytes()), entry["dtype"])
        elif "raw" in entry:
            values = np.frombuffer(values.tobytes(), entry["dtype"]).copy()
        else:
            values = values.astype(entry["dtype"], copy=False)
        return values.reshape(entry["shape"])
