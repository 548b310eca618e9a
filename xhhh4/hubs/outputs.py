"""A prediction as the values of each output type, with that type's ids as the coordinate `id`."""

import itertools
import re
from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.cells import kind_of, require_distribution
from xhhh4.assess.extremes import exceedance
from xhhh4.assess.scores import quantiles
from xhhh4.assess.sums import complete
from xhhh4.data import schema
from xhhh4.data.periods import Periods
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.hubs.dates import last_day_around

OUTPUT_TYPES = ("quantile", "sample", "median", "mean", "cdf", "pmf")
_INTERVAL = re.compile(r"\s*([\[(])([^,]+),([^,]+)([\])])\s*")


class Wanted(NamedTuple):
    """Which values of an output type to give."""

    levels: Sequence[float]
    samples: int | None
    #: The ids, or a mapping from each to its bound.
    categories: Any
    #: The hub's number of each horizon, by which bounds may differ.
    horizons: xr.Variable | None
    #: If the values are the last days of periods, in days since 1970: some of those periods.
    periods: Periods | None

    @property
    def are_dates(self) -> bool:
        return self.periods is not None


def values_of(ds: xr.Dataset, output_type: str, wanted: Wanted) -> xr.DataArray:
    if output_type in ("cdf", "pmf"):
        return _probabilities(ds, output_type, wanted)
    if wanted.are_dates:
        raise DataError(f"The time of a peak is written as 'pmf' or 'cdf', not as {output_type!r}.")
    if output_type == "median":
        return quantiles(ds, 0.5).assign_coords(id=np.nan)
    if output_type == "quantile":
        values = quantiles(ds, [round(float(level), 10) for level in wanted.levels])
        return values.assign_coords(id=values["quantile"])
    if output_type == "mean":
        if kind_of(ds) == "quantiles":
            require_distribution(ds, "a mean")
        is_sampled = kind_of(ds) == "samples"
        means = (
            complete(ds, "simulated").mean("sample", skipna=False)
            if is_sampled
            else ds["predicted"]
        )
        return means.assign_coords(id=np.nan)
    return _samples(ds, wanted.samples)


