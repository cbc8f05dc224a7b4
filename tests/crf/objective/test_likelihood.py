import numpy as np
import pytest
from scipy import sparse

from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.matrix import Matrix
from gmstats.crf.objective.penalised import Objective
from gmstats.crf.solvers.minimise import SolverOptions, minimise
from gmstats.crf.structures.base import Units
from gmstats.crf.structures.chains import Chains
from gmstats.crf.structures.choice_sets import Choices
from gmstats.crf.structures.graphs import Graphs
from gmstats.crf.structures.rows import IndependentRows
from gmstats.support.arrays import read_only
from gmstats.support.parallel import Team

N_ROWS = 24


def fit(kind, solver, prepare):
    """Return the optimum and its two best labellings, with `prepare` applied to every array."""
    random = np.random.default_rng(0)
    labels = random.integers(3, size=(N_ROWS, 1))
    rows_in_a_unit = 1 if kind in ("rows", "graph") else 4
    covariates = None
    if kind == "rows":
        structure = IndependentRows(3, latent=1)
    elif kind == "choices":
        structure = Choices()
        labels = np.tile([0, 1, 0, 0], N_ROWS // 4)[:, None]
    elif kind == "graph":
        structure = Graphs(prepare(np.array([3, 3])), prepare(np.array([[0, 1]])))
        labels = random.integers(3, size=(N_ROWS, 2))
    else:
        if kind == "chain with covariates":
            covariates = prepare(random.normal(size=(N_ROWS, 1)))
        structure = Chains(3, latent=1, n_terms=1, forbidden=np.zeros((0, 2), int))
    starts = np.arange(0, N_ROWS + 1, rows_in_a_unit)
    units = Units(prepare(starts), prepare(random.uniform(1, 2, len(starts) - 1)), covariates)
    levels = sparse.csr_array(np.eye(3)[random.integers(3, size=N_ROWS)] / 2)
    for part in [levels.data, levels.indices, levels.indptr]:
        prepare(part)
    likelihood = Likelihood(
        structure,
        Matrix(prepare(random.normal(size=(N_ROWS, 2))), levels),
        offsets=prepare(random.normal(size=(N_ROWS, structure.width))),
        labels=prepare(labels),
        units=units,
        divisor=N_ROWS,
        team=Team(1),
    )
    ones = prepare(np.ones(likelihood.size))
    objective = Objective(likelihood, ridge=prepare(ones / 10), scale=ones)
    result = minimise(objective, ones, SolverOptions(solver=solver, tol=1e-8))
    assert result.optimality <= 1e-8
    weights, pairs = likelihood.split(prepare(result.theta))
    scores = likelihood.scores(weights, slice(0, N_ROWS))
    labellings, _ = structure.best(scores, pairs, units, k=2)
    return result.theta.tolist(), labellings.tolist()


@pytest.mark.parametrize("solver", ["lbfgs", "bound"])
@pytest.mark.parametrize("kind", ["rows", "choices", "chain", "chain with covariates", "graph"])
def test_the_kernels_only_read_the_data_and_the_weights(kind, solver):
    """Process backends of joblib map large arrays read-only."""
    assert fit(kind, solver, prepare=read_only) == fit(kind, solver, prepare=np.asarray)
