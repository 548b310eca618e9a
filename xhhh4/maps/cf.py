"""What the CF conventions and GeoTIFF leave in attributes: packing, bounds, units and the CRS."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data.schema import is_grid_mapping
from xhhh4.errors import DataError

#: The attribute of an axis in which its bounds travel, flattened, once they have left the Dataset.
CELL_BOUNDS = "cell_bounds"

_NAMES = {
    "x": (
        "lon",
        "long",
        "longitude",
        "x",
        "rlon",
        "grid_longitude",
        "projection_x_coordinate",
        "easting",
    ),
    "y": ("lat", "latitude", "y", "rlat", "grid_latitude", "projection_y_coordinate", "northing"),
}
_DEGREES = {"x": r"deg(ree)?s?[ _]?e(ast)?", "y": r"deg(ree)?s?[ _]?n(orth)?"}
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"ft|f(oo|ee)t|international_f(oo|ee)t": 0.3048,
    r"us[ _-]?(survey[ _])?(ft|f(oo|ee)t)": 1200 / 3937,
}
_PACKING = (
    "_FillValue",
    "missing_value",
    "nodata",
    "nodatavals",
    "scale_factor",
    "add_offset",
    "_Unsigned",
)
_VALIDITY = ("valid_range", "valid_min", "valid_max")
# No false origin lies further from the true one than this many metres.
_ROUND_THE_EARTH = 4.1e7


def decoded(array: xr.DataArray) -> xr.DataArray:
    """Unpacked, with NaN for fill values and outside the valid range. A lazy array stays lazy."""
    attrs = array.attrs
    if array.dtype.kind not in "iuf" or not {*_PACKING, *_VALIDITY} & set(attrs):
        return array
    raw, stored = array.variable, array.dtype
    fills = np.concatenate([np.ravel(attrs.get(key, ())) for key in _PACKING[:4]]).astype(float)
    # A marker is compared in the field's own precision, in which it was written.
    with np.errstate(over="ignore"):
        markers = fills.astype(stored) if stored.kind == "f" else fills
    known = xr.Variable((), True)
    for marker in np.unique(markers[~np.isnan(markers)]):
        known = known & (raw != marker)
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and stored.kind == "i"
    if unsigned:
        raw = raw.astype(f"u{stored.itemsize}")
    scale, offset = (
        float(np.ravel(attrs.get(k, v))[0]) for k, v in (("scale_factor", 1), ("add_offset", 0))
    )
    values = raw.astype(float) * scale + offset
    low, high = _valid_range(array, unsigned)
    known = known & (values >= low) & (values <= high)
    result = array.copy(deep=False, data=values.where(known).data)
    result.attrs = {
        key: value for key, value in attrs.items() if key not in (*_PACKING, *_VALIDITY)
    }
    return result


def _valid_range(array: xr.DataArray, unsigned: bool) -> tuple[float, float]:
    """Unpacked. The limits are in packed units if they have the packed type."""
    attrs, packing = array.attrs, {**array.encoding, **array.attrs}
    given = attrs.get(
        "valid_range", (attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf))
    )
    if np.size(given) != 2 or np.asarray(given).dtype.kind not in "iuf":
        return -np.inf, np.inf
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    limits = []
    for limit in given:
        if unsigned and -np.inf < limit < 0:
            limit = int(limit) + 256**stored.itemsize
        if stored.kind == "f" or isinstance(limit, int | np.integer) or np.isinf(limit):
            limit = (
                float(limit) * np.ravel(packing.get("scale_factor", 1))[0]
                + np.ravel(packing.get("add_offset", 0))[0]
            )
        limits.append(float(limit))
    low, high = sorted(limits)
    # Unpacking in single precision can put a value at the limit just outside it.
    return low - 1e-6 * abs(low), high + 1e-6 * abs(high)


def self_contained(ds: xr.Dataset) -> xr.Dataset:
    """The Dataset in a form in which each variable takes its grid mapping and bounds along."""
    mappings = [
        name
        for name, variable in ds.variables.items()
        if is_grid_mapping(variable) and not _lies_on_grid(variable, ds)
    ]
    ds = ds.drop_vars(mappings).assign_coords(
        {name: xr.Variable((), 0, ds[name].attrs) for name in mappings}
    )
    for name in list(ds.coords):
        axis = ds.variables.get(name)
        key: Any = axis is not None and (axis.attrs.get("bounds") or axis.encoding.get("bounds"))
        if axis is None or key not in ds.variables or axis.ndim != 1:
            continue
        # concat gives the bounds of the grid a time dim too.
        extra = [dim for dim in ds[key].dims if dim not in axis.dims][:-1]
        bounds = ds[key].isel(dict.fromkeys(extra, 0)).transpose(*axis.dims, ...).values
        attrs = {k: v for k, v in axis.attrs.items() if k != "bounds"}
        if bounds.dtype.kind in "MO":
            # Some models label a mean by the end of its interval.
            axis = xr.Variable(axis.dims, bounds.min(1), attrs | {"label": "start"})
        elif axis.dtype.kind in "MO":
            continue
        else:
            axis = xr.Variable(axis.dims, axis.values, attrs | {CELL_BOUNDS: bounds.ravel()})
        ds = ds.drop_vars(key).assign_coords({name: axis})
    return ds


def _lies_on_grid(variable: xr.Variable, ds: xr.Dataset) -> bool:
    """Whether it lies on the grid, and so is a field that merely carries a CRS."""
    return any(role_of(dim, ds[dim].attrs) for dim in variable.dims)


def role_of(name: Hashable, attrs: Mapping[Any, Any]) -> str | None:
    """For an easting "x", and for a northing "y"."""
    for role, names in _NAMES.items():
        if (
            str(name).lower() in names
            or attrs.get("standard_name") in names
            or re.fullmatch(_DEGREES[role], _units(attrs))
            or attrs.get("axis") == role.upper()
        ):
            return role
    return None


def _units(attrs: Mapping[Any, Any]) -> str:
    return str(attrs.get("units", "")).strip().lower()


def in_degrees(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Whether an axis holds true longitudes or latitudes, and not those of a rotated pole."""
    marks = {
        str(name).lower(),
        str(attrs.get("standard_name")),
        str(attrs.get("long_name")).lower(),
    }
    if marks & {"rlon", "rlat", "grid_longitude", "grid_latitude"}:
        return False
    spelt = re.fullmatch("|".join([*_DEGREES.values(), "deg(ree)?s?"]), _units(attrs))
    return bool(spelt or marks & {"lon", "long", "longitude", "lat", "latitude"})


