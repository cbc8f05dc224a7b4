"""Builds the kernels. Those that use core/_lanes.pxd are compiled once for each instruction set."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

SANITIZE = os.environ.get("GMSTATS_SANITIZE") == "1"
GENERATED = Path("build", "sanitized" if SANITIZE else "kernels")
RUNTIME = "gmstats.core._runtime"  # Cython's memoryview support, shared by all kernels

BUILDS = {"baseline": []}
if sysconfig.get_platform().endswith("x86_64"):
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    BUILDS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"]

SANITIZER_FLAGS = ["-fsanitize=address", "-fno-omit-frame-pointer"] if SANITIZE else []
COMPILE_FLAGS = ["-O2", "-g"] if SANITIZE else ["-O3", "-g0"]
COMPILE_FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fno-wrapv"]


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=["gmstats/core"],
        depends=["gmstats/core/lanes.h"],
        extra_compile_args=COMPILE_FLAGS + SANITIZER_FLAGS + flags,
        extra_link_args=SANITIZER_FLAGS,
    )


def vector_build(source: Path, build: str) -> Extension:
    """Compile pkg/_x.pyx as pkg/_<build>/_x, where core/dispatch.py looks for it."""
    target = source.parent / f"_{build}" / source.name
    wrapper = GENERATED / target
    wrapper.parent.mkdir(parents=True, exist_ok=True)
    target.parent.mkdir(exist_ok=True)
    if not wrapper.exists():
        wrapper.write_text(f'include "{source.as_posix()}"\n')
    return extension(".".join(target.with_suffix("").parts), wrapper, BUILDS[build])


GENERATED.mkdir(parents=True, exist_ok=True)
extensions = [extension(RUNTIME, GENERATED / "_runtime.c", [])]
for source in sorted(Path("gmstats").glob("*/_*.pyx")):
    if "core._lanes cimport" in source.read_text(encoding="utf-8"):
        extensions += [vector_build(source, build) for build in BUILDS]
    else:
        extensions.append(extension(".".join(source.with_suffix("").parts), source, []))

setup(
    packages=[*find_packages(include=["gmstats*"]), "gmstats.data"],
    package_dir={"gmstats.data": "data"},
    package_data={"": ["py.typed", "*.pyi"], "gmstats.data": ["*.csv", "*.json", "*.md"]},
    include_package_data=False,
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        extensions,
        build_dir=str(GENERATED),
        include_path=["."],
        shared_utility_qualified_name=RUNTIME,
        compiler_directives={
            "language_level": 3,
            "boundscheck": SANITIZE,
            "initializedcheck": SANITIZE,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
