import os
import subprocess
import sys
import time

import psutil
import pytest
from combinations import rich_fit
from support import measles_data
from thinned import fit_of

from xhhh4.compiling import catalogue
from xhhh4.kernels.cache import CachedKernel

FIT = """
import xhhh4 as xh
xh.set_options(threads=2)
ds = xh.datasets.load("measles_weser_ems")
print(round(ds.hhh4.model("1", "1", "1", family="negbin").fit().loglik, 2))
"""


def test_the_catalogue_has_every_kernel_as_it_is_called():
    """For those that the tests in this process have called so far, and a few more."""
    for fit in (rich_fit("extra zeros"), rich_fit("shocks"), fit_of("one probability")):
        fit.simulate(5, fit.model.data.time[-3:], seed=1).hhh4.scores("rps")
    modules = [module for name, module in sys.modules.items() if name.startswith("xhhh4.")]
    kernels = {
        x for module in modules for x in vars(module).values() if isinstance(x, CachedKernel)
    }
    assert kernels == {job.kernel for job in catalogue.ALL}
    called = {(kernel, signature) for kernel in kernels for signature in kernel.compiled.overloads}
    assert not [str(signature) for _, signature in called - set(catalogue.ALL)]


def started(script, folder):
    (path := folder / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return psutil.Popen([sys.executable, path], env=environment, stdout=subprocess.PIPE)


def helper_of(process):
    while not process.children():
        assert process.poll() is None
        time.sleep(0.02)
    return process.children()[0]


def test_a_script_without_a_main_guard_gets_help_and_runs_once(tmp_path):
    with started(FIT, tmp_path) as script:
        helper, printed = helper_of(script), script.stdout.read().decode().splitlines()
    fit = measles_data().hhh4.model("1", "1", "1", family="negbin").fit()
    assert printed == [str(round(fit.loglik, 2))]
    assert not helper.is_running()
    assert len(list(tmp_path.rglob("likelihood.*.nbc"))) == 1


def test_helpers_end_with_a_caller_that_is_killed(tmp_path):
    with started(
        "import xhhh4 as xh; xh.set_options(threads=2); xh.compile_kernels()", tmp_path
    ) as script:
        helper = helper_of(script)
        script.kill()
    for _ in range(200):
        if not helper.is_running() or helper.status() == psutil.STATUS_ZOMBIE:
            break
        time.sleep(0.05)
    else:
        pytest.fail("the helper went on")
    assert not list(tmp_path.rglob("determinant.*.nbc"))


def test_compile_kernels_leaves_nothing_to_compile(tmp_path):
    script = """
import xhhh4 as xh
from xhhh4.compiling import catalogue
del catalogue.ALL[:-3]
xh.set_options(threads=1)
xh.compile_kernels()
print(all(job.signature in job.kernel.compiled.overloads for job in catalogue.ALL))
"""
    with started(script, tmp_path) as process:
        assert process.stdout.read().split() == [b"True"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 3
