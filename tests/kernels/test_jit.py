import gc
import os
import re
import subprocess
import sys

import numba
import pytest
from combinations import rich_fit, rich_models

from xhhh4.kernels import cholesky, jit, likelihood, rates, simulation, transmission


def test_a_new_model_shape_compiles_nothing_but_its_family():
    for name in rich_models():
        fit = rich_fit(name)
        fit.simulate(2, fit.model.data.time[-3:], seed=1)
    for kernel in (
        likelihood.likelihood_pass,
        rates.component_rate,
        simulation.simulate_paths,
        cholesky.factorise,
        transmission.spread,
        transmission.mix_lags,
        transmission.edge_products,
    ):
        # Effects that change with time share one further variant.
        plain = [text for text in map(str, kernel.compiled.signatures) if "Products" not in text]
        shapes = {re.sub(r"\w+Family", "", text) for text in plain}
        assert len(shapes) == 1, shapes


def test_kernels_run_where_no_cache_can_be_written():
    # Permissions do not bind root, so numba's test of each folder is made to fail.
    code = """
import numpy, tempfile, xarray
def refuse(*args, **kwargs):
    raise PermissionError
tempfile.TemporaryFile = refuse
import xhhh4
ds = xarray.Dataset({"observed": 0, "predicted": 2.0, "overdisp": 0.0})
print(float(ds.hhh4.scores("logs").logs))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, env=os.environ)
    assert abs(float(run.stdout) - 2) < 1e-12
    assert b"compiling" in run.stderr


def test_compiling_leaves_the_garbage_collector_on():
    square = jit.helper(lambda x: x * x)
    assert numba.njit(**jit._COMMON)(lambda x: square(x) + square(x + 1))(3.0) == 25
    assert gc.isenabled()


def log_score_with_cache(folder, prelude=""):
    """In a new process. Also whether it had to compile."""
    code = f"""
import xarray, xhhh4
{prelude}
ds = xarray.Dataset(dict(observed=0, predicted=2.0, overdisp=0.0))
print(float(ds.hhh4.scores("logs").logs))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, env=environment)
    assert run.returncode == 0, run.stderr.decode()
    return pytest.approx(float(run.stdout)), b"compiling" in run.stderr


@pytest.mark.skipif(os.name == "nt", reason="a limit on the size of files stands in for a quota")
def test_a_full_cache_stops_nothing(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    assert log_score_with_cache(tmp_path, limit) == (2, True)


def test_a_damaged_cache_is_made_anew(tmp_path):
    log_score_with_cache(tmp_path)
    for pattern, damage in {
        "*.nbi": lambda data: data[:50],
        "*.nbc": lambda data: data[:200] + bytes(3000) + data[3200:],
    }.items():
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert log_score_with_cache(tmp_path) == (2, True)
    assert log_score_with_cache(tmp_path) == (2, False)
