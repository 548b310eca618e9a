"""Reading the bundled files."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from xhhh4.errors import DataError, suggestion
from xhhh4.maps.geometry import with_neighbours, write_geometry

# Title, and sources besides the counts.
_DESCRIPTIONS = {
    "campy_de": (
        "Weekly campylobacteriosis in Germany, 2002-2011",
        " Humidity: Deutscher Wetterdienst.",
    ),
    "flu_bybw": (
        "Weekly influenza in the districts of Bavaria and Baden-Württemberg, 2001-2008",
        "",
    ),
    "influ_men": ("Weekly influenza and meningococcal disease in Germany, 2001-2006", ""),
    "measles_de": (
        "Weekly measles in the German states, 2005-2007",
        " Vaccination: RKI, Epidemiologisches Bulletin 7/2008.",
    ),
    "measles_weser_ems": (
        "Weekly measles in the districts of Weser-Ems, 2001-2002",
        " Map: Federal Agency for Cartography and Geodesy. Vaccination: the health department of "
        "Lower Saxony.",
    ),
}


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list
        The names that `load` takes.
    """
    return list(_DESCRIPTIONS)


def load(name: str) -> xr.Dataset:
    """Load a bundled data set.

    Parameters
    ----------
    name
        One of `names`.

    Returns
    -------
    xarray.Dataset
        The counts and covariates, and the map and neighbours if there are any. The attributes give
        the sources and the licence.

    Examples
    --------
    >>> ds = xh.datasets.load("measles_weser_ems")
    >>> ds.observed.shape
    (104, 17)
    """
    if name not in _DESCRIPTIONS:
        raise DataError(f"There is no data set {name!r}. {suggestion(name, _DESCRIPTIONS)}")
    folder, (title, sources) = Path(__file__).parent / name, _DESCRIPTIONS[name]
    counts = pd.read_csv(folder / "counts.csv", index_col="time", parse_dates=True)
    units = counts.columns.to_numpy(dtype=str)
    ds = xr.Dataset(
        {"observed": (("time", "unit"), counts.to_numpy(copy=True))},
        {"time": ("time", counts.index.to_numpy("M8[ns]"), {"steps_per_year": 52}), "unit": units},
        {
            "title": title,
            "source": f"Counts: SurvStat, Robert Koch Institute (RKI).{sources}",
            "license": "GPL-2, taken from the R package surveillance",
        },
    )
    for dim in ("unit", "time"):
        if (folder / f"{dim}s.csv").exists():
            for column, values in pd.read_csv(folder / f"{dim}s.csv", index_col=dim).items():
                ds[column] = (dim, values.to_numpy(copy=True))
    if "name" in ds:
        ds = ds.set_coords("name")
    if (folder / "map.geojson").exists():
        import shapely

        collection = json.loads((folder / "map.geojson").read_text())
        shapes = {f["properties"]["unit"]: f["geometry"] for f in collection["features"]}
        # The influenza map is a drawing, with no CRS.
        crs = "EPSG:4326" if "crs" in collection else None
        ds = write_geometry(ds, [shapely.geometry.shape(shapes[unit]) for unit in units], crs)
        ds = with_neighbours(ds, pd.read_csv(folder / "adjacency.csv", dtype=str), 0, False, "keep")
    return ds
