import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from gmstats.crf.structures.base import Units
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.kernels import _outcomes
from gmstats.support.arrays import offsets

pytestmark = pytest.mark.kernel
WIDTHS = [1, 2, 3, 7, 8, 9, 17, 24, 25, 50]


@pytest.mark.parametrize("width", WIDTHS)
def test_softmax(width):
    scores = (
        np.random.default_rng(width).normal(size=(70, width))
        * np.geomspace(0.01, 1000, 70)[:, None]
    )
    found = scores.copy()
    log_z = np.empty(70)
    _outcomes.softmax(found, counts=np.full(70, 2.0), log_z=log_z)
    assert_allclose(found, 2 * softmax(scores, axis=1), rtol=2e-15, atol=1e-300)
    assert_allclose(log_z, logsumexp(scores, axis=1), atol=1e-14)


def plain_forward_backward(scores, transitions):
    """Return log Z, the marginals and the summed pair marginals of one sequence."""
    alpha = scores.copy()
    beta = np.zeros(scores.shape)
    for t in range(1, len(scores)):
        alpha[t] += logsumexp(alpha[t - 1, :, None] + transitions, axis=0)
        beta[-t - 1] = logsumexp(transitions + scores[-t] + beta[-t], axis=1)
    log_z = logsumexp(alpha[-1])
    pairs = np.exp(alpha[:-1, :, None] + transitions + (scores + beta)[1:, None] - log_z)
    return log_z, np.exp(alpha + beta - log_z), pairs.sum(axis=0)


@pytest.mark.parametrize("has_covariates", [False, True])
@pytest.mark.parametrize("size", [1, 60, 900])
@pytest.mark.parametrize("width", [2, 5, 8, 17, 26])
def test_forward_backward_also_where_probabilities_underflow(width, size, has_covariates):
    random = np.random.default_rng(width)
    starts = offsets([1, 2, 210, 5, 1, 30, 4, 3, 5, 2, 6, 4])
    counts = random.random(12)
    scores = random.normal(0, size, (starts[-1], width))
    pairs = random.normal(0, size, width**2)
    forbidden = np.column_stack(np.tril_indices(width, -1))  # labels only rise, so nothing recovers
    chains = Chains(width, latent=1, n_terms=1, forbidden=forbidden)
    units = Units(starts, counts, np.ones((len(scores), 1)) if has_covariates else None)
    transitions = np.where(chains.is_blocked, -np.inf, pairs.reshape(width, width))
    plain_log_z, marginals, pair_marginals = zip(
        *(plain_forward_backward(part, transitions) for part in np.split(scores, starts[1:-1]))
    )
    log_z, expected = chains.infer(scores, pairs, units)
    assert_allclose(log_z, plain_log_z, rtol=1e-12)
    assert_allclose(scores, units.per_row(counts)[:, None] * np.vstack(marginals), atol=1e-8)
    assert_allclose(expected, np.tensordot(counts, pair_marginals, axes=1).ravel(), atol=1e-7)


def test_the_sum_of_many_equal_scores_does_not_drift():
    n = 1_000_000
    total = _outcomes.pick(np.array([0.1]), cells=np.zeros(n, np.longlong), counts=np.ones(n))
    assert total == pytest.approx(n / 10, rel=1e-14)  # A running sum is out by 1e-11.
