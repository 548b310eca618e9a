"""One call of a prediction method on all fits of a cohort.

A few fits, or large ones, each make their own tasks. Many small ones go in groups, and a task
predicts with each fit of its group in turn.
"""

import hashlib
import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.descriptions import describe
from xhhh4.data.schema import as_text, locate
from xhhh4.errors import (
    DataError,
    DataWarning,
    ModelError,
    Note,
    check_seed,
    listed,
    noting_warnings,
)
from xhhh4.many.cohorts import Candidates, Cohort, Group
from xhhh4.many.joining import Grid
from xhhh4.many.outcomes import Outcome, restored, warn_by_label
from xhhh4.record import FitRecord
from xhhh4.results.fit import Fit, record_of
from xhhh4.runtime import require_memory
from xhhh4.tasks.graph import Output, TaskGraph, chunk_sizes, refuse_many_chunks, split
from xhhh4.tasks.identity import Shipped
from xhhh4.tasks.running import current_scheduler

_FEW_LABELS, _LABELS_PER_TASK, _CELLS_PER_TASK = 8, 32, 8_000_000


@dataclass(frozen=True, eq=False)
class Call(Shipped):
    """A method of `Fit` with its arguments, of which each label takes its own part."""

    method: str
    arguments: dict[str, Any]
    dim: Hashable
    #: Whether each label draws from a seed of its own.
    splits_seed: bool
    #: The variables that any of the models reads.
    in_any_model: frozenset[str]
    #: Of a forecast: the last time at which any label has a count.
    origin: Any

    def seed_of(self, label: Any) -> int:
        """With one seed for all, their paths would move together, and sums of them too widely."""
        text = f"{self.arguments['seed']}:{as_text([label])[0]}"
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=7).digest())

    def on(self, fit: Fit, label: Any, chunks: Any = None) -> xr.Dataset:
        read = record_of(fit).spec.variables
        own, foreign = dict(self.arguments), self.in_any_model - read
        for name in {"future", "start"} & own.keys() if self.dim != "unit" else ():
            own[name] = _of_label(_with_variables(own[name], read), self.dim, label, name)
        if isinstance(own.get("future"), Mapping):
            own["future"] = {k: x for k, x in own["future"].items() if k not in foreign} or None
        elif (
            isinstance(own.get("future"), xr.DataArray | pd.Series)
            and own["future"].name in foreign
        ):
            own["future"] = None
        if known := own.get("known"):
            own["known"] = [
                k for k in ([known] if isinstance(known, str) else known) if k not in foreign
            ]
        if self.splits_seed:
            own["seed"] = self.seed_of(label)
        fit = fit if self.origin is None else _FromOrigin(record_of(fit), self.origin)
        result: xr.Dataset = getattr(fit, self.method)(**own, chunks=chunks)
        return result

    def attempt(
        self, fit: Fit, label: Any, chunks: Any = None
    ) -> tuple[xr.Dataset | None, list[Note]]:
        """The prediction, or None and a note if this label's data do not allow one."""
        with noting_warnings() as notes:
            try:
                return self.on(fit, label, chunks), notes
            except DataError as error:
                return None, [Note(f"{_FAILED}{error}", DataWarning)]
            except ModelError as error:
                raise ModelError(f"For {listed([label])}: {error}") from None


_FAILED = "There is no prediction, and its cells are NaN. "


class _FromOrigin(Fit):
    """Its forecasts begin after a given time. Paths first bridge any gap before that."""

    def __init__(self, record: FitRecord, origin: Any) -> None:
        super().__init__(record)
        self._origin = origin

    def _first_ahead(self) -> int:
        times = self._record.design.frame.times
        if self._origin not in times:
            raise DataError(
                f"Its data lack the time {timeaxis.label(self._origin)}, after which all forecasts "
                "begin. Add the times up to it as NaN, with ds.reindex(time=...)."
            )
        return int(times.get_indexer(pd.Index([self._origin]))[0]) + 1


def _with_variables(value: Any, read: set[str]) -> Any:
    """Covariates as data variables, since picking a label drops the coordinates on its dim."""
    if not isinstance(value, xr.Dataset):
        return value
    return value.reset_coords([n for n in value.coords if n in read and n not in value.xindexes])


