"""The mixed fit against its optimality conditions, other programs and the other families."""

import json
import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import gmstats as gm

ANSWERS = json.loads((Path(__file__).parents[1] / "peers" / "mixed.json").read_text())


@pytest.fixture
def penguins():
    return gm.datasets.load("penguins").dropna().reset_index(drop=True)


def table(seed, n=120, n_levels=(0, 3, 2, 0, 5, 0)):
    """Correlated columns in odd units, with levels of very different shares."""
    random = np.random.default_rng(seed)
    latent = random.normal(size=(n, 2)) @ random.normal(size=(2, len(n_levels)))
    latent += random.normal(size=latent.shape)
    columns = {}
    for j, (k, column) in enumerate(zip(n_levels, latent.T)):
        if k:
            cuts = np.quantile(column, np.linspace(0, 1, k + 1)[1:-1] ** 1.5)
            columns[f"v{j}"] = np.array(list("pqrstuvw"))[np.searchsorted(cuts, column)]
        else:
            columns[f"v{j}"] = 10.0**j * (column + 3)
    return pd.DataFrame(columns)


def sizes(model, names):
    weights = model.edges().set_index(["source", "target"])["weight"].abs()
    return [weights.get((a, b), weights.get((b, a), 0)) for a, b in combinations(names, 2)]


def violation(model, frame, penalty, counts=None):
    """The KKT violation of half the objective, from the public parameters and plain indicators."""
    shares = np.ones(len(frame)) / len(frame) if counts is None else counts / counts.sum()
    levels, thresholds = model.levels, model.thresholds
    z = {name: frame[[name]].to_numpy() for name in frame}
    z = {a: (z[a] == np.array(levels[a]) if a in levels else z[a]).astype(float) for a in z}
    centred = {a: z[a] - shares @ z[a] for a in z}
    spreads = {a: np.sqrt((shares @ centred[a] ** 2).sum()) for a in z}
    blocks = {(a, b): model.interaction(a, b).to_numpy() for a in z for b in z if a != b}
    residuals, worst = {}, 0
    for a in z:
        field = np.asarray(thresholds[a]) + sum(z[b] @ blocks[b, a] for b in z if b != a)
        fitted = softmax(field, axis=1) if a in levels else field / model.precisions[a]
        residuals[a] = (fitted - z[a]) * shares[:, None]
        worst = max(worst, np.linalg.norm(residuals[a].sum(axis=0)) / spreads[a] / 2)
        if a not in levels:
            unexplained = spreads[a] ** 2 - shares @ (fitted - shares @ fitted) ** 2
            assert unexplained * model.precisions[a] == pytest.approx(1, abs=1e-6)
    for (i, a), (j, b) in combinations(enumerate(z), 2):
        gradient = residuals[a].T @ centred[b] + centred[a].T @ residuals[b]
        gradient /= 2 * spreads[a] * spreads[b]
        size, limit = np.linalg.norm(blocks[a, b]), np.broadcast_to(penalty, (len(z),) * 2)[i, j]
        if size:
            worst = max(worst, np.linalg.norm(gradient + limit * blocks[a, b] / size))
        else:
            worst = max(worst, np.linalg.norm(gradient) - limit)
    return worst


@pytest.mark.parametrize("case", ANSWERS["cases"])
def test_the_optimum_is_cvxpys(case):
    frame = gm.datasets.load(case["data"])[case["columns"]].dropna()
    model = gm.fit_mixed(frame, case["lambda"], tol=1e-10)
    assert model.objective == pytest.approx(case["objective"], abs=1e-7)
    assert_allclose(sizes(model, frame), case["sizes"], atol=1e-4)


@pytest.mark.kernel
@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
@pytest.mark.parametrize(("seed", "n"), [(0, 14), (1, 40), (2, 129), (3, 300)])
@pytest.mark.parametrize("lambda_", [0.2, 0.003])
def test_the_certificate_is_true_with_every_option(seed, n, lambda_):
    random = np.random.default_rng(seed)
    frame = table(seed, n).assign(twin=lambda frame: frame["v0"], lone=np.arange(n) == 3)
    counts = random.uniform(0.2, 3, n)
    weights = random.uniform(0.3, 1, (8, 8))
    weights += weights.T
    options = {"weights": counts, "penalty_weights": weights, "forbid": [("v0", "v4")]}
    model = gm.fit_mixed(frame, lambda_, **options)
    weights[0, 4] = np.inf
    found = violation(model, frame, lambda_ * weights, counts)
    assert found == pytest.approx(model.optimality, abs=1e-9) and found <= 1e-6


