"""The user's `future`, matched to what a model reads."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.coupling.from_weights import labelled
from xhhh4.data import timeaxis
from xhhh4.data.schema import locate
from xhhh4.design.design import Design
from xhhh4.errors import DataError, DataWarning, ModelError, ModelWarning, listed, suggestion, warn
from xhhh4.inputs.continuation import Continuation, Span, TimedMatrix, covariates, on_times
from xhhh4.inputs.groups import Groups
from xhhh4.inputs.labels import (
    PARTS_OF_DATES,
    Labels,
    bare,
    by_name,
    defined_otherwise,
    doubt_the_calendar,
    extra_dims,
    part_of_dates,
)
from xhhh4.inputs.rows import OWN_DIMS
from xhhh4.spec.model import Spec


class Future:
    """The inputs of a model up to position `stop`, with what `future` says from `start` on."""

    def __init__(
        self,
        spec: Spec,
        ds: xr.Dataset,
        design: Design,
        start: int,
        stop: int,
        future: Any,
        argument: str = "future",
        first: int = 0,
    ) -> None:
        """Its designs begin at the position `first`. Lazy values stay lazy."""
        self._ds, self._design = ds, design
        self._start, self._stop = start, stop
        times = design.frame.times
        self.times = timeaxis.extend(times, timeaxis.infer_step(times), max(stop - len(times), 0))
        in_formulas = covariates(spec, ds, design)
        read = set(in_formulas)
        for _, key, array in _labelled_parts(spec, ds):
            read |= {key, str(array.name)}
        offered = by_name(future, design.frame.units, Groups(ds), read)
        matrices = timed_matrices(spec, ds, offered)
        wanted = [*in_formulas, *(matrix.name for matrix in matrices)]
        # A table may hold more than the model needs, whereas a dict is written for the call.
        is_table = isinstance(future, xr.Dataset | pd.DataFrame)
        unused = [] if is_table else [name for name in offered if name not in wanted]
        if unused:
            raise DataError(
                f"future has {listed(unused)}, which the model does not use. "
                + suggestion(unused[0], wanted)
            )
        if is_table:
            _warn_of_unread_columns(spec, ds, offered, wanted)
        groups = Groups(ds, [name for name in offered if name in wanted])
        frame = design.frame
        labels = Labels(
            self.times, self.times[start:stop], frame.units, groups, argument, frame.label
        )
        self._pasts = {n: ds[n] for n in in_formulas} | {m.name: m.array for m in matrices}
        self._given = {
            name: labels.array(name, offered[name], self._pasts[name], self._shortest_lag(name))
            for name in wanted
            if name in offered
        }
        #: The sizes and labels of dims beyond the data's, such as ensemble members.
        self.extra_sizes, self.extra_coords = extra_dims(list(self._given.values()))
        self._warn_of_unread_dims(future, groups, read - offered.keys())
        for name, given in self._given.items():
            if given.chunks is None:
                self._warn_if_passed_over(name, given, self._pasts[name])
        span = Span(self.times, first, start, stop)
        self.continuation = Continuation(spec, ds, design, span, matrices, self._given)

    @property
    def changes_nothing(self) -> bool:
        """Whether the fit's own design serves."""
        return not self._given and len(self.times) == len(self._design.frame.times)

    @property
    def is_lazy(self) -> bool:
        return any(given.chunks is not None for given in self._given.values())

    def values(self) -> dict[str, xr.DataArray]:
        """What is given, at the times that are kept and with the further dims first."""
        return {
            name: self.continuation.recent(given).transpose(
                *self.extra_sizes, ..., missing_dims="ignore"
            )
            for name, given in self._given.items()
        }

    def trial_values(self) -> dict[str, np.ndarray]:
        """The first member's. A value from the data stands in for those that are not read yet."""
        values = {}
        for name, given in self.values().items():
            own = given.isel(dict.fromkeys(self.extra_sizes, 0), missing_dims="ignore")
            if given.chunks is None:
                values[name] = own.values
            else:
                past = np.ravel(self._pasts[name].values)
                known = past[~pd.isna(past)]
                values[name] = np.full(
                    own.shape, known.max() if past.dtype.kind == "f" else known[-1]
                )
        return values

    def check_lazy_values(self) -> None:
        """Give the warnings that need the values, which this reads where the data have some."""
        for name, given in self._given.items():
            if given.chunks is not None:
                self._warn_if_passed_over(name, given, self._pasts[name])

    def _warn_if_passed_over(self, name: str, given: xr.DataArray, past: xr.DataArray) -> None:
        ahead = self.times[self._start : self._stop]
        if "time" not in given.dims:
            return
        if "time" in past.dims and not given.get_index("time").isin(past.get_index("time")).any():
            return
        shortest, longest = self._design.variable_lags.get(name, (0, 0))
        past = bare(past).reindex(time=given["time"]) if "time" in past.dims else bare(past)
        given, past = xr.align(given, past)
        at = xr.Variable("time", self.times.get_indexer(given.get_index("time")))
        is_read = (at >= self._start - longest) & (at < self._stop - shortest)
        # Rounding, as from a file of single precision, is no change.
        same = abs(given - past) <= 1e-6 * abs(past) if past.dtype.kind == "f" else given == past
        is_new = given.notnull() & ~same
        counts = is_read & (past.isnull().variable | (at >= self._start))
        if (is_new & past.notnull()).any() and not (is_new & counts).any():
            warn(
                f"The new values of {name} have no effect: they replace the data's only at the "
                f"predicted times, {timeaxis.label(ahead[0])} to {timeaxis.label(ahead[-1])}, and "
                "act after their lags. Let simulate() cover the times that they change.",
                ModelWarning,
            )

    def _warn_of_unread_dims(self, future: Any, groups: Groups, not_given: set[str]) -> None:
        dims = set(self.extra_sizes)
        if isinstance(future, xr.Dataset):  # xarray makes a dim of a bare list
            in_use = {dim for name in self._given for dim in future[name].dims}
            dims |= {dim for dim in future.dims if dim not in in_use and not groups.is_stratum(dim)}
        if unused := sorted(not_given.intersection(dims).difference(OWN_DIMS)):
            warn(
                f"{listed(unused)} is a dim of future, and so its values have no effect. Give them "
                f"in a dict, as in {{{unused[0]!r}: values}}.",
                ModelWarning,
            )

    def unchecked_design(self) -> Design:
        """The design on the longer data, of a future without further dims."""
        if self.changes_nothing:
            return self._design
        self.check_lazy_values()
        return self.continuation.design({n: x.values for n, x in self.values().items()}, False)

    def left_as_it_was(self, name: str, times: slice) -> int:
        """At how many of these times the data have a value of a variable that is given none."""
        given, known = (on_times(bare(x), self.times) for x in (self._given[name], self._ds[name]))
        kept = (given.isnull() & known.notnull()).variable
        kept = kept.set_dims({**kept.sizes, "time": len(self.times)}).isel(time=times)
        return int(kept.any([dim for dim in kept.dims if dim != "time"]).sum())

    def only_design(self, method: str) -> Design:
        if self.extra_sizes:
            raise ModelError(f"{method}() takes a future without further dims. Select one.")
        self.continuation.require_covariates(design := self.unchecked_design())
        return design

    def _shortest_lag(self, name: str) -> int:
        return self._design.variable_lags.get(name, (0, 0))[0]


