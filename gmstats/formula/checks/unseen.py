"""Levels and cells of new rows that training never saw.

An unpenalised model refuses them. A penalised one gives them no weight, which is routine for a
vocabulary of words and a likely mistake for a factor of few levels.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gmstats.formula import products
from gmstats.formula.products import Encoded
from gmstats.formula.table import Factor
from gmstats.inputs.numeric import tidy_text
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, plural, quote

if TYPE_CHECKING:
    from gmstats.formula.design import Design

_FEW_LEVELS = 20
_RARELY_NEW = 0.1  # Above this novelty, even a few levels are the start of a vocabulary.
_LEAST_ROWS = 50  # Fewer may be one sentence, all of whose words can be new.
_LEAST_ROWS_IF_NEVER_NEW = 10
_NEARLY_ALL = 0.9  # This share is remarkable even where most training rows were alone.


def novelty(codes: Array, counts: Array | None) -> float:
    """Return Good and Turing's chance of a new level: the share of rows alone in their level.

    Fractional frequencies below 1 would make every level look rare, so a row counts at least once.
    """
    totals = np.bincount(codes, None if counts is None else np.maximum(counts, 1))
    return float(np.clip(2 - totals, 0, 1).sum() / totals.sum())


def is_remarkable(design: Design, name: str, n_unseen: int, n_rows: int) -> bool:
    """Return whether this many rows with unseen levels deserve a warning."""
    has_few_levels = len(design.levels[name]) <= _FEW_LEVELS
    # A file of format version 1 does not record novelty.
    expected = design.novelty.get(name, 0.0 if has_few_levels else _RARELY_NEW)
    if has_few_levels and expected <= _RARELY_NEW:
        return True
    is_large_enough = n_rows >= (_LEAST_ROWS if expected else _LEAST_ROWS_IF_NEVER_NEW)
    return is_large_enough and n_unseen / n_rows > min((1 + expected) / 2, _NEARLY_ALL)


def check_levels(
    design: Design, name: str, factor: Factor, codes: Array, is_strict: bool
) -> list[str]:
    """Refuse or remark on the rows whose code is -1."""
    levels = design.levels[name]
    n_unseen = int(np.count_nonzero(codes < 0))
    if not (is_strict or is_remarkable(design, name, n_unseen, len(codes))):
        return []
    values = factor.values[np.unique(factor.codes[codes < 0])]
    if is_strict:
        raise InputError(
            f"{quote(name)} holds {listing(values, 3)}, unseen in training, and an unpenalised "
            f"model has no weight for that. Its levels are {listing(levels)}."
        )
    known = set(map(tidy_text, levels))
    if retyped := [value for value in values if tidy_text(value) in known]:
        return [
            f"In {plural(n_unseen, 'row')} {quote(name)} holds unseen text such as "
            f"{listing(retyped, 2)}, which differs from its levels ({listing(levels, 3)}) only by "
            "case or spaces, and so counts for nothing. Type it as in training."
        ]
    return [
        f"In {n_unseen:,} of {plural(len(codes), 'row')} {quote(name)} holds {listing(values, 3)}, "
        f"unseen in training, which counts for nothing. Its levels are {listing(levels)}. Check "
        "that the new rows are coded as the training rows were."
    ]


def check_cells(design: Design, encoded: Mapping[str, Encoded]) -> list[str]:
    """Refuse a combination of known levels that an unpenalised fit could not estimate.

    A model from format version 1 goes on predicting it, with a note.
    """
    notes = []
    for term, seen in design.combinations.items():
        factors = design.factors_of(term)
        is_unseen = products.places_among(seen, products.cell_numbers(design, factors, encoded)) < 0
        if not is_unseen.any():
            continue
        row = is_unseen.argmax()
        cell = " and ".join(
            f"{name} = {quote(design.levels[name][encoded[name][row]])}" for name in factors
        )
        message = (
            f"The combination {cell} was unseen in training, and an unpenalised model has no "
            f"weight for that cell of {quote(':'.join(term))}. Drop the interaction or those rows, "
            "or use a penalty."
        )
        if not design.is_version_1:
            raise InputError(message)
        notes.append(message)
    return notes
