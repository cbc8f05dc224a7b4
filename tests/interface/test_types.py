"""A user's type checker sees what each call returns, and refuses a misspelt argument or option."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ACCEPTED = [
    'assert_type(gm.fit_glasso(x, 0.1, correlation="kendall", tol=1e-8), gm.GaussianModel)',
    'assert_type(gm.fit_glasso(cov=x, n=50).select("bic"), gm.GaussianModel)',
    'assert_type(gm.fit_ising(x, [0.1], method="exact"), gm.Path[gm.IsingModel])',
    'assert_type(gm.fit_crf("y ~ x", x, sequence="s", solver="bound"), gm.CRFModel)',
    'assert_type(gm.fit_crf("y ~ x", x, None, l1_ratio=1)[0], gm.CRFModel)',
    'assert_type(gm.bootstrap(gm.fit_elasso(x, rule="or"), kind="case_drop"), gm.Bootstrap)',
]
REFUSED = [
    'gm.fit_glasso(x, corelation="kendall")',
    'gm.fit_glasso(x, 0.1, tol="small")',
    'gm.fit_glasso(x, correlation="kendal")',
    'gm.fit_glasso(x, missing="pairs")',
    'gm.screen(x, correlation="kendal")',
    'gm.fit_ising(x, method="psuedo")',
    "gm.fit_ising(x, 0.1, max_tree_width=3)",
    'gm.fit_elasso(x, rule="both")',
    'gm.fit_crf("y ~ x", x, sequnce="s")',
    'gm.fit_crf("y ~ x", x, solver="newton")',
    'gm.fit_crf("y ~ x", x).plot("coefs")',
    'gm.fit_glasso(x).select("ebc")',
    'gm.fit_glasso(x).plot("coefs")',
    'gm.fit_glasso(x, 0.1).plot("graph")',
    'gm.bootstrap(gm.fit_glasso(x, 0.1), kind="cases")',
    'gm.simulate.gaussian("hubs", 10)',
]
PREAMBLE = ["from typing import assert_type", "import gmstats as gm", "x = object()"]


@pytest.fixture(scope="module")
def refused(tmp_path_factory):
    api = pytest.importorskip("mypy.api")
    lines = PREAMBLE + ACCEPTED + REFUSED
    folder = tmp_path_factory.mktemp("types")
    (folder / "analysis.py").write_text("\n".join(lines))
    (folder / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT}\ncache_dir = {folder}\n"
        "ignore_missing_imports = True\nfollow_imports = silent\nno_site_packages = True\n"
    )
    report = api.run(["--config-file", str(folder / "mypy.ini"), str(folder / "analysis.py")])[0]
    return {lines[int(number) - 1] for number in re.findall(r"analysis.py:(\d+): error", report)}


def test_exactly_the_mistakes_are_refused(refused):
    assert refused == set(REFUSED)
