from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gmstats as gm
from gmstats.gaussian.inference import stepwise
from gmstats.gaussian.problem import GaussianProblem
from gmstats.selection import refits

import shared_data

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def graph_of(model):
    return set(zip(model.edges()["source"], model.edges()["target"]))


def bic_on(fit, data, graph):
    return fit(data, [0], graph=sorted(graph), tol=1e-9).path_table()["bic"][0]


def greedy_search(fit, data, graph):
    """Refit every move at every step."""
    pairs = list(combinations(data.columns, 2))
    while True:
        neighbours = [graph, *(graph ^ {pair} for pair in pairs)]
        best = min(neighbours, key=lambda edges: bic_on(fit, data, edges))
        if best == graph:
            return graph
        graph = best


@pytest.mark.parametrize("options", [{}, {"tau": 0.3, "penalize_diagonal": True}])
def test_a_gaussian_refit_matches_the_covariances_on_its_graph(measures, options):
    model = gm.fit_glasso(measures, 0.3, tol=1e-12, **options)
    refit = model.refit()
    assert graph_of(refit) == graph_of(model) and (refit.lambda_, refit.tau) == (0, 0)
    is_free = (model.precision != 0).to_numpy()
    assert_allclose(
        refit.covariance.to_numpy()[is_free], measures.cov(ddof=0).to_numpy()[is_free], rtol=1e-4
    )


def test_an_exact_ising_refit_matches_the_moments_on_its_graph(votes):
    ones = (votes.iloc[:, :6] == "y").astype(float)
    refit = gm.fit_ising(ones, 0.05, method="exact", tol=1e-9).refit()
    is_free = (refit.couplings != 0).to_numpy() | np.eye(6, dtype=bool)
    moments = (ones.T @ ones).to_numpy() / len(ones)
    assert 6 < is_free.sum() < 36
    assert_allclose(refit.moments().to_numpy()[is_free], moments[is_free], atol=1e-7)


def test_elasso_is_refitted_by_nodewise_regressions(votes):
    votes = votes.iloc[:, 8:]
    model = gm.fit_elasso(votes.iloc[:, :6])
    expected = gm.fit_ising(
        votes.iloc[:, :6], 0, method="nodewise", rule="and", graph=model.edges()
    )
    assert_allclose(model.refit().couplings, expected.couplings, atol=1e-3)


@pytest.mark.parametrize(("name", "fit"), [("measures", gm.fit_glasso), ("votes", gm.fit_ising)])
def test_a_criterion_scores_each_graph_by_its_refit(request, name, fit):
    data = request.getfixturevalue(name).iloc[:, :8]
    path = fit(data, n_lambdas=8, lambda_min_ratio=0.1)
    model = path.select("bic", refit=True)
    expected = [bic_on(fit, data, graph_of(penalised)) for penalised in path]
    assert_allclose(model.selection.table["bic"], expected, rtol=1e-6)
    assert graph_of(model) == graph_of(path[np.argmin(expected)]) and model.lambda_ == 0


def test_after_cross_validation_the_chosen_graph_is_refitted(measures):
    path = gm.fit_glasso(measures, n_lambdas=8)
    expected = path.select("cv", seed=1).refit()
    assert_allclose(path.select("cv", seed=1, refit=True).precision, expected.precision)


def test_a_graph_without_a_refit_is_passed_over():
    rows = gm.simulate.gaussian("neighborhood", 12, seed=1).sample(5, seed=1)
    path = gm.fit_glasso(rows, [0.95, 0.9, 0.001])
    table = path.select(refit=True).selection.table
    assert table["ebic"].isna().tolist() == [False, False, True] and table["converged"].all()
    with pytest.raises(gm.InputError, match="no unpenalised fit"):
        path[-1].refit()


def test_an_ising_graph_with_an_infinite_coupling_is_passed_over(votes):
    nested = votes.iloc[:, :3].assign(both=(votes.iloc[:, :2] == "y").all(axis=1))
    path = gm.fit_ising(nested, [1, 0.01])
    assert not graph_of(path.select("aic", refit=True))
    with pytest.warns(gm.DataWarning, match="No finite estimate"):
        path[-1].refit()


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from([12, 60, 1000]))
def test_the_gaussian_search_takes_the_steps_that_refitting_every_move_takes(seed, n_rows):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n_rows, 6)) @ random.normal(size=(6, 6)))
    path = gm.fit_glasso(data + random.normal(size=data.shape), [0.5])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stepwise, "_FORCED_MOVES", 0)
        found = path.select("bic", stepwise=True)
        patch.setattr(GaussianProblem, "search_graphs", lambda *_: None)
        assert graph_of(found) == graph_of(path.select("bic", stepwise=True))


