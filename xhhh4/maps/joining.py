"""Attaching a map to a Dataset, by the labels of its units."""

import os
from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import GEOMETRY, NEIGHBOURS, as_text, folded, locate, unit_labels, zeros_hint
from xhhh4.errors import DataError, DataWarning, check_choice, counted, listed, suggestion, warn
from xhhh4.maps.cf import degrees_per_unit
from xhhh4.maps.geometry import write_geometry

if TYPE_CHECKING:
    import geopandas


def with_geometry(ds: xr.Dataset, shapes: Any, on: str | None, absent: str | None) -> xr.Dataset:
    check_choice("absent", absent, ("zero", "missing", "drop", None), DataError)
    frame = _open_shapes(shapes)
    units = unit_labels(ds)
    if on is None:
        on = _label_column(frame, units)
    elif on not in frame.columns and on != frame.index.name:
        raise DataError(f"The map has no column {on!r}. {suggestion(on, frame.columns)}")
    labels = pd.Index(_stripped(frame[on] if on in frame.columns else frame.index))
    drawn = ~(frame.geometry.isna() | frame.geometry.is_empty).to_numpy()
    labels = _respelt(labels, as_text(units))
    # Shapes that the data do not use may repeat or be empty without harm.
    used = labels.isin(as_text(units))
    keep = drawn & (used | ~labels.duplicated())
    lacking = [unit for unit in as_text(units) if unit not in labels]
    _hint_at_codes(lacking, labels[~used])
    if lacking and not used.all() and not zeros_hint(lacking, labels):
        raise DataError(
            f"The map lacks {counted(len(lacking), 'unit')}: {listed(lacking)}. Its shapes without "
            f"counts are {listed(labels[~used])}. If those are the same places, rename them; else "
            "drop the units."
        )
    locate(units, labels[keep], "The map", "unit")
    ds = _with_spare_shapes(ds, list(labels[keep & ~used]), absent)
    frame = frame[keep].iloc[locate(unit_labels(ds), labels[keep], "The map", "unit")]

    crs = frame.crs
    if (
        crs is not None
        and crs.is_geographic
        and np.abs(frame.total_bounds[1::2]).max() * degrees_per_unit(crs) > 90.001
    ):
        # GeoJSON readers claim longitude and latitude for any file, even a mere drawing.
        crs = None
    columns = [name for name in frame.columns if name not in (on, frame.geometry.name)]
    taken = {*ds.variables, *ds.dims, NEIGHBOURS, GEOMETRY, "source"}
    added = {str(name): _plain(frame[name]) for name in columns}
    clashes = [
        name
        for name, values in added.items()
        if name in taken and not (name in ds and as_text(ds[name].values) == as_text(values))
    ]
    if clashes:
        warn(
            f"The map's columns {listed(clashes)} were left out, because the Dataset uses those "
            "names. Rename them to bring them along.",
            DataWarning,
        )
    ds = ds.assign({name: ("unit", values) for name, values in added.items() if name not in taken})
    return write_geometry(ds, frame.geometry.to_numpy(), crs)


def _respelt(labels: pd.Index, units: list[str]) -> pd.Index:
    """The map's labels, spelt as the units that only they can mean."""
    lacking, spare = set(units) - set(labels), set(labels) - set(units)
    if not lacking:
        return labels
    ours, theirs = ({text: folded(text) for text in side} for side in (lacking, spare))
    forms = Counter(ours.values()), Counter(theirs.values())
    unit_of = {form: unit for unit, form in ours.items() if forms[0][form] == forms[1][form] == 1}
    renamed = {text: unit_of[form] for text, form in sorted(theirs.items()) if form in unit_of}
    if renamed:
        pairs = "; ".join(f"{unit!r} and {text!r}" for text, unit in list(renamed.items())[:5])
        warn(
            f"{counted(len(renamed), 'unit')} match the map only without case, accents and spaces, "
            f"and were joined so: {pairs}. Check them.",
            DataWarning,
        )
    return pd.Index([renamed.get(text, text) for text in labels])


