"""Coarser times and merged units."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xhhh4.data.coarsen import merge_times
from xhhh4.data.releases import as_they_stood
from xhhh4.data.schema import (
    NEIGHBOURS,
    map_name,
    require_variable,
    unit_groups,
    unit_labels,
)
from xhhh4.errors import DataError, DataWarning, check_integer, listed, warn
from xhhh4.maps.geometry import read_geometry, valid_shapes, write_geometry
from xhhh4.maps.neighbours import read_graph, write_graph
from xhhh4.maps.stacking import regions_of, stacked_coords, warn_if_repeated_over_strata


def aggregate(
    ds: xr.Dataset, steps: int | None, by: str | None, counts: Iterable[str], sums: Iterable[str]
) -> xr.Dataset:
    if steps is None and by is None:
        raise DataError("Give steps= to merge times, by= to merge units, or both.")
    counts, sums = ([names] if isinstance(names, str) else list(names) for names in (counts, sums))
    if "quantiles" in ds or ("predicted" in ds and ("overdisp" in ds or "variance" in ds)):
        raise DataError(
            "Predictive distributions cannot be summed cell by cell. Aggregate the samples of "
            "simulate() or forecast(), or use moments(time, total=True)."
        )
    if {"cases", "expected"} <= set(ds.variables) and "onward" in ds.attrs:
        counts = ["cases", "expected", *set(counts) - {"observed"}]
        # The limits of the parts say nothing of those of a sum.
        ds = ds.drop_vars(["fraction", "lower", "upper"], errors="ignore")
    for name in (*counts, *sums):
        require_variable(ds, name, "summing")
    if "simulated" in ds:
        counts += ["simulated", "history", "start", "infected"]
        # The distribution of a count says nothing of that of a sum.
        ds = ds.drop_vars(["conditional_mean", "overdisp", "zero_probability"], errors="ignore")
    counts += ["observed", "reported"]
    if "reported" in ds and "as_of" in ds["reported"].dims:
        # A release may list only some parts of a sum.
        ds = ds.assign(reported=as_they_stood(ds))
    if {"fitted", "end", "end_rate"} <= set(ds.variables):
        counts += ["fitted", "end", "ar", "ne", "end_rate", "infected"]
    if steps is not None:
        ds = merge_times(ds, check_integer("steps", steps, error=DataError), set(counts))
    if by is not None:
        sizes = [name for name in ds.variables if _is_population(name)]
        for size in [*sums, *sizes] if _merges_strata(ds, by) else ():
            warn_if_repeated_over_strata(ds[size])
        ds = _merge_units(ds, by, {*counts, *sums, *sizes})
    return ds


def _is_population(name: Hashable) -> bool:
    return str(name).lower() in ("pop", "population", "population_fraction")


def _merges_strata(ds: xr.Dataset, by: str) -> bool:
    if "region" not in stacked_coords(ds):
        return False
    region, group = regions_of(ds)[1], unit_groups(ds, by, "by=")[0]
    return len(set(zip(region, group))) < region.size


def _merge_units(ds: xr.Dataset, by: str, summed: set[Hashable]) -> xr.Dataset:
    unit_labels(ds)
    group, labels = unit_groups(ds, by, "by=")
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    firsts = np.array([positions[0] for positions in members])
    matrices = [name for name, variable in ds.variables.items() if "source" in variable.dims]
    if set(matrices) - {"source"}:
        warn(
            f"The matrices {listed(set(matrices) - {'source'})} have no meaning for merged units "
            "and were dropped.",
            DataWarning,
        )
    on_units = {
        name: variable
        for name, variable in ds.variables.items()
        if "unit" in variable.dims and name not in (*matrices, "unit", by, map_name(ds), NEIGHBOURS)
    }
    merged = ds.drop_vars(matrices).drop_dims("unit").assign_coords(unit=np.array(labels))
    for name, variable in on_units.items():
        if variable.dtype.kind in "biuf":
            parts = [variable.isel(unit=positions) for positions in members]
            reduce = xr.Variable.sum if name in summed else xr.Variable.mean
            value = xr.Variable.concat([reduce(p, "unit", skipna=False) for p in parts], "unit")
            value = value.transpose(*variable.dims)
            value.attrs = dict(variable.attrs)
        elif variable.equals(variable.isel(unit=firsts[group])):
            value = variable.isel(unit=firsts)
        else:
            continue  # a label, such as a name, that the members do not share
        merged = (
            merged.assign_coords({name: value})
            if name in ds.coords
            else merged.assign({name: value})
        )
    if map_name(ds):
        import shapely

        series = read_geometry(ds)
        shapes = valid_shapes(series)
        merged = write_geometry(merged, [shapely.union_all(shapes[m]) for m in members], series.crs)
    if NEIGHBOURS in ds.coords:
        pairs = read_graph(ds).orders(1, from_zero=True)
        merged = write_graph(merged, group[pairs.source], group[pairs.target])
    return merged
