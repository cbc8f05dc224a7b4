import re
import runpy
from decimal import Decimal
from pathlib import Path

import pytest

import gmstats as gm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def printed(page):
    """The words and the numbers of a page's output, less what rounding error decides."""
    text = re.sub(r"(?m)^Optimality .*\((\D+).*$", r"Optimality \1", "".join(blocks(page, "text")))
    numbers = [Decimal(number.replace(",", "")) for number in NUMBER.findall(text)]
    return NUMBER.sub("#", text).split(), numbers


def differ(found, shown):
    """Whether two printed numbers differ by more than a processor's last digit could explain."""
    if max(abs(found), abs(shown)) < 1e-5:
        return False
    last_digit = min(number.as_tuple().exponent for number in (found, shown))
    slack = Decimal(10) ** last_digit if last_digit else 0
    return abs(found - shown) > max(slack, abs(shown) / 100_000)


def test_the_check_of_numbers_tells_a_stale_one_from_rounding():
    for found, shown, is_stale in [
        ("0.312", "0.313", False),
        ("3e-9", "1e-12", False),
        ("0.312", "0.314", True),
        ("41", "42", True),
        ("0.4", "-0.4", True),
    ]:
        assert differ(Decimal(found), Decimal(shown)) == is_stale


@pytest.mark.parametrize(
    "source", sorted(ROOT.glob("vignettes/[1-9]*.py")), ids=lambda source: source.stem
)
def test_a_vignette_runs_and_its_page_is_current(source, tmp_path):
    runpy.run_path(str(source.with_name("render.py")))["render"](source, tmp_path)
    fresh = tmp_path / f"{source.stem}.md"
    assert "![" in fresh.read_text(encoding="utf-8")
    page = source.with_suffix(".md")
    assert blocks(fresh, "python") == blocks(page, "python"), "run make vignettes"
    (words, numbers), (shown_words, shown_numbers) = printed(fresh), printed(page)
    assert words == shown_words, "run make vignettes"
    assert [pair for pair in zip(numbers, shown_numbers) if differ(*pair)] == []


def test_the_readme_runs_as_it_stands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(ROOT / "README.md", "python")), {})
    assert "Strongest edges" in capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_interface_page_names_everything_public():
    page = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    for name in gm.__all__:
        value = getattr(gm, name)
        is_result = isinstance(value, type) and not issubclass(value, Exception)
        for word in [name, *(m for m in dir(value) if is_result and not m.startswith("_"))]:
            assert re.search(rf"\b{word}\b", page), word