def counterfactual(
    spec: Spec, ds: xr.Dataset, design: Design, name: str, reference: Any, times: slice
) -> Design:
    """The design with a covariate at a reference, at these times and all that they read."""
    if reference is None or (np.isscalar(reference) and pd.isna(reference)):
        raise DataError(f"reference must be a value of {name}, or a DataArray of such values.")
    reference = _on_dates(reference, ds)
    other = Future(spec, ds, design, 0, len(design.frame.times), {name: reference}, "reference")
    if other.extra_sizes:
        raise DataError(f"reference has the dim {listed(other.extra_sizes)}. Select one of it.")
    shortest, longest = design.variable_lags[name]
    read = slice(max(times.start - longest, 0), times.stop - shortest)
    if count := other.left_as_it_was(name, read):
        warn(
            f"reference lacks values at {count:,} of the times that the fit reads, and {name} "
            "stays as it was there. If that is meant, fill them with the data's values.",
            DataWarning,
        )
    try:
        return other.unchecked_design()
    except ModelError as error:
        raise ModelError(f"With {name} at this reference, a term is undefined: {error}") from None


def _on_dates(reference: Any, ds: xr.Dataset) -> Any:
    """A climatology, such as means by month, at each of the data's times."""
    if not isinstance(reference, xr.DataArray) or "time" in reference.dims:
        return reference
    places = {}
    for dim in reference.indexes.keys() & set(PARTS_OF_DATES):
        is_own = dim in ds.variables and ds[dim].dims == ("time",)
        calendar = part_of_dates(ds["time"], dim)
        if (parts := ds[dim] if is_own else calendar) is not None:
            at = locate(parts.values, reference.get_index(dim), "reference", str(dim))
            if not is_own:
                doubt_the_calendar(ds["time"], dim, "reference")
            elif (
                calendar is not None
                and dim in defined_otherwise(ds)
                and calendar.isin(reference[dim]).all()
            ):
                warn(
                    f"reference is matched by the data's own variable {dim!r}, and not by the "
                    "calendar's, which differs. If that is not meant, put it on the times.",
                    DataWarning,
                )
            places[dim] = xr.DataArray(at, {"time": ds["time"].variable})
    return reference.drop_vars(places).isel(places)


