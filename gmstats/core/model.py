"""What every model has."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import pandas as pd

from gmstats.core import archive
from gmstats.core.checks import checked_texts, expect
from gmstats.core.metadata import Metadata
from gmstats.core.problem import Problem
from gmstats.core.recipe import Recipe
from gmstats.core.selection_record import Selection
from gmstats.report.summary import Summary
from gmstats.support.arrays import Array
from gmstats.support.errors import plural
from gmstats.support.immutable import Immutable


class Fit(NamedTuple):
    """The record of one solve. NaN stands for what is not known."""

    lambda_: float = math.nan
    objective: float = math.nan
    optimality: float = math.nan
    converged: bool = True
    n_iter: int = 0
    n_obs: float = math.nan
    log_likelihood: float = math.nan  # on the training data; for some Ising fits, the pseudo one
    size: int = 0  # edges, or non-zero weights; at lambda 0, a CRF's estimated weights


class Values(Protocol):
    """The numbers of one model, as a named tuple whose fields are the keys of a saved file."""

    def _asdict(self) -> dict[str, Any]: ...

    def check(self, metadata: Any) -> None:
        """Raise `Damaged` unless values that were loaded suit their metadata."""


FAMILIES: dict[str, type[Model]] = {}  # by the name that saved files hold


class Model(Immutable, ABC):
    """One fitted model: the metadata that a path's models share, its values, and their record."""

    _KIND: ClassVar[str]  # the family's name in saved files
    _METADATA: ClassVar[type[Metadata]]
    _VALUES: ClassVar[type[Values]]
    _SIZE: ClassVar[str]  # the heading of Fit.size

    _metadata: Metadata
    _values: Values
    _fit = Fit()
    _notes: tuple[str, ...] = ()
    _problem: Problem | None = None
    _recipe: Recipe | None = None  # repeats the selection on a resample
    _selection: Selection | None = None

    def __init_subclass__(cls) -> None:
        """Register a class that names a `_KIND` of its own, so that `load` can open its files."""
        if "_KIND" in vars(cls):
            FAMILIES[cls._KIND] = cls

    @classmethod
    def _upgrade(cls, document: dict[str, Any]) -> None:
        """Bring a saved document of an older `version` up to the present one, in place."""

    @classmethod
    def _assemble(
        cls,
        metadata: Metadata,
        values: Values,
        fit: Fit,
        problem: Problem | None = None,
        notes: tuple[str, ...] = (),
    ) -> Self:
        """Build a fitted model, bypassing the constructor that is for known parameters."""
        model = object.__new__(cls)
        return model._set(
            _metadata=metadata, _values=values, _fit=fit, _problem=problem, _notes=notes
        )

    @property
    def lambda_(self) -> float:
        """The strength of the penalty; NaN for a model that was not fitted at one lambda."""
        return self._fit.lambda_

    @property
    def objective(self) -> float:
        """The penalised objective at this model, for one independent unit."""
        return self._fit.objective

    @property
    def optimality(self) -> float:
        """The certificate: a duality gap, or the largest violation of the optimality conditions."""
        return self._fit.optimality

    @property
    def converged(self) -> bool:
        """Whether ``optimality`` reached ``tol``."""
        return self._fit.converged

    @property
    def n_iter(self) -> int:
        """The solver's iterations."""
        return self._fit.n_iter

    @property
    def n_obs(self) -> float | None:
        """The number of independent units that were used (the sum of their weights), if known."""
        count = self._fit.n_obs
        if math.isnan(count):
            return None
        return int(count) if count.is_integer() else count

    @property
    def selection(self) -> Selection | None:
        """How ``select`` chose this model, if it did."""
        return self._selection

    def summary(self) -> Summary:
        """Describe the model, as text when printed and as HTML in a notebook.

        Returns
        -------
        Summary
            The facts of the fit, its largest weights, and every warning that it gave.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine").drop(columns="class")
        >>> print(gm.fit_glasso(wine, 0.3).summary())  # doctest: +ELLIPSIS
        Gaussian network
        ================
        Observations    178
        ...
        """
        fit = self._fit
        facts = self._metadata.facts()
        if self.n_obs is not None:
            facts.insert(0, (self._metadata.unit.capitalize(), f"{round(self.n_obs, 1):,}"))
        if not math.isnan(fit.lambda_):
            how = f", chosen by {self.selection._description}" if self.selection else ""
            facts.append(("Lambda", f"{fit.lambda_:.4g}{how}"))
        facts += self._facts()
        if not math.isnan(fit.log_likelihood):
            name = self._metadata.likelihood.replace("log_", "log-").replace("_", "-").capitalize()
            facts.append((name, f"{fit.log_likelihood:,.2f}"))
        if not math.isnan(fit.optimality):
            verdict = "converged" if fit.converged else "NOT CONVERGED"
            facts.append(("Optimality", f"{fit.optimality:.1e} ({verdict}; n_iter {fit.n_iter})"))
        return Summary(self._metadata.title, facts, self._tables(), self._all_notes())

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the model, without its training rows, to one file that ``gmstats.load`` opens.

        Parameters
        ----------
        file : str or path
            Where to write. If the save fails, an earlier file of that name stays whole.

        Examples
        --------
        >>> import tempfile, gmstats as gm
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gm.simulate.gaussian("hub", 20).save(f"{folder}/hubs.gm")
        ...     gm.load(f"{folder}/hubs.gm")
        <GaussianModel: 18 edges>
        """
        archive.write(file, {"result": "model", **pack([self])})

    def __repr__(self) -> str:
        at = "" if math.isnan(self.lambda_) else f", lambda {self.lambda_:.4g}"
        flag = "" if self.converged else ", not converged"
        size = plural(self._fit.size, "edge" if self._SIZE == "edges" else "weight")
        return f"<{type(self).__name__}: {size}{at}{flag}>"

    @property
    def _block_sizes(self) -> Array | None:
        """The parameters of each edge, in a family whose edges may have several."""
        return None

    @property
    def _shrinkage(self) -> float:
        """What the information criteria add to the log-likelihood, to make up for the penalty."""
        return 0.0

    @property
    def _n_parameters(self) -> int:
        """The number of parameters that information criteria count."""
        return self._fit.size

    def _all_notes(self) -> tuple[str, ...]:
        return (*self._metadata.notes, *self._notes)

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """Return the family's lines of the summary, as name and text."""

    @abstractmethod
    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        """Return the summary's tables, with their captions."""

    @abstractmethod
    def _weights(self) -> tuple[Any, Any]:
        """Return whole-number keys and the values of the non-zero weights, for the path plot."""

    @abstractmethod
    def _weight_name(self, key: int) -> str:
        """Return the label of one of those keys."""


def pack(models: list[Model]) -> dict[str, Any]:
    """Return models that share their metadata in the form that is saved."""
    return {
        "family": models[0]._KIND,
        "layout": models[0]._metadata.state(),
        "models": [
            {
                "fit": model._fit._asdict(),
                "values": model._values._asdict(),
                "notes": list(model._notes),
                "selection": None if model.selection is None else model.selection._state(),
            }
            for model in models
        ],
    }


def unpack(family: type[Model], metadata: Metadata, state: dict[str, Any]) -> Model:
    """Check one model of a saved document, and rebuild it."""
    fields = {name: type(usual)(state["fit"][name]) for name, usual in Fit._field_defaults.items()}
    fit = Fit(**fields)
    expect(not (fit.n_obs <= 0 or fit.lambda_ < 0 or fit.size < 0), "the record of a fit")
    values = family._VALUES(**state["values"])
    values.check(metadata)
    model = family._assemble(metadata, values, fit, notes=checked_texts(state["notes"]))
    if state["selection"] is not None:
        model._set(_selection=Selection._restore(state["selection"]))
    return model
