"""Write programs.json and signatures.json of a release, into a folder with its number.

PYTHONPATH=CHECKOUT python tests/released/freeze.py CHECKOUT
"""

import inspect
import json
import re
import sys
from pathlib import Path

import xarray as xr

import xhhh4 as xh


def public_callables():
    ds = xh.datasets.load("measles_weser_ems")
    owners = {
        "xh": xh,
        "datasets": xh.datasets,
        "Dataset.hhh4": type(ds.hhh4),
        "Dataset.hhh4.plot": type(ds.hhh4.plot),
        "DataArray.hhh4": type(xr.DataArray().hhh4),
        "Fit.plot": type(ds.hhh4.model("1").fit().plot),
    }
    classes = {name: getattr(xh, name) for name in xh.__all__}
    owners |= {
        name: kind
        for name, kind in classes.items()
        if inspect.isclass(kind) and not issubclass(kind, Exception)
    }
    for owner, value in owners.items():
        for name in getattr(value, "__all__", None) or dir(value):
            if not name.startswith("_") and not inspect.ismodule(getattr(value, name)):
                yield f"{owner}.{name}", getattr(value, name)


def signature_of(value):
    """Name, kind and default of each parameter; nothing for what cannot be called."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def programs(root):
    for page in [root / "README.md", *sorted((root / "docs").glob("*.md"))]:
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        if blocks:
            yield page.name, "".join(blocks).splitlines()
    for script in sorted((root / "examples").glob("*.py")):
        yield script.name, script.read_text("utf-8").splitlines()


if __name__ == "__main__":
    here = Path(__file__).parent / xh.__version__.rsplit(".", 1)[0]
    here.mkdir()
    (here / "programs.json").write_text(json.dumps(dict(programs(Path(sys.argv[1]))), indent=0))
    rows = (f"{json.dumps(k)}: {json.dumps(signature_of(v))}" for k, v in public_callables())
    (here / "signatures.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
