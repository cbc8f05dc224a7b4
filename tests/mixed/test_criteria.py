import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmstats as gm


@pytest.mark.parametrize(("n_levels", "n"), [((3,), 700), ((0, 2, 0, 4), 400), ((0, 5), 1000)])
def test_ebic_finds_edges_between_variables_of_several_levels(n_levels, n):
    truth = gm.simulate.mixed(8, 2, seed=0, n_levels=n_levels)
    chosen = gm.fit_mixed(truth.sample(n, seed=0), n_lambdas=40).select()
    found = gm.metrics.edge_roc(truth, chosen).iloc[0]
    assert found["true_positive_rate"] > 0.8 and found["edges"] <= len(truth.edges()) + 1


@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
def test_ebic_seldom_finds_an_edge_in_noise_with_rare_levels():
    sizes = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        codes = random.choice(list("abcd"), (300, 6), p=[0.6, 0.25, 0.1, 0.05])
        frame = pd.DataFrame(codes).assign(x=random.normal(size=300), z=random.normal(size=300))
        sizes.append(len(gm.fit_mixed(frame, n_lambdas=15, lambda_min_ratio=0.5).select().edges()))
    assert sum(sizes) <= 2


def test_the_criteria_are_near_those_of_the_refits():
    frame = gm.simulate.mixed(8, 2, seed=1).sample(1000, seed=1)
    path = gm.fit_mixed(frame, [0.1, 0.07, 0.05])
    table = path.path_table()
    gains = [model.refit().pseudo_log_likelihood(frame) for model in path]
    gains -= table["pseudo_log_likelihood"]
    refitted = path.select("aic", refit=True).selection.table["aic"]
    assert (np.abs(table["aic"] - refitted) < 0.15 * gains).all()


def test_an_edge_is_charged_at_one_level_of_significance_whatever_its_size():
    penguins = gm.datasets.load("penguins")[["species", "island", "sex", "body_mass"]].dropna()
    path = gm.fit_mixed(penguins, [0.1])
    model, row = path[0], path.path_table().iloc[0]
    freedom = {name: len(model.levels.get(name, "ab")) - 1 for name in penguins}
    edges = model.edges()
    sizes = edges["source"].map(freedom) * edges["target"].map(freedom)
    deviance = row["aic"] - 2 * sizes.sum()
    assert sizes.max() == 4
    for criterion, gamma in [("bic", 0), ("ebic", 0.5)]:
        level = stats.chi2.sf(np.log(len(penguins)) + 4 * gamma * np.log(4), 1)
        assert row[criterion] == pytest.approx(deviance + stats.chi2.isf(level, sizes).sum())


def test_a_loaded_path_has_the_same_criteria(tmp_path):
    path = gm.fit_mixed(gm.simulate.mixed(6, 2, seed=2).sample(300, seed=2), n_lambdas=5)
    path.save(tmp_path / "path")
    pd.testing.assert_frame_equal(gm.load(tmp_path / "path").path_table(), path.path_table())
