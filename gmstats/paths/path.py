"""Models along a grid of lambdas, for every family."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from gmstats.core import archive
from gmstats.core.convergence import warn_about_fits
from gmstats.core.grid import Grid, solve_path
from gmstats.core.model import Model, pack
from gmstats.core.problem import Control, Problem, require_data
from gmstats.core.selection_record import CRITERIA
from gmstats.network.model import Network
from gmstats.paths import reports
from gmstats.report import curves
from gmstats.report.summary import Summary
from gmstats.resampling import draws
from gmstats.selection import criteria
from gmstats.selection.folds import FoldsArgument, read_folds
from gmstats.selection.options import Criterion, SelectOptions, read_varied
from gmstats.selection.rule import Rule
from gmstats.support import arguments
from gmstats.support.arrays import Array, Seed, read_only
from gmstats.support.errors import ConvergenceWarning, InputError, quote, warn
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ModelType = TypeVar("ModelType", bound=Model)
_MOST_INSTABILITY = 0.5  # The instability 2 q (1 - q) of a frequency q cannot be larger.
_USUAL_FOLDS = 5
_MOST_SUBSAMPLES = 10_000
_SAME_LAMBDA = 1e-12  # Lambdas that are relatively closer than this differ only by rounding.


class Path(Immutable, Generic[ModelType]):
    """Models for a sequence of lambdas, from the largest down.

    A fit returns one unless ``lambdas`` is a single number. ``path[i]`` is the i-th model.

    Parameters
    ----------
    models : sequence of models
        The fits, from the largest lambda down.
    stop_reason : str or None
        Why the path ends before its grid does, or None if it does not. It is kept as an attribute.
    problem : object, optional
        The training data, in the private form in which a fit supplies them.
    grid : object, optional
        The fit's rule for its lambdas, which is private too.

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
        ending = ", stopped early" if self.stop_reason else ""
        return (
            f"<Path: {len(self)} {type(self[0]).__name__}s, lambda {self[0].lambda_:.4g} to "
            f"{self[-1].lambda_:.4g}{ending}>"
        )

    def at(self, lambda_: float) -> ModelType:
        """Return the model at a lambda, solving for it if it is not on the grid.

        Parameters
        ----------
        lambda_ : float
            The strength of the penalty.

        Returns
        -------
        model
            An exact fit, never an interpolation.

        Examples
        --------
        >>> import gmstats as gm
        >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
        >>> path.at(0.3)
        <GaussianModel: 24 edges, lambda 0.3>
        """
        lambda_ = arguments.number("lambda", lambda_)
        lambdas = self.lambdas
        nearest = int(np.argmin(np.abs(lambdas - lambda_)))
        if abs(lambdas[nearest] - lambda_) <= _SAME_LAMBDA * lambda_:
            return self[nearest]
        problem = require_data(self._problem, "A lambda off the grid", matrix_will_do=True)
        above = self[max(0, int((lambdas > lambda_).sum()) - 1)]
        (model,), _ = solve_path(problem, np.array([lambda_]), start=above._values)
        warn_about_fits([model], problem.control.tol)
        return cast(ModelType, model)

    def path_table(self) -> pd.DataFrame:
        """Tabulate each model's size, likelihood, information criteria and certificate.

        Returns
        -------
        DataFrame
            One row for each lambda. A criterion that is not defined (without ``n``, or along a
            ridge path) is NaN.

        Examples
        --------
        >>> import gmstats as gm
        >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
        >>> path.path_table()[["lambda", "edges"]].head(2).round(2)
           lambda  edges
        0    0.86      0
        1    0.83      1
        """
        return criteria.path_table(self._models)

    def select(
        self,
        criterion: Criterion | None = None,
        *,
        gamma: float = 0.5,
        folds: FoldsArgument = _USUAL_FOLDS,
        one_se: bool = False,
        threshold: float = 0.05,
        n_subsamples: int = 20,
        taus: Sequence[float] | Array | None = None,
        latents: Sequence[int] | Array | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        refit: bool = False,
        stepwise: bool = False,
    ) -> ModelType:
        """Choose one model. One that did not converge is never chosen.

        Parameters
        ----------
        criterion : {"ebic", "bic", "aic", "cv", "stars"}, optional
            By default ``"ebic"`` for networks and ``"cv"`` for conditional random fields.
        gamma : float
            EBIC's extra penalty; 0 gives BIC.
        folds : int, array, splitter or list of pairs
            The number of folds, a fold label for each row of the data, a scikit-learn splitter, or
            a list of (train, test) positions of rows. A sequence or choice set goes, whole, with
            its first row.
        one_se : bool
            Take the largest lambda within one standard error of the best cross-validated one.
        threshold : float
            The most instability that StARS accepts. Our 0.05 is 0.1 in R's huge, whose measure is
            twice as large.
        n_subsamples : int
            The number of subsamples that StARS draws.
        taus : list of float, optional
            For Gaussian networks, values of ``tau`` to choose among together with lambda.
        latents : list of int, optional
            For CRFs, values of ``latent`` to choose among together with lambda.
        seed : int or Generator, optional
            Fixes the folds or subsamples.
        n_jobs : int, optional
            The most cores to use; by default as in the fit.
        progress : bool, optional
            Whether to show a bar; by default as in the fit.
        refit : bool
            For networks, return the unpenalised fit on the chosen graph. An information criterion
            then also scores each graph by that fit, and passes over a graph that has none.
        stepwise : bool
            Go on from the best refit by adding or removing single edges, while that lowers the
            information criterion. It implies ``refit``. With ``"bic"`` it is the method of
            qgraph's ``ggmModSelect``.

        Returns
        -------
        model
            Its ``selection`` holds the table of candidates, and plots it.

        References
        ----------
        Foygel and Drton (2010). Extended Bayesian information criteria for Gaussian graphical
        models. NIPS 23.

        Liu, Roeder and Wasserman (2010). Stability approach to regularization selection (StARS) for
        high dimensional graphical models. NIPS 23.

        Examples
        --------
        >>> import gmstats as gm
        >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
        >>> path.select().selection.criterion
        'ebic'
        >>> path.select("bic", stepwise=True)
        <GaussianModel: 26 edges, lambda 0>
        """
        name = self._read_criterion(criterion)
        if arguments.flag("one_se", one_se) and name != "cv":
            raise InputError("one_se applies only to cross-validation: select('cv', one_se=True).")
        if name != "cv" and not (isinstance(folds, int) and folds == _USUAL_FOLDS):
            warn(
                f"folds= has no effect, since the criterion is {name!r}. To cross-validate, call "
                "select('cv', folds=...)."
            )
        stepwise = arguments.flag("stepwise", stepwise)
        refit = arguments.flag("refit", refit) or stepwise
        if refit:
            self._require_refits(name, stepwise)
        varied = read_varied(taus, latents)
        checked_folds = None
        if name not in criteria.INFORMATION:
            request = f"select({name!r}), unlike an information criterion,"
            checked_folds = read_folds(folds, require_data(self._problem, request))
        elif varied:
            require_data(self._problem, f"{varied.name}s=", matrix_will_do=True)
        asked = Control.read(tol=Control.tol, max_iter=None, n_jobs=n_jobs, progress=progress)
        usual = self._problem.control if self._problem else asked
        (checked_seed,) = draws.seeds(arguments.generator(seed), 1)
        options = SelectOptions(
            criterion=name,
            gamma=arguments.number("gamma", gamma),
            folds=checked_folds if name == "cv" else None,
            one_se=bool(one_se),
            threshold=arguments.number("threshold", threshold, 0, _MOST_INSTABILITY, strict=True),
            n_subsamples=arguments.whole("n_subsamples", n_subsamples, 2, _MOST_SUBSAMPLES),
            varied=varied,
            refit=refit,
            stepwise=stepwise,
            max_edges=self._grid.max_edges if self._grid else None,
            seed=checked_seed,
            n_jobs=usual.n_jobs if n_jobs is None else asked.n_jobs,
            progress=usual.progress if progress is None else asked.progress,
        )
        choice = Rule(self._grid, options).choose(self._models, self._problem, self.stop_reason)
        for note in choice.notes:
            warn(note)
        for note in choice.convergence_notes:
            warn(note, ConvergenceWarning)
        return cast(ModelType, choice.model)

    def _read_criterion(self, criterion: str | None) -> str:
        is_network = isinstance(self[0], Network)
        if criterion is None:
            return "ebic" if is_network else "cv"
        if arguments.option("criterion", criterion, CRITERIA) == "stars" and not is_network:
            raise InputError("StARS chooses among networks. For a CRF use select('cv').")
        return criterion

    def _require_refits(self, criterion: str, is_stepwise: bool) -> None:
        argument = "stepwise=True" if is_stepwise else "refit=True"
        if not isinstance(self[0], Network):
            raise InputError(f"{argument} applies only to networks.")
        if is_stepwise and criterion not in criteria.INFORMATION:
            raise InputError(
                "stepwise=True needs an information criterion, as in select('bic', stepwise=True)."
            )
        require_data(self._problem, argument, matrix_will_do=True)

    def summary(self) -> Summary:
        """Describe the path.

        Returns
        -------
        Summary
            It is text when printed, and HTML in a notebook.

        Examples
        --------
        >>> import gmstats as gm
        >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
        >>> print(path.summary())  # doctest: +ELLIPSIS
        Gaussian network: path
        ...
        """
        return reports.summarise(self._models, self.stop_reason)

    def plot(
        self, kind: Literal["coefficients", "criteria"] = "coefficients", ax: Axes | None = None
    ) -> Axes:
        """Draw the path, with lambda falling from left to right.

        The top axis counts edges or non-zero weights.

        Parameters
        ----------
        kind : {"coefficients", "criteria"}
            The 2,000 largest weights, with the eight largest named; or AIC, BIC and EBIC.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
        >>> path.plot().get_ylabel()
        'partial correlation'
        """
        if arguments.option("kind", kind, ["coefficients", "criteria"]) == "criteria":
            criteria.require_information(self._models)
            return curves.criteria(self.path_table(), self[0]._SIZE, ax)
        return reports.plot_weights(self._models, ax)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the path, without its training rows, to one file that :func:`load` opens.

        Parameters
        ----------
        file : str or path
            Where to write. A file that is there is replaced only once the new one is whole.

        Examples
        --------
        >>> import gmstats as gm
        >>> path = gm.fit_glasso(gm.datasets.load("wine").drop(columns="class"))
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path.save(f"{folder}/wine.gm")
        ...     len(gm.load(f"{folder}/wine.gm"))
        100
        """
        content = pack(list(self._models))
        archive.write(file, {"result": "path", "stop_reason": self.stop_reason, **content})
