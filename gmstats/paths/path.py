"""Models along a grid of lambdas, for every family."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from gmstats.core import archive
from gmstats.core.convergence import warn_about_fits
from gmstats.core.grid import Grid, solve_path
from gmstats.core.model import Model, pack
from gmstats.core.problem import Control, Problem, require_data
from gmstats.core.selection_record import CRITERIA
from gmstats.report import curves
from gmstats.report.summary import Summary
from gmstats.resampling import draws
from gmstats.selection import criteria
from gmstats.selection.cross_validation import read_folds
from gmstats.selection.rule import Rule, choose
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed, read_only
from gmstats.support.errors import ConvergenceWarning, InputError, quote, warn
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ModelType = TypeVar("ModelType", bound=Model)
_ROWS_IN_SUMMARY = 12
_LABELLED_LINES = 8
_MOST_LINES = 2_000


class Path(Immutable, Generic[ModelType]):
    """Models for a sequence of lambdas, from the largest down.

    A fit returns one unless ``lambdas`` is a single number. ``path[i]`` is the i-th model.

    Attributes
    ----------
    stop_reason : str or None
        Why the path ends before its grid does, or None if it does not.

    Examples
    --------
    >>> import gmstats as gm
    >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
    >>> len(path), len(path[0].edges())
    (100, 0)
    >>> path.at(0.3)
    <GaussianModel: 24 edges, lambda 0.3>
    """

    stop_reason: str | None
    _models: tuple[ModelType, ...]
    _problem: Problem | None
    _grid: Grid | None

    def __init__(
        self,
        models: Sequence[ModelType],
        stop_reason: str | None,
        problem: Problem | None = None,
        grid: Grid | None = None,
    ) -> None:
        self._set(_models=tuple(models), stop_reason=stop_reason, _problem=problem, _grid=grid)

    @property
    def lambdas(self) -> Array:
        """The lambdas that were fitted, from the largest down."""
        return read_only(np.array([model.lambda_ for model in self._models]))

    def __len__(self) -> int:
        return len(self._models)

    def __iter__(self) -> Iterator[ModelType]:
        return iter(self._models)

    def __getitem__(self, position: int) -> ModelType:
        try:
            return self._models[operator.index(position)]
        except TypeError:
            raise TypeError(
                f"A path is indexed by position, not by {quote(position)}. For a lambda, use at()."
            ) from None
        except IndexError:
            raise IndexError(f"The path has {len(self)} models, so none at {position}.") from None

    def __repr__(self) -> str:
        first, last = self[0], self[-1]
        return (
            f"<Path: {len(self)} {type(first).__name__}s, lambda {first.lambda_:.4g} to "
            f"{last.lambda_:.4g}{', stopped early' if self.stop_reason else ''}>"
        )

    def at(self, lambda_: float) -> ModelType:
        """Return the model at this lambda, solving for it if it is not on the grid."""
        lambda_ = arguments.number("lambda", lambda_)
        lambdas = self.lambdas
        nearest = int(np.argmin(np.abs(lambdas - lambda_)))
        if abs(lambdas[nearest] - lambda_) <= 1e-12 * lambda_:
            return self[nearest]
        problem = self._needing_data("A lambda off the grid", matrix_will_do=True)
        above = self[max(0, int((lambdas > lambda_).sum()) - 1)]
        models: list[Any] = solve_path(problem, np.array([lambda_]), start=above._values)[0]
        warn_about_fits(models, problem.control.tol)
        return models[0]

    def path_table(self) -> pd.DataFrame:
        """Tabulate size, likelihood, information criteria and certificate, one row a lambda.

        A criterion that is not defined (without ``n``, or along a ridge path) is NaN.
        """
        return criteria.path_table(self._models)

    def select(
        self,
        criterion: str | None = None,
        *,
        gamma: float = 0.5,
        folds: Any = 5,
        one_se: bool = False,
        threshold: float = 0.05,
        n_subsamples: int = 20,
        taus: Sequence[float] | None = None,
        latents: Sequence[int] | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ModelType:
        """Choose one model. One that did not converge is never chosen.

        Parameters
        ----------
        criterion : {"ebic", "bic", "aic", "cv", "stars"}
            By default ``"ebic"`` for networks and ``"cv"`` for conditional random fields.
        gamma : float
            EBIC's extra penalty; 0 gives BIC.
        folds : int or array
            The number of folds, or a fold label for each row of the data, by position. A sequence
            or choice set goes, whole, with its first row.
        one_se : bool
            Take the largest lambda within one standard error of the best cross-validated one.
        threshold, n_subsamples
            For StARS: the most instability to accept, and the number of subsamples. A threshold
            of 0.05 is 0.1 in R's huge, whose measure is twice as large.
        taus, latents : list, optional
            Choose ``tau`` (Gaussian networks) or ``latent`` (CRFs) together with lambda.
        seed : int or Generator, optional
            Fixes the folds or subsamples.
        n_jobs, progress
            As in the fit, whose settings are the default.

        Returns
        -------
        model
            Its ``selection`` holds the table of candidates, and plots it.
        """
        is_network = self[0]._SIZE == "edges"
        if criterion is None:
            criterion = "ebic" if is_network else "cv"
        criterion = arguments.option("criterion", criterion, CRITERIA)
        if criterion == "stars" and not is_network:
            raise InputError("StARS chooses among networks. For a CRF use select('cv').")
        if arguments.flag("one_se", one_se) and criterion != "cv":
            raise InputError("one_se applies only to cross-validation: select('cv', one_se=True).")
        varied = _read_varied(taus, latents)
        if criterion not in criteria.INFORMATION:
            rows = self._needing_data(
                f"select({criterion!r}), unlike an information criterion,"
            ).rows
            assert rows is not None
            folds = read_folds(folds, rows)
        elif varied:
            self._needing_data(f"{varied[0]}s=", matrix_will_do=True)
        asked = Control.read(1.0, None, n_jobs, progress)
        usual = self._problem.control if self._problem else asked
        rule = Rule(
            criterion,
            self._grid,
            arguments.number("gamma", gamma),
            folds if criterion == "cv" else 5,
            one_se,
            arguments.number("threshold", threshold, 0, 0.5, strict=True),
            arguments.whole("n_subsamples", n_subsamples, 2, 10_000),
            draws.seeds(arguments.generator(seed), 1)[0],
            varied,
            usual.n_jobs if n_jobs is None else asked.n_jobs,
            usual.progress if progress is None else asked.progress,
        )
        model: Any
        model, notes, unconverged = choose(self._models, self._problem, rule, self.stop_reason)
        for note in notes:
            warn(note)
        for note in unconverged:
            warn(note, ConvergenceWarning)
        return model

    def summary(self) -> Summary:
        """Describe the path, as text when printed and as HTML in a notebook."""
        first, table = self[0], self.path_table()
        metadata = first._metadata
        facts = metadata.facts()
        if first.n_obs is not None:
            facts.insert(0, (metadata.unit.capitalize(), f"{round(first.n_obs, 1):,}"))
        n_failed = (~table["converged"]).sum()
        verdict = f"{n_failed} NOT CONVERGED" if n_failed else "all converged"
        facts += [
            ("Lambdas", f"{len(self)}, from {first.lambda_:.4g} to {self[-1].lambda_:.4g}"),
            ("Optimality", f"{table['optimality'].max():.1e} at worst ({verdict})"),
        ]
        shown = np.unique(np.linspace(0, len(self) - 1, _ROWS_IN_SUMMARY).round().astype(int))
        caption = "Path" if len(shown) == len(self) else "Path (see path_table() for every row)"
        table = table.iloc[shown].drop(columns=["optimality", "n_iter"]).dropna(axis=1, how="all")
        notes = [*dict.fromkeys(note for model in self for note in model._all_notes())]
        notes += [self.stop_reason] if self.stop_reason else []
        return Summary(f"{metadata.title}: path", facts, [(caption, table)], notes)

    def plot(self, kind: str = "coefficients", ax: Axes | None = None) -> Axes:
        """Draw the weights (``"coefficients"``) or AIC, BIC and EBIC (``"criteria"``).

        Lambda falls from left to right, and the top axis counts edges or non-zero weights.
        The 2,000 largest weights are drawn, and the eight largest named. Returns the axes.
        """
        first = self[0]
        if arguments.option("kind", kind, ["coefficients", "criteria"]) == "criteria":
            criteria.require_information(self._models)
            return curves.criteria(self.path_table(), first._SIZE, ax)
        weights = [model._weights() for model in self]
        largest = [np.argsort(-np.abs(values))[:_MOST_LINES] for _, values in weights]
        keys = np.unique(np.concatenate([own[top] for (own, _), top in zip(weights, largest)]))
        lines = np.array(
            [pd.Series(values, own).reindex(keys, fill_value=0.0) for own, values in weights]
        )
        order = np.argsort(-np.abs(lines).max(axis=0), kind="stable")[:_MOST_LINES]
        return curves.paths(
            self.lambdas,
            lines[:, order],
            [first._weight_name(key) for key in keys[order[:_LABELLED_LINES]]],
            np.array([model._fit.size for model in self]),
            first._SIZE,
            first._metadata.weight_name,
            ax,
        )

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the path, without its training rows, to one file that ``gmstats.load`` opens."""
        content = pack(list(self._models))
        archive.write(file, {"result": "path", "stop_reason": self.stop_reason, **content})

    def _needing_data(self, request: str, *, matrix_will_do: bool = False) -> Problem:
        return require_data(self._problem, request, matrix_will_do=matrix_will_do)


def _read_varied(taus: Any, latents: Any) -> tuple[str, tuple[float, ...]] | None:
    if taus is not None and latents is not None:
        raise InputError("Give taus= (Gaussian networks) or latents= (CRFs), not both.")
    name, values = ("tau", taus) if latents is None else ("latent", latents)
    if values is None:
        return None
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"{name}s must be a non-empty list, not {quote(values)}.")
    read: Any = arguments.number if name == "tau" else arguments.whole
    return name, tuple(sorted({read(name, value) for value in values}))
