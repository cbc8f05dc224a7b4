import ast
import graphlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gmstats as gm
from gmstats.support.simd import dispatch

ROOT = Path(__file__).parents[1]
# A layer may import only from those before it, and the families not from each other.
LAYERS = [
    ["support"],
    ["optimize"],
    ["report", "inputs"],
    ["core"],
    ["formula", "junction", "network"],
    ["resampling"],
    ["selection"],
    ["paths"],
    ["gaussian", "ising", "mixed", "crf"],
    ["estimators"],
]


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


def test_import_leaves_the_heavy_libraries_alone():
    loaded = python("-c", "import gmstats, sys; print(*sys.modules)").stdout.split()
    assert "gmstats" in loaded and not {"matplotlib", "networkx", "formulaic"} & set(loaded)


def test_an_unbuilt_tree_says_what_to_do(tmp_path):
    shutil.copytree(ROOT / "gmstats", tmp_path / "gmstats", ignore=shutil.ignore_patterns("*.so"))
    unhooked = "import sys; sys.meta_path = [f for f in sys.meta_path if 'editable' not in repr(f)]"
    assert "pip install -e ." in python("-c", f"{unhooked}; import gmstats", cwd=tmp_path).stderr


@pytest.mark.parametrize("build", [name for name in dispatch.AVAILABLE if name != dispatch.CHOSEN])
def test_the_other_builds_of_the_kernels(build):
    options = {"env": os.environ | {"GMSTATS_KERNELS": build}, "cwd": ROOT}
    assert (
        build
        in python("-c", "from gmstats.junction import _passing; print(_passing)", **options).stdout
    )
    run = python(
        "-m", "pytest", "-qx", "-m", "kernel", "-p", "no:cacheprovider", "tests", **options
    )
    assert run.returncode == 0, run.stdout[-4000:]


def imports_at_run_time(node):
    if isinstance(node, ast.ImportFrom):
        yield node
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports_at_run_time(child)


def test_imports_run_one_way():
    files = {
        ".".join(f.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): f
        for f in ROOT.glob("gmstats/*/**/*.py")
    }
    depth = {package: k for k, layer in enumerate(LAYERS) for package in layer}
    imports = {}
    for name, file in files.items():
        nodes = list(imports_at_run_time(ast.parse(file.read_text(encoding="utf-8"))))
        named = {
            own
            for n in nodes
            for alias in n.names
            for own in (n.module, f"{n.module}.{alias.name}")
        }
        imports[name] = {
            other for other in named & files.keys() if not name.startswith(f"{other}.")
        }
        for source, target in {
            (name.split(".")[1], other.split(".")[1]) for other in imports[name]
        }:
            assert source == target or depth[target] < depth[source], (name, target)
    graphlib.TopologicalSorter(imports).prepare()


def test_every_kernel_has_a_stub():
    kernels = list(ROOT.glob("gmstats/**/*.pyx"))
    assert kernels and all(kernel.with_suffix(".pyi").exists() for kernel in kernels)


def test_the_catalog_describes_the_bundled_data():
    catalog = gm.datasets.catalog()
    assert len(catalog) >= 5 and catalog[["source", "licence"]].map(len).gt(0).all(axis=None)
    for row in catalog.itertuples():
        assert gm.datasets.load(row.name).shape == (row.rows, row.columns)
    with pytest.raises(gm.InputError, match="Did you mean 'wine'"):
        gm.datasets.load("vine")
