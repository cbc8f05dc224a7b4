"""The sparse solver against the dense ones, and its certificate against the true gap."""

import re
import tracemalloc

import joblib
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse, stats

import gmstats as gm
from gmstats.gaussian import density, factors
from gmstats.gaussian.screening import pairs, passes
from gmstats.gaussian.solvers import dense, path
from gmstats.gaussian.solvers.sparse import check
from gmstats.support import limits

from oracles import correlated, glasso_objective, glasso_violation, off_diagonal, seeds

GRAPHS = {
    "lattice": lambda seed: nx.grid_2d_graph(8, 9),
    "tree": lambda seed: nx.barabasi_albert_graph(80, 1, seed),
    "hubs": lambda seed: nx.disjoint_union(nx.star_graph(40), nx.wheel_graph(25)),
    "random": lambda seed: nx.gnm_random_graph(70, 130, seed),
    "singular": lambda seed: nx.path_graph(50),
}


def rows_of(kind, random):
    links = nx.to_numpy_array(GRAPHS[kind](int(random.integers(1000))))
    T = np.diag(links.sum(axis=1) + 0.2) - links
    noise = random.normal(size=(len(T), 12 if kind == "singular" else 150))
    return np.linalg.solve(np.linalg.cholesky(T).T, noise).T * random.choice([-1, 1], len(T))


def chain(n, p, seed=0):
    X = np.random.default_rng(seed).normal(size=(p, n))
    for j in range(1, p):
        X[j] = 0.7 * X[j - 1] + np.sqrt(0.51) * X[j]
    return X.T


def penalty_options(name, random, p):
    some_pairs = np.argwhere(np.triu(random.random((p, p)) < 0.1, 1)).tolist()
    weights = random.uniform(0.3, 1, (p, p))
    weights += weights.T
    free = weights.copy()
    free[[0, 1, 5, 9], [1, 0, 9, 5]] = 0
    free[[2, 3], [3, 2]] = np.inf
    return {
        "plain": {},
        "diagonal": {"penalize_diagonal": True, "tau": 0.05},
        "covariance": {"standardize": False},
        "unscreened": {"screen": False},
        "weights": {"penalty_weights": weights, "penalize_diagonal": True},
        "free": {"penalty_weights": free},
        "graph": {"graph": some_pairs},
        "forbid": {"forbid": [*some_pairs, (0, 1)]},
        "kendall": {"correlation": "kendall"},
    }[name]


OPTIONS = [
    "plain",
    "diagonal",
    "covariance",
    "unscreened",
    "weights",
    "free",
    "graph",
    "forbid",
    "kendall",
]


@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("kind", GRAPHS)
@settings(max_examples=1)
@given(seeds)
def test_the_optimum_is_that_of_the_dense_solvers(kind, option, seed):
    random = np.random.default_rng([seed, OPTIONS.index(option)])
    X = rows_of(kind, random)
    options = penalty_options(option, random, X.shape[1])
    lambdas = [0.35, 0.2]
    expected = gm.fit_glasso(X, lambdas, solver="bcd", tol=1e-12, **options)
    for found, best in zip(
        gm.fit_glasso(X, lambdas, solver="sparse", tol=1e-9, **options), expected
    ):
        assert_allclose(found.partial_correlation, best.partial_correlation, atol=1e-5)
        assert found.objective - best.objective <= found.optimality * X.shape[1] + 1e-11
        assert found.log_likelihood(X) == pytest.approx(best.log_likelihood(X), rel=1e-6)


@pytest.mark.filterwarnings("ignore::gmstats.ConvergenceWarning")
@pytest.mark.parametrize("kind", GRAPHS)
def test_the_certificate_is_never_below_the_true_gap(kind):
    X = rows_of(kind, np.random.default_rng(0))
    S = np.corrcoef(X.T)
    L = off_diagonal(len(S), 0.25)
    n_informative = 0
    for max_iter in (1, 3, 6, 10, 15, 22, 30, 45):
        model = gm.fit_glasso(cov=S, lambdas=0.25, solver="sparse", max_iter=max_iter, tol=1e-12)
        T = model.precision.to_numpy()
        W = np.where(T != 0, S + L * np.sign(T), np.clip(np.linalg.inv(T), S - L, S + L))
        primal = glasso_objective(S, T, L)
        assert model.objective == pytest.approx(primal) and model.n_iter <= max_iter
        if model.optimality < np.inf:
            gap = primal - 2 * np.log(np.linalg.cholesky(W).diagonal()).sum() - len(S)
            assert gap <= model.optimality * len(S) + 1e-12
            n_informative += gap > 1e-10
    assert n_informative >= 1