def _of_label(value: Any, dim: Hashable, label: Any, what: str) -> Any:
    """The part of an argument that is for one label, if it lies on their dim."""
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {name: _of_label(each, dim, label, what) for name, each in value.items()}
    if isinstance(value, xr.Dataset | xr.DataArray) and dim in value.dims:
        (at,) = locate([label], value.get_index(dim), what, str(dim))
        return value.isel({dim: at}, drop=True)
    if isinstance(value, pd.DataFrame) and dim in value.columns:
        rows = value[np.equal(as_text(value[dim]), as_text([label]))].drop(columns=dim)
        return rows.reset_index(drop=True) if isinstance(value.index, pd.RangeIndex) else rows
    if isinstance(value, pd.DataFrame | pd.Series) and dim in value.index.names:
        rows = value[np.equal(as_text(value.index.get_level_values(dim)), as_text([label]))]
        if len(rows) == 0 or rows.index.nlevels > 1:
            return rows.droplevel(dim) if len(rows) else locate([label], [], what, str(dim))
        return rows.iloc[0] if isinstance(rows, pd.Series) else rows.iloc[0].to_dict()
    return value


def predict(
    cohort: Cohort, outcomes: Sequence[Outcome], method: str, arguments: dict[str, Any], chunks: Any
) -> xr.Dataset:
    """Call a method of every fit, and join the results on the cohort's dim."""
    dim, labels, are_candidates = cohort.dim, cohort.labels, isinstance(cohort, Candidates)
    if "seed" in arguments:
        arguments = arguments | {"seed": check_seed(arguments["seed"])}
    specs = (cohort.model(k)._spec for k in range(len(labels) * are_candidates))
    variables = frozenset(name for spec in specs for name in spec.variables)
    origin = _latest_origin(cohort, outcomes) if method == "forecast" else None
    splits_seed = "seed" in arguments and not are_candidates
    call = Call(method, arguments, dim, splits_seed, variables, origin)
    own_chunks = chunks
    if isinstance(chunks, Mapping):
        own_chunks = {d: length for d, length in chunks.items() if d != dim} or "auto"
    parameters = list(dict.fromkeys(name for outcome in outcomes for name in outcome.names))
    grid = None
    if len(labels) > _FEW_LABELS:
        grid = Grid(_examples(cohort, outcomes, call, own_chunks or "auto"), dim, parameters)
    if grid is not None and _cells(grid) <= _CELLS_PER_TASK:
        arrays = _in_groups(cohort, outcomes, call, grid, chunks is not None)
    else:
        parts = _one_by_one(cohort, outcomes, call, own_chunks)
        grid = Grid([part for part in parts if part is not None], dim, parameters)
        laid_out = [grid.laid_out(part) for part in parts]
        arrays = {name: np.stack([each[name] for each in laid_out]) for name in grid.forms}
    result = _labelled(grid.dataset(arrays, cohort.coords), cohort, outcomes, call)
    lengths = chunk_sizes(chunks, result.sizes, "time" if method == "one_step_ahead" else "sample")
    refuse_many_chunks(result.sizes, lengths)
    if chunks is None:
        return result
    lazy = {name: x for name, x in result.data_vars.variables.items() if x.chunks is not None}
    own = {
        name: x.chunk({d: n for d, n in lengths.items() if d in x.dims}) for name, x in lazy.items()
    }
    return result.assign(own).unify_chunks()


def _latest_origin(cohort: Cohort, outcomes: Sequence[Outcome]) -> Any:
    fitted = ((k, outcome) for k, outcome in enumerate(outcomes) if outcome.numbers is not None)
    try:
        return max(cohort.times(k)[outcome.stop - 1] for k, outcome in fitted)
    except TypeError:
        raise DataError("The models' times are of different kinds. Predict with each.") from None


def _cells(grid: Grid) -> int:
    return sum(math.prod(grid.shape(name)) for name in grid.forms)


def _labelled(
    result: xr.Dataset, cohort: Cohort, outcomes: Sequence[Outcome], call: Call
) -> xr.Dataset:
    dim = cohort.dim
    if call.splits_seed:
        result = result.assign_coords(seed=(dim, list(map(call.seed_of, cohort.labels))))
        result.attrs["seed"] = str(call.arguments["seed"])
    if dim != "unit" and not isinstance(cohort, Candidates):
        result["single_task"] = dim, np.ones(len(outcomes), dtype=bool)
    return describe(result, call.method, result["observed"].attrs)


def _raise_first(labels: Sequence[Any], notes: Sequence[Note]) -> None:
    raise DataError(f"For {listed(labels[:1])}: {notes[0].message.removeprefix(_FAILED)}")


def _one_by_one(
    cohort: Cohort, outcomes: Sequence[Outcome], call: Call, chunks: Any
) -> list[xr.Dataset | None]:
    parts: list[xr.Dataset | None] = [None] * len(outcomes)
    notes = {}
    for k, (label, outcome) in enumerate(zip(cohort.labels, outcomes)):
        if outcome.numbers is not None:
            parts[k], notes[label] = call.attempt(restored(cohort, k, outcome), label, chunks)
    if all(part is None for part in parts):
        _raise_first(list(notes), next(iter(notes.values())))
    warn_by_label(notes.items(), len(notes))
    return parts


