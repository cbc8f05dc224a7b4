"""Builds the kernels. Those that use simd/_lanes.pxd are compiled once for each instruction set."""

import multiprocessing
import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

SANITIZE = os.environ.get("GMSTATS_SANITIZE") == "1"
GENERATED = Path("build", "sanitized" if SANITIZE else "kernels")
RUNTIME = "gmstats.support._runtime"  # Cython's memoryview support, shared by all kernels

BUILDS = {"baseline": []}
if sysconfig.get_platform().endswith("x86_64"):
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    BUILDS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"]

SANITIZER_FLAGS = ["-fsanitize=address", "-fno-omit-frame-pointer"] if SANITIZE else []
COMPILE_FLAGS = ["-O1", "-g1"] if SANITIZE else ["-O3", "-g0"]
COMPILE_FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fno-wrapv"]


def extension(name: str, source: Path, flags: list[str], depends: list[str]) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=["gmstats/support/simd"],
        depends=["gmstats/support/simd/lanes.h", *depends],
        extra_compile_args=COMPILE_FLAGS + SANITIZER_FLAGS + flags,
        extra_link_args=SANITIZER_FLAGS,
    )


def builds_of(kernel: Extension) -> list[Extension]:
    """A vector kernel pkg/_x becomes each pkg/_<build>/_x, where simd/dispatch.py looks for it."""
    source, generated = Path(*kernel.name.split(".")).with_suffix(".pyx"), kernel.sources[0]
    if kernel.name == RUNTIME or "simd._lanes cimport" not in source.read_text(encoding="utf-8"):
        return [kernel]
    builds = []
    for build, flags in BUILDS.items():
        target = source.parent / f"_{build}" / source.stem
        target.parent.mkdir(exist_ok=True)
        wrapper = GENERATED / target.with_suffix(".c")  # so that each has its own object file
        wrapper.parent.mkdir(exist_ok=True)
        if not wrapper.exists():
            wrapper.write_text(f'#include "../{Path(generated).name}"\n')
        builds.append(extension(".".join(target.parts), wrapper, flags, [generated]))
    return builds


GENERATED.mkdir(parents=True, exist_ok=True)
sources = {
    ".".join(pyx.with_suffix("").parts): pyx for pyx in sorted(Path("gmstats").rglob("*.pyx"))
}
sources[RUNTIME] = GENERATED / "_runtime.c"
kernels = cythonize(
    [extension(name, source, [], []) for name, source in sources.items()],
    build_dir=str(GENERATED),
    include_path=["."],
    # Any other way of starting a process would run this script again.
    nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
    shared_utility_qualified_name=RUNTIME,
    compiler_directives={
        "language_level": 3,
        "boundscheck": SANITIZE,
        "initializedcheck": SANITIZE,
        "show_performance_hints": not SANITIZE,
        "wraparound": False,
        "cdivision": True,
    },
)

setup(
    packages=[*find_packages(include=["gmstats*"]), "gmstats.data"],
    package_dir={"gmstats.data": "data"},
    package_data={"": ["py.typed", "*.pyi"], "gmstats.data": ["*.csv", "*.json", "*.md"]},
    include_package_data=False,
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=[build for kernel in kernels for build in builds_of(kernel)],
)
