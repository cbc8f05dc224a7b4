import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmstats as gm

COLUMNS = [
    "lambda",
    "edges",
    "log_likelihood",
    "aic",
    "bic",
    "ebic",
    "optimality",
    "converged",
    "n_iter",
]


def test_the_automatic_grid(measures):
    lambdas = gm.fit_glasso(measures).lambdas
    assert_allclose(lambdas, np.abs(np.triu(measures.corr(), 1)).max() * np.geomspace(1, 0.01, 100))
    short = gm.fit_glasso(measures.iloc[::15], n_lambdas=5).lambdas
    assert short[-1] / short[0] == pytest.approx(0.1)


def test_a_list_is_sorted_and_at_solves_exactly(measures):
    path = gm.fit_glasso(measures, [0.1, 0.5, 0.1, 0.3])
    assert path.lambdas.tolist() == [0.5, 0.3, 0.1] and path.stop_reason is None
    assert path.at(0.3) is path[1] and path.at(0.2).lambda_ == 0.2
    assert path.at(0.2).objective == pytest.approx(gm.fit_glasso(measures, 0.2).objective)
    assert len(gm.fit_glasso(measures, [0.1])) == 1


def test_the_table_holds_the_criteria(measures, votes):
    table = gm.fit_glasso(measures, n_lambdas=5).path_table()
    deviance, edges = -2 * table["log_likelihood"], table["edges"]
    assert table.columns.tolist() == COLUMNS
    assert_allclose(table["aic"], deviance + 2 * edges)
    assert_allclose(table["ebic"], deviance + edges * np.log(178) + 2 * edges * np.log(13))
    table = gm.fit_ising(votes, n_lambdas=5).path_table()
    assert_allclose(table["bic"], table["edges"] * np.log(232) - table["pseudo_log_likelihood"])


@pytest.mark.parametrize("fit", [gm.fit_glasso, gm.fit_ising])
def test_a_path_ends_once_past_max_edges(votes, fit):
    path = fit(votes, max_edges=20)
    assert len(path[-2].edges()) <= 20 < len(path[-1].edges())
    assert "max_edges=20" in path.stop_reason and "max_edges" in str(path.summary())


def test_results_are_immutable_and_survive_pickle(wine, votes):
    for path, table in [
        (gm.fit_glasso(wine, [0.3, 0.1]), "mean"),
        (gm.fit_ising(votes, [0.1, 0.05]), "thresholds"),
        (gm.fit_crf("class ~ scale(ash)", wine, [1, 0.1]), "coef"),
    ]:
        model, before = path[0], getattr(path[0], table)
        handed_out = getattr(model, table)
        handed_out[:] = 0
        assert getattr(model, table).equals(before)
        for result in [path, model]:
            with pytest.raises(AttributeError, match="cannot be changed"):
                result.lambda_ = 1
        assert pickle.loads(pickle.dumps(path)).at(0.07).objective == path.at(0.07).objective
