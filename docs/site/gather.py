"""Gathers the manual's sources in one folder: the Markdown, notebooks and reference pages.

The Markdown keeps its place in the tree, so that its links hold both here and in the repository.
"""

import inspect
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import jupytext

import gmstats
import gmstats.estimators

ROOT = Path(__file__).parents[2]
PAGES = ["docs/*.md", "docs/figures/*", "vignettes/*.md", "vignettes/figures/*", "data/README.md"]
DOWNLOADS = ["vignettes/[1-9]*.py", "data/catalog.json", "LICENSE"]


def copy_pages(folder: Path) -> None:
    for pattern in PAGES + DOWNLOADS:
        for source in ROOT.glob(pattern):
            target = folder / source.relative_to(ROOT)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)


def add_notebooks(folder: Path) -> None:
    for script in folder.glob("vignettes/*.py"):
        notebook = jupytext.read(script, fmt="py:percent")
        notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
        jupytext.write(notebook, script.with_suffix(".ipynb"))
        with script.with_suffix(".md").open("a", encoding="utf-8") as page:
            page.write(f"\n[Download it as a notebook.]({script.stem}.ipynb)\n")


def public_objects(module: ModuleType) -> Iterator[tuple[str, object]]:
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_objects(value)
        else:
            yield f"{module.__name__}.{name}", value


def directive(name: str, value: object) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: {name}"
    if issubclass(value, Exception):
        return f".. autoexception:: {name}"
    # What an estimator inherits from scikit-learn is documented there.
    members = [
        member
        for member in dir(value)
        if not member.startswith("_") and is_ours(inspect.getattr_static(value, member))
    ]
    options = f"\n   :members: {', '.join(members)}" if members else ""
    return f".. autoclass:: {name}{options}"


def is_ours(member: object) -> bool:
    function = member.fget if isinstance(member, property) else member
    return inspect.isfunction(function) and function.__module__.startswith("gmstats")


def add_reference(folder: Path) -> None:
    (folder / "reference").mkdir()
    sections: dict[str, list[str]] = {"Functions": [], "Results and warnings": [], "Modules": []}
    for name, value in [*public_objects(gmstats), *public_objects(gmstats.estimators)]:
        title = name.removeprefix("gmstats.")
        page = f"{title}\n{'=' * len(title)}\n\n{directive(name, value)}\n"
        # The suffix keeps `Bootstrap` and `bootstrap` apart where file names ignore case.
        stem = f"{title}-class" if inspect.isclass(value) else title
        (folder / "reference" / f"{stem}.rst").write_text(page, encoding="utf-8")
        kind = "Results and warnings" if inspect.isclass(value) else "Functions"
        sections["Modules" if "." in title else kind].append(stem)
    lists = [f"## {heading}\n\n{toctree(stems)}" for heading, stems in sections.items()]
    (folder / "reference" / "index.md").write_text("\n".join(["# Reference\n", *lists]))


def toctree(pages: list[str], caption: str | None = None) -> str:
    options = f":hidden:\n:caption: {caption}" if caption else ":maxdepth: 1"
    return "\n".join(["```{toctree}", options, "", *pages, "```", ""])


def add_front_page(folder: Path) -> None:
    """The README, with a menu in the order in which its table of pages links to them."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    linked = re.findall(r"\]\(([\w/-]+)\.md\)", readme.partition("## Read on")[2])
    pages = list(dict.fromkeys(linked))
    menus = [
        toctree([page for page in pages if page.startswith("vignettes")], "Vignettes"),
        toctree([page for page in pages if not page.startswith("vignettes")], "Manual"),
        toctree(["reference/index"], "Reference"),
    ]
    (folder / "index.md").write_text("\n".join([readme, *menus]), encoding="utf-8")


if __name__ == "__main__":
    sources = Path(sys.argv[1])
    shutil.rmtree(sources, ignore_errors=True)
    copy_pages(sources)
    add_notebooks(sources)
    add_reference(sources)
    add_front_page(sources)