def _examples(
    cohort: Cohort, outcomes: Sequence[Outcome], call: Call, chunks: Any
) -> list[xr.Dataset]:
    """A lazy prediction for each form that the labels' can have."""
    by_form: dict[Any, list[int]] = {}
    for k, outcome in enumerate(outcomes):
        if outcome.numbers is not None:
            form = k if isinstance(cohort, Candidates) else outcome.has_gaps
            by_form.setdefault(form, []).append(k)
    examples, notes = [], {}
    for places in by_form.values():
        for k in places:
            label = cohort.labels[k]
            part, notes[label] = call.attempt(restored(cohort, k, outcomes[k]), label, chunks)
            if part is not None:
                examples.append(part)
                break
    if not examples:
        _raise_first(list(notes), next(iter(notes.values())))
    return examples


def _in_groups(
    cohort: Cohort, outcomes: Sequence[Outcome], call: Call, grid: Grid, is_lazy: bool
) -> dict[Any, Any]:
    graph, labels, size = TaskGraph(is_lazy), cohort.labels, cohort.group_size
    if not is_lazy:
        need = 9.0 * _cells(grid) * len(labels)
        require_memory(need, f"Predicting for {len(labels):,} labels", "Pass chunks='auto'.")
    step = max(1, min(_LABELS_PER_TASK, _CELLS_PER_TASK // _cells(grid)))
    shared, blocks, lengths = graph.value((call, grid)), [], []
    reads_releases = call.arguments.get("as_of") or call.arguments.get("nowcast")
    groups = cohort.groups(graph, ["reported"] * bool(reads_releases))
    for first, group in zip(range(0, len(labels), size), groups):
        k = 0
        for count in split(min(size, len(labels) - first), step):
            own = slice(first + k, first + k + count)
            arguments = group, k, graph.value((list(labels[own]), outcomes[own])), shared
            blocks.append(graph.call(_predict_some, *arguments, is_lazy))
            lengths.append(count)
            k += count

    def output(name: Any, dtype: Any, shape: Sequence[int]) -> Output:
        chunks = [lengths, *([size] for size in shape)]
        return Output(chunks, dtype, lambda k, *_: (operator.getitem, blocks[k], name))

    outputs = {str(n): output(n, form.dtype, grid.shape(n)) for n, form in grid.forms.items()}
    if is_lazy:
        return graph.arrays(outputs, "predicting")
    arrays = graph.arrays(outputs | {"notes": output("notes", object, ())}, "predicting")
    fitted = sum(outcome.numbers is not None for outcome in outcomes)
    warn_by_label(zip(labels, arrays.pop("notes")), fitted)
    return arrays


def _predict_some(
    group: Group,
    first: int,
    own: tuple[list[Any], Sequence[Outcome]],
    shared: tuple[Call, Grid],
    is_lazy: bool,
) -> dict[Any, np.ndarray]:
    """By variable, for some labels of a group from the place `first` on."""
    (labels, outcomes), (call, grid) = own, shared
    call = _with_futures_read(call, labels)
    arrays = {n: np.empty((len(labels), *grid.shape(n)), f.dtype) for n, f in grid.forms.items()}
    notes = np.empty(len(labels), dtype=object)
    for k, (label, outcome) in enumerate(zip(labels, outcomes)):
        part, notes[k] = None, []
        if outcome.numbers is not None:
            part, notes[k] = call.attempt(restored(group, first + k, outcome), label)
        if part is not None and not grid.holds(part):
            raise ModelError(f"{listed([label])} predicts other cells than the rest. Do it alone.")
        for name, values in grid.laid_out(part).items():
            arrays[name][k] = values
    if is_lazy:
        warn_by_label(zip(labels, notes), 0)
    return arrays | {"notes": notes}


def _with_futures_read(call: Call, labels: list[Any]) -> Call:
    """Read these labels' part of a lazy future once, and not for each of them."""

    def read(value: Any) -> Any:
        if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
            return {name: read(each) for name, each in value.items()}
        if isinstance(value, xr.Dataset | xr.DataArray) and call.dim in value.indexes:
            is_own = np.isin(as_text(value.get_index(call.dim)), as_text(labels))
            return value.isel({call.dim: is_own}).compute(scheduler=current_scheduler([value]))
        return value

    if "future" not in call.arguments:
        return call
    return replace(call, arguments=call.arguments | {"future": read(call.arguments["future"])})