def test_an_edge_whose_correlation_is_zero_is_found_by_the_check():
    S = np.eye(200)
    S[:3, :3] = [[1, 0.65, 0], [0.65, 1, 0.65], [0, 0.65, 1]]
    model = gm.fit_glasso(cov=S, lambdas=0.1, solver="sparse", screen=False, tol=1e-10)
    assert len(model.edges()) == 3
    assert glasso_violation(S, model.precision.to_numpy(), off_diagonal(200, 0.1)) < 1e-7


def test_a_known_graph_is_fitted_and_a_problem_without_a_solution_refused():
    X = correlated(np.random.default_rng(2), 6, 12)
    cycle = [(k, (k + 1) % 12) for k in range(12)]
    found, best = (gm.fit_glasso(X, 0, graph=cycle, solver=s, tol=1e-10) for s in ("sparse", "bcd"))
    assert_allclose(found.partial_correlation, best.partial_correlation, atol=1e-5)
    with pytest.raises(gm.InputError, match="No solution exists"):
        gm.fit_glasso(X, 0, solver="sparse")
    S = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    with pytest.raises(gm.InputError, match="No solution exists"):
        gm.fit_glasso(cov=S, lambdas=0.39, solver="sparse")


@pytest.fixture
def wide_from_600(monkeypatch):
    """Take the route of very wide data, and cut it into many tasks, at a size that is quick."""
    monkeypatch.setattr(passes, "_WIDE", 600)
    monkeypatch.setattr(path, "_LARGE", 600)
    monkeypatch.setattr(pairs, "_BAND_HEIGHT", 256)
    monkeypatch.setattr(pairs, "_TILES_IN_A_TASK", 2)
    monkeypatch.setattr(check, "_COLUMNS_IN_A_TASK", 256)


@pytest.mark.parametrize(
    ("option", "solver"),
    [("plain", "auto"), ("covariance", "sparse"), ("graph", "sparse"), ("forbid", "sparse")],
)
def test_wide_data_give_the_fit_of_their_matrix(wide_from_600, option, solver):
    random = np.random.default_rng(0)
    X = chain(100, 700) * random.uniform(0.8, 1.2, 700)
    options = penalty_options(option, random, 700)
    S = np.cov(X.T, ddof=0)
    X = np.column_stack([X, np.ones(100)])
    with pytest.warns(gm.DataWarning, match="Constant"):
        found = gm.fit_glasso(X, n_lambdas=3, lambda_min_ratio=0.5, solver=solver, **options)
    expected = gm.fit_glasso(cov=S, n_lambdas=3, lambda_min_ratio=0.5, solver="bcd", **options)
    assert_allclose(found.lambdas, expected.lambdas)
    assert found[-1].objective == pytest.approx(expected[-1].objective, abs=1e-5)
    assert_allclose(found[-1].precision.iloc[:-1, :-1], expected[-1].precision, atol=5e-4)


@pytest.mark.parametrize("solver", ["auto", "sparse"])
def test_a_path_goes_on_below_the_pairs_that_were_kept(wide_from_600, monkeypatch, solver):
    monkeypatch.setattr(pairs, "_PAIRS_A_VARIABLE", 1)
    monkeypatch.setattr(pairs, "_SPARE_PAIRS", 0)
    X = chain(100, 640)
    model = gm.fit_glasso(X, [0.72, 0.4], solver=solver)[-1]
    T = model.precision.to_numpy() * np.outer(X.std(axis=0), X.std(axis=0))
    assert glasso_violation(np.corrcoef(X.T), T, off_diagonal(640, 0.4)) < 1e-4