@pytest.mark.parametrize(("name", "fit"), [("measures", gm.fit_glasso), ("votes", gm.fit_ising)])
def test_the_search_equals_one_by_hand(request, name, fit):
    data = request.getfixturevalue(name).iloc[:, 5:10]
    path = fit(data, [0.12])
    expected = greedy_search(fit, data, graph_of(path[0]))
    assert graph_of(path.select("bic", stepwise=True)) == expected != graph_of(path[0])


def test_no_move_improves_on_the_end_of_the_general_search(measures, monkeypatch):
    monkeypatch.setattr(GaussianProblem, "search_graphs", lambda *_: None)
    monkeypatch.setattr(refits, "_FEW_PAIRS", 0)
    data = measures.iloc[:, :7]
    found = graph_of(gm.fit_glasso(data, [0.35]).select("bic", stepwise=True))
    assert greedy_search(gm.fit_glasso, data, found) == found


def test_the_search_keeps_free_edges_and_obeys_forbid(measures):
    strong = ("total_phenols", "flavanoids")
    weak = ("alcohol", "ash")
    plain = graph_of(gm.fit_glasso(measures, n_lambdas=8).select(stepwise=True))
    assert strong in plain and weak not in plain
    penalty_weights = pd.DataFrame(1.0, measures.columns, measures.columns)
    penalty_weights.loc[weak] = penalty_weights.loc[weak[::-1]] = 0
    path = gm.fit_glasso(measures, penalty_weights=penalty_weights, forbid=[strong], n_lambdas=8)
    found = graph_of(path.select(stepwise=True))
    assert weak in found and strong not in found


def test_order_scales_constants_and_a_matrix_leave_the_search_alone(measures):
    expected = gm.fit_glasso(measures, n_lambdas=8).select(stepwise=True).partial_correlation
    changed = (measures.iloc[:, ::-1] * np.geomspace(1e-3, 1e3, 13)).assign(constant=1)
    for path in [
        gm.fit_glasso(changed.iloc[:, np.roll(np.arange(14), 3)], n_lambdas=8),
        gm.fit_glasso(cov=measures.corr(), n=178, n_lambdas=8),
    ]:
        found = path.select(stepwise=True).partial_correlation
        assert_allclose(found.loc[measures.columns, measures.columns], expected, atol=1e-3)


def test_what_cannot_be_refitted_is_refused(measures, wine, tmp_path):
    path = gm.fit_glasso(measures, n_lambdas=5)
    path.save(tmp_path / "path.gm")
    loaded = gm.load(tmp_path / "path.gm")
    for call, message in [
        (lambda: path.select("cv", stepwise=True), "information criterion"),
        (lambda: path.select(refit="yes"), "True or False"),
        (lambda: loaded.select(refit=True), "training data"),
        (loaded[2].refit, "training data"),
        (lambda: gm.fit_crf("class ~ ash", wine, [0.1]).select(refit=True), "only to networks"),
    ]:
        with pytest.raises(gm.InputError, match=message):
            call()


def test_the_search_on_bfi_ends_no_worse_than_qgraphs():
    items = shared_data.read("bfi").dropna().iloc[:, :25]
    model = gm.fit_glasso(items).select("bic", stepwise=True)
    assert model.selection.table.query("selected")["edges"].item() == 145
    # This is the BIC of the 119 edges that qgraph's ggmModSelect finds. Without the look ahead,
    # the search ends 0.24 above it.
    assert bic_on(gm.fit_glasso, items, graph_of(model)) < 180_005.049


def test_a_mixed_search_counts_the_parameters_of_each_edge():
    penguins = gm.datasets.load("penguins").dropna()
    data = penguins.drop(columns=["species"]).iloc[:, :4]
    path = gm.fit_mixed(data, [0.3])
    expected = greedy_search(gm.fit_mixed, data, graph_of(path[0]))
    assert graph_of(path.select("bic", stepwise=True)) == expected != graph_of(path[0])
