"""Fits the weights of one design, either at any positive lambda or at zero."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmstats.core.model import Fit
from gmstats.core.problem import Control
from gmstats.crf import naming
from gmstats.crf.inference import information
from gmstats.crf.inference.fingerprints import fingerprints
from gmstats.crf.intake import projection, restrictions
from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata, Predictors
from gmstats.crf.objective.likelihood import Likelihood
from gmstats.crf.objective.penalised import Objective, Result
from gmstats.crf.solvers.convex_sets import set_binds
from gmstats.crf.solvers.minimise import SolverOptions, minimise, refine
from gmstats.crf.solvers.working_sets.solver import LassoSolver
from gmstats.crf.training import (
    counting,
    grid_ends,
    identification,
    null_model,
    parametrisation,
    solver_limits,
    starts,
)
from gmstats.crf.training.options import TrainingOptions
from gmstats.crf.values import CRFValues
from gmstats.support.arrays import IMPOSSIBLE, Array
from gmstats.support.errors import InputError
from gmstats.support.parallel import Team

_LARGEST_RIDGE = 1e200  # leaves space for a product with a weight


class Trained(NamedTuple):
    values: CRFValues
    fit: Fit
    notes: tuple[str, ...]


class _Solution(NamedTuple):
    weights: Array  # in the user's basis
    theta: Array  # in the solver's


class Trainer:
    """The solver's form of a design. It takes over the arrays of `predictors`.

    `may_rotate=False` keeps one solver's column for each of the user's.
    """

    def __init__(
        self,
        metadata: CRFMetadata,
        predictors: Predictors,
        cases: Cases,
        options: TrainingOptions,
        control: Control,
        *,
        is_penalised: bool,
        may_rotate: bool = True,
    ) -> None:
        self.metadata = metadata
        self._cases = cases
        self._options = options
        self._control = control
        self._n_units = float(cases.rows.counts @ cases.shares)
        self._restrictions = restrictions.resolve(
            options.bounds, options.constraints, metadata, is_lenient=options.is_refit
        )
        self._has_references = not is_penalised and options.held_at_zero is None
        is_held = np.zeros(metadata.n_weights, bool)
        if options.held_at_zero is not None:
            is_held = options.held_at_zero(metadata, predictors.features, cases)
        is_restricted = is_held | self._restrictions.mask(len(is_held))
        is_projected = options.project is not None
        self._has_free_intercept = metadata.design.terms.has_intercept and not (
            options.penalize_intercept
            or is_projected
            or is_restricted[: metadata.n_intercepts].any()
        )
        if self._has_references:
            self._parametrisation = parametrisation.without_penalty(
                metadata,
                predictors,
                cases,
                has_free_intercept=self._has_free_intercept,
                is_restricted=is_restricted,
                is_projected=is_projected,
            )
        else:
            is_plain_ridge = metadata.is_ridge and not (is_restricted.any() or is_projected)
            self._parametrisation = parametrisation.for_penalty(
                metadata,
                predictors,
                cases,
                has_free_intercept=self._has_free_intercept,
                may_rotate=may_rotate and is_plain_ridge,
            )
        self._basis = self._parametrisation.basis
        self._is_fixed = self._parametrisation.is_fixed | is_held
        self._fixed_at = np.flatnonzero(self._is_fixed)
        self._is_penalised = np.ones(metadata.n_weights, bool)
        self._is_penalised[: metadata.n_intercepts] = options.penalize_intercept
        self._likelihood = Likelihood(
            metadata.structure,
            self._basis.matrix,
            predictors.offsets,
            cases.labels,
            self._basis.units,
            self._n_units,
            Team(control.n_jobs),
        )
        self._lasso = None if metadata.is_ridge else LassoSolver(self._likelihood)
        self._last: _Solution | None = None
        self._null_theta: Array | None = None

    @property
    def is_as_if_rotated(self) -> bool:
        """Whether `may_rotate` made no difference."""
        return not (self.metadata.is_ridge and parametrisation.has_far_origin(self._cases))

    def free_weight_names(self) -> list[str]:
        return naming.weight_names(self.metadata, np.flatnonzero(~self._is_fixed))

    def lambda_range(self) -> tuple[float, float]:
        """Return where an automatic grid starts, and the ratio of its last lambda to that."""
        is_open = self._is_penalised & ~self._basis.arrange(self._is_fixed)
        if not is_open.any():
            return grid_ends.WITHOUT_PENALISED_WEIGHTS
        if self.metadata.is_ridge:
            return grid_ends.of_ridge(self._likelihood, self._basis, is_open, self._n_units)
        return grid_ends.of_lasso(
            self._likelihood, self._basis, is_open, self._null(), self.metadata.l1_ratio
        )

    def train(self, lambda_: float, start: Array | None) -> Trained:
        """Solve at one lambda, from the given weights in the user's basis if there are any."""
        metadata = self.metadata
        self._require_possible_labels()
        objective = self._objective(lambda_)
        self._check_projection(np.zeros(metadata.n_weights) if start is None else start)
        result = self._solve(objective, self._starts(start, objective), refines=lambda_ > 0)
        weights = self._to_user(result.theta, objective)
        self._last = _Solution(weights, result.theta)
        self._check_projection(weights)
        if self._sets_references_last:
            weights = identification.relative_to_references(metadata, weights)

        values = CRFValues(
            weights=weights,
            # In a rare design a redundant transition is zero only on the solver's scale.
            fixed=self._fixed_at[weights[self._fixed_at] == 0],
            trace=np.array(result.trace),
            n_end_effects_held=self._parametrisation.n_end_effects_held,
            n_tied=self._n_tied(weights, objective),
        )
        converged = bool(result.optimality <= self._control.tol)
        notes = self._parametrisation.notes
        if self._has_references and set_binds(objective, result.theta, self._control.tol):
            values = values._replace(set_binds=True)
        elif self._has_references and metadata.latent == 1 and not self._options.is_refit:
            values, more_notes = self._with_inference(values, objective, result.theta, converged)
            notes += more_notes
        n_estimated = len(weights) - len(values.fixed) - values.n_tied
        value = float(result.trace[-1])
        fit = Fit(
            lambda_=lambda_,
            objective=value,
            optimality=result.optimality,
            converged=converged,
            n_iter=result.n_iter,
            n_obs=self._n_units,
            log_likelihood=float(objective.penalty(result.theta) - value) * self._n_units,
            size=int(np.count_nonzero(weights != 0) if lambda_ else n_estimated),
        )
        return Trained(values, fit, notes)

    def _check_projection(self, weights: Array) -> None:
        if self._options.project is not None and not self._options.is_refit:
            projection.require_nearest_points(self._options.project, weights[~self._is_fixed])

    def _require_possible_labels(self) -> None:
        likelihood = self._likelihood
        if not likelihood.has_hidden_labels:
            return
        loss, _ = likelihood(np.zeros(self.metadata.n_weights))
        if loss > np.sqrt(-IMPOSSIBLE):
            raise InputError(
                "The training labels need a forbidden transition, whatever the missing ones are. "
                "Correct the labels, or forbid less."
            )

    @property
    def _sets_references_last(self) -> bool:
        """With hidden states, the local optimum would depend on which label was fixed."""
        return (
            self._has_references
            and self.metadata.latent > 1
            and not self._restrictions
            and self._options.project is None
        )

    def _objective(self, lambda_: float) -> Objective:
        """Return what the solver minimises."""
        unit = self._objective_at_lambda_1
        ridge = unit.ridge
        if self.metadata.l1_ratio < 1:
            with np.errstate(over="ignore"):
                ridge = np.minimum(lambda_ * ridge, _LARGEST_RIDGE)
        lasso = lambda_ * unit.lasso if lambda_ and unit.lasso is not None else None
        return replace(unit, ridge=ridge, lasso=lasso)

    @cached_property
    def _objective_at_lambda_1(self) -> Objective:
        is_fixed = self._is_fixed  # in the user's order
        if self._sets_references_last:
            is_fixed = identification.without_references(self.metadata, is_fixed)
        basis = self._basis
        l1_ratio = self.metadata.l1_ratio
        scale = ~basis.arrange(is_fixed) / self._likelihood.rows_in_a_unit
        if self.metadata.columns.kind == "choices":  # a set holds one decision, however many rows
            scale *= self._likelihood.rows_in_a_unit
        scale[: self.metadata.n_intercepts] *= basis.leverage
        strength = self._is_penalised / basis.spread
        held = self._parametrisation.held_end_effects
        return Objective(
            self._likelihood,
            ridge=(1 - l1_ratio) * strength / basis.spread,
            scale=scale,
            lasso=l1_ratio * strength if l1_ratio else None,
            box=solver_limits.box(self._restrictions, basis, is_fixed),
            linear=solver_limits.linear(self._restrictions, held, basis, is_fixed),
            convex_set=solver_limits.convex_set(self._options.project, basis, is_fixed),
        )

    def _intercepts_alone(self, is_fixed: Array) -> Array:
        return null_model.fit(self._likelihood, is_fixed[: self.metadata.n_intercepts])

    def _null(self) -> Array:
        """Return the fit at which every penalised weight is zero."""
        if self._null_theta is None:
            self._null_theta = self._intercepts_alone(self._is_fixed | self._is_penalised)
        return self._null_theta

    def _starts(self, weights: Array | None, objective: Objective) -> list[Array]:
        metadata = self.metadata
        if weights is not None and self._has_references:
            weights = identification.relative_to_references(metadata, weights)
            weights[self._is_fixed] = 0
        given = [] if weights is None else [self._to_solver(weights)]
        if metadata.latent > 1:
            # Hidden states that start alike stay alike, so every lambda gets fresh starts too.
            return given + starts.random_starts(metadata, self._basis, self._cases, self._options)
        if given and not self._has_references:
            return given
        zeros = np.zeros(metadata.n_weights)
        if given:
            # A penalised model without its first levels may be far worse than no model.
            return [min([*given, zeros], key=lambda theta: self._likelihood(theta)[0])]
        if objective.lasso is None:
            return [zeros]
        # From zero, weights would stand in for the intercepts and leave traces that count.
        return [self._null()]

    def _solve(self, objective: Objective, thetas: list[Array], *, refines: bool) -> Result:
        """Return the best result from these starts, preferring one that converged."""
        options = SolverOptions(
            solver=self._options.solver,
            rank=self._options.rank,
            tol=self._control.tol,
            max_iter=self._control.max_iter,
        )
        results = (minimise(objective, theta, options, self._lasso) for theta in thetas)
        best = min(results, key=lambda result: (result.optimality > options.tol, result.trace[-1]))
        return refine(objective, best, options, self._lasso) if refines else best

    def _to_solver(self, weights: Array) -> Array:
        """The last solution is handed back as it was, so that its gradient need not be renewed."""
        if self._last is not None and weights is self._last.weights:
            return self._last.theta
        return self._basis.to_solver(weights)

    def _to_user(self, theta: Array, objective: Objective) -> Array:
        weights = self._basis.to_user(theta)
        if objective.box is not None:  # undo the rounding of the change of scale
            low, high = restrictions.box(self._restrictions, self._is_fixed)
            weights = np.clip(weights, low, high)
            weights = np.where(self._basis.restore(theta == objective.box.low), low, weights)
            weights = np.where(self._basis.restore(theta == objective.box.high), high, weights)
        if self._has_free_intercept and not self._has_references:  # only their differences matter
            for group in self.metadata.structure.label_groups():
                weights[group] -= math.fsum(weights[group].tolist()) / (group.stop - group.start)
        return weights

    def _n_tied(self, weights: Array, objective: Objective) -> int:
        if self._has_references:
            n_hidden = np.count_nonzero(weights[self._is_fixed])
            return counting.n_equalities_in(objective) + int(n_hidden)
        if self.metadata.is_ridge:
            return 0
        return counting.n_tied_in_lasso(self.metadata, weights, self._restrictions, self._cases)

    def _with_inference(
        self, values: CRFValues, objective: Objective, theta: Array, converged: bool
    ) -> tuple[CRFValues, tuple[str, ...]]:
        """Add the covariance and the null model, or a note that says why there are none."""
        metadata = self.metadata
        values = values._replace(
            std_errors=np.full(len(theta), np.nan),
            fingerprints=fingerprints(metadata, self._cases),
        )
        if np.count_nonzero(~self._is_fixed) > information.MOST_WEIGHTS:
            return values, (information.TOO_MANY_WEIGHTS,)
        if not converged:
            return values, ()
        objective = replace(objective, convex_set=None)  # which does not bind
        assessment = information.assess(objective, theta, self._basis, self._n_units, metadata)
        if assessment.root is None:
            return values, assessment.notes
        errors = np.linalg.norm(assessment.root, axis=1)
        values = values._replace(
            std_errors=np.where(errors > 0, errors, np.nan),
            covariance_root=np.delete(assessment.root, values.fixed, axis=0),
        )
        if not self._restrictions.nests_null(metadata.n_intercepts):
            return values, ()
        null_loss, _ = self._likelihood(self._intercepts_alone(self._is_fixed))
        values = values._replace(
            null_log_likelihood=-self._n_units * null_loss,
            null_size=int(np.count_nonzero(~self._is_fixed[: metadata.n_intercepts])),
        )
        return values, ()