@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
def test_wide_fits_are_optimal_and_the_same_on_any_number_of_threads():
    frame = table(0, 2000, (0, 4, 6, 6) * 3)
    model = gm.fit_mixed(frame, 0.03, n_jobs=2)
    assert violation(model, frame, 0.03) <= 1e-6
    assert model.edges().equals(gm.fit_mixed(frame, 0.03, n_jobs=1).edges())
    assert violation(gm.fit_mixed(frame.head(25), 0.1), frame.head(25), 0.1) <= 1e-6


def test_binary_data_give_the_ising_fit(votes):
    deviations = (votes == "y").std(ddof=0)
    scales = np.outer(deviations, deviations)
    ising = gm.fit_ising(votes, 0.1, penalty_weights=scales, tol=1e-10)
    mixed = gm.fit_mixed(votes, 0.1, tol=1e-10)
    assert mixed.objective == pytest.approx(ising.objective, rel=1e-9)
    assert_allclose(mixed._weight_matrix(), ising.couplings * scales, atol=1e-7)
    chances = mixed.predict_proba(votes).xs("y", axis=1, level="level")
    assert_allclose(chances, ising.predict_proba(votes), atol=1e-7)
    assert mixed.edges()["signed"].all()


def test_unpenalised_continuous_data_give_the_sample_partial_correlations(measures):
    model = gm.fit_mixed(measures, 0, tol=1e-10)
    precision = np.linalg.inv(measures.cov(ddof=0))
    roots = np.sqrt(precision.diagonal())
    assert_allclose(model.precisions, roots**2, rtol=1e-6)
    assert_allclose(
        model._weight_matrix(), np.eye(13) - precision / np.outer(roots, roots), atol=1e-7
    )


