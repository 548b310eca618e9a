"""What help() shows: every argument, the result, real types, and examples that run."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from released.freeze import public_callables

import xhhh4 as xh

# Users do not call the constructors of these. Layout's fields are arguments of read_counts.
RESULTS = ("Model", "Fit", "Fits", "Summary", "CalibrationTest", "PermutationTest", "Layout")
CALLABLES = {
    name: value
    for name, value in public_callables()
    if callable(value) and getattr(value, "__module__", "").startswith("xhhh4")
}
CALLED = {
    name: value
    for name, value in CALLABLES.items()
    if name.removeprefix("xh.") not in RESULTS
    and not (inspect.isclass(value) and issubclass(value, Exception))
}
WITH_EXAMPLES = [name for name, value in CALLABLES.items() if ">>>" in (value.__doc__ or "")]


def section(value, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(value), re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_and_the_result_are_described_and_typed(name):
    value = CALLED[name]
    signature = inspect.signature(value)
    heads = re.findall(r"^\S.*", section(value, "Parameters"), re.M)
    assert set(re.findall(r"\w+", " ".join(heads))) == set(signature.parameters) - {"self"}
    assert bool(section(value, "Returns")) == (signature.return_annotation is not None)
    for head in heads:  # the reference shows the first one's default for all on a line
        assert len({repr(signature.parameters[x].default) for x in re.findall(r"\w+", head)}) == 1
    types = [p.annotation for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    assert not re.search(r"\bAny\b", str([*types, signature.return_annotation]))


def test_the_most_used_have_examples():
    assert len(WITH_EXAMPLES) >= 20


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pd": pd, "xr": xr, "xh": xh}
    example = doctest.DocTestParser().get_doctest(CALLABLES[name].__doc__, names, name, None, 0)
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert not failed
