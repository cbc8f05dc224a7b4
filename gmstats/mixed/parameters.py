"""A mixed model's parameters in the data's units, and the way to and from the stored ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmstats.inputs import frames
from gmstats.inputs.categorical import Levels
from gmstats.inputs.labels import positions_of
from gmstats.mixed.metadata import MixedMetadata
from gmstats.mixed.values import LARGEST, MixedValues
from gmstats.network.conditionals import Conditionals
from gmstats.support import arguments, limits
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

_ROUNDING = 1e-14  # what centring leaves of a block that holds no interaction, relative to it


class Parameters(NamedTuple):
    """The parameters on plain numbers and plain indicators."""

    interactions: sparse.csr_array
    thresholds: Array  # of each term; minus infinity for an absent level
    precisions: Array  # of each variable

    @classmethod
    def of(cls, metadata: MixedMetadata, values: MixedValues) -> Self:
        """Undo the centring and scaling of the terms."""
        scales = np.repeat(metadata.scale, metadata.widths)
        means = np.repeat(metadata.mean, metadata.widths)
        interactions = values.interactions(metadata)
        interactions.data /= np.repeat(scales, np.diff(interactions.indptr))
        interactions.data /= scales[interactions.indices]
        precisions = values.precisions / metadata.scale**2
        thresholds = values.thresholds / scales - interactions @ (means + metadata.shares)
        thresholds += np.repeat(precisions, metadata.widths) * means
        thresholds[metadata.is_absent] = -np.inf
        return cls(interactions, thresholds, precisions)

    def conditionals(self, metadata: MixedMetadata) -> Conditionals:
        """Return the regression of each variable on the rest."""
        variances = np.repeat(1 / self.precisions, metadata.widths)
        slopes = self.interactions.copy()
        slopes.data *= np.repeat(variances, np.diff(slopes.indptr))
        return Conditionals(
            widths=metadata.widths,
            slopes=slopes,
            intercepts=self.thresholds * variances,
            deviations=1 / np.sqrt(self.precisions),
        )


def read_parameters(
    thresholds: Any, interactions: Any, precisions: Any
) -> tuple[MixedMetadata, MixedValues]:
    """Check the arguments of `MixedModel`. Without data, every level gets an equal share."""
    thresholds = _as_dict(thresholds, "thresholds")
    frames.require_network_shape(n_rows=2, n_columns=len(thresholds))
    names = pd.Index(list(thresholds), tupleize_cols=False)
    levels: list[Levels] = []
    fields = []
    shares = []
    for name, given in thresholds.items():
        is_categorical = isinstance(given, Mapping | pd.Series)
        by_level = dict(given.items()) if is_categorical else {name: given}
        if is_categorical and not 2 <= len(by_level) <= limits.LEVELS:
            raise InputError(f"thresholds must give {quote(name)} 2 to {limits.LEVELS} levels.")
        levels.append(tuple(by_level) if is_categorical else None)
        fields.append(_numbers(list(by_level.values()), (len(by_level),), "thresholds", name))
        shares.append(np.full(len(by_level), 1 / len(by_level) if is_categorical else 0.0))
    metadata = MixedMetadata(
        names=names,
        levels=levels,
        mean=np.zeros(len(names)),
        scale=np.ones(len(names)),
        shares=np.concatenate(shares),
        non_constant=np.arange(len(names)),
    )
    limits.require_at_most(metadata.n_terms, limits.MIXED_COLUMNS, "terms", "Use fewer variables.")
    matrix, main_effects = _read_interactions(interactions, metadata)
    values = MixedValues.of(
        metadata,
        interactions=matrix,
        thresholds=np.concatenate(fields) + main_effects,
        precisions=_read_precisions(precisions, metadata),
    )
    return metadata, values


def _as_dict(given: Any, argument: str) -> dict[Any, Any]:
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{argument} must be a mapping, not {quote(given)}.")
    return dict(given.items())


def _numbers(given: Any, shape: tuple[int, ...], argument: str, key: Any) -> Array:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.array([])
    has_shape = values.squeeze().shape == np.empty(shape).squeeze().shape
    if not has_shape or not (np.abs(values) < LARGEST).all():
        raise InputError(f"{argument} must give {quote(key)} finite numbers in the shape {shape}.")
    return values.reshape(shape)


def _read_interactions(interactions: Any, metadata: MixedMetadata) -> tuple[Array, Array]:
    """Return the matrix of centred blocks, and what centring adds to the thresholds."""
    matrix = np.zeros((metadata.n_terms, metadata.n_terms))
    main_effects = np.zeros(metadata.n_terms)
    seen = set()
    for pair, given in _as_dict(interactions, "interactions").items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1] or pair in seen:
            raise InputError(f"interactions takes each pair of variables once, not {quote(pair)}.")
        seen.add(pair[::-1])
        a, b = positions_of(pair, metadata.names, "variable in interactions:")
        down = metadata.terms_of(a)
        across = metadata.terms_of(b)
        if isinstance(given, pd.DataFrame):
            given = given.reindex(index=metadata.levels[a], columns=metadata.levels[b])
        shape = int(metadata.widths[a]), int(metadata.widths[b])
        block = _numbers(given, shape, "interactions", pair)
        size = np.abs(block).max()
        main_effects[down] += block @ metadata.shares[across]
        main_effects[across] += metadata.shares[down] @ block
        block = block - metadata.shares[down] @ block
        block = block - (block @ metadata.shares[across])[:, None]
        if np.abs(block).max() > _ROUNDING * size:
            matrix[down, across] = block
            matrix[across, down] = block.T
    return matrix, main_effects


def _read_precisions(precisions: Any, metadata: MixedMetadata) -> Array:
    values = np.ones(len(metadata.names))
    for name, given in _as_dict({} if precisions is None else precisions, "precisions").items():
        (j,) = positions_of([name], metadata.names, "variable in precisions:")
        if metadata.is_categorical[j]:
            raise InputError(f"{quote(name)} is categorical, so it has no precision.")
        what = f"The precision of {quote(name)}"
        values[j] = arguments.number(what, given, 1 / LARGEST, LARGEST, strict=True)
    return values
