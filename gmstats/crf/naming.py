"""The names of a CRF's states and weights, and its weights as labelled tables."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.structures.graphs import Graphs
from gmstats.formula.design import INTERCEPT
from gmstats.support.arrays import Array

_ARROW = "\N{RIGHTWARDS ARROW}"
_DASH = "\N{EN DASH}"


class _Described(NamedTuple):
    """A pair weight's term names the state that it comes from, and its state is where it goes."""

    terms: Array
    states: pd.Index


def label_index(metadata: CRFMetadata) -> pd.Index:
    """Name each label of each response."""
    responses = metadata.columns.responses
    if metadata.columns.kind == "choices":
        return pd.Index([None], dtype=object)
    if metadata.columns.kind != "graphs":
        return metadata.typed_labels[0].rename(responses[0])
    pairs = [(name, label) for name, levels in zip(responses, metadata.labels) for label in levels]
    return pd.MultiIndex.from_tuples(pairs, names=["response", "label"])


def states(metadata: CRFMetadata) -> pd.Index:
    """Name each column of the scores."""
    labels = label_index(metadata)
    if metadata.latent == 1:
        return labels
    hidden = range(metadata.latent)
    return pd.MultiIndex.from_product([labels, hidden], names=[labels.name, "state"])


def _text(state: Any) -> str:
    return "/".join(map(str, state)) if isinstance(state, tuple) else str(state)


def state_texts(metadata: CRFMetadata) -> list[str]:
    return [_text(state) for state in states(metadata)]


def transition_terms(metadata: CRFMetadata, *, for_display: bool = False) -> pd.Index:
    design = metadata.transitions
    if design is None:
        return pd.Index([INTERCEPT])
    return design.display_names if for_display else design.names


def transitions(metadata: CRFMetadata, weights: Array) -> pd.DataFrame:
    """Lay out a chain's pair weights, from by to, with a block for each term if it has several."""
    names = states(metadata)
    terms = transition_terms(metadata)
    rows = names.set_names(["from", "state"][: names.nlevels])
    columns = names.set_names(["to", "state"][: names.nlevels])
    blocks = weights.reshape(len(terms), len(names), len(names))
    tables = [pd.DataFrame(block, rows, columns, copy=True) for block in blocks]
    return tables[0] if len(tables) == 1 else pd.concat(tables, keys=terms, names=["term"])


def interactions(metadata: CRFMetadata, weights: Array) -> pd.DataFrame:
    """List a graph's pair weights."""
    assert isinstance(metadata.structure, Graphs)
    edge, source_label, target_label = metadata.structure.pair_cells()
    sides = zip(["source", "target"], metadata.pairs[edge].T, [source_label, target_label])
    table: dict[str, Any] = {}
    for side, ends, codes in sides:
        table[side] = [metadata.columns.responses[end] for end in ends]
        table[f"{side}_label"] = [metadata.labels[end][code] for end, code in zip(ends, codes)]
    return pd.DataFrame({**table, "estimate": weights})


def _describe(metadata: CRFMetadata, positions: Array, for_display: bool) -> _Described:
    structure = metadata.structure
    design = metadata.design
    names = states(metadata)
    rows, columns = np.divmod(positions, structure.width)
    is_pair = rows >= design.n_columns
    terms = np.empty(len(positions), object)
    column_names = design.display_names if for_display else design.names
    terms[~is_pair] = column_names.to_numpy(object)[rows[~is_pair]]
    places = positions[is_pair] - design.n_columns * structure.width
    if isinstance(structure, Graphs):
        edge, source_label, target_label = (part[places] for part in structure.pair_cells())
        first_source, first_target = structure.tree.unary_at[metadata.pairs[edge]].T
        terms[is_pair] = [f"{name}[{label}]" for name, label in names[first_source + source_label]]
        columns[is_pair] = first_target + target_label
    elif len(places):
        term, source = np.divmod(places // structure.width, structure.width)
        covariates = transition_terms(metadata, for_display=for_display)
        endings = ["" if name == INTERCEPT else f":{name}" for name in covariates]
        sources = [f"previous[{_text(state)}]" for state in names]
        terms[is_pair] = [sources[s] + endings[t] for s, t in zip(source, term)]
    return _Described(terms, names[columns])


def weight_names(metadata: CRFMetadata, positions: Array) -> list[str]:
    """Name each of these weights in one phrase, for a plot or a message."""
    terms, names = _describe(metadata, positions, for_display=True)
    if metadata.columns.kind == "choices":
        return terms.tolist()
    if metadata.columns.kind == "graphs":
        is_pair = positions >= metadata.design.n_columns * metadata.structure.width
        links = np.where(is_pair, _DASH, _ARROW)
        targets = [f"{response}[{label}]" for response, label in names]
        return [f"{term} {link} {target}" for term, link, target in zip(terms, links, targets)]
    if metadata.latent > 1:
        targets = [f"{label}, state {state}" for label, state in names]
    else:
        targets = [_text(label) for label in names]
    return [f"{term} {_ARROW} {target}" for term, target in zip(terms, targets)]


def state_columns(metadata: CRFMetadata, names: pd.Index) -> dict[str, pd.Index]:
    """Spread some of the `states` over the columns that a table gives them."""
    if metadata.columns.kind == "graphs":
        return {"response": names.get_level_values(0), "label": names.get_level_values(1)}
    if metadata.latent > 1:
        return {"label": names.get_level_values(0), "state": names.get_level_values(1)}
    return {"label": names}


def tidy(
    metadata: CRFMetadata, positions: Array, weights: Array, *, for_display: bool = False
) -> pd.DataFrame:
    """List these weights, one a row."""
    terms, names = _describe(metadata, positions, for_display)
    table = {"term": terms, **state_columns(metadata, names), "estimate": weights[positions]}
    return pd.DataFrame(table)
