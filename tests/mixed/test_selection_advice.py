import warnings

import pytest

import gmstats as gm


def test_a_choice_thinned_by_large_blocks_says_so_and_its_remedy_works():
    truth = gm.simulate.mixed(8, 2, seed=0, n_levels=(3,))
    paths = {n: gm.fit_mixed(truth.sample(n, seed=0), n_lambdas=30) for n in (700, 20_000)}
    with pytest.warns(gm.DataWarning, match="too few edges"):
        thin = paths[700].select()
    refitted = paths[700].select("ebic", gamma=0.25, refit=True)
    found = gm.metrics.edge_roc(truth, [thin, refitted])["true_positive_rate"]
    assert found[0] < 0.5 and found[1] > 0.8
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(paths[20_000].select().edges()) >= len(truth.edges())
