"""What a Dataset must look like, and reading its parts as arrays on (unit, time)."""

import re
import sys
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.timeaxis import label
from xhhh4.errors import DataError, counted, listed, suggestion

GEOMETRY = "geometry"
NEIGHBOURS = "neighbours"
_SLAB = 10_000
_LENT_AS = "xhhh4_lent_as"


def require_variable(ds: xr.Dataset, name: Hashable, role: str) -> xr.Variable:
    if not isinstance(name, Hashable) or name not in ds.variables:
        raise DataError(
            f"The Dataset has no variable {name!r} for {role}. {suggestion(name, ds.variables)}"
        )
    return ds.variables[name]


def standardise(ds: xr.Dataset, response: str = "observed") -> xr.Dataset:
    """The Dataset with labelled `time` and `unit` dims; a single series becomes one unit."""
    dims = require_variable(ds, response, "the counts").dims
    if "time" not in dims or set(dims) - {"time", "unit"}:
        raise DataError(
            f"{response} has dims {dims}; it needs ('time', 'unit') or ('time',). "
            + _advice_on_dims(ds, dims)
        )
    if "unit" not in dims:
        ds = _as_one_unit(ds, response)
    unlabelled = [dim for dim in ("time", "unit") if dim not in ds.variables]
    if unlabelled:
        ds = ds.assign_coords({dim: np.arange(ds.sizes[dim]) for dim in unlabelled})
    unit_labels(ds)
    return with_crs_as_attributes(ds)


def _advice_on_dims(ds: xr.Dataset, dims: tuple[Hashable, ...]) -> str:
    for dim in dims:
        if "unit" not in dims and dim in ds.variables and holds_shapes(ds.variables[dim]):
            return (
                f"Name the shapes of {dim!r}, as with ds.assign_coords(unit=({dim!r}, names))"
                f".swap_dims({{{dim!r}: 'unit'}})."
            )
    return (
        "Rename dims with ds.rename. Fit each label of a further dim with hhh4.fit_each, or fold "
        "it into unit with hhh4.stack_strata or hhh4.stack_grid."
    )


def _as_one_unit(ds: xr.Dataset, response: str) -> xr.Dataset:
    if "unit" in ds.dims:
        if ds.sizes["unit"] > 1:
            raise DataError(
                f"{response} has no unit dim, but the Dataset has {ds.sizes['unit']} units. "
                "Drop them with ds.drop_dims('unit')."
            )
        ds = ds.isel(unit=0)
    name = ds.variables["unit"].values.item() if "unit" in ds.variables else "total"
    described = {
        key: (("unit",), coordinate.values[None], coordinate.attrs)
        for key, coordinate in ds.coords.items()
        if coordinate.ndim == 0 and key != "unit"
    }
    counts = ds.variables[response].set_dims(("time", "unit"))
    ds = ds.drop_vars([*described, "unit"], errors="ignore").assign({response: counts})
    return ds.assign_coords({"unit": [name], **described})


def index_of(ds: xr.Dataset | xr.DataArray, dim: Hashable) -> pd.Index:
    return (ds if isinstance(ds, xr.Dataset) else ds.coords).variables[dim].to_index()


def unit_labels(ds: xr.Dataset) -> pd.Index:
    if "unit" not in ds.sizes or "unit" not in ds.variables:
        raise DataError("The Dataset needs a dim 'unit' with labels. Rename or assign one.")
    units = index_of(ds, "unit")
    if isinstance(units, pd.MultiIndex):
        raise DataError("unit is a MultiIndex. Unstack it and use hhh4.stack_strata instead.")
    if holds_shapes(ds.variables["unit"]):
        raise DataError(
            "unit holds shapes, and needs names. Keep both, as with ds.rename(unit='geometry')"
            ".assign_coords(unit=('geometry', names)).swap_dims(geometry='unit')."
        )
    if units.empty:
        raise DataError("The Dataset has no units.")
    if not units.is_unique:
        repeated = listed(units[units.duplicated()].unique())
        raise DataError(f"unit has duplicates: {repeated}. Rename, merge or drop them.")
    return units


def as_text(labels: Iterable[Any]) -> list[str]:
    """Labels as text, the form in which 8336, 8336.0 and '8336' are the same unit."""
    values = labels.tolist() if isinstance(labels, np.ndarray | pd.Index | pd.Series) else labels
    return [
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        for value in values
    ]


def locate(wanted: Iterable[Any], available: Iterable[Any], what: str, noun: str) -> np.ndarray:
    """Positions of the `wanted` labels among those that `what` has."""
    wanted, index = as_text(wanted), pd.Index(as_text(available), dtype=object)
    if not index.is_unique:
        repeated = listed(index[index.duplicated()].unique())
        raise DataError(f"{what} has duplicate {noun} labels: {repeated}. Merge or drop them.")
    found = index.get_indexer(pd.Index(wanted, dtype=object))
    if (found < 0).any():
        absent = list(dict.fromkeys(name for name, at in zip(wanted, found) if at < 0))
        raise DataError(
            f"{what} lacks {counted(len(absent), noun)}: {listed(absent)}. "
            + (
                zeros_hint(absent, index)
                or f"Its labels are {listed(index, 3)}. Add the absent ones, or drop them."
            )
        )
    return found


