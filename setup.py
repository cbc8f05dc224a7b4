"""Builds the kernels. Those that use simd/_lanes.pxd are compiled once for each instruction set.

GMSTATS_BUILDS names the sets: by default the baseline and the best that this machine runs, and
"all" for a wheel that others will install. GMSTATS_SANITIZE=1 adds bounds checks and ASan.
"""

import contextlib
import gc
import itertools
import multiprocessing
import os
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

SANITIZE = os.environ.get("GMSTATS_SANITIZE") == "1"
GENERATED = Path("build", "sanitized" if SANITIZE else "kernels")
RUNTIME = "gmstats.support._runtime"  # Cython's memoryview support, shared by all kernels
HEADERS = Path("gmstats/support/simd")

# Each instruction set's flags, and the compiler's macros for what the processor must have.
VECTOR_SETS = {
    "avx2": (["-mavx2", "-mfma"], ["__AVX2__", "__FMA__"]),
    "avx512": (
        ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"],
        ["__AVX512F__", "__AVX512DQ__"],
    ),
}
SANITIZER_FLAGS = ["-fsanitize=address", "-fno-omit-frame-pointer"] if SANITIZE else []
GNU_FLAGS = ["-O1", "-g1", *SANITIZER_FLAGS] if SANITIZE else ["-O3", "-g0"]
GNU_FLAGS += ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fno-wrapv"]
# These passes spend their time on Cython's many error paths, and make no kernel quicker.
GCC_FLAGS = ["-fno-gcse", "-fno-schedule-insns2", "-fno-tree-vrp", "-fno-tree-pre"]
GCC_FLAGS += ["-fno-thread-jumps", "-fno-code-hoisting", "-fno-ipa-sra"]
GCC_FLAGS += ["-Wno-all"]  # Python's own flags ask for warnings, which are slow to look for.
# Cython's set-up code and helpers follow this line of each C file, and need hardly be optimised.
GLUE_STARTS = "/* #### Code section: module_exttypes ### */"
GLUE_PRAGMA = """
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("Og")
#endif"""
MICROSOFT_FLAGS = ["/O2", "/std:c11"]


def chosen_builds() -> dict[str, list[str]]:
    """Return the flags of each build of the vector kernels."""
    wanted = os.environ.get("GMSTATS_BUILDS")
    if not sysconfig.get_platform().endswith("x86_64"):  # Windows calls it amd64, and gets plain C
        names = []
    elif wanted is None:
        names = sets_of_this_machine()[-1:]
    else:
        names = [name for name in VECTOR_SETS if wanted == "all" or name in wanted.split(",")]
    is_unused = wanted is None and names and not SANITIZE  # unless the build is moved elsewhere
    return {
        "baseline": ["-Og"] if is_unused else [],
        **{name: VECTOR_SETS[name][0] for name in names},
    }


def sets_of_this_machine() -> list[str]:
    """Ask the compiler. If it is missing, setuptools will say so better than we could."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    question = [*compiler, "-march=native", "-dM", "-E", "-x", "c", os.devnull]
    try:
        defined = set(subprocess.run(question, capture_output=True, text=True).stdout.split())
    except OSError:
        return []
    return [name for name, (_, macros) in VECTOR_SETS.items() if defined.issuperset(macros)]


def extension(name: str, source: Path, flags: list[str], depends: list[str]) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[HEADERS.as_posix()],
        depends=[*(header.as_posix() for header in sorted(HEADERS.glob("*.h"))), *depends],
        extra_compile_args=flags,
        extra_link_args=SANITIZER_FLAGS,
    )


def builds_of(kernel: Extension) -> list[Extension]:
    """A vector kernel pkg/_x becomes each pkg/_<build>/_x, where simd/dispatch.py looks for it."""
    source = Path(*kernel.name.split(".")).with_suffix(".pyx")
    if kernel.name == RUNTIME or "simd._lanes cimport" not in source.read_text(encoding="utf-8"):
        return [kernel]
    for stale in VECTOR_SETS.keys() - BUILDS.keys():  # left in place, it would still be imported
        shutil.rmtree(source.parent / f"_{stale}", ignore_errors=True)
    generated = kernel.sources[0]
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


def is_gcc(command: list[str]) -> bool:
    banner = subprocess.run([*command, "--version"], capture_output=True, text=True).stdout
    return "Free Software Foundation" in banner


def spare_the_glue(generated: Path) -> None:
    text = generated.read_text(encoding="utf-8")
    if GLUE_PRAGMA not in text and not SANITIZE:
        generated.write_text(text.replace(GLUE_STARTS, GLUE_STARTS + GLUE_PRAGMA), encoding="utf-8")


def show(message: str) -> None:
    """Write to the terminal itself, since pip hides the output of a build."""
    with contextlib.suppress(OSError), open("CON" if os.name == "nt" else "/dev/tty", "w") as tty:
        tty.write(f"\r{message}")


class BuildKernels(build_ext):
    """Adds the flags that suit the compiler, and counts the modules as they are finished."""

    def build_extensions(self) -> None:
        self.finished = itertools.count(1)
        is_microsoft = self.compiler.compiler_type == "msvc"
        flags = MICROSOFT_FLAGS if is_microsoft else GNU_FLAGS
        if not (is_microsoft or SANITIZE) and is_gcc(self.compiler.compiler_so):
            flags = [*flags, *GCC_FLAGS]
        for module in self.extensions:
            module.extra_compile_args = [*flags, *module.extra_compile_args]
        super().build_extensions()
        show("\n")

    def build_extension(self, module: Extension) -> None:
        package, _, stem = module.name.rpartition(".")
        parent, _, folder = package.rpartition(".")
        if folder == "_baseline":
            # A build from before it was a vector kernel would be found first.
            plain = self.get_ext_filename(f"{parent}.{stem}")
            for stale in (Path(plain), Path(self.build_lib, plain)):
                stale.unlink(missing_ok=True)
        super().build_extension(module)
        show(f"gmstats: compiled {next(self.finished)} of {len(self.extensions)} kernels ")


BUILDS = chosen_builds()
GENERATED.mkdir(parents=True, exist_ok=True)
sources = {
    ".".join(pyx.with_suffix("").parts): pyx for pyx in sorted(Path("gmstats").rglob("*.pyx"))
}
sources[RUNTIME] = GENERATED / "_runtime.c"
gc.set_threshold(200_000)  # Cython would spend nearly half its time looking for garbage.
show(f"gmstats: translating {len(sources)} kernels to C ")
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
        "emit_code_comments": False,
        "binding": False,  # Nobody inspects a kernel, or pickles one that does not say how.
        "auto_pickle": False,
    },
)
for kernel in kernels:
    if kernel.name != RUNTIME:
        spare_the_glue(Path(kernel.sources[0]))

setup(
    packages=[*find_packages(include=["gmstats*"]), "gmstats.data"],
    package_dir={"gmstats.data": "data"},
    package_data={"": ["py.typed", "*.pyi"], "gmstats.data": ["*.csv", "*.json", "*.md"]},
    include_package_data=False,
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=[build for kernel in kernels for build in builds_of(kernel)],
)
