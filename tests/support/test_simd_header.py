"""A local build compiles one vector set, so a slip in another would wait for another machine."""

import platform
import shutil
import subprocess
from pathlib import Path

import pytest

HEADER = Path(__file__).parents[2] / "gmstats" / "support" / "simd" / "lanes.h"
FORMS = ["", "-DGMSTATS_PLAIN_C", "-mavx2 -mfma", "-mavx512f -mavx512dq -mfma"]


@pytest.mark.parametrize("flags", FORMS)
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_vector_header_compiles_in_every_form(compiler, flags):
    if platform.machine() != "x86_64" or not shutil.which(compiler):
        pytest.skip(f"It needs {compiler} on x86-64.")
    call = [compiler, *flags.split(), "-fsyntax-only", "-Werror=implicit", "-xc", HEADER]
    finished = subprocess.run(call, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
