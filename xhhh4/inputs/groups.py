"""Values that are given by stratum or region, for the units in each."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema
from xhhh4.errors import DataWarning, warn

_OF_SOURCES = "source_"


class Groups:
    """A Dataset's variables on `unit` alone. Each also goes by source_<name>, for the sources."""

    def __init__(self, ds: xr.Dataset, changed: Collection[Hashable] = ()) -> None:
        """A dim that is named after a `changed` variable holds the values to try."""
        self._units = ds.get_index("unit").to_numpy()
        self._own = own = {
            str(name): x
            for name, x in ds.variables.items()
            if x.dims == ("unit",) and name != "unit" and name not in changed
        }
        self._variables = {_OF_SOURCES + name: x for name, x in own.items()} | own

    def has(self, name: Hashable) -> bool:
        return name in self._variables

    def is_stratum(self, name: Hashable) -> bool:
        return self.has(name) and "stacked_dim" in self._variables[str(name)].attrs

    def labels(self, name: Hashable) -> set[str]:
        return set(_texts(self._variables[str(name)].values))

    def with_any(self, labels: Collection[Hashable]) -> list[str]:
        """The variables by which one of these labels is a group."""
        texts = {_texts(np.array([label]))[0] for label in labels}
        return [name for name in self._own if self.is_code(name) and texts & self.labels(name)]

    def is_shared(self, column: pd.Series) -> bool:
        """Whether a column only repeats the label that all units have."""
        if len(column) < 2 or not self.has(column.name):
            return False
        own = self.labels(column.name)
        return len(own) == 1 and texts_of(column) == own

    def look_like(self, labels: pd.Index | pd.Series) -> bool:
        """Whether these texts are the labels of some group, whatever their name."""
        if labels.dtype.kind != "O" or labels.nunique() < 2:
            return False
        texts = texts_of(labels)
        values = (x.values for x in self._own.values() if x.dtype.kind in "OUT")
        return any(isinstance(x[0], str) and set(x) == texts for x in values)

    def is_code(self, name: Hashable) -> bool:
        """Fractions and constant numbers may be labels too, but are more often measurements."""
        variable = self._variables[str(name)]
        if variable.dtype.kind not in "biuf" or self.is_stratum(name):
            return True
        values = np.asarray(variable.values, dtype=float)
        return bool((values == np.floor(values)).all() and values.min() < values.max())

    def are_in(self, column: pd.Series) -> bool:
        """Whether a column that the model does not read says which units its rows are for."""
        if not self.has(column.name):
            return self.look_like(column)
        given, own = texts_of(column), self.labels(column.name)
        if given == own:
            return True
        if self.is_code(column.name) and (given <= own or column.dtype.kind not in "biuf"):
            return True
        return given >= own and len(own) > 1

    def are_some_in(self, column: pd.Series) -> bool:
        """Whether a column has only labels of units, or of the groups whose name it has."""
        name = column.name if self.has(column.name) else str(column.name).lower()
        if self.has(name):
            return len(self.labels(name)) > 1 and texts_of(column) <= self.labels(name)
        return column.dtype.kind == "O" and texts_of(column) < set(_texts(self._units))

    def dims_of(self, value: xr.DataArray) -> list[str]:
        return [
            str(dim)
            for dim in value.dims
            if self.has(dim)
            and (self.is_code(dim) or texts_of(value.get_index(dim)) >= self.labels(dim))
        ]

    def spread(self, value: xr.DataArray, what: str) -> xr.DataArray:
        """On `unit` and `source`. Where `value` has these, they are in the Dataset's order."""
        at: dict[Hashable, xr.Variable] = {}
        for dim in self.dims_of(value):
            own = _texts(self._variables[dim].values)
            if not self.is_code(dim) and len(set(own)) == 1 < value.sizes[dim]:
                warn(
                    f"Of {what}, only {dim}={own[0]} was used, since all units have that value. To "
                    "try each entry as a scenario, rename the dim.",
                    DataWarning,
                )
            found = schema.locate(own, _texts(value.get_index(dim).to_numpy()), what, dim)
            at[dim] = xr.Variable("unit" if dim in self._own else "source", found)
        onto = {index.dims[0] for index in at.values()}
        at |= {dim: xr.Variable(dim, np.arange(self._units.size)) for dim in onto & set(value.dims)}
        return value.isel(at).assign_coords(dict.fromkeys(onto, self._units))


def texts_of(labels: pd.Index | pd.Series) -> set[str]:
    return set(_texts(labels.to_numpy()))


def _texts(values: np.ndarray) -> list[str]:
    labels: Any = values
    if values.dtype.kind == "f":  # 0.1 is one label in single and in double precision
        labels = [x if x.is_integer() else float(str(np.float32(x))) for x in values.tolist()]
    return list(schema.as_text(labels))
