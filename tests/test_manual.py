"""Runs the code that users will copy."""

import os
import re
import runpy
import subprocess
import sys
import warnings

import pytest
from late import releases
from matplotlib import pyplot
from support import ROOT

import xhhh4 as xh


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


# The gallery's code is run by the script that writes it.
PAGES = [
    ROOT / "README.md",
    *sorted(set((ROOT / "docs").glob("*.md")) - {ROOT / "docs/gallery.md"}),
]

EXPECTED_OUTPUT = {
    "measles.py": r"basic +7 +-971\.7 +1957\.4",
    "measles_forecasts.py": r"random effects +1\.110 +0\.763",
    "influenza_study.py": r"against B2\nB2 +-18696\.\d+ +104",
    "hub.py": r"(?s)data are simulated.*2025-01-11 +wk inc flu hosp +0 +2025-01-11 +US",
    "climate.py": r"(?s)20\.0 +1\.[4-6]\d .* 1\.49.*Attributable: [5-8]\.\d%.*truly 6\.\d%",
}


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    if page.name == "convergence.md":
        warnings.simplefilter("ignore", xh.ConvergenceWarning)
    for number, code in enumerate(code_of(page), 1):
        exec(compile(code, f"{page.name}, block {number}", "exec"), names)
        pyplot.close("all")
    printed = " ".join(capsys.readouterr().out.split())
    for copy in re.findall(r"<!-- output -->\n```text\n(.*?)```", page.read_text("utf-8"), re.S):
        assert " ".join(copy.split()) in printed


def test_the_gallery_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(ROOT / "docs" / "make_gallery.py"))["main"](tmp_path)
    assert (tmp_path / "gallery.md").read_bytes() == (ROOT / "docs" / "gallery.md").read_bytes()
    assert set(os.listdir(tmp_path / "gallery")) == set(os.listdir(ROOT / "docs" / "gallery"))


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(script, tmp_path):
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert re.search(EXPECTED_OUTPUT[script.name], run.stdout)
    assert "Warning" not in run.stderr


@pytest.fixture(scope="module")
def recipe():
    return runpy.run_path(str(ROOT / "examples" / "hub.py"))


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize(("share", "is_used"), [(0.7, True), (0.97, False)])
def test_the_recipe_takes_a_nowcast_where_delays_are_large(recipe, share, is_used):
    ds = releases((share,), times=40).assign(population=("unit", [1e4, 1e5, 1e6, 4e6]))
    paths = recipe["forecast"](ds.assign(observed=ds.reported[-1].drop_vars("as_of")), 2, 50, 1)
    assert ("start" in paths) == is_used
    assert len(set(paths.pooled_from.values)) == 4
    assert paths.sizes["sample"] == 50


def test_the_recipe_writes_the_chances_of_each_trend(recipe):
    table = recipe["submission"](recipe["simulated"](), "wk flu hosp rate change", None)
    sums = table.groupby(["location", "horizon"]).value.sum()
    assert len(sums) == 6 * 4
    assert (abs(sums - 1) < 1e-9).all()
