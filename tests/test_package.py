import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

from support import ROOT

import xhhh4 as xh
from xhhh4.terms import TERMS

PACKAGE = Path(xh.__file__).parent
LAYERS = [
    *("version", "importing", "arguments", "errors", "runtime", "tasks", "kernels", "linear"),
    *("families", "data", "maps"),
    *("climate", "readers", "datasets", "nowcasting", "latent", "terms", "spec", "coupling"),
    *("reporting", "compiling", "design", "inputs", "estimate", "predict", "record", "saving"),
    *("assess", "hubs", "plots", "results", "many", "accessor", "__init__"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(path):
    """Of any kind: also inside functions, and those for type checking alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                name = f"{getattr(node, 'module', '')}.{alias.name}".strip(".")
                yield name if name in MODULES else getattr(node, "module", name)


def layer(module):
    return LAYERS.index([*module.split("."), "__init__"][1])


def test_imports_run_one_way():
    upward = [
        (module, other)
        for module, path in MODULES.items()
        for other in imports(path)
        if other in MODULES and layer(other) > layer(module)
    ]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(path)) & set(MODULES) for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_labels_stop_at_design():
    labelled = ("xarray", "pandas", "xhhh4.data", "xhhh4.maps")
    for module, path in MODULES.items():
        if LAYERS[layer(module)] in (
            "kernels",
            "linear",
            "families",
            "reporting",
            "estimate",
            "predict",
        ):
            assert not [name for name in imports(path) if name.startswith(labelled)], module


def test_only_terms_and_priors_name_a_kind_of_term():
    """Neither by import, nor by a text that code could compare, nor in the name of anything."""
    contracts = ("xhhh4.terms.base", "xhhh4.terms.advice", "xhhh4.latent.prior")
    allowed = (*contracts, "xhhh4.latent.neighbourhood")
    call = re.compile(rf"(?<![\w.])({'|'.join(TERMS)})\(")
    word = re.compile(r"(?i)(^|_)(ri|car|bym2|iid|shocks?|walks?|smooths?|splines?)($|_)")
    # `Fit.shocks` is public, and old files name what they held.
    exempt, public = ("xhhh4.terms", "xhhh4.latent", "xhhh4.saving.migration"), "shocks"
    ambiguous = {"C", "ns", "season"}  # an order of arrays, a unit of time, a column of tables
    found = []
    for module, path in MODULES.items():
        if module.startswith(exempt) or layer(module) < LAYERS.index("latent"):
            continue
        inner = (
            name for name in imports(path) if name.startswith(("xhhh4.terms.", "xhhh4.latent."))
        )
        found += [(module, name) for name in inner if not name.startswith(allowed)]
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8").replace("ast.walk", "nodes"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                text = str(node.value)
                is_kind = text in {*TERMS, "iid", "car", "bym2"} - ambiguous
                found += [(module, text)] * bool(is_kind or call.search(text))
            for name in (getattr(node, key, None) for key in ("id", "attr", "arg", "name")):
                is_public = name == public and module.startswith(("xhhh4.results", "xhhh4.plots"))
                found += [(module, name)] * bool(name and word.search(name) and not is_public)
    assert not found


def test_the_reference_documents_exactly_what_is_public():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: xhhh4\.(\w+)$", page, re.MULTILINE)) == sorted(xh.__all__)


def test_importing_leaves_heavy_libraries_for_later():
    code = "import sys, xhhh4; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    heavy = {"matplotlib", "geopandas", "dask.array", "scipy.stats", "formulaic", "distributed"}
    assert {"xhhh4", *heavy} & set(modules.split()) == {"xhhh4"}


def test_reading_with_a_layout_cannot_reach_the_vocabulary():
    """Nor any other part of the proposer. Only the module that runs the steps imports that."""
    proposer = "xhhh4.readers.proposing"
    users = {
        module
        for module, path in MODULES.items()
        if not module.startswith(proposer) and any(x.startswith(proposer) for x in imports(path))
    }
    assert users == {"xhhh4.readers.reading"}
    assert f"{proposer}.vocabulary" not in imports(MODULES["xhhh4.readers.reading"])


def test_importing_leaves_the_collector_as_it_was():
    code = "import gc; {}; import xhhh4; print(gc.isenabled(), gc.get_freeze_count() > 0)"
    wanted = {"pass": "True False", "gc.disable()": "False False", "gc.freeze()": "True True"}
    for before, state in wanted.items():
        run = subprocess.run([sys.executable, "-c", code.format(before)], capture_output=True)
        assert run.stdout.decode().strip() == state
