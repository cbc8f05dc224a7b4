"""Fits the weights of one design at any lambda."""

from typing import Any, NamedTuple

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Control
from gmstats.crf import naming
from gmstats.crf.inference import uncertainty
from gmstats.crf.intake import restrictions
from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata, CRFValues
from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Linear, Objective
from gmstats.crf.solvers import minimize
from gmstats.crf.training.basis import Basis
from gmstats.crf.training.identification import fixed_weights
from gmstats.formula.design import Features
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import InputError, listing
from gmstats.support.parallel import Team


class Options(NamedTuple):
    penalize_intercept: bool
    bounds: Any
    constraints: Any
    solver: str
    rank: int | None
    n_starts: int
    seed: int
    start: tuple[CRFMetadata, CRFValues] | None
    is_refit: bool = False  # on part of the data, where only the weights are wanted


class Trainer:
    def __init__(
        self,
        metadata: CRFMetadata,
        features: Features,
        cases: Cases,
        options: Options,
        control: Control,
    ) -> None:
        self.metadata, self._options, self._control = metadata, options, control
        structure, is_choice = metadata.structure, metadata.columns.kind == "choices"
        self._restrictions = restrictions.resolve(
            options.bounds, options.constraints, metadata, options.is_refit
        )
        self._n_intercepts = structure.width * metadata.design.terms.has_intercept
        is_held = options.penalize_intercept or self._restrictions.touches(self._n_intercepts)
        self._has_free_intercept = bool(self._n_intercepts) and not is_held
        self._basis = Basis(
            features, structure, metadata.units(cases), self._has_free_intercept, is_choice
        )
        self._n_units = float(cases.rows.counts @ cases.shares)
        data = metadata.offset_matrix(cases), cases.labels, self._basis.units, self._n_units
        self._likelihood = Likelihood(structure, self._basis.matrix, *data, Team(control.n_jobs))
        self._is_penalised = np.arange(metadata.n_weights) >= self._n_intercepts * (
            not options.penalize_intercept
        )

    def _objective(self, lambda_: float, is_fixed: Array) -> Objective:
        """`is_fixed` is in the user's order."""
        basis, l1_ratio = self._basis, self.metadata.l1_ratio
        scale = ~basis.arrange(is_fixed) / self._likelihood.rows_in_a_unit
        if self.metadata.columns.kind == "choices":  # a set holds one decision, however many rows
            scale *= self._likelihood.rows_in_a_unit
        scale[: self._n_intercepts] *= basis.leverage
        strength = lambda_ * self._is_penalised / basis.spread
        with np.errstate(over="ignore"):
            ridge = np.minimum((1 - l1_ratio) * strength / basis.spread, 1e200)
        box = linear = None
        if self._restrictions.bounds:
            low, high = restrictions.box(self._restrictions, is_fixed)
            box = basis.arrange(low) * basis.spread, basis.arrange(high) * basis.spread
        if found := restrictions.linear(self._restrictions, is_fixed):
            columns = basis.restore(np.arange(len(scale)))[found[0]]
            matrix = (found[1] / basis.spread[columns])[:, np.argsort(columns)]
            norms = np.linalg.norm(matrix, axis=1)
            linear = Linear(
                np.sort(columns), matrix / norms[:, None], found[2] / norms, found[3] / norms
            )
        lasso = l1_ratio * strength if lambda_ and l1_ratio else None
        return Objective(self._likelihood, ridge, scale, lasso, box, linear)

    def _fit_intercepts_alone(self, is_fixed: Array) -> tuple[Array, int]:
        """The null model, and its number of weights."""
        is_fixed = is_fixed | (np.arange(len(is_fixed)) >= self._n_intercepts)
        scale = self._basis.arrange(~is_fixed) / self._likelihood.rows_in_a_unit
        objective = Objective(self._likelihood, np.zeros(len(scale)), scale)
        result = minimize.minimize(objective, np.zeros(len(scale)), "lbfgs", None, 1e-10, None)
        return result.theta, int((~is_fixed).sum())

    def lambda_range(self) -> tuple[float, float]:
        basis, likelihood = self._basis, self._likelihood
        is_fixed = fixed_weights(self.metadata, basis, True)[0]
        is_open = self._is_penalised & ~basis.arrange(is_fixed)
        if not is_open.any():
            return 1.0, 0.01
        if self.metadata.l1_ratio:
            null = self._fit_intercepts_alone(is_fixed | self._is_penalised)[0]
            top = np.abs(likelihood(null)[1] * basis.spread)[is_open].max() / self.metadata.l1_ratio
            is_tall = len(likelihood.labels) > self.metadata.design.n_columns
            # A column in large units enters long before the others.
            units = np.quantile(basis.spread[is_open], 0.25) / basis.spread[is_open].max()
            ratio = min(1e-4 if is_tall else 1e-3, 1e-3 * max(units, 1e-9))
            return float(top) * (1 + 1e-6), ratio
        # A ridge never gives zeros. Go from one that outweighs the data to a very vague prior.
        spread = basis.spread[: likelihood.n_unary : basis.width]
        n_dense = basis.matrix.n_dense
        in_a_row = (
            np.square(spread[:n_dense]).sum()
            + (basis.matrix.sparse.power(2) @ spread[n_dense:] ** 2).mean()
        )
        top = max(in_a_row, 1e-100 if in_a_row else 1) * likelihood.rows_in_a_unit
        bottom = 0.01 * np.quantile(basis.spread[is_open], 0.25) ** 2 / self._n_units
        return float(top), float(np.clip(bottom / top, 1e-12, 1e-3))

    def starting_weights(self) -> Array | None:
        """The weights of `start=`, matched to this design by name."""
        if self._options.start is None:
            return None
        (other, values), metadata = self._options.start, self.metadata
        (old_unary, old_pairs), weights = values.split(other), np.zeros(metadata.n_weights)
        states = naming.states(metadata)
        if len(states) != other.structure.width or not states.equals(naming.states(other)):
            return None
        unary, pairs = self._likelihood.split(weights)
        known = dict(zip(other.design.names, range(len(old_unary))))
        rows = np.array([known.get(name, -1) for name in metadata.design.names], np.intp)
        unary[rows >= 0] = old_unary[rows[rows >= 0]]
        if len(old_pairs) == len(pairs) and np.array_equal(other.pairs, metadata.pairs):
            pairs[:] = old_pairs
        return weights

    def _starts(self, weights: Array | None, objective: Objective, is_fixed: Array) -> list[Array]:
        size = self.metadata.n_weights
        given = [] if weights is None else [self._basis.to_solver(weights)]
        if self.metadata.latent == 1:
            if given or objective.lasso is None:
                return given or [np.zeros(size)]
            # From zero, weights would stand in for the intercepts and leave traces that count.
            return [self._fit_intercepts_alone(is_fixed | self._is_penalised)[0]]
        # Hidden states that start alike stay alike, so every lambda gets fresh starts too.
        matrix, random = self._basis.matrix, np.random.default_rng(self._options.seed)
        spread = 0.5 / np.sqrt(1 + matrix.n_dense + matrix.sparse.nnz / len(matrix.dense))
        return given + [random.normal(0, spread, size) for _ in range(self._options.n_starts)]

    def train(
        self, lambda_: float, weights: Array | None
    ) -> tuple[CRFValues, Fit, tuple[str, ...]]:
        is_fixed, notes = fixed_weights(self.metadata, self._basis, lambda_ > 0)
        objective, tol = self._objective(lambda_, is_fixed), self._control.tol
        likelihood, zeros = self._likelihood, np.zeros(self.metadata.n_weights)
        if likelihood.has_hidden_labels and likelihood(zeros)[0] > np.sqrt(-IMPOSSIBLE):
            raise InputError(
                "The training labels need a forbidden transition, whatever the missing ones are. "
                "Correct the labels, or forbid less."
            )
        starts = self._starts(weights, objective, is_fixed)
        how = self._options.solver, self._options.rank, tol, self._control.max_iter
        results = (minimize.minimize(objective, theta, *how) for theta in starts)
        result = min(results, key=lambda found: (found.optimality > tol, found.trace[-1]))
        if lambda_:
            result = minimize.refine(objective, result, *how)
        theta, value = result.theta, result.trace[-1]
        penalty = objective.ridge * theta @ theta / 2
        penalty += 0 if objective.lasso is None else objective.lasso @ np.abs(theta)
        estimates = self._to_user(theta, objective, is_fixed, lambda_)
        values = CRFValues(estimates, np.flatnonzero(is_fixed), np.array(result.trace))
        converged = bool(result.optimality <= tol)
        if lambda_ == 0 and self.metadata.latent == 1 and not self._options.is_refit:
            values, more = self._with_inference(values, objective, theta, is_fixed, converged)
            notes += more
        size = np.count_nonzero(estimates) if lambda_ else (~is_fixed).sum()
        log_likelihood = float(penalty - value) * self._n_units
        record = float(value), result.optimality, converged, result.n_iter
        return values, Fit(lambda_, *record, self._n_units, log_likelihood, int(size)), notes

    def _to_user(
        self, theta: Array, objective: Objective, is_fixed: Array, lambda_: float
    ) -> Array:
        weights = self._basis.to_user(theta)
        if objective.box is not None:  # undo the rounding of the change of units
            low, high = restrictions.box(self._restrictions, is_fixed)
            at_low, at_high = (self._basis.restore(theta == side) for side in objective.box)
            weights = np.where(at_low, low, np.where(at_high, high, np.clip(weights, low, high)))
        if lambda_ and self._has_free_intercept:  # only their differences matter
            for group in self.metadata.structure.label_groups():
                weights[group] -= weights[group].mean()
        return weights

    def _with_inference(
        self,
        values: CRFValues,
        objective: Objective,
        theta: Array,
        is_fixed: Array,
        converged: bool,
    ) -> tuple[CRFValues, tuple[str, ...]]:
        values = values._replace(std_errors=np.full(len(theta), np.nan))
        if (~is_fixed).sum() > uncertainty.MOST_WEIGHTS:
            return values, (
                f"With over {uncertainty.MOST_WEIGHTS:,} unpenalised weights, standard errors are "
                "not computed and separation is not checked, though likely. Consider a penalty, "
                "such as lambdas=1e-3.",
            )
        if not converged:
            return values, ()
        if objective.is_smooth:
            null, null_size = self._fit_intercepts_alone(is_fixed)
            null_log_likelihood = -self._n_units * self._likelihood(null)[0]
            values = values._replace(null_log_likelihood=null_log_likelihood, null_size=null_size)
        if self._control.tol > 1e-8:  # separation shows only close to the optimum
            theta = minimize.minimize(objective, theta, "lbfgs", None, 1e-8, 500).theta
        errors, runaway, is_identified = uncertainty.assess(
            objective, theta, self._basis, self._n_units
        )
        if len(runaway):
            slopes = runaway[runaway >= self._n_intercepts]
            names = naming.weight_names(self.metadata, (slopes if len(slopes) else runaway)[:4])
            return values._replace(null_log_likelihood=None), (
                f"Separation: the data push the weight of {listing(names, 3)} to infinity, so the "
                "estimates are arbitrary and have no standard errors. Use a penalty, such as "
                "lambdas=1e-3.",
            )
        if not is_identified:
            return values._replace(null_log_likelihood=None), (
                "The data do not determine all the weights (some combination of them changes no "
                "probability), so there are no standard errors. Use a penalty, or fewer terms.",
            )
        return values._replace(std_errors=errors), ()
