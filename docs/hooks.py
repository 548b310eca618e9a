"""Has markdown-exec run each page's code, and turns its equations into MathML."""

import base64
import io
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from latex2mathml.converter import convert
from matplotlib import pyplot

_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Markdown alone cannot run code, so the pages hold copies of some output between these marks.
_COPY = re.compile(r"<!-- output -->.*?<!-- end -->", re.DOTALL)
# As code hosts write them. Browsers set MathML themselves, so no script or font is loaded.
_EQUATIONS = re.compile(r"^```math\n(.*?)^```", re.MULTILINE | re.DOTALL)
_SYMBOLS = re.compile(r"\$`(.+?)`\$")
_scratch = tempfile.TemporaryDirectory()


def open_figures() -> str:
    """As HTML. They are closed."""
    images = []
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(file := io.BytesIO(), format="png", dpi=90)
        data = base64.b64encode(file.getvalue()).decode()
        images.append(
            f'<p><img alt="Drawn by the code above" src="data:image/png;base64,{data}"></p>'
        )
    pyplot.close("all")
    return "".join(images)


def on_startup(**_: Any) -> None:
    matplotlib.use("Agg")
    sys.modules["manual_hooks"] = sys.modules[__name__]


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    name = Path(page.file.src_path).stem
    if name == "gallery":
        return markdown
    options = f'exec="on" session="{name}" workdir="{os.fspath(_scratch.name)}"'

    def run(block: re.Match[str]) -> str:
        result = ' result="text"' * ("print(" in block[1])
        return (
            f'```python {options} source="above"{result}\n{block[1]}```\n\n'
            f'```python {options} html="on"\n'
            "import manual_hooks\nprint(manual_hooks.open_figures())\n```"
        )

    markdown = _EQUATIONS.sub(lambda x: f"<div>{convert(x[1], display='block')}</div>", markdown)
    markdown = _SYMBOLS.sub(lambda x: convert(x[1]), markdown)
    return _BLOCK.sub(run, _COPY.sub("", markdown))