def _samples(ds: xr.Dataset, most: int | None) -> xr.DataArray:
    """One id names one path, through all its horizons and locations."""
    if kind_of(ds) != "samples":
        raise DataError("Sample tables need simulate(), forecast() or backtest().")
    values = complete(ds, "simulated")
    if most is not None and most < values.sizes["sample"]:
        # From all over the ensemble, since a pool has its members one after another.
        values = values.isel(sample=np.arange(most) * values.sizes["sample"] // most)
    paths = [dim for dim in ("origin", "sample") if dim in values.dims]
    shape = [values.sizes[dim] for dim in paths]
    return values.assign_coords(
        id=(paths, np.arange(1, np.prod(shape) + 1).reshape(shape).astype(str))
    )


def _probabilities(ds: xr.Dataset, output_type: str, wanted: Wanted) -> xr.DataArray:
    """Up to each bound; or of each class, which runs from its bound up to the next."""
    require_distribution(ds, f"a {output_type}")
    categories = wanted.categories
    if isinstance(categories, str) or not isinstance(categories, Sized) or not len(categories):
        raise DataError(
            f"output_type={output_type!r} needs categories=: a list of bounds, or a dict from each "
            "id to its bound."
        )
    named = (
        categories
        if isinstance(categories, Mapping)
        else {x: x for x in np.asarray(categories, object)}
    )
    ids = [str(x)[:10] if wanted.are_dates and x is bound else x for x, bound in named.items()]
    bounds = [_bound(name, bound, ds, wanted) for name, bound in named.items()]
    if any((a > b).any() for a, b in itertools.pairwise(bounds)):
        raise DataError(f"The bounds of the categories {listed(ids)} must not fall. Reorder them.")
    ends = [_end(name, bound) for name, bound in named.items()]
    if output_type == "cdf":
        tops = [bound if end is None else end for bound, end in zip(bounds, ends)]
        chances = [1 - _above(ds, top) for top in tops]
    else:
        reached = [_above(ds, np.ceil(bound) - 1) for bound in bounds]
        if (reached[0] < 1 - 1e-9).any():
            raise DataError(
                f"Some values lie below the first category, {str(ids[0])!r}. Let it begin at "
                f"{'an earlier date' if wanted.are_dates else '-inf'}."
            )
        chances = [a - b for a, b in zip(reached, [*reached[1:], 0 * reached[0]])]
        for name, end, beyond in zip(ids, ends, [*reached[1:], 0 * reached[0]]):
            if end is not None and (excess := float((_above(ds, end) - beyond).max())) > 1e-6:
                warn(
                    f"The category {str(name)!r} also got the values above it that no other "
                    f"holds, with a probability of up to {excess:.2g}. Add a category for them.",
                    DataWarning,
                )
    values = xr.Variable.concat(
        [x.variable.transpose(*chances[0].dims) for x in chances], "category"
    )
    coords = dict(chances[0].coords.variables) | {"id": ("category", np.array(ids, dtype=object))}
    return xr.DataArray(values.round(12), coords).transpose(..., "category")


def _above(ds: xr.Dataset, bound: Any) -> xr.DataArray:
    if kind_of(ds) == "samples":
        samples = complete(ds, "simulated")
        return (samples > bound).where(samples.notnull()).mean("sample", skipna=False)
    cells = ds["predicted"].variable
    bound = bound.set_dims(cells.sizes).transpose(*cells.dims)
    chances = exceedance(ds, ds["predicted"].copy(data=bound.clip(0, 1e18).values))
    return chances.where((bound >= 0) | cells.isnull(), 1.0)


def _bound(name: Any, bound: Any, ds: xr.Dataset, wanted: Wanted) -> xr.Variable:
    """On the dims of the prediction."""
    if not isinstance(bound, xr.DataArray):
        return xr.Variable((), _number(name, bound, wanted.periods))
    places = {}
    for dim in bound.dims:
        labels = {"unit": ds.variables.get("unit"), "horizon": wanted.horizons}.get(str(dim))
        if labels is None or dim not in bound.indexes:
            raise DataError(
                f"The bound of {str(name)!r} lies on {dim!r}. It may have labels on unit, and on "
                "the hub's horizon."
            )
        at = schema.locate(
            labels.values.ravel(), bound.get_index(dim), f"The bound of {str(name)!r}", str(dim)
        )
        places[dim] = xr.Variable(labels.dims, at.reshape(labels.shape))
    values = bound.variable.isel(places).astype(float)
    if values.isnull().any():
        raise DataError(f"The bound of {str(name)!r} is missing somewhere. Fill it.")
    return values


def _end(name: Any, bound: Any) -> xr.Variable | None:
    """The highest count in a bound that is written as an interval."""
    if not (isinstance(bound, str) and (interval := _INTERVAL.fullmatch(bound))):
        return None
    end = _number(name, interval[3], None)
    return xr.Variable((), np.ceil(end) - 1 if interval[4] == ")" else end)


def _number(name: Any, bound: Any, periods: Periods | None) -> float:
    """A bound that may be written as a date, or as an interval such as (10, 20]."""
    is_date = periods is not None
    try:
        if periods is not None:
            day = np.datetime64(pd.Timestamp(str(bound)).date())
            number = float(last_day_around(day, periods).astype(float))
        elif isinstance(bound, str) and (interval := _INTERVAL.fullmatch(bound)):
            number = float(interval[2])
            number = np.floor(number) + 1 if interval[1] == "(" else number
        else:
            number = float(bound)
    except (TypeError, ValueError):
        number = np.nan
    if np.isnan(number):
        example = "'2025-01-11'" if is_date else "10"
        raise DataError(
            f"The category {str(name)!r} has no bound. Give categories= as a dict from each id to "
            f"the {'date' if is_date else 'number'} at which it begins, such as {example}."
        )
    return number
