"""The names of a CRF's states and weights, and its weights as labelled tables."""

from typing import Any

import numpy as np
import pandas as pd

from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.structures.graphs import Graphs
from gmstats.formula.design import INTERCEPT
from gmstats.support.arrays import Array

_ARROW = "\N{RIGHTWARDS ARROW}"


def typed(labels: pd.Index) -> pd.Index:
    """Labels with the type that pandas would give them."""
    return pd.Index(labels.tolist(), tupleize_cols=False)


def label_index(metadata: CRFMetadata) -> pd.Index:
    if metadata.columns.kind != "graphs":
        return typed(metadata.labels[0]).rename(metadata.columns.responses[0])
    pairs = [
        (name, label)
        for name, own in zip(metadata.columns.responses, metadata.labels)
        for label in own
    ]
    return pd.MultiIndex.from_tuples(pairs, names=["response", "label"])


def states(metadata: CRFMetadata) -> pd.Index:
    """One name for each column of the scores."""
    if metadata.columns.kind == "choices":
        return pd.Index([None], dtype=object)
    labels = label_index(metadata)
    if metadata.latent == 1:
        return labels
    return pd.MultiIndex.from_product(
        [labels, range(metadata.latent)], names=[labels.name, "state"]
    )


def transition_terms(metadata: CRFMetadata) -> pd.Index:
    return pd.Index([INTERCEPT]) if metadata.transitions is None else metadata.transitions.names


def _text(state: Any) -> str:
    return "/".join(map(str, state)) if isinstance(state, tuple) else str(state)


def interactions(metadata: CRFMetadata, weights: Array) -> pd.DataFrame:
    assert isinstance(metadata.structure, Graphs)
    edge, *labels = metadata.structure.pair_cells()
    table: dict[str, Any] = {}
    for side, ends, codes in zip(["source", "target"], metadata.pairs[edge].T, labels):
        table[side] = [metadata.columns.responses[end] for end in ends]
        table[f"{side}_label"] = [metadata.labels[end][code] for end, code in zip(ends, codes)]
    return pd.DataFrame({**table, "estimate": weights})


def describe(metadata: CRFMetadata, positions: Array) -> tuple[Array, Array]:
    """The term, and the column of the scores, of each of these weights.

    A pair weight's term names the state that it comes from, and its column is the one it goes to.
    """
    structure, names = metadata.structure, states(metadata)
    rows, columns = np.divmod(positions, structure.width)
    is_pair = rows >= metadata.design.n_columns
    terms = np.empty(len(positions), object)
    terms[~is_pair] = metadata.design.names.to_numpy(object)[rows[~is_pair]]
    places = positions[is_pair] - metadata.design.n_columns * structure.width
    if isinstance(structure, Graphs):
        edge, first, second = (part[places] for part in structure.pair_cells())
        starts = structure.tree.unary_at[metadata.pairs[edge]]
        terms[is_pair] = [f"{name}[{label}]" for name, label in names[starts[:, 0] + first]]
        columns[is_pair] = starts[:, 1] + second
    elif len(places):
        term, source = np.divmod(places // structure.width, structure.width)
        ends = ["" if name == INTERCEPT else f":{name}" for name in transition_terms(metadata)]
        sources = [f"previous[{_text(state)}]" for state in names]
        terms[is_pair] = [sources[s] + ends[t] for s, t in zip(source, term)]
    return terms, columns


def weight_names(metadata: CRFMetadata, positions: Array) -> list[str]:
    terms, columns = describe(metadata, positions)
    names = states(metadata)[columns]
    if metadata.columns.kind == "choices":
        return terms.tolist()
    if metadata.columns.kind == "graphs":
        is_pair = positions >= metadata.design.n_columns * metadata.structure.width
        links = np.where(is_pair, "\N{EN DASH}", _ARROW)
        return [
            f"{t} {link} {name}[{label}]" for t, link, (name, label) in zip(terms, links, names)
        ]
    if metadata.latent > 1:
        return [f"{t} {_ARROW} {label}, state {state}" for t, (label, state) in zip(terms, names)]
    return [f"{term} {_ARROW} {_text(label)}" for term, label in zip(terms, names)]


def tidy(metadata: CRFMetadata, positions: Array, weights: Array) -> pd.DataFrame:
    terms, columns = describe(metadata, positions)
    names = states(metadata)[columns]
    table: dict[str, Any] = {"term": terms}
    if metadata.columns.kind == "graphs":
        table |= {"response": names.get_level_values(0), "label": names.get_level_values(1)}
    elif metadata.latent > 1:
        table |= {"label": names.get_level_values(0), "state": names.get_level_values(1)}
    else:
        table["label"] = names
    return pd.DataFrame({**table, "estimate": weights[positions]})


def state_texts(metadata: CRFMetadata) -> list[str]:
    return [_text(state) for state in states(metadata)]
