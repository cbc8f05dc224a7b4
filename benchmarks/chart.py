"""Draws the chart that opens docs/performance.md, from the ratios in that page's tables."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
AHEAD = "#0072b2"
BEHIND = "#d55e00"
TICKS = [0.1, 0.3, 1, 3, 10, 30, 100]


def ratios_in(section: str) -> list[float]:
    """Return the cells of every column named Ratio."""
    ratios = []
    for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        header, _, *rows = (
            [cell.strip() for cell in line.split("|")] for line in table.splitlines()
        )
        if "Ratio" in header:
            ratios += [float(row[header.index("Ratio")]) for row in rows]
    return ratios


def ratios_by_job(page: str) -> dict[str, list[float]]:
    against_peers = page.partition("\n## Against peers\n")[2].partition("\n## ")[0]
    sections = [section.partition("\n") for section in against_peers.split("\n### ")[1:]]
    jobs = {title.partition(" (")[0]: ratios_in(text + "\n") for title, _, text in sections}
    return {title: ratios for title, ratios in jobs.items() if ratios}


def draw(jobs: dict[str, list[float]]) -> Figure:
    titles = sorted(jobs, key=lambda title: np.log(jobs[title]).mean())
    figure = Figure(figsize=(7.5, 1 + 0.3 * len(jobs)), layout="constrained")
    axes = figure.subplots()
    for height, title in enumerate(titles):
        ratios = np.array(jobs[title])
        axes.hlines(height, ratios.min(), ratios.max(), color="0.75", zorder=2)
        colours = np.where(ratios < 1, BEHIND, AHEAD)
        axes.scatter(ratios, np.full(len(ratios), height), s=28, c=colours, alpha=0.8, zorder=3)
    axes.axvline(1, color="0.2", linewidth=1)
    axes.set_xscale("log")
    axes.set_xticks(TICKS, [f"{tick:g}" for tick in TICKS])
    axes.minorticks_off()
    axes.set_yticks(range(len(titles)), titles)
    axes.tick_params(axis="y", length=0)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_xlabel("Times as fast as the peer: one dot a case, orange where gmstats loses")
    return figure


if __name__ == "__main__":
    page = (DOCS / "performance.md").read_text(encoding="utf-8")
    draw(ratios_by_job(page)).savefig(DOCS / "figures" / "ratios.png", dpi=130)
