"""Models under labels, and how groups of them reach the tasks."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.design.frame import read_by_model, require_variables
from xhhh4.errors import DataError, ModelError, listed, noting_warnings, suggestion
from xhhh4.results.fit import Model, new_model
from xhhh4.spec.model import Spec
from xhhh4.tasks.graph import TaskGraph
from xhhh4.tasks.identity import Shipped, Tokens
from xhhh4.tasks.running import is_in_this_process

# The counts of one group. Single series go in larger groups, which share the steps of their fits.
_CELLS_PER_GROUP, _SERIES_PER_GROUP, _FEWEST_GROUPS = 2_000_000, 250, 32


class Group(Protocol):
    """Some of the models, as a task holds them."""

    def model(self, k: int) -> Model: ...


class Cohort(Protocol):
    dim: Hashable
    labels: pd.Index
    #: Those that results carry for the labels.
    coords: dict[Hashable, Any]
    #: How many labels make a group.
    group_size: int

    def model(self, k: int) -> Model: ...

    def times(self, k: int, /) -> pd.Index: ...

    def groups(self, graph: TaskGraph, also: Collection[str] | None = None) -> list[Any]:
        """What stands for each `Group` in the graph.

        For predictions, these variables go along `also`, and so do all that describe the units.
        """


@dataclass(frozen=True, eq=False)
class Slices(Shipped):
    """One model on each slice of a Dataset along a dim."""

    spec: Spec
    data: xr.Dataset
    dim: Hashable

    def model(self, k: int) -> Model:
        data, read = self.data, self.spec.variables
        if self.dim == "unit":
            own = data.isel(unit=slice(k, k + 1))
        else:
            described = [n for n in read if n in data.coords and data[n].dims == (self.dim,)]
            own = data.isel({self.dim: k}, drop=True)
            own = own.assign({n: data.variables[n].isel({self.dim: k}) for n in described})
        return new_model(self.spec, schema.standardise(own, self.spec.response))

    @property
    def has_single_series(self) -> bool:
        return self.dim == "unit" or self.data.sizes.get("unit", 1) == 1


class EachLabel:
    """The `Cohort` of `fit_each`."""

    def __init__(self, spec: Spec, ds: xr.Dataset, dim: Hashable) -> None:
        ds = _checked(spec, ds, dim).copy()
        for name in spec.variables & set(ds.variables) - set(ds.dims):
            variable = ds.variables[name]
            # The fits must not change when the user later edits the arrays in place.
            if variable._in_memory:
                schema.detach(variable)
        self._slices, self.dim, self.labels = Slices(spec, ds, dim), dim, ds.get_index(dim)
        on_dim = {name: x for name, x in ds.coords.variables.items() if x.dims == (dim,)}
        self.coords = schema.unit_coords(ds) if dim == "unit" else on_dim
        fitting = _CELLS_PER_GROUP * len(self.labels) // ds[spec.response].size
        shared_out = len(self.labels) // _FEWEST_GROUPS
        wanted = _SERIES_PER_GROUP if self.has_single_series else shared_out
        self.group_size = max(1, min(wanted, fitting))

    @property
    def has_single_series(self) -> bool:
        return self._slices.has_single_series

    def model(self, k: int) -> Model:
        return self._slices.model(k)

    def times(self, _: int) -> pd.Index:
        return self._slices.data.get_index("time")

    def groups(self, graph: TaskGraph, also: Collection[str] | None = None) -> list[Any]:
        spec, dim, size = self._slices.spec, self.dim, self.group_size
        ds = _travelling(spec, self._slices.data, also, dim)
        places = [slice(k, k + size) for k in range(0, len(self.labels), size)]
        lazy = {
            name: x for name, x in ds.variables.items() if name not in ds.dims and not x._in_memory
        }
        pieces = []
        for variable in lazy.values():
            own = [len(self.labels[place]) for place in places]
            chunks = {d: tuple(own) if d == dim else (n,) for d, n in variable.sizes.items()}
            array = variable.chunk(chunks).data if variable.chunks is None else variable.data
            blocks = graph.pieces(array, list(chunks.values())).ravel()
            pieces.append(np.broadcast_to(blocks, len(places)))
        forms = [(name, x.dims, x.attrs, name in ds.coords) for name, x in lazy.items()]
        loaded = ds.drop_vars(lazy)
        varying = loaded.drop_vars([n for n, x in loaded.variables.items() if dim not in x.dims])
        shared = graph.value((spec, loaded.drop_dims([dim]), dim, forms))
        return [
            graph.call(_slices_of, shared, graph.value(varying.isel({dim: place})), *blocks)
            for place, *blocks in zip(places, *pieces)
        ]


def _slices_of(shared: tuple[Any, ...], own: xr.Dataset, *blocks: np.ndarray) -> Slices:
    spec, common, dim, forms = shared
    variables, coords = (
        {name: ds.variables[name] for ds in (common, own) for name in getattr(ds, kind)}
        for kind in ("data_vars", "coords")
    )
    for (name, dims, attrs, is_coordinate), values in zip(forms, blocks):
        (coords if is_coordinate else variables)[name] = xr.Variable(dims, values, attrs)
    return Slices(spec, xr.Dataset(variables, coords), dim)


def _checked(spec: Spec, ds: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """With labels on its dims. What would fail for every label is refused here."""
    dims = schema.require_variable(ds, spec.response, "the counts").dims
    further = [each for each in dims if each != "time"]
    if not isinstance(dim, Hashable) or dim not in further:
        raise DataError(
            f"fit_each takes a dim of {spec.response} other than time, and not {dim!r}. "
            + (suggestion(dim, further) or "For one series, use hhh4.model().")
        )
    if "time" not in dims or set(further) - {dim, "unit"}:
        raise DataError(
            f"{spec.response} has dims {dims}; fit_each takes time, unit and the dim that it runs "
            "over. Rename dims, select one label of the others, or fold them into unit with "
            "hhh4.stack_strata or hhh4.stack_grid."
        )
    if dim == "unit" and spec.ne is not None:
        raise ModelError("A unit that is fitted alone has no neighbours. Leave out ne.")
    if dim in ("parameter", "sample", "origin", "horizon", "past", "quantile", "seed"):
        raise DataError(f"Results have a {dim!r} of their own. Rename that dim.")
    ds = ds.assign_coords({d: np.arange(ds.sizes[d]) for d in dims if d not in ds.variables})
    if "unit" in dims:
        schema.unit_labels(ds)
    labels = ds.get_index(dim)
    if labels.empty or not labels.is_unique or isinstance(labels, pd.MultiIndex):
        raise DataError(
            f"{dim} needs plain, distinct labels, and has {listed(labels) or 'none'}. Assign such."
        )
    timeaxis.infer_step(ds.get_index("time"))
    require_variables(spec, ds)
    return schema.with_crs_as_attributes(ds)


def _travelling(
    spec: Spec, ds: xr.Dataset, also: Collection[str] | None, dim: Hashable = "unit"
) -> xr.Dataset:
    kept = set(read_by_model(spec, ds).variables)
    if also is not None:
        described = {n for n, x in ds.variables.items() if {"unit"} <= set(x.dims) <= {"unit", dim}}
        kept |= {*also, *described} - {schema.map_name(ds)}
    return ds.drop_vars([name for name in ds.variables if name not in kept])


@dataclass(frozen=True, eq=False)
class _Single(Shipped):
    only: Model

    def model(self, _: int) -> Model:
        return self.only


class Candidates:
    """The `Cohort` of `fit_all`."""

    dim: Hashable = "model"
    group_size = 1

    def __init__(self, models: Mapping[Hashable, Model]) -> None:
        if not isinstance(models, Mapping) or not models:
            raise ModelError("fit_all takes a dict by name, as in {'basic': ds.hhh4.model()}.")
        if others := [name for name, model in models.items() if not isinstance(model, Model)]:
            raise ModelError(f"{listed(others)} is no model. Give what ds.hhh4.model() returns.")
        self._models = list(models.values())
        self.labels = pd.Index(list(models), name="model", tupleize_cols=False)
        self.coords: dict[Hashable, Any] = {"model": self.labels}

    def model(self, k: int) -> Model:
        return self._models[k]

    def times(self, k: int) -> pd.Index:
        return self._models[k]._design.frame.times

    def groups(self, graph: TaskGraph, also: Collection[str] | None = None) -> list[Any]:
        """Each model has a copy of its data, so workers get the distinct parts and rebuild it."""
        if is_in_this_process() and not graph.is_lazy:
            return [graph.value(_Single(model)) for model in self._models]
        sent: dict[str, Any] = {}

        def once(part: Any) -> Any:
            if (token := Tokens().of(part)) not in sent:
                sent[token] = graph.value(part)
            return sent[token]

        groups = []
        for model in self._models:
            spec, ds = model._spec, _travelling(model._spec, model._data, also)
            variables = (once(x.compute()) for x in schema.with_own_counts(ds).variables.values())
            names = list(ds.variables), list(ds.coords)
            arguments = replace(spec, weights=None), once(spec.weights), *names, *variables
            groups.append(graph.call(_rebuilt, *arguments))
        return groups


def _rebuilt(
    spec: Spec, weights: Any, names: list[Any], coords: list[Any], *variables: xr.Variable
) -> _Single:
    data = xr.Dataset(dict(zip(names, variables))).set_coords(coords)
    with noting_warnings():  # the user heard these when the model was made
        return _Single(Model(replace(spec, weights=weights), data))
