import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.crf.solvers.preconditioners import sampled_hessian


def tagged_words(n, seed=0):
    """Nested factors with a few common levels, and labels that follow both them and each other."""
    random = np.random.default_rng(seed)
    word = random.zipf(1.3, n) % 400
    label = np.where(random.random(n) < 0.8, word % 5, np.roll(word, 1) % 5)
    columns = {"word": pd.Categorical(word), "ending": pd.Categorical(word % 37)}
    return pd.DataFrame({"y": label, "x": random.normal(size=n), "s": np.arange(n) // 9, **columns})


@pytest.mark.parametrize(
    "shape", [{}, {"sequence": "s"}, {"sequence": "s", "transitions": "x"}], ids=str
)
def test_a_relabelling_adds_the_outer_product_of_its_change_in_features(shape):
    model = gm.fit_crf("y ~ word + ending + x", tagged_words(200), 0.1, **shape)
    likelihood = model._problem._trainer()._likelihood
    design = np.hstack([likelihood.matrix.dense, likelihood.matrix.sparse.toarray()])
    chosen = np.flatnonzero(np.random.default_rng(0).random(likelihood.size) < 0.7)

    def features(labels):
        _, pairs = likelihood.structure.observed(labels, units)
        return np.append(design.T @ np.eye(5)[labels[:, 0]], pairs)[chosen]

    units = likelihood.units._replace(counts=np.ones(len(likelihood.units.counts)))
    for row in (0, 4, 8, 9, 199):
        changed = likelihood.labels.copy()
        changed[row] = (changed[row] + 2) % 5
        variances = np.zeros((200, 5))
        variances[row, changed[row]] = 0.25
        change = features(changed) - features(likelihood.labels)
        found = sampled_hessian.hessian(likelihood, variances, chosen)
        ridge = found[change == 0, change == 0].max()
        assert 0 < ridge < 1e-4
        assert_allclose(
            found - ridge * np.eye(len(chosen)), np.outer(change, change) / 4, atol=1e-12
        )


@pytest.mark.parametrize("shape", [{}, {"sequence": "s"}], ids=str)
def test_the_sampled_hessian_reaches_the_same_optimum_in_fewer_iterations(shape, monkeypatch):
    def fit():
        return gm.fit_crf("y ~ word + ending", tagged_words(4000), 3e-4, tol=1e-8, **shape)

    quick = fit()
    monkeypatch.setattr(sampled_hessian, "affordable_size", lambda _: 0)
    plain = fit()
    assert quick.objective == pytest.approx(plain.objective, rel=1e-9)
    assert quick.n_iter < 0.7 * plain.n_iter
