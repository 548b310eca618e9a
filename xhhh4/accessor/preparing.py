"""The accessor's methods that prepare data."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal

import xarray as xr

from xhhh4.accessor.base import OnDataset, count_attrs
from xhhh4.arguments import FilePath, Matrix, Reduction
from xhhh4.climate import gridded
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import DataError, checks_flags
from xhhh4.maps import aggregate, geometry, joining, neighbours, stacking

if TYPE_CHECKING:
    import geopandas
    import pyproj


@describes_results(count_attrs, "adjacency_order")
@checks_flags(DataError)
class Preparing(OnDataset):
    def with_geometry(
        self,
        shapes: "geopandas.GeoDataFrame | FilePath",
        on: str | None = None,
        *,
        absent: Literal["zero", "missing", "drop"] | None = None,
    ) -> xr.Dataset:
        """Add a map, and its other columns as unit covariates.

        Parameters
        ----------
        shapes
            A GeoDataFrame, or any file that geopandas opens. Its CRS is kept.
        on
            Its column of unit labels; found unaided if only one matches. Labels that differ only in
            case, accents and spaces are joined, with a warning.
        absent
            What a shape without counts means: "zero", "missing" or "drop". By default it is
            dropped, with a warning.

        Returns
        -------
        xarray.Dataset
            With the shapes in the coordinate `geometry`.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> shapes = ds.hhh4.to_geodataframe()[["geometry"]].reset_index()
        >>> counts = ds[["observed"]].reset_coords(drop=True)
        >>> "geometry" in counts.hhh4.with_geometry(shapes, on="unit").coords
        True
        """
        return joining.with_geometry(self._ds, shapes, on, absent)

    def with_neighbours(
        self,
        source: Matrix | None = None,
        *,
        snap: float = 0,
        rook: bool = False,
        islands: Literal["warn", "keep", "nearest"] = "warn",
    ) -> xr.Dataset:
        """Add the graph of adjacent units.

        Parameters
        ----------
        source
            None to use the map; a (source, unit) DataArray, its name, or a square DataFrame with
            the units as labels, in which entries equal to 1 are adjacent; or a DataFrame with two
            columns of undirected edges. Strata get the neighbours of their regions.
        snap
            Shapes this close, in the map's units, count as touching.
        rook
            Require a shared border, not just a corner.
        islands
            For units without neighbours: "warn" (if found on the map), "keep", or "nearest" to link
            each to the nearest unit.

        Returns
        -------
        xarray.Dataset
            With the graph, which weights and spatial random effects then use.

        Examples
        --------
        >>> ds = xr.Dataset({"observed": (("time", "unit"), [[1, 0, 2]])}, {"unit": list("abc")})
        >>> edges = pd.DataFrame({"one": ["a", "b"], "other": ["b", "c"]})
        >>> ds.hhh4.with_neighbours(edges).hhh4.adjacency_order().values[0].tolist()
        [0, 1, 2]
        """
        return geometry.with_neighbours(self._ds, source, snap, rook, islands)

    def adjacency_order(self, max_order: int | None = None) -> xr.DataArray:
        """Count the borders that lie between each two units.

        Parameters
        ----------
        max_order
            Units further apart than this count as out of reach.

        Returns
        -------
        xarray.DataArray
            On (source, unit); 0 on the diagonal and where a unit is out of reach.
        """
        return neighbours.adjacency_order(self._ds, max_order)

    def aggregate(
        self,
        steps: int | None = None,
        by: str | None = None,
        *,
        counts: str | Iterable[str] = "observed",
        sums: str | Iterable[str] = (),
    ) -> xr.Dataset:
        """Merge times, units or both. Counts are summed, and covariates averaged.

        Parameters
        ----------
        steps
            The length of the blocks of time, each labelled by its first; or by its last, where the
            times name the ends of their periods.
        by
            A variable on `unit` whose groups become the units. Shapes and neighbours are merged.
        counts
            The variables to sum over time and units. A sum with a missing part is missing.
            `observed`, simulated counts, the parts of `Fit.components` and the cases of
            `Fit.attributable` always are summed.
        sums
            Further variables to sum over units, besides `population`, `population_fraction` and
            `pop`, which always are.

        Returns
        -------
        xarray.Dataset
            Data or a prediction, as this one is.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> ds.hhh4.aggregate(steps=4).observed.shape
        (26, 17)
        """
        return aggregate.aggregate(self._ds, steps, by, counts, sums)

    def stack_strata(self, dim: str) -> xr.Dataset:
        """Make each region and stratum a unit "<region>.<stratum>", with coordinates for both.

        The map and the neighbours stay those of the regions, so orders are 0 within a region.

        Parameters
        ----------
        dim
            The dim of the strata, such as "age".

        Returns
        -------
        xarray.Dataset
            On (time, unit). `unstack` undoes it.
        """
        return stacking.stack_strata(self._ds, dim)

    def stack_grid(
        self,
        dims: Sequence[str] = ("lat", "lon"),
        *,
        mask: xr.DataArray | str | None = None,
        connectivity: Literal[4, 8] = 8,
        wrap: bool | None = None,
    ) -> xr.Dataset:
        """Make the cells of a grid the units, with their neighbours.

        Parameters
        ----------
        dims
            The grid's dims.
        mask
            A DataArray, or its name, that is true for the cells to keep.
        connectivity
            4 or 8 neighbours.
        wrap
            Whether the first and last column touch. By default, if longitudes go round the globe.

        Returns
        -------
        xarray.Dataset
            On (time, unit). `unstack` undoes it.
        """
        return stacking.stack_grid(self._ds, dims, mask, connectivity, wrap)

    def unstack(self) -> xr.Dataset:
        """Undo `stack_strata` or `stack_grid`, on data or results. Lazy arrays stay lazy.

        Returns
        -------
        xarray.Dataset
            With the dims of the strata or of the grid.
        """
        return stacking.unstack(self._ds)

    def with_gridded(
        self,
        field: xr.DataArray | xr.Dataset,
        *,
        name: str | None = None,
        weights: xr.DataArray | None = None,
        space: Reduction = "mean",
        time: Reduction = "mean",
        crs: "pyproj.CRS | str | int | None" = None,
    ) -> xr.Dataset:
        """Add a gridded field, reduced to the units and periods. A lazy field stays lazy.

        Units outside the grid and periods not wholly covered become NaN, with a warning.

        Parameters
        ----------
        field
            On (time, lat, lon) or a projected (time, y, x). Time may be absent, and other dims,
            such as ensemble members, are kept.
        name
            The new variable's name; by default the field's.
        weights
            A grid of totals per cell, such as population, to weight the mean by.
        space
            "mean" by area of overlap, "sum" of each cell's overlapping share, "min" or "max".
        time
            "mean", "sum", "min" or "max" over each period.
        crs
            The CRS of a projected grid that does not carry one.

        Returns
        -------
        xarray.Dataset
            With the new variable on (time, unit), and on the field's further dims.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> grid = {"lat": np.arange(51.5, 55, 0.5), "lon": np.arange(6.0, 10, 0.5)}
        >>> height = xr.DataArray(np.full((7, 8), 20.0), grid, name="height")
        >>> ds.hhh4.with_gridded(height).height.round(6).values[:2].tolist()
        [20.0, 20.0]
        """
        return gridded.with_gridded(self._ds, field, name, weights, space, time, crs)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """Put the units' variables on the map.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each unit, and a column for each variable that does not vary in time.
        """
        return geometry.to_geodataframe(self._ds)
