"""What the parts of the accessor share."""

from typing import Any

import xarray as xr


class OnDataset:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds


def count_attrs(accessor: OnDataset) -> dict[Any, Any]:
    """The attributes of the counts, which results inherit."""
    counts = accessor._ds.variables.get("observed")
    return {} if counts is None else counts.attrs
