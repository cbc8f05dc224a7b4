"""The experiments of the five papers, for docs/experiments.md: one module a paper.

A module's `main` prints its tables and draws its figures, none of which depends on a clock. Its
`timings` yields its rows of the table that `experiments.timings` writes.
"""

import importlib

PAPERS = ["maurya", "mazumder_hastie", "sra_kim", "hoefling_tibshirani", "jebara_choromanska"]


def main() -> None:
    for paper in PAPERS:
        importlib.import_module(f"experiments.{paper}").main()
