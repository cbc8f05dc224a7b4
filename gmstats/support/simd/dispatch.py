"""Chooses, at import, which build of the vector kernels to use."""

import os
from collections.abc import MutableSequence

from gmstats.support.simd._cpu import instruction_sets

_PACKAGE = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
AVAILABLE = [
    build
    for build in instruction_sets()
    if os.path.isdir(os.path.join(_PACKAGE, "junction", f"_{build}"))
]
CHOSEN = os.environ.get("GMSTATS_KERNELS") or AVAILABLE[-1]
if CHOSEN not in AVAILABLE:
    raise ImportError(f"GMSTATS_KERNELS is {CHOSEN!r}, but this machine can run only {AVAILABLE}.")


def use_vector_kernels(package_path: MutableSequence[str]) -> None:
    """Let plain imports in a package find the kernels of the chosen build."""
    package_path.append(os.path.join(package_path[0], f"_{CHOSEN}"))
