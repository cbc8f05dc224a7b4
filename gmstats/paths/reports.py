"""The summary of a path and the plot of its weights, from its models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmstats.core.model import Model
from gmstats.report import curves
from gmstats.report.summary import Summary
from gmstats.selection import criteria

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_IN_SUMMARY = 12
_LABELLED_LINES = 8  # as many as the palette has colours
_MOST_LINES = 2_000  # Any more would be hidden among these, and slow to draw.


def summarise(models: Sequence[Model], stop_reason: str | None) -> Summary:
    """Describe the data and the certificates, and tabulate a few evenly spaced lambdas."""
    first = models[0]
    metadata = first._metadata
    table = criteria.path_table(models)
    facts = metadata.facts()
    if first.n_obs is not None:
        facts.insert(0, (metadata.unit.capitalize(), f"{round(first.n_obs, 1):,}"))
    n_failed = (~table["converged"]).sum()
    verdict = f"{n_failed} NOT CONVERGED" if n_failed else "all converged"
    facts += [
        ("Lambdas", f"{len(models)}, from {first.lambda_:.4g} to {models[-1].lambda_:.4g}"),
        ("Optimality", f"{table['optimality'].max():.1e} at worst ({verdict})"),
    ]
    shown = np.unique(np.linspace(0, len(models) - 1, _ROWS_IN_SUMMARY).round().astype(int))
    caption = "Path" if len(shown) == len(models) else "Path (see path_table() for every row)"
    table = table.iloc[shown].drop(columns=["optimality", "n_iter"]).dropna(axis=1, how="all")
    notes = list(dict.fromkeys(note for model in models for note in model._all_notes()))
    if stop_reason:
        notes.append(stop_reason)
    return Summary(f"{metadata.title}: path", facts, [(caption, table)], notes)


def plot_weights(models: Sequence[Model], ax: Axes | None) -> Axes:
    """Draw a line against lambda for each of the weights that grow largest."""
    first = models[0]
    weights = [model._weights() for model in models]
    largest = [keys[np.argsort(-np.abs(values))[:_MOST_LINES]] for keys, values in weights]
    shown = np.unique(np.concatenate(largest))
    lines = np.array(
        [pd.Series(values, keys).reindex(shown, fill_value=0.0) for keys, values in weights]
    )
    order = np.argsort(-np.abs(lines).max(axis=0), kind="stable")[:_MOST_LINES]
    return curves.paths(
        lambdas=np.array([model.lambda_ for model in models]),
        weights=lines[:, order],
        labels=[first._weight_name(key) for key in shown[order[:_LABELLED_LINES]]],
        sizes=np.array([model._fit.size for model in models]),
        size_label=first._SIZE,
        weight_label=first._metadata.weight_name,
        ax=ax,
    )