def _hint_at_codes(lacking: list[str], spare: pd.Index) -> None:
    """Refuse, with the likely cause, where one side's codes are the other's with something more."""
    for short, long, owner in ((lacking, list(spare), "map"), (list(spare), lacking, "Dataset")):
        known = set(short)
        for size in range(1, 12):
            for extra, cut in (
                ("a prefix", slice(size, None)),
                ("a check digit or suffix", slice(-size)),
            ):
                hits = [
                    text
                    for text in long
                    if len(text) > size + 1
                    and text[cut] in known
                    and text.lstrip("0") != text[cut].lstrip("0")
                ]
                if lacking and len({text[cut] for text in hits}) > len(lacking) / 2:
                    bounds = f"{size}:" if cut.stop is None else f":-{size}"
                    raise DataError(
                        f"The map lacks {counted(len(lacking), 'unit')}: {listed(lacking)}. The "
                        f"{owner}'s labels seem to have {extra}: {hits[0]!r} for {hits[0][cut]!r}. "
                        f"If so, cut them with .str[{bounds}]."
                    )
    # Agencies also write the code and the name in one label.
    parts = [
        unit for unit in lacking if " " in unit and not set(spare).isdisjoint(unit.split(" ", 1))
    ]
    if len(parts) > len(lacking) / 2:
        raise DataError(
            f"The map lacks {counted(len(lacking), 'unit')}: {listed(lacking)}. It has a part of "
            f"{parts[0]!r}, so split the code from the name in the Dataset's labels."
        )


def _with_spare_shapes(ds: xr.Dataset, spare: list[str], absent: str | None) -> xr.Dataset:
    if spare and absent is None:
        warn(
            f"{counted(len(spare), 'shape')} of the map have no counts and were dropped: "
            f"{listed(spare)}. Say what they mean with absent='zero', 'missing' or 'drop'.",
            DataWarning,
        )
    if not spare or absent in (None, "drop"):
        return ds
    units = unit_labels(ds)
    whole = units.dtype.kind in "iu" and all(as_text([int(s)]) == [s] for s in spare if s.isdigit())
    if whole and all(map(str.isdigit, spare)):
        labels = np.append(units, np.array(spare, dtype=units.dtype))
    else:
        labels = np.array([*as_text(units), *spare])
    # Neighbours found before would not know the new units.
    ds = ds.drop_vars([GEOMETRY, NEIGHBOURS], errors="ignore").assign_coords(
        unit=labels[: len(units)]
    )
    fill: dict[Any, Any] = {
        name: "" for name, v in ds.variables.items() if v.dtype.kind in "OU" and name != "unit"
    }
    if absent == "missing":
        return ds.reindex(unit=labels, fill_value=fill)
    wider = ds.reindex(unit=labels, fill_value=fill | {"observed": 0, "reported": 0})
    if "reported" in ds and "unit" in ds["reported"].dims:
        # A release says nothing of the times that it does not hold.
        wider["reported"] = wider["reported"].where(ds["reported"].notnull().any("unit"))
    return wider


def _open_shapes(shapes: Any) -> "geopandas.GeoDataFrame":
    import geopandas

    if isinstance(shapes, geopandas.GeoSeries):
        return geopandas.GeoDataFrame(geometry=shapes)
    if isinstance(shapes, str | os.PathLike):
        parquet = os.fspath(shapes).endswith((".parquet", ".geoparquet"))
        try:
            shapes = (geopandas.read_parquet if parquet else geopandas.read_file)(shapes)
        except (RuntimeError, ValueError) as error:
            raise DataError(f"geopandas cannot open the map: {error}") from error
    if not isinstance(shapes, geopandas.GeoDataFrame):
        raise DataError(
            f"A map is a GeoDataFrame or a file of shapes, not {type(shapes).__name__}."
        )
    return shapes


def _stripped(labels: Any) -> list[str]:
    return [name.strip() for name in as_text(labels)]


def _label_column(frame: "geopandas.GeoDataFrame", units: pd.Index) -> str | None:
    """The column that matches the most units, or None for the index."""
    wanted = {folded(name).lstrip("0") for name in as_text(units)}
    columns = {name: frame[name] for name in frame.columns if name != frame.geometry.name}
    # Row numbers are no labels: joining on them would be joining by position.
    if not isinstance(frame.index, pd.RangeIndex):
        columns[None] = frame.index
    labels = {
        name: [folded(text).lstrip("0") for text in _stripped(v)] for name, v in columns.items()
    }
    matches = {name: len(wanted.intersection(texts)) for name, texts in labels.items()}
    best = [name for name in matches if matches[name] == max(matches.values()) > 0]
    if not best or any(labels[name] != labels[best[0]] for name in best):
        raise DataError(
            f"Name the map's column of unit labels (such as {str(units[0])!r}) with on=. "
            f"Candidates: {listed(best or frame.columns, 12)}."
        )
    return max(best, key=lambda name: len(set(as_text(units)) & set(_stripped(columns[name]))))


def _plain(column: pd.Series) -> np.ndarray:
    """A column in a type that netCDF can store."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array(list(column))
    return np.array(["" if gap else str(v) for v, gap in zip(column, column.isna())], dtype=object)
