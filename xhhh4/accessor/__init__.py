"""The `.hhh4` accessor."""

from typing import TYPE_CHECKING

import xarray as xr

from xhhh4.accessor.assessing import Assessing
from xhhh4.accessor.modelling import Modelling
from xhhh4.accessor.preparing import Preparing
from xhhh4.maps import geometry, stacking
from xhhh4.plots.dataset_plots import DatasetPlots

if TYPE_CHECKING:
    import geopandas


@xr.register_dataset_accessor("hhh4")
class DatasetAccessor(Assessing, Preparing, Modelling):
    """``ds.hhh4``: prepare data, build models and assess predictions. Inputs are never changed."""

    @property
    def plot(self) -> DatasetPlots:
        """Figures of data and of predictions."""
        return DatasetPlots(self._ds)


@xr.register_dataarray_accessor("hhh4")
class DataArrayAccessor:
    """``array.hhh4``: take a result back to its grid, strata or map."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def unstack(self) -> xr.DataArray:
        """Undo `stack_strata` or `stack_grid`.

        Returns
        -------
        xarray.DataArray
            With the dims of the strata or of the grid.
        """
        return stacking.unstack(self._array)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """Put the array on the map.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each unit, and a column for each combination of the array's other labels.
        """
        return geometry.to_geodataframe(self._array)
