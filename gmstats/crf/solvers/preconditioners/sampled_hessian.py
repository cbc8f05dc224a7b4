"""The Hessian of a few weights, roughly, from a sample of rivals.

A rival is a labeling that differs from the true one in a single row. With d the difference of their
features, the Hessian is near the sum of d d', each weighted by the variance of the wrong label. As
d holds the transitions into and out of the row, that sum is flat along every mix of intercepts,
common levels and transitions that cancels. Those directions are what slow a diagonal method.
"""

import numpy as np
from scipy import sparse

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.solvers.preconditioners import _sampled_hessian
from gmstats.support.arrays import Array

_RIVALS_A_WEIGHT, _FEWEST_RIVALS = 12, 2000
_MOST_WEIGHTS = 2500


def affordable_size(likelihood: Likelihood) -> int:
    """How many weights' Hessian costs a few evaluations to form and factor; 0 if it is no use."""
    structure = likelihood.structure
    matrix = likelihood.matrix
    covariates = likelihood.units.covariates
    if not structure.has_sampled_hessian or structure.latent > 1 or likelihood.has_hidden_labels:
        return 0
    if not (matrix.sparse.nnz or structure.n_pairs):
        return 0
    work = likelihood.work + 30 * likelihood.size
    size = min(int(3.3 * work ** (1 / 3)), _MOST_WEIGHTS)
    entries = matrix.n_dense + matrix.sparse.nnz / len(likelihood.labels)
    entries += 2 if covariates is None else 2 * covariates.shape[1]
    is_cheap = _RIVALS_A_WEIGHT * min(size, likelihood.size) * entries**2 < 5 * work
    return size if is_cheap and matrix.n_dense * structure.width < 0.7 * size else 0


def hessian(likelihood: Likelihood, variances: Array, chosen: Array) -> Array:
    """On the chosen weights, given each cell's weighted variance, which is overwritten."""
    truth, width = likelihood.labels[:, 0], variances.shape[1]
    variances[np.arange(len(truth)), truth] = 0
    running = np.cumsum(variances, out=variances.reshape(-1))
    count = max(_RIVALS_A_WEIGHT * len(chosen), _FEWEST_RIVALS)
    share = running[-1] / count
    drawn = np.searchsorted(running, (np.arange(count) + 0.5) * share)
    cells, copies = np.unique(drawn, return_counts=True)
    rows, wrong = np.divmod(cells, width)

    design, states = likelihood.matrix.sparse[rows], np.column_stack([wrong, truth[rows]])
    if likelihood.matrix.n_dense:
        design = sparse.hstack([sparse.csr_array(likelihood.matrix.dense[rows]), design], "csr")
    (gained, values), (lost, _) = (
        likelihood.structure.pairs_around(rows, own, truth, likelihood.units) for own in states.T
    )
    place = np.full(likelihood.size, -1, np.intc)
    place[chosen] = np.arange(len(chosen))
    total = _sampled_hessian.gram(
        design.indptr.astype(np.int64),
        design.indices.astype(np.intc, copy=False),
        design.data,
        states,
        width,
        likelihood.n_unary + np.hstack([gained, lost]),
        np.hstack([values, -values]),
        share * copies,
        place,
        len(chosen),
    )
    total.flat[:: len(total) + 1] += share / 2  # for the rivals that the sample missed
    return total
