"""Several models at once: their skill beside a baseline, and their pooled paths."""

from collections.abc import Hashable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.arguments import Seed
from xhhh4.assess.cells import kind_of
from xhhh4.assess.scores import SHARED, doubt_other_scores
from xhhh4.assess.sums import COUNTS_SEEN
from xhhh4.data.descriptions import describe
from xhhh4.data.starts import counts_before, has_start, start_variables, units_summed
from xhhh4.errors import DataError, DataWarning, check_integer, check_seed, listed, suggestion, warn


def relative_skill(
    scores: xr.DataArray | Mapping[str, xr.DataArray], baseline: str
) -> xr.DataArray:
    """Divide each model's summed score by the baseline's, on the cells that both have.

    Parameters
    ----------
    scores
        One score, such as "wis": a DataArray with a dim `model`, or a dict of them by model.
    baseline
        The name of the model to compare with.

    Returns
    -------
    xarray.DataArray
        On `model`; below 1 is better than the baseline.
    """
    if isinstance(scores, xr.DataArray) and "model" in scores.dims:
        scores = {
            name: scores.sel(model=name, drop=True) for name in scores["model"].values.tolist()
        }
    if (
        isinstance(scores, xr.Dataset)
        or not isinstance(scores, Mapping)
        or not all(isinstance(s, xr.DataArray) for s in scores.values())
    ):
        raise DataError(
            "relative_skill takes one score, as in scores['wis']: with a dim model, or as a dict "
            "by model."
        )
    if baseline not in scores:
        raise DataError(
            f"The baseline {baseline!r} is none of the models. {suggestion(baseline, scores)}"
        )
    ratios = []
    for name, own in scores.items():
        refuse_other_dims(repr(name), set(own.dims), set(scores[baseline].dims))
        own, base = xr.align(own, scores[baseline])
        if not own.size or ((own < 0).any() | (base < 0).any()):
            raise DataError(
                f"{name!r} needs cells in common with the baseline, and a score that is never "
                "negative."
            )
        refuse_other_cells(repr(name), own, base)
        both = own.variable.notnull() & base.variable.notnull()
        with np.errstate(all="ignore"):
            ratios.append(float(own.variable.where(both).sum() / base.variable.where(both).sum()))
    skill = xr.DataArray(ratios, {"model": list(scores)}, name="relative_skill")
    return describe(skill, "relative_skill", {})


def refuse_other_dims(name: str, own: set[Hashable], baseline: set[Hashable]) -> None:
    if own ^ baseline == {"model"}:
        raise DataError(
            "The baseline must be one model. Select it without a list: .sel(model='a')."
        )
    if own != baseline:
        raise DataError(
            f"{name} has the dims {sorted(map(str, own))}, and the baseline "
            f"{sorted(map(str, baseline))}. To set a backtest beside a hub's models, pass it "
            "through to_hubverse and read_hubverse."
        )


def refuse_other_cells(name: str, own: xr.DataArray, baseline: xr.DataArray) -> None:
    if _other_cells(own, baseline):
        raise DataError(
            f"{name} and the baseline are for other times, periods or units under the same "
            "labels. Select and aggregate both alike, and number their horizons alike."
        )
    doubt_other_scores(f"{name} and the baseline", own, baseline)


def _other_cells(a: xr.DataArray, b: xr.DataArray) -> bool:
    """Aligning looks at the labels of dims alone, and not at what was picked or summed away."""
    for name in ("time", "unit", "origin", "horizon", "reference_date"):
        if name in a.coords and name in b.coords:
            if not a[name].variable.broadcast_equals(b[name].variable):
                return True
        elif name == "unit" and (name in a.coords) != (name in b.coords):
            return True
    steps = [x["time"].attrs.get("step") for x in (a, b) if "time" in x.coords]
    return len(set(filter(None, steps))) > 1


def pool(
    paths: Mapping[str, xr.Dataset],
    weights: Mapping[str, float] | None = None,
    seed: Seed | None = None,
    *,
    n: int | None = None,
) -> xr.Dataset:
    """Pool whole paths of several models into one ensemble. Lazy paths stay lazy.

    Its paths are shared out by the weights. The coordinate `pooled_from` on `sample` says where
    each is from.

    Parameters
    ----------
    paths
        By name, results of `forecast`, `simulate` or `backtest` for the same times and units.
    weights
        By name; equal by default.
    seed
        Makes the choice of each member's paths repeatable.
    n
        How many paths; by default as many as the smallest member has. No path is taken twice.

    Returns
    -------
    xarray.Dataset
        A prediction like each of its members.

    Examples
    --------
    >>> ds = xh.datasets.load("measles_weser_ems")
    >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
    >>> fits = {"plain": fit, "two lags": fit.update(lags=xh.GeometricLag(2))}
    >>> pooled = xh.pool({name: each.forecast(4, seed=1) for name, each in fits.items()})
    >>> int((pooled.pooled_from == "plain").sum())
    500
    """
    if (
        isinstance(paths, xr.Dataset)
        or not isinstance(paths, Mapping)
        or not paths
        or not all(isinstance(ds, xr.Dataset) and kind_of(ds) == "samples" for ds in paths.values())
    ):
        raise DataError(
            "pool takes a dict of paths by name, from forecast(), simulate() or backtest()."
        )
    first, generator = next(iter(paths.values())), np.random.default_rng(check_seed(seed))
    sizes = [ds.sizes["sample"] for ds in paths.values()]
    n = min(sizes) if n is None else check_integer("n", n, 1, DataError)
    counts = _shared_out(n, list(paths), weights)
    if short := [name for name, size, count in zip(paths, sizes, counts) if size < count]:
        raise DataError(f"{listed(short)} has too few paths for its share of {n:,}. Simulate more.")
    members = []
    for (name, ds), count in zip(paths.items(), counts):
        if count:
            chosen = np.sort(generator.choice(ds.sizes["sample"], count, replace=False))
            ds = _like(first, ds, name).isel(sample=chosen)
            members.append(
                ds.assign_coords(pooled_from=("sample", np.full(count, name, dtype=object)))
            )
    result = _joined(members).assign_coords(sample=np.arange(sum(counts)))
    return (
        result.drop_vars("model")
        if "model" in result.coords and not result["model"].dims
        else result
    )