def test_auto_changes_from_sparse_to_dense_along_a_path(monkeypatch):
    densely_solved = []
    solve = dense.solve

    def record(task, *others):
        densely_solved.extend([task.lambda_] if len(task.variances) > 900 else [])
        return solve(task, *others)

    monkeypatch.setattr(dense, "solve", record)
    found = gm.fit_glasso(chain(200, 1600), [0.5, 0.2])
    assert (found[0].components() == 0).all() and densely_solved == [0.2]


def test_auto_finishes_a_random_graph_whose_factor_has_a_large_full_block(monkeypatch):
    links = nx.to_scipy_sparse_array(nx.random_regular_graph(3, 5000, seed=0), dtype=float)
    X = gm.GaussianModel(3.1 * sparse.eye_array(5000) - links).sample(500, seed=0)
    monkeypatch.setattr(dense, "solve", lambda *_: pytest.fail("It was solved densely."))
    model = gm.fit_glasso(X, 0.27)
    assert (model.components() == 0).all() and model.optimality <= 1e-6


def test_workers_of_any_kind_give_one_result(wide_from_600):
    distributed = pytest.importorskip("distributed")
    X = chain(100, 800)
    expected = gm.fit_glasso(X, 0.45, solver="sparse", n_jobs=1)
    assert gm.fit_glasso(X, 0.45, solver="sparse", n_jobs=2).edges().equals(expected.edges())
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **local) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as stream,
        joblib.parallel_config(backend="dask"),
    ):
        found = gm.fit_glasso(X, 0.45, solver="sparse")
    assert found.edges().equals(expected.edges()) and found.optimality == expected.optimality
    names = [task["key"].split("-")[0].strip("_") for task in stream.data]
    assert names.count("unwrap") == 1 and names.count("run_batch") >= 10


def test_too_much_fill_is_refused_with_a_lambda_that_fits(monkeypatch):
    X = np.random.default_rng(0).normal(size=(40, 1500))
    monkeypatch.setattr(limits, "fits_in_memory", lambda n_bytes: n_bytes < 4e6)
    with pytest.raises(gm.InputError, match="too large and dense") as refusal:
        gm.fit_glasso(X, 0.4, solver="sparse")
    lambda_ = float(re.search(r"At lambda ([\d.]+)", str(refusal.value))[1])
    found = gm.fit_glasso(X, [lambda_, 0.4], solver="sparse")
    assert len(found) == 1 and "too large and dense" in found.stop_reason
    assert found[0].components().value_counts().max() > 500


def test_a_connected_model_works_without_a_square_matrix(tmp_path):
    X = chain(200, 5000)
    gappy = np.where(np.random.default_rng(0).random((2, 5000)) < 0.3, np.nan, X[:2])
    tracemalloc.start()
    model = gm.fit_glasso(X, 0.5)
    model.summary(), model.centrality("strength"), model.sample(3), model.predict(gappy)
    model.save(tmp_path / "chain.gm")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 3
    assert (model.components() == 0).all() and model.converged
    rebuilt = gm.GaussianModel(gm.load(tmp_path / "chain.gm").precision_sparse, model.mean)
    assert rebuilt.log_likelihood(X) == pytest.approx(model.log_likelihood(X), rel=1e-12)


def test_sparse_factors_give_the_dense_answers(monkeypatch):
    random = np.random.default_rng(0)
    X = rows_of("lattice", random)
    gappy = np.where(random.random((3, 72)) < 0.4, np.nan, X[:3])
    model = gm.fit_glasso(X, 0.2, missing="pairwise")
    expected = model.predict(gappy), model.log_likelihood(gappy), model.covariance
    monkeypatch.setattr(factors, "_SPARSE_FROM", 0)
    monkeypatch.setattr(density, "_LARGEST_DENSE", 0)
    assert_allclose(model.predict(gappy), expected[0])
    assert model.log_likelihood(gappy) == pytest.approx(expected[1])
    assert_allclose(model.covariance, expected[2], atol=1e-12)
    normal = stats.multivariate_normal(model.mean, expected[2])
    assert normal.logpdf(model.sample(4000, seed=0)).mean() == pytest.approx(
        -normal.entropy(), abs=0.3
    )
    with pytest.raises(gm.InputError, match="not positive definite"):
        gm.GaussianModel(sparse.csr_array([[1.0, 2], [2, 1]]))
