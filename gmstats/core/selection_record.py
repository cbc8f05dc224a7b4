"""The record of how a model was chosen from a path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_finite, checked_names, expect
from gmstats.report import curves
from gmstats.support.errors import InputError
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CRITERIA = {"aic": "AIC", "bic": "BIC", "ebic": "EBIC", "cv": "cross-validation", "stars": "StARS"}


class Selection(Immutable):
    """How a model was chosen: the ``selection`` of what :meth:`Path.select` returns.

    Parameters
    ----------
    criterion : {"ebic", "bic", "aic", "cv", "stars"}
        What chose the model. It is kept as an attribute.
    table : DataFrame
        The candidates, as :attr:`table` returns them.
    on_boundary : bool
        Whether the choice is the first or last lambda that was tried. It is kept as an attribute.
    threshold : float or None
        The most instability that StARS accepted.
    setting : str
        The criterion's settings, as a summary words them.
    frequencies : DataFrame, optional
        What :meth:`edge_frequencies` returns.

    Examples
    --------
    >>> import gmstats as gm
    >>> wine = gm.datasets.load("wine").drop(columns="class")
    >>> selection = gm.fit_glasso(wine).select().selection
    >>> selection.criterion, selection.on_boundary
    ('ebic', False)
    """

    criterion: str
    on_boundary: bool
    _table: pd.DataFrame
    _threshold: float | None
    _setting: str
    _frequencies: pd.DataFrame | None

    def __init__(
        self,
        criterion: str,
        table: pd.DataFrame,
        on_boundary: bool,
        threshold: float | None,
        setting: str = "",
        *,
        frequencies: pd.DataFrame | None = None,
    ) -> None:
        self._set(
            criterion=criterion,
            on_boundary=on_boundary,
            _table=table,
            _threshold=threshold,
            _setting=setting,
            _frequencies=frequencies,
        )

    @property
    def _description(self) -> str:
        name = CRITERIA[self.criterion]
        return f"{name} ({self._setting})" if self._setting else name

    @property
    def table(self) -> pd.DataFrame:
        """The candidates, one in each row, with their scores and whether each was ``selected``."""
        return self._table.copy()

    def edge_frequencies(self) -> pd.DataFrame:
        """List how often each edge occurred in the subsamples of StARS, at the chosen lambda.

        Returns
        -------
        DataFrame
            ``source``, ``target`` and ``frequency``, a share of the subsamples, for each edge of
            the model or of any subsample. The most frequent come first.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine").drop(columns="class")
        >>> net = gm.fit_glasso(wine).select("stars", seed=1)
        >>> net.selection.edge_frequencies().head(1)
            source           target  frequency
        0  alcohol  color_intensity        1.0
        """
        if self.criterion != "stars":
            raise InputError(
                "Edge frequencies come from the subsamples of select('stars'). For another "
                "criterion, see the inclusion in bootstrap(model).edges()."
            )
        if self._frequencies is None:
            raise InputError("This model was saved without its edge frequencies. Select it again.")
        return self._frequencies.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criterion against lambda, with the choice marked.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> wine = gm.datasets.load("wine").drop(columns="class")
        >>> gm.fit_glasso(wine).select().selection.plot().get_ylabel()
        'EBIC'
        """
        return curves.selection(self._table, self.criterion, self._threshold, ax)

    def __repr__(self) -> str:
        chosen = self._table.loc[self._table["selected"], "lambda"].iloc[0]
        return (
            f"<Selection: lambda {chosen:.4g} of {len(self._table)} by {CRITERIA[self.criterion]}>"
        )

    def _state(self) -> dict[str, Any]:
        return {
            "criterion": self.criterion,
            "on_boundary": self.on_boundary,
            "threshold": self._threshold,
            "setting": self._setting,
            "table": {name: column.to_numpy() for name, column in self._table.items()},
            "frequencies": _pack_frequencies(self._frequencies),
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        criterion = state["criterion"]
        table = state["table"]
        selected = checked(table["selected"], "b", len(checked(table["lambda"], "f", None)))
        expect(criterion in CRITERIA and selected.sum() == 1, "the selection")
        score_column, _ = curves.SCORES[criterion]
        expect(score_column in table, "the selection's table")
        return cls(
            criterion,
            pd.DataFrame(table),
            on_boundary=bool(state["on_boundary"]),
            threshold=None if state["threshold"] is None else float(state["threshold"]),
            setting=str(state.get("setting", "")),
            frequencies=_unpack_frequencies(state.get("frequencies")),
        )


def _pack_frequencies(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    codes, names = pd.factorize(pd.concat([table["source"], table["target"]]))
    sources, targets = np.split(codes, 2)
    shares = table["frequency"].to_numpy()
    return {"names": names.tolist(), "sources": sources, "targets": targets, "shares": shares}


def _unpack_frequencies(state: dict[str, Any] | None) -> pd.DataFrame | None:
    if state is None:
        return None
    names = checked_names(state["names"])
    shares = checked_finite(state["shares"], None)
    expect(((shares >= 0) & (shares <= 1)).all(), "the edge frequencies")
    sources = checked(state["sources"], "i", len(shares), below=len(names))
    targets = checked(state["targets"], "i", len(shares), below=len(names))
    return pd.DataFrame({"source": names[sources], "target": names[targets], "frequency": shares})
