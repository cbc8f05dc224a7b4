"""The Hessian of a few weights, roughly, from a sample of relabellings.

A relabelling differs from the true labels in a single row. With d the difference of their features,
the Hessian is near the sum of d d', each weighted by the variance of the wrong label. As d holds
the transitions into and out of the row, that sum is flat along every mix of intercepts, common
levels and transitions that cancels. Those directions are what slow a diagonal method.
"""

import numpy as np
from scipy import sparse

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.solvers.preconditioners import _sampled_hessian
from gmstats.support.arrays import Array

# The sample must be several times the weights for their Hessian to have full rank.
_DRAWS_A_WEIGHT = 12
_FEWEST_DRAWS = 2000

# The factorisation is cubic in the number of weights, so that follows the cube root of the work of
# an iteration, as likelihood.py counts it. Summing the sample may cost a few iterations.
_SOLVER_WORK_FOR_A_WEIGHT = 30
_SIZE_BY_CUBE_ROOT = 3.3
_MOST_WEIGHTS = 2500  # Their factor takes 50 MB, and is read at every iteration.
_MOST_ITERATIONS_OF_WORK = 5
_MOST_DENSE_SHARE = 0.7  # Beyond, the dense columns would crowd out the levels and transitions.


def affordable_size(likelihood: Likelihood) -> int:
    """Return how many weights' Hessian costs a few iterations to make, or 0 if it is of no use."""
    structure = likelihood.structure
    matrix = likelihood.matrix
    if not structure.has_sampled_hessian or structure.latent > 1 or likelihood.has_hidden_labels:
        return 0
    if not (matrix.sparse.nnz or structure.n_pairs):
        return 0
    work = likelihood.work + _SOLVER_WORK_FOR_A_WEIGHT * likelihood.size
    size = min(int(_SIZE_BY_CUBE_ROOT * work ** (1 / 3)), _MOST_WEIGHTS)

    covariates = likelihood.units.covariates
    n_transition_terms = 1 if covariates is None else covariates.shape[1]
    entries_in_a_draw = matrix.n_dense + matrix.sparse_entries_in_a_row + 2 * n_transition_terms
    work_of_sample = _DRAWS_A_WEIGHT * min(size, likelihood.size) * entries_in_a_draw**2
    is_cheap = work_of_sample < _MOST_ITERATIONS_OF_WORK * work
    has_space = matrix.n_dense * structure.width < _MOST_DENSE_SHARE * size
    return size if is_cheap and has_space else 0


def hessian(likelihood: Likelihood, variances: Array, chosen: Array) -> Array:
    """Return the Hessian of the chosen weights, given each cell's variance. Overwrites those."""
    structure = likelihood.structure
    truth = likelihood.labels[:, 0]
    variances[np.arange(len(truth)), truth] = 0

    # The sample is systematic: a draw falls at each equal share of the running sum of variances.
    running = np.cumsum(variances, out=variances.reshape(-1))
    n_draws = max(_DRAWS_A_WEIGHT * len(chosen), _FEWEST_DRAWS)
    share = running[-1] / n_draws
    drawn = np.searchsorted(running, (np.arange(n_draws) + 0.5) * share)
    cells, copies = np.unique(drawn, return_counts=True)
    rows, wrong = np.divmod(cells, structure.width)

    design = likelihood.matrix.sparse[rows]
    if likelihood.matrix.n_dense:
        design = sparse.hstack([sparse.csr_array(likelihood.matrix.dense[rows]), design], "csr")
    gained, features = structure.pairs_around(rows, wrong, truth, likelihood.units)
    lost, _ = structure.pairs_around(rows, truth[rows], truth, likelihood.units)
    places = np.full(likelihood.size, -1, np.intc)
    places[chosen] = np.arange(len(chosen))
    total = _sampled_hessian.gram(
        starts=design.indptr.astype(np.int64),
        columns=design.indices.astype(np.intc, copy=False),
        values=design.data,
        states=np.column_stack([wrong, truth[rows]]),
        width=structure.width,
        pairs=likelihood.n_unary + np.hstack([gained, lost]),
        pair_values=np.hstack([features, -features]),
        shares=share * copies,
        places=places,
        size=len(chosen),
    )
    total.flat[:: len(total) + 1] += share / 2  # for the relabellings that the sample missed
    return total