def _shared_out(n: int, names: list[str], weights: Any) -> list[int]:
    """By largest remainders, which adds no noise of its own."""
    weights = dict.fromkeys(names, 1.0) if weights is None else weights
    try:
        shares = np.array([weights[name] for name in names], dtype=float)
    except (KeyError, TypeError, ValueError, IndexError):
        shares = np.zeros(1)
    if not (shares.min() >= 0 and 0 < shares.sum() < np.inf) or len(weights) != len(names):
        raise DataError(
            f"weights must give each of {listed(names)} a weight, none negative and not all 0."
        )
    exact = n * shares / shares.sum()
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: n - counts.sum()]] += 1
    if left_out := [
        name for name, share, count in zip(names, shares, counts) if share and not count
    ]:
        warn(f"{listed(left_out)} got none of the {n} paths. Simulate more.", DataWarning)
    return counts.tolist()


def _like(first: xr.Dataset, ds: xr.Dataset, name: str) -> xr.Dataset:
    dims = [dim for dim in first["simulated"].dims if dim != "sample"]
    same = set(ds["simulated"].dims) == {*dims, "sample"}
    if same and all(set(ds.get_index(dim)) == set(first.get_index(dim)) for dim in dims):
        shuffled = [dim for dim in dims if not ds.get_index(dim).equals(first.get_index(dim))]
        ds = ds.sel({dim: first.get_index(dim) for dim in shuffled})
        if not _other_cells(first["simulated"], ds["simulated"]):
            return ds
    raise DataError(
        f"{name!r} has other times, periods, units or dims than the first member. Select and "
        "aggregate all alike."
    )


def _with_all_starts(members: list[xr.Dataset]) -> list[xr.Dataset]:
    """If any has a `start`, each gets its own by path: over the same times, or else its history."""
    starts = [ds["start"] for ds in members if has_start(ds)]
    if not starts:
        return members
    times = reduce(lambda a, b: a.union(b), (start.get_index("start_time") for start in starts))
    alike = []
    for ds in members:
        own = counts_before(ds, times)
        by_path = own.variable.set_dims(
            {**starts[0].sizes, "sample": ds.sizes["sample"], **own.sizes}
        )
        alike.append(
            ds.drop_dims("start_time", errors="ignore")
            .assign(start_variables(by_path, units_summed(ds)))
            .assign_coords(start_time=times)
        )
    return alike


def _joined(members: list[xr.Dataset]) -> xr.Dataset:
    members = _with_all_starts(members)
    first = members[0]
    by_path = {
        name: ds[name] for ds in members for name in ds.data_vars if "sample" in ds[name].dims
    }
    # Other variables mean nothing unless every member has them.
    zero_if_absent = {"exploded", "undefined"}
    if all("conditional_mean" in ds for ds in members):
        zero_if_absent.add("zero_probability")
    by_path = {
        name: example
        for name, example in by_path.items()
        if name in zero_if_absent or all(name in ds for ds in members)
    }
    result = first.drop_dims("sample")
    for name, example in by_path.items():
        # A member without extra zeros, or without terms that follow its paths, has none of either.
        parts = [
            ds[name].variable
            if name in ds
            else example.variable.isel(sample=0)
            .set_dims({**example.sizes, "sample": ds.sizes["sample"]})
            .astype(bool)
            & False
            for ds in members
        ]
        result[name] = xr.Variable.concat(
            [part.transpose(*example.dims) for part in parts], "sample"
        )
    for name in ("converged", "at_boundary", "unpredicted"):
        if name in result:
            # After a sum, these flags are numbers.
            combine: Any = np.minimum if name == "converged" else np.maximum
            result[name] = reduce(combine, (ds[name].variable for ds in members))
    names = np.concatenate([ds["pooled_from"].values for ds in members])
    result.attrs = {SHARED: 1} if any(ds.attrs.get(SHARED) for ds in members) else {}
    seen = {ds.attrs.get(COUNTS_SEEN) for ds in members}
    if seen == {"final"} or seen <= {"as_of", "nowcast"}:
        result.attrs[COUNTS_SEEN] = "nowcast" if "nowcast" in seen else seen.pop()
    return result.assign_coords(pooled_from=("sample", names))
