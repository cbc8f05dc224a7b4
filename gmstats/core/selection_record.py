"""The record of how a model was chosen from a path."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from gmstats.core.archive import checked, expect
from gmstats.report import curves
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CRITERIA = {"aic": "AIC", "bic": "BIC", "ebic": "EBIC", "cv": "cross-validation", "stars": "StARS"}


class Selection(Immutable):
    """How a model was chosen: the ``selection`` of what ``path.select`` returns.

    Attributes
    ----------
    criterion : str
        ``"aic"``, ``"bic"``, ``"ebic"``, ``"cv"`` or ``"stars"``.
    on_boundary : bool
        Whether the choice is the first or last lambda that was tried.
    """

    criterion: str
    on_boundary: bool
    _table: pd.DataFrame
    _threshold: float | None
    _setting: str  # of the criterion, for summaries

    def __init__(
        self,
        criterion: str,
        table: pd.DataFrame,
        on_boundary: bool,
        threshold: float | None,
        setting: str = "",
    ) -> None:
        self._set(
            criterion=criterion,
            on_boundary=on_boundary,
            _table=table,
            _threshold=threshold,
            _setting=setting,
        )

    @property
    def _description(self) -> str:
        return CRITERIA[self.criterion] + (f" ({self._setting})" if self._setting else "")

    @property
    def table(self) -> pd.DataFrame:
        """One row a candidate, with its value of the criterion and whether it was ``selected``."""
        return self._table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criterion against lambda, with the choice marked, and return the axes."""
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
        }

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> Self:
        criterion, threshold, table = state["criterion"], state["threshold"], state["table"]
        selected = checked(table["selected"], "b", len(checked(table["lambda"], "f", None)))
        expect(criterion in CRITERIA and selected.sum() == 1, "the selection")
        expect(curves.SCORES[criterion][0] in table, "the selection's table")
        threshold = None if threshold is None else float(threshold)
        return cls(
            criterion,
            pd.DataFrame(table),
            bool(state["on_boundary"]),
            threshold,
            str(state.get("setting", "")),
        )
