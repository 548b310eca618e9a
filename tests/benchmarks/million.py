"""A million grid cells from a zarr store, on one core. Temporary files need 3 GB of disk."""

import gc
import multiprocessing
import tempfile

import numpy as np
import synthetic
import xarray as xr
from measure import forget_peak, peak_gb, present_gb, row, seconds
from support import measles_fit

WEEKS = 260


def stored(path, rows, columns):
    # In a process of its own, so that this one's memory holds nothing of it.
    arguments = (path, rows, columns, WEEKS)
    maker = multiprocessing.Process(target=synthetic.store_grid_case, args=arguments)
    maker.start()
    maker.join()
    return path


def timed_fit(path):
    """From the store: the time, the fit, and the bytes that it took per cell beyond the Dataset."""
    gc.collect()
    stacking, ds = seconds(lambda: xr.open_zarr(path).hhh4.stack_grid(("y", "x")))
    assert ds.observed.chunks
    forget_peak()
    before = present_gb()
    took, fit = seconds(lambda: ds.hhh4.model(**synthetic.GRID_MODEL).fit())
    assert fit.converged, fit.message
    assert abs(fit.params.sel(parameter="ar.1") - synthetic.GRID_TRUTH["ar.1"]) < 0.03
    return stacking + took, fit, 1e9 * (peak_gb() - before) / ds.observed.size


def from_zarr():
    measles_fit("ri").forecast(1, chunks=500).hhh4.quantiles([0.5]).compute()  # loads the kernels
    with tempfile.TemporaryDirectory() as folder:
        small, large = stored(f"{folder}/a.zarr", 250, 400), stored(f"{folder}/b.zarr", 1000, 1000)
        before, each = timed_fit(small)[::2]
        row("memory per cell, 100,000 cells", f"{each:.0f} bytes", "32 bytes", each <= 32)
        # The small fit runs before and after the large one, since the machine's speed drifts.
        took, fit, each = timed_fit(large)
        peak = peak_gb()
        ratio = took / np.mean([before, timed_fit(small)[0]])
        result = f"{ratio:.1f} x the time of 100,000: {took:.0f} s, {each:.0f} bytes a cell"
        met = ratio <= 12 and peak < 10
        row("1,000,000 cells x 260 weeks, a random intercept", result, "12 x, 10 GB", met, peak)

        def quantiles():
            paths = fit.forecast(4, n=100, seed=1, chunks={"sample": 5})
            return paths.hhh4.quantiles([0.05, 0.5, 0.95]).compute()

        forget_peak()
        saving = seconds(lambda: fit.save(f"{folder}/fit.nc"))[0]
        row("saving it", f"{saving:.0f} s", "10 GB", peak_gb() < 10)
        gc.collect()
        forget_peak()
        before = present_gb()
        summarising, result = seconds(quantiles)
        assert result.notnull().all()
        share, more = summarising / took, peak_gb() - before
        result = f"{share:.2f} of the fit's time ({summarising:.0f} s), {more:.1f} GB beyond it"
        met = share <= 0.25 and more <= 1.5
        row("quantiles of 100 paths of 4 weeks", result, "0.25, 1.5 GB", met)
