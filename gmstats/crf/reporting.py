"""The lines and tables of a CRF's summary, and its plots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from gmstats.core.model import Fit
from gmstats.crf import naming
from gmstats.crf.inference.covariance import with_tests
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.structures.chains import Chains
from gmstats.crf.values import CRFValues
from gmstats.report import intervals, matrices
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These keep a summary to a page or two, and a plot readable.
_MOST_LISTED = 60
_MOST_LISTED_UNPENALISED = 120
_N_LARGEST = 20
_N_STRONGEST = 3
_MOST_DRAWN = 30
_FEW_SEQUENCES = 16  # with fewer, the log odds of a first label has a standard error over 0.5


def penalty_facts(metadata: CRFMetadata, values: CRFValues, fit: Fit) -> list[tuple[str, str]]:
    elastic_net = f"elastic net, l1_ratio {metadata.l1_ratio:g}"
    return [
        ("Penalty", {0.0: "ridge", 1.0: "lasso"}.get(metadata.l1_ratio, elastic_net)),
        ("Weights", f"{len(values.free):,}, of which {fit.size:,} are not zero"),
    ]


def _reference_facts(metadata: CRFMetadata, values: CRFValues) -> list[tuple[str, str]]:
    if metadata.columns.kind == "choices" or not len(values.fixed):
        return []
    if metadata.columns.kind != "graphs":
        return [("Reference label", quote(metadata.labels[0][0]))]
    return [("Reference labels", listing(levels[0] for levels in metadata.labels))]


def _null_facts(values: CRFValues, fit: Fit) -> list[tuple[str, str]]:
    df = fit.size - values.null_size
    if values.null_log_likelihood is None or df <= 0:
        return []
    statistic = max(0.0, 2 * (fit.log_likelihood - values.null_log_likelihood))
    null = "intercepts alone" if values.null_size else "no terms"
    test = f"{statistic:,.2f} on {df} df against {null} (p = {chdtrc(df, statistic):.2g})"
    r_squared = max(0.0, 1 - fit.log_likelihood / values.null_log_likelihood)
    return [("Likelihood ratio", test), ("McFadden's R squared", f"{r_squared:.4f}")]


def unpenalised_facts(
    metadata: CRFMetadata, values: CRFValues, fit: Fit, criteria: dict[str, float]
) -> list[tuple[str, str]]:
    n_free = len(values.free)
    tied = f", tied to {fit.size:,} parameters" if fit.size < n_free else ""
    facts = [*_reference_facts(metadata, values), ("Weights", f"{n_free:,}{tied}")]
    if values.set_binds:
        facts.append(("Convex set", "binds, so there are no standard errors"))
    if values.n_end_effects_held:
        held = f"{values.n_end_effects_held} held at zero, for all labels alike (too few sequences)"
        facts.append(("End effects", held))
    elif metadata.columns.kind == "chains" and fit.n_obs < _FEW_SEQUENCES:
        vague = "rest on few sequences, so single intercepts and transitions are imprecise"
        facts.append(("End effects", vague))
    facts += [(name, f"{value:,.2f}") for name, value in criteria.items()]
    return facts + _null_facts(values, fit)


def _coefficients(
    metadata: CRFMetadata, values: CRFValues, positions: Array, std_errors: Array | None
) -> pd.DataFrame:
    table = naming.tidy(metadata, positions, values.weights, for_display=True)
    return table if std_errors is None else with_tests(table, std_errors[positions])


def _strongest_terms(metadata: CRFMetadata, values: CRFValues) -> pd.DataFrame:
    first = 1 if metadata.design.terms.has_intercept else 0
    weights = metadata.split(values.weights)[0][first:, :_MOST_LISTED]
    terms = metadata.design.display_names[first:]
    strongest = []
    for of_label in weights.T:
        largest = np.argsort(-of_label)[:_N_STRONGEST]
        strongest.append(
            ", ".join(f"{terms[j]} {of_label[j]:+.3g}" for j in largest if of_label[j] > 0)
        )
    return pd.DataFrame({"label": naming.state_texts(metadata)[:_MOST_LISTED], "terms": strongest})


def tables(
    metadata: CRFMetadata, values: CRFValues, fit: Fit, std_errors: Array | None
) -> list[tuple[str, pd.DataFrame]]:
    """Return the summary's table of weights, with its caption. `std_errors` has one a weight."""
    shown = values.free
    most = _MOST_LISTED_UNPENALISED
    if fit.lambda_ > 0:
        shown = shown[values.weights[shown] != 0]
        most = _MOST_LISTED
    if not len(shown):
        return []
    caption = "Coefficients"
    if len(shown) > most:
        if metadata.columns.kind != "choices":
            caption = "Strongest terms for each label (see tidy() for all)"
            return [(caption, _strongest_terms(metadata, values))]
        caption = "Largest coefficients"
        shown = shown[np.argsort(-np.abs(values.weights[shown]))[:_N_LARGEST]]
    return [(caption, _coefficients(metadata, values, shown, std_errors).dropna(axis=1, how="all"))]


def plot_coefficients(metadata: CRFMetadata, values: CRFValues, ax: Axes | None) -> Axes:
    shown = values.free
    if (shown >= metadata.n_intercepts).any():
        shown = shown[shown >= metadata.n_intercepts]
    n_weights = len(shown)
    if n_weights > _MOST_DRAWN:
        shown = shown[np.argsort(-np.abs(values.weights[shown]), kind="stable")[:_MOST_DRAWN]]
    table = _coefficients(metadata, values, shown, values.std_errors)
    return intervals.coefficients(
        table.assign(name=naming.weight_names(metadata, shown)), n_weights, ax
    )


def plot_transitions(metadata: CRFMetadata, values: CRFValues, ax: Axes | None) -> Axes:
    structure = metadata.structure
    if not isinstance(structure, Chains):
        raise InputError("Only a model fitted with sequence= has transitions to plot.")
    states = naming.state_texts(metadata)
    terms = naming.transition_terms(metadata, for_display=True)
    rows = states if len(terms) == 1 else [f"{term}: {state}" for term in terms for state in states]
    weights = metadata.split(values.weights)[1].reshape(-1, structure.width)
    is_blocked = np.tile(structure.is_blocked, (len(terms), 1))
    ax = matrices.matrix(ax, np.where(is_blocked, np.nan, weights), rows, states, "weight")
    ax.set(xlabel="to", ylabel="from")
    return ax
