"""The predictions of several labels as one Dataset, although their times and variables differ."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.sums import FLAGS
from xhhh4.errors import DataError

# A model that lacks one of these has it at 0.
_ZERO_IF_ABSENT = ("zero_probability", "effect_share", "effect_sd")
_SAME_FOR_ALL = ("single_time", "single_unit")


class Form(NamedTuple):
    """Of a variable, for one label."""

    dims: tuple[Hashable, ...]
    dtype: Any
    attrs: dict[Any, Any]


class Grid:
    """The labels and variables that all parts have between them. It holds none of their values."""

    def __init__(
        self, parts: Sequence[xr.Dataset], dim: Hashable, parameters: Sequence[str]
    ) -> None:
        self.dim, parts = dim, [_for_one_label(part, dim) for part in parts]
        if dim in parts[0].dims:
            raise DataError(f"The predictions have a dim {dim!r} of their own. Rename it.")
        if len({part["time"].attrs.get("step") for part in parts}) > 1:
            raise DataError("The models' times have different steps. Predict with each alone.")
        self.indexes = {
            name: _union([part.get_index(name) for part in parts if name in part.indexes])
            for name in dict.fromkeys(name for part in parts for name in part.indexes)
        }
        if "parameter" in self.indexes:
            self.indexes["parameter"] = pd.Index(parameters, name="parameter")
        self.sizes = {d: n for part in parts for d, n in part.sizes.items()}
        self.sizes |= {name: len(index) for name, index in self.indexes.items()}
        self.forms: dict[Hashable, Form] = {}
        for name, variable in (pair for part in parts for pair in part.data_vars.variables.items()):
            if name not in _SAME_FOR_ALL:
                # A model that reads no covariate lacks the members of a future.
                known = self.forms[name].dims if name in self.forms else ()
                dims = (*(dim for dim in variable.dims if dim not in known), *known)
                self.forms[name] = Form(dims, variable.dtype, variable.attrs)
        for name, flag in FLAGS.items():
            if name in self.forms and flag not in self.forms:
                own = self.forms[name].dims
                cells = own[own.index("sample") + 1 :] if "sample" in own else own
                self.forms[flag] = Form(cells, np.dtype(bool), {})
        self._flags = {name: parts[0].variables[name] for name in _SAME_FOR_ALL if name in parts[0]}
        self._coords = self._shared_coords(parts)
        self._attrs = reduce(dict.__or__, (dict(part.attrs) for part in parts))
        if "taken_as_known" in self._attrs:
            names = (name for part in parts for name in part.attrs["taken_as_known"].split(", "))
            self._attrs["taken_as_known"] = ", ".join(dict.fromkeys(filter(None, names)))

    def __getstate__(self) -> dict[str, Any]:
        """Tasks only lay out values, and need no map."""
        return {name: x for name, x in vars(self).items() if not name.startswith("_")}

    def _shared_coords(self, parts: Sequence[xr.Dataset]) -> dict[Hashable, xr.Variable]:
        """Each from a part that has all its labels, unless another such part disagrees."""
        coords, disputed = {}, set()
        for part in parts:
            for name, variable in part.coords.variables.items():
                if name in self.indexes:
                    coords[name] = xr.Variable(name, self.indexes[name], variable.attrs)
                elif all(part.get_index(d).equals(self.indexes.get(d)) for d in variable.dims):
                    disputed |= (
                        set() if coords.setdefault(name, variable).equals(variable) else {name}
                    )
        return {name: variable for name, variable in coords.items() if name not in disputed}

    def shape(self, name: Hashable) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.forms[name].dims)

    def holds(self, part: xr.Dataset) -> bool:
        """Whether laying the part out loses nothing."""
        own = {dim: index for dim, index in part.indexes.items() if dim != self.dim}
        return {*part.data_vars} <= {*self.forms, *_SAME_FOR_ALL} and all(
            dim in self.indexes
            and (index.equals(ours := self.indexes[dim]) or index.isin(ours).all())
            for dim, index in own.items()
        )

    def laid_out(self, part: xr.Dataset | None) -> dict[Hashable, Any]:
        """One label's values on the grid. Without a part, all are missing."""
        if part is None:
            return {
                name: np.broadcast_to(self._hole(name), self.shape(name)) for name in self.forms
            }
        part = _for_one_label(part, self.dim)
        other = {
            dim: index
            for dim, index in self.indexes.items()
            if dim in part.indexes and not part.get_index(dim).equals(index)
        }
        arrays = {}
        for name, form in self.forms.items():
            variable = part.variables.get(name)
            if variable is None:
                # A label without times before its first has no history.
                is_zero = name in _ZERO_IF_ABSENT or form.dtype == bool
                is_zero &= "past" in part.dims or "past" not in form.dims
                value = np.zeros((), form.dtype) if is_zero else self._hole(name)
                shape = [part.sizes.get(dim, self.sizes[dim]) for dim in form.dims]
                variable = xr.Variable(form.dims, np.broadcast_to(value, shape))
            if wider := {dim: other[dim] for dim in variable.dims if dim in other}:
                array = xr.DataArray(variable, {dim: part.get_index(dim) for dim in wider})
                variable = array.reindex(wider, fill_value=self._hole(name)).variable
            arrays[name] = variable.set_dims(dict(zip(form.dims, self.shape(name)))).data
        return arrays

    def _hole(self, name: Hashable) -> Any:
        return np.bool_(name in FLAGS.values()) if self.forms[name].dtype == bool else np.nan

    def dataset(self, arrays: Mapping[Any, Any], coords: Mapping[Hashable, Any]) -> xr.Dataset:
        """From arrays whose first axis runs over the labels, which have these `coords`."""
        variables = {
            name: xr.Variable((self.dim, *form.dims), arrays[name], form.attrs)
            for name, form in self.forms.items()
        }
        count = len(next(iter(arrays.values())))
        for name, flag in self._flags.items():
            ones = np.ones([self.sizes[dim] for dim in flag.dims] or count, dtype=bool)
            variables[name] = xr.Variable(flag.dims or (self.dim,), ones, flag.attrs)
        if self.dim == "unit":
            variables = {
                name: x.transpose(..., "unit", missing_dims="ignore")
                for name, x in variables.items()
            }
        return xr.Dataset(variables, {**self._coords, **coords}, self._attrs)


def _for_one_label(part: xr.Dataset, dim: Hashable) -> xr.Dataset:
    return part.isel(unit=0, drop=True) if dim == "unit" else part


def _union(indexes: Sequence[pd.Index]) -> pd.Index:
    """Times in their order, and other labels in that of their first appearance."""
    is_time = indexes[0].name in ("time", "past", "start_time", "origin")
    return reduce(
        lambda a, b: a if a.equals(b) else a.union(b, sort=None if is_time else False), indexes
    )
