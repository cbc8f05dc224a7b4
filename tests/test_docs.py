import re
import runpy
from pathlib import Path

import pytest

import gmstats as gm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "source", sorted(ROOT.glob("vignettes/[1-9]*.py")), ids=lambda own: own.stem
)
def test_a_vignette_runs_and_its_page_is_current(source, tmp_path):
    runpy.run_path(str(source.with_name("render.py")))["render"](source, tmp_path)
    fresh = tmp_path / f"{source.stem}.md"
    assert "![" in fresh.read_text(encoding="utf-8")
    assert python_blocks(fresh) == python_blocks(source.with_suffix(".md")), "run make vignettes"


def test_the_readme_runs_as_it_stands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_blocks(ROOT / "README.md")), {})
    assert "Strongest edges" in capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_interface_page_names_everything_public():
    page = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in gm.__all__:
        own = getattr(gm, name)
        is_result = isinstance(own, type) and not issubclass(own, Exception)
        for word in [name, *(m for m in dir(own) if is_result and not m.startswith("_"))]:
            assert re.search(rf"\b{word}\b", page), word