def square_frame_as_matrix(value: Any) -> Any:
    """A DataFrame with the same labels on both axes as (source, unit); anything else as it is."""
    if not isinstance(value, pd.DataFrame) or isinstance(value.columns, pd.RangeIndex):
        return value
    labels = {"source": as_text(value.index), "unit": as_text(value.columns)}
    square = sorted(labels["source"]) == sorted(labels["unit"])
    return xr.DataArray(value.to_numpy(), labels) if square else value


def zeros_hint(absent: Iterable[str], available: Iterable[str]) -> str:
    stripped = {name.lstrip("0"): name for name in available}
    for name in absent:
        if name.lstrip("0") in stripped:
            return (
                f"Leading zeros were lost: {name!r} and {stripped[name.lstrip('0')]!r} differ only "
                "in those. Read the codes as text (dtype=str), or pad them with .str.zfill."
            )
    return ""


def zoned_dates(variable: xr.Variable) -> pd.DatetimeIndex | None:
    """Dates that have a time zone. Their dtype shows it only in later releases of xarray."""
    index = variable.to_index() if variable.ndim == 1 and variable.dtype.kind in "MO" else None
    return index if isinstance(index, pd.DatetimeIndex) and index.tz is not None else None


def detach(variable: xr.Variable) -> None:
    """Give a variable values of its own. Categories become text, with their order as `levels`."""
    categories = getattr(variable.dtype, "categories", None)
    values = np.array(variable.values)
    if categories is not None:
        values = np.where(pd.isna(values), "", as_text(values)).astype(object)
        variable.attrs = {**variable.attrs, "levels": as_text(categories)}
    variable.data = values


def lend_counts(variable: xr.Variable, counts: np.ndarray) -> None:
    """Let a variable show a model's counts on (unit, time), so that they are held only once."""
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else object
    variable.encoding = {_LENT_AS: dtype} | variable.encoding
    variable.data = counts if variable.dims[0] == "unit" else counts.T


def is_lent(variable: xr.Variable) -> bool:
    return _LENT_AS in variable.encoding


def with_own_counts(ds: xr.Dataset) -> xr.Dataset:
    """A shallow copy in which lent counts have their own values and their first type again."""
    ds = ds.copy()
    for variable in ds.variables.values():
        if is_lent(variable):
            variable.data = variable.values.astype(variable.encoding.pop(_LENT_AS))
    return ds


def unit_time_array(variable: xr.Variable, name: Hashable, copy: bool = True) -> np.ndarray:
    """A variable on (unit, time), with length 1 for a dim that it lacks.

    Numbers become floats, and so do durations, in days. Dates become text, and anything else
    objects, which formulas treat as factors.
    """
    # A raster's one band, say, is no obstacle.
    single = [d for d, size in variable.sizes.items() if size == 1 and d not in ("time", "unit")]
    variable = variable.squeeze(single) if single else variable
    dims = variable.dims
    if set(dims) - {"time", "unit"}:
        raise DataError(
            f"{name} has dims {dims}; a covariate lies on time, unit or both. Rename the dim, or "
            "give a pandas Series that name first, as with .rename_axis('unit')."
        )
    zoned = zoned_dates(variable)
    values = np.asarray(variable.values if zoned is None else zoned.tz_localize(None))
    if dims == ("time", "unit"):
        values = values.T
    elif len(dims) < 2:
        values = values.reshape((1, -1) if dims == ("time",) else (-1, 1))
    if values.dtype.kind == "M":
        codes, dates = pd.factorize(values.ravel())
        return np.array([*map(label, dates), ""], dtype=object)[codes].reshape(values.shape)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "D")
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values.ravel()) in _NUMBERS:
        values = np.where(pd.isna(values), np.nan, values).astype(float)
    dtype = float if values.dtype.kind in "biuf" else object
    return np.array(values, dtype=dtype, order="C", copy=copy or None)


_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")


def first_cell(bad: np.ndarray, times: Any, units: Any) -> str:
    """Where a (unit, time) mask is first true; a dim that stands for all is left out."""
    time, unit = np.unravel_index(np.argmax(bad.T), bad.T.shape)
    places = [f"time={label(times[time])}"] if bad.shape[1] == len(times) else []
    places += [f"unit={str(units[unit])!r}"] if bad.shape[0] == len(units) else []
    return ", ".join(places) or "every cell"


