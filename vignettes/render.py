"""Runs each vignette and writes it as Markdown, with its output and its pictures.

A vignette is a script in the percent format, which Jupyter (with jupytext), VS Code and PyCharm
open as a notebook.
"""

import ast
import contextlib
import io
import re
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd

SOURCES = sorted(Path(__file__).parent.glob("[1-9]*.py"))


def run_cell(code: str, names: dict[str, Any]) -> str:
    """Return what a notebook would show: warnings, printed text and the last expression."""
    tree = ast.parse(code)
    printed = io.StringIO()
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        exec(compile(tree, "<cell>", "exec"), names)
        value = last and eval(compile(ast.Expression(last.value), "<cell>", "eval"), names)
        if value is not None and not isinstance(value, plt.Axes | plt.Figure):
            print(repr(value))
    notes = [textwrap.fill(f"{item.category.__name__}: {item.message}", 96) for item in caught]
    return "\n".join([*notes, printed.getvalue()]).strip("\n")


def render(source: Path, folder: Path) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}
    parts = []
    n_pictures = 0
    (folder / "figures").mkdir(exist_ok=True)
    for cell in re.split(r"^# %%", source.read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]:
        header, body = cell.rstrip().split("\n", 1)
        if "[markdown]" in header:
            parts.append(re.sub(r"^# ?", "", body, flags=re.MULTILINE))
            continue
        parts.append(f"```python\n{body}\n```")
        with pd.option_context("display.width", 100, "display.max_columns", 12):
            output = run_cell(body, names)
        parts += [f"```text\n{output}\n```"] if output else []
        for number in plt.get_fignums():
            n_pictures += 1
            picture = f"figures/{source.stem}_{n_pictures}.png"
            plt.figure(number).savefig(folder / picture, dpi=90)
            parts.append(f"![{header.strip()}]({picture})")
        plt.close("all")
    parts.append(f"*Rendered from [{source.name}]({source.name}) by `make vignettes`.*")
    (folder / f"{source.stem}.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    for vignette in [Path(name) for name in sys.argv[1:]] or SOURCES:
        render(vignette, vignette.parent)
