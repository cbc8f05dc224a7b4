"""Runs the peers, most of them in a process of their own."""

import multiprocessing
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import harness

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # with a second, these peers are no faster, or slower


class Run(NamedTuple):
    name: str
    seconds: float  # infinite if there is no result
    result: Any
    report: str
    time_again: Callable[[], float] | None = None


def absent(name: str) -> Run:
    return Run(name, np.inf, None, f"{name} absent")


def finished(
    name: str, seconds: float, result: Any, time_again: Callable[[], float] | None = None
) -> Run:
    return Run(name, seconds, result, f"{name} {seconds:.3g}", time_again)


def here(name: str, call: Callable[[], Any]) -> Run:
    """Time a call in this process, without its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, result = harness.timed(call)
    return finished(name, seconds, result, lambda: here(name, call).seconds)


def r(job: str, x: Any, lambdas: Any = (), limit: float = 600) -> Run:
    """A peer is stopped once it has computed for `limit` seconds."""
    if not shutil.which("Rscript"):
        return absent(job)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.asarray(x, float).tofile(folder / "x")
        np.asarray(lambdas, float).tofile(folder / "lambdas")
        script = Path(__file__).with_suffix(".R")
        call = ["Rscript", str(script), job, name, *map(str, np.shape(x))]
        with subprocess.Popen(call, env=os.environ | _ONE_THREAD) as child:
            while child.poll() is None and not (folder / "started").exists():
                time.sleep(0.05)
            try:
                child.wait(max(limit, 3))
            except subprocess.TimeoutExpired:
                child.kill()
        if (folder / "result").exists():
            values = np.fromfile(folder / "result")
            return finished(job, float(values[0]), values[1:], lambda: r(job, x, lambdas).seconds)
    if child.returncode == 3:
        return absent(job)
    outcome = f"over {max(limit, 3):.3g}" if child.returncode < 0 else "failed"
    return Run(job, np.inf, None, f"{job} {outcome}")


def python(name: str, call: Callable[[], Any], limit: float = 600) -> Run:
    """Time a call of this package in a process of its own, so that it can be stopped too."""
    if not find_spec(name):
        return absent(name)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(exec, (f"import {name}",))
        first = pool.apply_async(harness.timed, (call, 0))
        try:
            seconds, result = first.get(max(limit, 3))
        except multiprocessing.TimeoutError:
            return Run(name, np.inf, None, f"{name} over {max(limit, 3):.3g}")
        if seconds < 1:
            seconds, result = pool.apply(harness.timed, (call,))
    return finished(name, seconds, result)


def versions(r_packages: str = "", python_packages: str = "") -> None:
    found = []
    for name in r_packages.split() if shutil.which("Rscript") else []:
        call = ["Rscript", "-e", f"cat(format(packageVersion('{name}')))"]
        found.append(
            f"{name} {subprocess.run(call, capture_output=True, text=True).stdout or 'absent'}"
        )
    for name in python_packages.split():
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            found.append(f"{name} absent")
    print(f"\nPeers: {', '.join(found) or 'absent'}.")
