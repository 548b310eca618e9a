"""A nowcast as a prediction Dataset."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.assess.scores import SHARED
from xhhh4.assess.sums import history_variables, observed_variables
from xhhh4.data import schema, timeaxis
from xhhh4.data.releases import as_they_stood
from xhhh4.errors import DataError, DataWarning, check_integer, check_seed, warn
from xhhh4.nowcasting.ladder import FEW_RELEASES, climbed, off_rhythm, too_few_releases
from xhhh4.nowcasting.triangle import Releases
from xhhh4.runtime import require_memory


def nowcast(ds: xr.Dataset, n: int, seed: Any, max_delay: int | None, window: int) -> xr.Dataset:
    n, window, seed = (
        check_integer("n", n, 1, DataError),
        check_integer("window", window, 1, DataError),
        check_seed(seed),
    )
    if max_delay is not None:
        max_delay = check_integer("max_delay", max_delay, 1, DataError)
    if "observed" not in ds and "reported" in ds and "as_of" in ds["reported"].dims:
        ds = ds.assign(observed=as_they_stood(ds).isel(as_of=-1, drop=True))
    ds = schema.standardise(ds)
    releases, times = Releases.of(ds, "nowcast()"), ds.get_index("time")
    triangle = releases.up_to(len(releases.counts) - 1)
    releases.check(times, ds.get_index("unit"))
    ladder = climbed(triangle, max_delay, window)
    require_memory(40.0 * n * ladder.reported.size, f"A nowcast of {n:,} samples", "Use fewer.")
    if len(ladder.errors) < FEW_RELEASES:
        warn(too_few_releases(len(ladder.errors)), DataWarning)
    if ladder.late_by:
        warn(off_rhythm(ladder.late_by), DataWarning)
    at, dims = slice(ladder.stop - len(ladder.reported), ladder.stop), ("time", "unit")
    latest, observed = (
        triangle.releases[0],
        schema.unit_time_array(ds.variables["observed"], "observed").T,
    )
    # Counts that are just those of the latest release are not final, so nothing can be scored.
    is_later = not np.array_equal(observed[: at.stop], latest, equal_nan=True)
    variables = {
        "simulated": (("sample", *dims), ladder.sampled(n, np.random.default_rng(seed))),
        "reported": (dims, ladder.reported),
        "unpredicted": (dims, np.isnan(ladder.reported)),
        **observed_variables(dims, np.where(is_later, observed[at], np.nan)),
    }
    attrs = ds.variables["time"].attrs | timeaxis.step_attrs(timeaxis.infer_step(times))
    coords = {"sample": np.arange(n), "time": ("time", times[at], attrs), **schema.unit_coords(ds)}
    coords["latest_time"] = ds.variables["time"][at.stop - 1]
    history, past = history_variables(latest.T, times, at)
    return xr.Dataset(variables | history, coords | past, {"seed": str(seed), SHARED: 1})
