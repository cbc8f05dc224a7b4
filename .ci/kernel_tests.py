"""Runs the tests of the kernels on the installed gmstats, and not on the checkout's."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        shutil.copytree(ROOT / "tests", Path(folder, "tests"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        os.chdir(folder)
        # Only these files are collected, since the others import optional libraries.
        files = [
            str(file)
            for file in sorted(Path("tests").rglob("test_*.py"))
            if "mark.kernel" in file.read_text(encoding="utf-8")
        ]
        sys.exit(pytest.main(["-q", "-m", "kernel", *files, *sys.argv[1:]]))
