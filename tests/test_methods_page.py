"""The table of docs/methods.md names files and tests, which must exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_each_result_leads_to_a_file_that_cites_it_and_to_a_test():
    page = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    section = page.split("## From the papers to the code")[1].split("\n## ")[0]
    rows = [line.strip()[1:-1].split("|") for line in section.splitlines() if "`test_" in line]
    assert len(rows) > 10
    for _, result, sources, tests in rows:
        number = re.search(r"\d[\d.]*\b", result)[0]
        for source in re.findall(r"`(.+?)`", sources):
            text = (ROOT / "gmstats" / source).read_text(encoding="utf-8")
            assert re.search(rf"(Algorithm|Theorem|[Ss]ection)s?\s[\d\s,and]*\b{number}\b", text), (
                source
            )
        for module, name in re.findall(r"`([\w/]+\.py)`: `(test_\w+)`", tests):
            assert f"def {name}(" in (ROOT / "tests" / module).read_text(encoding="utf-8"), name