def test_an_unpenalised_pair_gives_the_log_odds_ratios(survey):
    frame = survey[["tv_news", "vote"]]
    block = gm.fit_mixed(frame, 0, categorical="tv_news", tol=1e-10).interaction("tv_news", "vote")
    logs = np.log(pd.crosstab(frame["tv_news"], frame["vote"]))
    logs -= logs.mean()
    assert_allclose(block, logs.sub(logs.mean(axis=1), axis=0), atol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_units_and_the_names_and_order_of_levels_columns_and_rows_do_not_matter(seed):
    frame = table(seed)
    other = frame.assign(
        v0=frame["v0"] * -1e-9,
        v3=frame["v3"] * 1e40 + 1e45,
        v1=frame["v1"].map({"p": 7, "q": -1, "r": 2.5}),
        v4=pd.Categorical(frame["v4"], list("tzpsqr")),
    ).iloc[::-1, ::-1]
    path = gm.fit_mixed(frame, n_lambdas=4, tol=1e-10)
    changed = gm.fit_mixed(other, n_lambdas=4, tol=1e-10, categorical=["v1"])
    assert_allclose(changed.lambdas, path.lambdas)
    assert_allclose(sizes(changed[2], frame), sizes(path[2], frame), atol=1e-7)
    assert changed[2].objective == pytest.approx(path[2].objective)
    assert_allclose(
        changed[2].predict(other)["v0"][::-1], path[2].predict(frame)["v0"] * -1e-9, 1e-6
    )


def test_weights_are_repeated_rows_even_when_nudged():
    frame = table(0)
    counts = np.random.default_rng(0).integers(0, 4, len(frame))
    repeated = gm.fit_mixed(frame.loc[frame.index.repeat(counts)], [0.1, 0.05], tol=1e-10)
    for weights in [counts, counts * (1 + 1e-12)]:
        weighted = gm.fit_mixed(frame, [0.1, 0.05], weights=weights, tol=1e-10)
        assert_allclose(sizes(weighted[1], frame), sizes(repeated[1], frame), atol=1e-7)
        assert_allclose(weighted.path_table()["ebic"], repeated.path_table()["ebic"])


def test_the_grid_starts_at_the_first_edge_and_warm_equals_cold(penguins):
    path = gm.fit_mixed(penguins, n_lambdas=12, tol=1e-9)
    assert path.lambdas[0] == pytest.approx(penguins["flipper_length"].corr(penguins["body_mass"]))
    assert len(path[0].edges()) == 0 < len(path.at(0.999 * path.lambdas[0]).edges())
    for warm in [path[7], path.at(0.03)]:
        cold = gm.fit_mixed(penguins, warm.lambda_, tol=1e-9)
        assert_allclose(sizes(warm, penguins), sizes(cold, penguins), atol=1e-6)


def test_free_edges_are_there_from_the_start_and_a_graph_is_kept():
    frame = table(0)
    weights = np.ones((6, 6))
    weights[0, 1] = weights[1, 0] = 0
    path = gm.fit_mixed(frame, penalty_weights=weights, n_lambdas=2)
    assert len(path[0].edges()) == 1 < len(path.at(0.99 * path.lambdas[0]).edges())
    edges = gm.fit_mixed(frame, 0.001, graph=[("v4", "v0"), ("v2", "v3")]).edges()
    assert set(zip(edges["source"], edges["target"])) == {("v0", "v4"), ("v2", "v3")}


@pytest.mark.parametrize("criterion", ["ebic", "bic", "aic", "cv", "stars"])
def test_every_criterion_finds_the_true_edges(criterion):
    truth = gm.simulate.mixed(12, 1.5, seed=1)
    path = gm.fit_mixed(truth.sample(1000, seed=1), n_lambdas=12, lambda_min_ratio=0.05)
    found = gm.metrics.edge_roc(truth, path.select(criterion, n_subsamples=6, seed=1)).iloc[0]
    assert found["true_positive_rate"] == 1
    assert found["false_positive_rate"] < (0.7 if criterion in ("aic", "cv") else 0.2)


def test_refits_bootstraps_and_comparisons():
    frame = gm.simulate.mixed(5, 2, seed=1).sample(600, seed=2)
    path = gm.fit_mixed(frame, n_lambdas=6, lambda_min_ratio=0.1)
    refit = path[3].refit()
    allowed = np.where(path[3]._weight_matrix() != 0, 0, np.inf)
    assert violation(refit, frame, allowed) <= 1e-6
    assert len(path.select("bic", refit=True, stepwise=True).edges()) == 5
    assert gm.bootstrap(path[3], 10, seed=1).edges()["inclusion"].iloc[0] == 1

    def p_value(other):
        fits = gm.fit_mixed(frame[:300], 0.05), gm.fit_mixed(other, 0.05)
        return gm.compare(*fits, n_permutations=9, seed=1).tests["p_value"].iloc[0]

    rest = frame[300:].copy()
    rest[0] = 100 * rest[0] + 50
    rest[3] = rest[3].cat.reorder_categories([2, 0, 3, 1])
    assert p_value(rest.iloc[:, ::-1]) == p_value(frame[300:]) > 0.1
    rest[2] = rest[0] + np.random.default_rng(0).normal(0, 50, 300)
    assert p_value(rest) == 0.1


@pytest.mark.parametrize(
    "columns", [["species", "island"], ["body_mass", "double"], ["heavy", "body_mass", "sex"]]
)
def test_an_infinite_estimate_is_named(penguins, columns):
    frame = penguins.assign(double=2 * penguins["body_mass"])
    frame["heavy"] = frame["body_mass"] > 4000
    frame.loc[frame["heavy"], "sex"] = "male"
    with pytest.warns() as caught:
        gm.fit_mixed(frame[columns], 0)
    assert any("No finite estimate" in str(warning.message) for warning in caught)


def test_non_convergence_is_reported(penguins):
    with pytest.warns(gm.ConvergenceWarning):
        model = gm.fit_mixed(penguins, 0.01, max_iter=1)
    assert not model.converged
    assert violation(model, penguins, 0.01) == pytest.approx(model.optimality)


def test_a_pickle_with_read_only_arrays_fits_on(penguins):
    path = gm.fit_mixed(penguins, [0.3, 0.2])
    buffers = []
    text = pickle.dumps(path, protocol=5, buffer_callback=buffers.append)
    twin = pickle.loads(text, buffers=[bytes(buffer) for buffer in buffers])
    assert twin.at(0.1).edges().equals(path.at(0.1).edges())
    assert twin[1].sample(5, seed=1).equals(path[1].sample(5, seed=1))
