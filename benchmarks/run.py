"""Runs the benchmarks and prints Markdown. Arguments pick suites; by default the timed ones."""

import importlib
import sys
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import gmstats as gm

import harness
import shared_data
from experiments import PAPERS

SUITES = [
    "against_networks",
    "against_crfs",
    "against_regressions",
    "against_mgm",
    "connected",
    "latency_tagging",
    "measures",
    "resampling",
    "cores",
    "latency",
    "scale",
    "solvers",
    "bound",
    "kernels",
]
# Long simulations, which are run only when named.
STUDIES = ["error_rates", "imputation", "experiments", "experiments.timings"]
STUDIES += [f"experiments.{paper}" for paper in PAPERS]

if __name__ == "__main__":
    chosen = sys.argv[1:] or SUITES
    if unknown := set(chosen) - {*SUITES, *STUDIES}:
        sys.exit(f"Unknown suites {sorted(unknown)}. Choose from {SUITES + STUDIES}.")
    if not shared_data.FOLDER.is_dir():
        sys.exit("Set GMSTATS_SHARED to the folder of public data; see docs/performance.md.")
    warnings.simplefilter("ignore", gm.DataWarning)
    harness.describe_machine()
    for name in chosen:
        importlib.import_module(name).main()
