"""The names of a CRF's states and weights, and its weights as labelled tables."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.structures.graphs import Graphs
from gmstats.formula.design import INTERCEPT
from gmstats.support.arrays import Array, offsets

_ARROW = "\N{RIGHTWARDS ARROW}"
_DASH = "\N{EN DASH}"


class _Described(NamedTuple):
    """A pair weight's term names the state that it comes from, and its state is where it goes."""

    terms: Array
    states: pd.Index


class PairRow(NamedTuple):
    """A run of pair weights that share a term, one for each of these columns of the scores."""

    term: str  # such as previous[a]:x, or a[yes]:b[no]
    whole_term: str  # that of its table, such as previous:x or a:b:c
    states: range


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
    rows = []
    for table in metadata.structure.tables():
        *sources, target = (metadata.columns.responses[end] for end in table.responses)
        for *from_labels, label in product(*(metadata.labels[end] for end in table.responses)):
            if len(sources) == 1:
                rows.append([sources[0], from_labels[0], target, label])
            else:
                rows.append([tuple(sources), tuple(from_labels), target, label])
    columns = ["source", "source_label", "target", "target_label"]
    return pd.DataFrame(rows, columns=columns).assign(estimate=weights)


def pair_rows(metadata: CRFMetadata, *, for_display: bool = False) -> list[PairRow]:
    """Name the transitions of a chain, or the interactions of a graph, in their weights' order."""
    structure = metadata.structure
    rows: list[PairRow] = []
    if isinstance(structure, Graphs):
        groups = structure.label_groups()
        responses = zip(metadata.columns.responses, metadata.labels)
        texts = [f"{response}[{label}]" for response, levels in responses for label in levels]
        for table in structure.tables():
            whole = ":".join(metadata.columns.responses[end] for end in table.responses)
            *sources, target = (groups[end] for end in table.responses)
            for parts in product(*(texts[source] for source in sources)):
                rows.append(PairRow(":".join(parts), whole, range(target.start, target.stop)))
    elif structure.n_pairs:
        origins = [f"previous[{text}]" for text in state_texts(metadata)]
        for name in transition_terms(metadata, for_display=for_display):
            ending = "" if name == INTERCEPT else f":{name}"
            whole = f"previous{ending}"
            rows += [PairRow(origin + ending, whole, range(structure.width)) for origin in origins]
    return rows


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
    if len(places):
        pairs = pair_rows(metadata, for_display=for_display)
        starts = offsets([len(row.states) for row in pairs])
        row_of_place = np.searchsorted(starts, places, side="right") - 1
        terms[is_pair] = np.array([row.term for row in pairs], object)[row_of_place]
        first_states = np.array([row.states.start for row in pairs])
        columns[is_pair] = first_states[row_of_place] + places - starts[row_of_place]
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
        # An index takes one response's True for another's 1, so each label is looked up again.
        levels = dict(zip(metadata.columns.responses, metadata.labels))
        as_given = {(name, label): label for name in levels for label in levels[name]}
        labels = pd.Index([as_given[state] for state in names], tupleize_cols=False)
        return {"response": names.get_level_values(0), "label": labels}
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