def _warn_of_unread_columns(
    spec: Spec, ds: xr.Dataset, offered: Mapping[Any, Any], wanted: list[str]
) -> None:
    """Those that seem meant to change something, which the rest of the data's are not."""
    lacking = {name.casefold() for name in wanted if name not in offered}
    reads_none = set(wanted).isdisjoint(offered)

    def seems_meant(name: Any, value: Any) -> bool:
        if str(name).casefold() in lacking:
            return True
        if name in spec.variables - {spec.response} and isinstance(value, xr.DataArray):
            return _is_derived(value, ds)
        return reads_none and (bool(wanted) or name not in ds.variables)

    if unread := [str(n) for n, x in offered.items() if n not in wanted and seems_meant(n, x)]:
        warn(
            f"future has {listed(unread, 3)}, which has no effect on this model. "
            + (suggestion(unread[0], wanted) or "It can change covariates and dense weights."),
            ModelWarning,
        )


def _labelled_parts(spec: Spec, ds: xr.Dataset) -> Iterator[tuple[str, str, xr.DataArray]]:
    """Each field of the weights that `future` can change, with its key and its values."""
    parts = {f: getattr(spec.weights, f, None) for f in ("matrix", "scale", "then_scale")}
    parts |= {f"terms.{name}": x for name, x in getattr(spec.weights, "terms", {}).items()}
    for field, part in parts.items():
        key = "weights" if field == "matrix" else field.removeprefix("terms.")
        if isinstance(array := labelled(ds, part, key), xr.DataArray):
            yield field, key, array


def timed_matrices(spec: Spec, ds: xr.Dataset, offered: Mapping[Any, Any]) -> list[TimedMatrix]:
    matrices = []
    for field, key, array in _labelled_parts(spec, ds):
        name = _name_in_future(array, key, field.startswith("terms."), spec, ds, offered)
        if "time" in array.dims or name in offered:
            matrices.append(TimedMatrix(field, name, array))
    return matrices


def _name_in_future(
    array: xr.DataArray,
    key: str,
    is_term: bool,
    spec: Spec,
    ds: xr.Dataset,
    offered: Mapping[Any, Any],
) -> str:
    """A variable of the Dataset reaches a part of the weights only if that is this very variable.

    Neither name shows it: log(pop) is still called pop, and so may be the key of its term.
    """
    is_variable = array.name in ds.variables and not _is_derived(array, ds)
    is_taken = key in ds.variables and (
        array.name != key if is_variable else _is_derived(array.rename(key), ds)
    )
    alias = f"neweights.{key}" if is_taken else key
    if alias in offered or (is_term and not is_variable):
        return alias
    name = key if array.name is None else str(array.name)
    if not _is_derived(array.rename(name), ds):
        return name
    if name not in offered or any(name in f.variables for f in spec.formulas.values()):
        return alias
    warn(
        f"The model's {key}= is not the Dataset's {name}, but future's {name} takes its place "
        f"unchanged. Transform it in the same way, and pass it as {alias!r}.",
        ModelWarning,
    )
    return name


def _is_derived(array: xr.DataArray, ds: xr.Dataset) -> bool:
    """Whether the Dataset has other values under the array's name."""
    if array.name not in ds.variables:
        return False
    # A variable on unit may serve as one on source.
    own, theirs = bare(array), bare(ds[array.name])
    if "source" in own.dims and "unit" not in own.dims and "source" not in theirs.dims:
        own = own.rename(source="unit")
    return set(own.dims) != set(theirs.dims) or not xr.DataArray.broadcast_equals(
        *xr.align(own, theirs)
    )