def in_radians(attrs: Mapping[Any, Any]) -> bool:
    return _units(attrs) in ("rad", "radian", "radians")


def metres_per_unit(attrs: Mapping[Any, Any]) -> float | None:
    """Of an axis whose units are a length, such as "km" or "100 m"."""
    for pattern, metres in _METRES.items():
        if match := re.fullmatch(rf"([\d.]+(?:e\d+)?)? ?(?:{pattern})", _units(attrs)):
            return float(match[1] or 1) * metres
    return None


def own_crs(field: xr.DataArray | xr.Dataset, x: xr.DataArray) -> Any:
    """The grid mapping that the field names, or else its only one. None if it has none."""
    import pyproj

    mappings = {name: c.attrs for name, c in field.coords.items() if is_grid_mapping(c.variable)}
    arrays = [field] if isinstance(field, xr.DataArray) else list(field.data_vars.values())
    named = {_mapping_name(array, x.name) for array in arrays} - {None}
    if named & set(mappings) or (named and not {"spatial_ref", "crs"} & set(mappings)):
        mappings = {name: attrs for name, attrs in mappings.items() if name in named}
    found = [_from_cf(attrs, x) for attrs in mappings.values()]
    if any(not crs.equals(found[0]) for crs in found[1:]):
        raise DataError(
            f"The grid has the mappings {list(mappings)}, and names no one of them. Drop the "
            "others, or give crs=."
        )
    stated = next((a.attrs["crs"] for a in (field, *arrays) if "crs" in a.attrs), None)
    return found[0] if found else None if stated is None else pyproj.CRS(stated)


def _mapping_name(array: xr.DataArray, x: Hashable) -> str | None:
    """The attribute is one name, or pairs such as "crsA: x y crsB: lat lon"."""
    text = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    pairs = re.findall(r"(\S+):((?:\s+[^\s:]+(?=\s|$))+)", text or "")
    return next((name for name, axes in pairs if str(x) in axes.split()), text)


def _from_cf(attrs: Mapping[Any, Any], x: xr.DataArray) -> Any:
    import pyproj

    attrs, metres = dict(attrs), metres_per_unit(x.attrs) or 1
    origins = [key for key in ("false_easting", "false_northing") if key in attrs]
    # CF gives false origins in the units of the axes. Some files give metres all the same.
    if all(abs(float(attrs[key])) * metres < _ROUND_THE_EARTH for key in origins):
        attrs |= {key: float(attrs[key]) * metres for key in origins}
    return pyproj.CRS.from_cf(attrs)


def is_plain(crs: Any) -> bool:
    """Whether coordinates are degrees from Greenwich and the equator."""
    geographic = crs is not None and crs.is_geographic and not crs.is_derived
    return bool(geographic and crs.prime_meridian.longitude == 0 and degrees_per_unit(crs) == 1)


def degrees_per_unit(crs: Any) -> float:
    """Of a geographic CRS."""
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 12)


def agree(a: Any, b: Any, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether two CRSs put the corners of a grid in the same place, however they are written."""
    import pyproj

    if a is None or b is None or (is_plain(a) and is_plain(b)):
        return (a is None) == (b is None)
    corners = np.array(np.meshgrid(x[[0, -1]], y[[0, -1]])).reshape(2, -1)
    there = pyproj.Transformer.from_crs(a, b, always_xy=True).transform(*corners)
    return bool(np.abs(there - corners).max() < 1e-2 * np.diff(x).min())
