"""Tests of whole terms, and of nested fits against each other."""

from collections.abc import Hashable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from gmstats.crf.inference import nesting
from gmstats.crf.inference.covariance import Covariance, covariance, require_regular
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.model import CRFModel
from gmstats.crf.structures.graphs import Graphs
from gmstats.formula.design import Design
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, warn
from gmstats.support.parallel import serial_blas

_RANK_TOL = 1e-11  # a singular value of a root under this share of the largest is rounding error


def anova(
    *models: CRFModel, robust: bool = False, cluster: Hashable | ArrayLike | None = None
) -> pd.DataFrame:
    """Test each term of one unpenalised CRF, or several nested ones against each other.

    Parameters
    ----------
    *models : CRFModel
        One fit gives a Wald test of each term, given all the others. Several give a
        likelihood-ratio test of each against the one before. They must be fits to the same rows,
        and of each two neighbours one must be a special case of the other.
    robust : bool
        For one fit, use the robust covariance, as in :meth:`CRFModel.vcov`.
    cluster : column name or array, optional
        For one fit, use the clustered covariance.

    Returns
    -------
    DataFrame
        For one fit, a row for each ``term``, with ``df``, ``statistic`` and ``p_value``. For
        several, a row for each, with its ``formula``, ``n_parameters`` and ``log_likelihood``, and
        the ``df``, ``statistic`` and ``p_value`` of its test. Each statistic is referred to the
        chi-squared distribution.

    References
    ----------
    Wilks (1938). The large-sample distribution of the likelihood ratio for testing composite
    hypotheses. Annals of Mathematical Statistics 9.

    Examples
    --------
    >>> import gmstats as gm
    >>> trips = gm.datasets.load("travel_mode")
    >>> smaller = gm.fit_crf("choice ~ cost + wait", trips, choice_set="person")
    >>> larger = gm.fit_crf("choice ~ cost + wait + mode", trips, choice_set="person")
    >>> gm.anova(smaller, larger)["df"].tolist()
    [nan, 3.0]
    >>> gm.anova(larger)["term"].tolist()
    ['cost', 'wait', 'mode']
    """
    if not models:
        raise InputError("anova needs at least one model from fit_crf.")
    for model in models:
        if not isinstance(model, CRFModel):
            raise InputError(
                f"anova takes models from fit_crf, one after another, not a {type(model).__name__}."
            )
        require_regular(model, "anova")
    with serial_blas:
        if len(models) == 1:
            return _wald_tests(models[0], covariance(models[0], "anova", robust, cluster))
        if robust or cluster is not None:
            raise InputError(
                "A likelihood-ratio test has no robust or clustered form. Give anova the larger "
                "fit alone, for Wald tests of its terms."
            )
        return _likelihood_ratio_tests(models)


def _design_terms(design: Design, positions: Array) -> Iterator[tuple[str, Array]]:
    """Yield each term's name and its rows of `positions`, which has a row for each column."""
    for variables, (start, stop) in zip(design.terms.terms, pairwise(design.term_starts)):
        yield ":".join(variables), positions[start:stop].ravel()


def _terms(metadata: CRFMetadata) -> Iterator[tuple[str, Array]]:
    """Yield the name of each term, transitions and edges included, and its weights' positions."""
    structure = metadata.structure
    unary, pairs = metadata.split(np.arange(metadata.n_weights))
    yield from _design_terms(metadata.design, unary)
    if isinstance(structure, Graphs):
        for table in structure.tables():
            names = [metadata.columns.responses[response] for response in table.responses]
            yield ":".join(names), pairs[table.cells]
    elif len(pairs):
        tables = pairs.reshape(-1, structure.width**2)
        transitions = metadata.transitions
        if transitions is None or transitions.terms.has_intercept:
            yield "previous", tables[0]
        if transitions is not None:
            for name, positions in _design_terms(transitions, tables):
                yield f"previous:{name}", positions


def _whitened(weights: Array, root: Array) -> Array:
    """Return the weights as independent standard normals, as many as their covariance's rank."""
    errors = np.linalg.norm(root, axis=1)
    varies = errors > 0
    if not varies.any():
        return np.zeros(0)
    axes, sizes, _ = np.linalg.svd(root[varies] / errors[varies, None], full_matrices=False)
    is_kept = sizes > _RANK_TOL * sizes[0]
    return (weights[varies] / errors[varies]) @ axes[:, is_kept] / sizes[is_kept]


def _wald_tests(model: CRFModel, errors: Covariance) -> pd.DataFrame:
    values = model._values
    assert values.covariance_root is not None
    free = values.free
    rows = []
    for name, positions in _terms(model._metadata):
        is_tested = np.isin(free, positions)
        weights = values.weights[free[is_tested]]
        df = len(_whitened(weights, values.covariance_root[is_tested]))
        normals = _whitened(weights, errors.root[is_tested])
        # The groups' scores sum to zero, so their covariance has a rank of one less than them.
        is_testable = 0 < df == len(normals) and df < errors.n_groups
        statistic = normals @ normals if is_testable else np.nan
        if df and np.isnan(statistic):
            warn(f"The term {name!r} has too many weights for a test on so few clusters.")
        rows.append({"term": name, "df": df, "statistic": statistic})
    table = pd.DataFrame(rows, columns=["term", "df", "statistic"])
    return table.assign(p_value=chdtrc(table["df"].astype(float), table["statistic"].astype(float)))


def _likelihood_ratio_tests(models: tuple[CRFModel, ...]) -> pd.DataFrame:
    for number, (first, second) in enumerate(pairwise(models), 1):
        for note in nesting.check(first, second, f"Fits {number} and {number + 1}"):
            warn(note)
    sizes = np.array([model._n_parameters for model in models])
    log_likelihoods = np.array([model._fit.log_likelihood for model in models])
    added = np.diff(sizes, prepend=np.nan)
    statistics = np.maximum(2 * np.sign(added) * np.diff(log_likelihoods, prepend=np.nan), 0)
    df = np.abs(added)
    return pd.DataFrame(
        {
            "formula": [model.formula for model in models],
            "n_parameters": sizes,
            "log_likelihood": log_likelihoods,
            "df": df,
            "statistic": statistics,
            "p_value": chdtrc(np.where(df > 0, df, np.nan), statistics),
        }
    )