def check_counts(counts: np.ndarray, name: str, times: Any, units: Any) -> None:
    """Counts on (unit, time) must be whole, finite and not negative, or NaN."""
    if counts.dtype.kind != "f":
        raise DataError(f"{name} holds text or other objects. Convert it to numbers.")
    for fault, test, fix in (
        ("infinite count", np.isinf, "Set them to NaN."),
        ("negative count", lambda y: y < 0, "Correct them, or set them to NaN."),
        ("fractional count", _is_fractional, "Use counts, not rates, or round them."),
    ):
        bad = test(counts)
        if bad.any():
            raise DataError(
                f"{name} has {counted(int(bad.sum()), fault)}, first at "
                f"{first_cell(bad, times, units)}. {fix}"
            )


def _is_fractional(counts: np.ndarray) -> np.ndarray:
    """In slabs, so that large counts are not copied as a whole."""
    slabs = (counts[k : k + _SLAB] for k in range(0, len(counts), _SLAB))
    return np.concatenate([np.floor(y) < y for y in slabs])


def unit_coords(ds: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The coordinates that results carry for the units: labels, map, graph, names and so on."""
    return {
        key: value
        for key, value in ds.coords.variables.items()
        if value.dims == ("unit",) or (not value.dims and is_grid_mapping(value))
    }


def map_name(data: xr.Dataset | xr.DataArray) -> Hashable | None:
    """The coordinate with the units' shapes: `geometry`, or else the only one with polygons."""
    if GEOMETRY in data.coords:
        return GEOMETRY
    found = [
        name
        for name, variable in data.coords.variables.items()
        if variable.dims in (("unit",), ()) and holds_shapes(variable, dimensions=2)
    ]
    return found[0] if len(found) == 1 else None


def stated_crs(data: xr.Dataset | xr.DataArray, name: Hashable) -> Any:
    """The CRS of a coordinate: that of its index, where xvec keeps it, or else its attribute."""
    return getattr(data.xindexes.get(name), "crs", None) or data.coords[name].attrs.get("crs")


def with_crs_as_attributes(ds: xr.Dataset) -> xr.Dataset:
    """Plain coordinates in place of xvec's indexes of shapes, which results and files lose."""
    for name, shapes in ds.variables.items():
        if shapes.dims != (name,) and holds_shapes(shapes) and name in ds.xindexes:
            crs = stated_crs(ds, name)
            attrs = shapes.attrs | ({} if crs is None else {"crs": crs})
            ds = ds.drop_vars([name]).assign_coords({name: (shapes.dims, shapes.values, attrs)})
    return ds


def holds_shapes(variable: xr.Variable, dimensions: int = 0) -> bool:
    """Whether the values are shapely's objects, as xvec holds them, of at least that dimension."""
    shapely = sys.modules.get("shapely")
    if shapely is None or variable.dtype.kind != "O":
        return False
    values = np.ravel(np.asarray(variable.values, dtype=object))
    return bool((shapely.get_dimensions(values[shapely.is_geometry(values)]) >= dimensions).any())


def is_grid_mapping(variable: xr.Variable) -> bool:
    return bool({"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(variable.attrs))


def unit_groups(ds: xr.Dataset, name: str, role: str) -> tuple[np.ndarray, list[str]]:
    """Each unit's group number under the variable `name`, and the groups' labels."""
    variable = require_variable(ds, name, role)
    if variable.dims != ("unit",):
        raise DataError(f"{name} has dims {variable.dims}; for {role} it must lie on unit alone.")
    codes, levels = pd.factorize(np.asarray(variable.values), sort=name != "unit")
    if (codes < 0).any():
        absent = listed(index_of(ds, "unit")[codes < 0])
        raise DataError(f"{name} is missing for the units {absent}. Give each unit a group.")
    return codes, as_text(levels)


def without_constant_dims(
    values: np.ndarray, given: np.ndarray, dims: Sequence[str] = ("time", "unit")
) -> xr.Variable:
    """An array without the dims along which its `given` cells do not vary; one dim always stays."""
    dims = list(dims)
    for dim in list(dims):
        axis = dims.index(dim)
        first = np.take_along_axis(values, given.argmax(axis, keepdims=True), axis)
        same = (values == first) | (pd.isna(values) & pd.isna(first))
        if len(dims) > 1 and same[given].all():
            values, given = first.squeeze(axis), np.asarray(given.any(axis))
            dims.remove(dim)
    return xr.Variable(dims, values)


def folded(text: str) -> str:
    """The form in which labels agree that differ in case, accents, spaces or punctuation alone."""
    text = unicodedata.normalize("NFKD", text).casefold()
    if not text.isascii():
        # Only on Latin letters are marks accents. In other scripts they make another letter.
        text = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", text).translate(_WITHOUT_STROKES)
    # Between digits a mark tells 1.1 from 11, and before one it may be a minus.
    return re.sub(r"(?<!\d)[-.,](?!\d)|(?<=\d)[-.,](?!\d)|[\s_'\u2019()]|(?<=[a-z])[-.,]", "", text)


_WITHOUT_STROKES = str.maketrans({"\xf8": "o", "\u0142": "l", "\u0111": "d", "\u0131": "i"})
