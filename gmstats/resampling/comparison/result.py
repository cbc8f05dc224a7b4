"""What the comparison of two groups found, as tables and plots."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd

from gmstats.core import archive
from gmstats.core.checks import checked_texts, expect
from gmstats.network.groups import GroupsLike
from gmstats.network.measures.centrality import Measure
from gmstats.report import differences, matrices
from gmstats.report.summary import Summary
from gmstats.resampling.comparison import statistics
from gmstats.resampling.multiplicity import CORRECTIONS, adjust_p_values
from gmstats.resampling.replicates import Networks, edge_ends
from gmstats.resampling.variables import Variables
from gmstats.support import arguments, limits
from gmstats.support.errors import InputError
from gmstats.support.immutable import Immutable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGES_IN_SUMMARY = 10
_USUAL_LEVEL = 0.05  # The summary says when no edge could be significant at this level.
_BYTES_PER_PAIR = 150.0  # of the table of all pairs, with its working copies


@dataclass(frozen=True)
class Group:
    """One group's network, and those of the rows that the permutations dealt to it."""

    n_obs: float
    observed: Networks
    permuted: Networks

    def state(self) -> dict[str, Any]:
        """Return what is saved. Its keys are part of the file format."""
        return {
            "n_obs": self.n_obs,
            "observed": self.observed.state(),
            "permuted": self.permuted.state(),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], n_nodes: int) -> Self:
        """Check a saved state and rebuild from it."""
        observed = Networks.restore(state["observed"], n_nodes)
        expect(len(observed) == 1 and 0 < state["n_obs"] < math.inf, "a group")
        return cls(float(state["n_obs"]), observed, Networks.restore(state["permuted"], n_nodes))


class Comparison(Immutable):
    """Permutation tests of the differences between two networks: what :func:`compare` returns.

    Attributes
    ----------
    n_permutations : int
        The permutations that were fitted.
    paired : bool
        Whether rows were swapped within pairs.
    correction : str
        How ``p_adjusted`` allows for the number of tests.

    Examples
    --------
    >>> import gmstats as gm
    >>> voters = gm.datasets.load("election_survey").set_index("vote")
    >>> a, b = (gm.fit_glasso(voters.loc[name], 0.1) for name in ["Clinton", "Dole"])
    >>> gm.compare(a, b, 19, seed=1).tests.index.tolist()
    ['structure', 'global_strength']
    """

    n_permutations: int
    paired: bool
    correction: str
    _variables: Variables
    _a: Group
    _b: Group
    _recipe_description: str
    _notes: tuple[str, ...]

    def __init__(self) -> None:
        raise InputError("A Comparison comes from gmstats.compare(a, b), or from gmstats.load.")

    @classmethod
    def _assemble(
        cls,
        *,
        variables: Variables,
        a: Group,
        b: Group,
        paired: bool,
        correction: str,
        recipe_description: str,
        notes: Sequence[str],
    ) -> Self:
        return object.__new__(cls)._set(
            n_permutations=len(a.permuted),
            paired=paired,
            correction=correction,
            _variables=variables,
            _a=a,
            _b=b,
            _recipe_description=recipe_description,
            _notes=tuple(notes),
        )

    def __repr__(self) -> str:
        p_values = self.tests["p_value"]
        return (
            f"<Comparison: {self.n_permutations:,} permutations, structure p = "
            f"{p_values['structure']:.3g}, global strength p = {p_values['global_strength']:.3g}>"
        )

    @property
    def tests(self) -> pd.DataFrame:
        """The two overall tests, each with its ``statistic`` and ``p_value``.

        The row ``structure`` tests the largest absolute difference of an edge, and the row
        ``global_strength`` the absolute difference of the sums of absolute weights.
        """
        observed = pd.DataFrame(statistics.overall(self._a.observed, self._b.observed)).iloc[0]
        permuted = pd.DataFrame(statistics.overall(self._a.permuted, self._b.permuted))
        p_values = statistics.p_values(observed.to_numpy(), permuted.to_numpy())
        return pd.DataFrame({"statistic": observed, "p_value": p_values})

    def edges(self) -> pd.DataFrame:
        """Test the difference of each pair's weight, smallest p-value first.

        Returns
        -------
        DataFrame
            For every pair of variables: ``source``, ``target``, the weights ``a`` and ``b``, their
            ``difference`` (a less b), its ``p_value``, and ``p_adjusted`` for the number of pairs.

        Examples
        --------
        >>> import gmstats as gm
        >>> voters = gm.datasets.load("election_survey").set_index("vote")
        >>> a, b = (gm.fit_glasso(voters.loc[name], 0.1) for name in ["Clinton", "Dole"])
        >>> gm.compare(a, b, 19, seed=1).edges().columns.tolist()
        ['source', 'target', 'a', 'b', 'difference', 'p_value', 'p_adjusted']
        """
        names = self._variables.names
        what = f"A table of all pairs of {len(names):,} variables"
        remedy = "The attribute tests needs no such table."
        limits.require_memory(_BYTES_PER_PAIR * self._n_pairs, what, remedy)
        sources, targets = np.triu_indices(len(names), 1)
        keys = sources * len(names) + targets
        (a,) = self._a.observed.weights_of(keys)
        (b,) = self._b.observed.weights_of(keys)
        p_values = statistics.edge_p_values(keys, a - b, self._a.permuted, self._b.permuted)
        table = pd.DataFrame(edge_ends(keys, names)).assign(
            a=a,
            b=b,
            difference=a - b,
            p_value=p_values,
            p_adjusted=adjust_p_values(p_values, self.correction),
        )
        return table.iloc[np.lexsort((-np.abs(a - b), p_values))].reset_index(drop=True)

    def centrality(
        self,
        measures: Measure | Iterable[Measure] | None = None,
        groups: GroupsLike | None = None,
    ) -> pd.DataFrame:
        """Test the difference of each variable's centralities.

        Parameters
        ----------
        measures : str or list of str, optional
            The centralities, as in a model's ``centrality``.
        groups : mapping, Series or list, optional
            Each variable's group, which the bridge centralities need.

        Returns
        -------
        DataFrame
            For each ``measure`` and ``variable``: the values ``a`` and ``b``, their ``difference``
            (a less b), its ``p_value``, and ``p_adjusted`` for the number of variables.

        Examples
        --------
        >>> import gmstats as gm
        >>> voters = gm.datasets.load("election_survey").set_index("vote")
        >>> a, b = (gm.fit_glasso(voters.loc[name], 0.1) for name in ["Clinton", "Dole"])
        >>> gm.compare(a, b, 19, seed=1).centrality("strength").shape
        (8, 7)
        """
        asked = self._variables.read_measures(measures, groups)
        (a,) = self._a.observed.centralities(asked.names, asked.groups)
        (b,) = self._b.observed.centralities(asked.names, asked.groups)
        permuted = self._a.permuted.centralities(asked.names, asked.groups)
        permuted -= self._b.permuted.centralities(asked.names, asked.groups)
        p_values = statistics.p_values(a - b, permuted)
        tables = [
            pd.DataFrame(
                {
                    "measure": measure,
                    "variable": self._variables.names,
                    "a": a[:, column],
                    "b": b[:, column],
                    "difference": a[:, column] - b[:, column],
                    "p_value": p_values[:, column],
                    "p_adjusted": adjust_p_values(p_values[:, column], self.correction),
                }
            )
            for column, measure in enumerate(asked.names)
        ]
        return pd.concat(tables, ignore_index=True)

    def summary(self) -> Summary:
        """Describe the result.

        Returns
        -------
        Summary
            It is text when printed, and HTML in a notebook.

        Examples
        --------
        >>> import gmstats as gm
        >>> voters = gm.datasets.load("election_survey").set_index("vote")
        >>> a, b = (gm.fit_glasso(voters.loc[name], 0.1) for name in ["Clinton", "Dole"])
        >>> print(gm.compare(a, b, 19, seed=1).summary())  # doctest: +ELLIPSIS
        Gaussian network: comparison of two groups
        ...
        """
        a = self._a
        b = self._b
        (a_strength,) = statistics.global_strengths(a.observed)
        (b_strength,) = statistics.global_strengths(b.observed)
        how = "swapped within pairs" if self.paired else "of independent groups"
        facts = [
            ("Observations", f"{round(a.n_obs, 1):,.10g} in a, {round(b.n_obs, 1):,.10g} in b"),
            ("Edges", f"{len(a.observed.keys):,} in a, {len(b.observed.keys):,} in b"),
            ("Global strength", f"{a_strength:.4g} in a, {b_strength:.4g} in b"),
            ("Permutations", f"{self.n_permutations:,}, {how}"),
            ("Lambda", self._recipe_description),
        ]
        caption = f"Edges that differ most surely (correction {self.correction!r})"
        tables = [
            ("Tests", self.tests.reset_index(names="test")),
            (caption, self.edges().head(_EDGES_IN_SUMMARY)),
        ]
        title = f"{self._variables.title}: comparison of two groups"
        return Summary(title, facts, tables, [*self._resolution_notes(), *self._notes])

    def plot(
        self,
        kind: Literal["structure", "global_strength", "edges"] = "structure",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw an overall statistic among its permutations, or the differences of all edges.

        Parameters
        ----------
        kind : {"structure", "global_strength", "edges"}
            The first two are histograms, and ``"edges"`` is a heatmap of a less b.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import gmstats as gm
        >>> voters = gm.datasets.load("election_survey").set_index("vote")
        >>> a, b = (gm.fit_glasso(voters.loc[name], 0.1) for name in ["Clinton", "Dole"])
        >>> gm.compare(a, b, 19, seed=1).plot("global_strength").get_xlabel()
        'difference in global strength'
        """
        arguments.option("kind", kind, ["structure", "global_strength", "edges"])
        weight_name = self._variables.weight_name
        if kind == "edges":
            names = self._variables.names
            what = f"A heatmap of {len(names):,} variables"
            limits.require_memory(_BYTES_PER_PAIR * self._n_pairs, what, "Plot 'structure'.")
            upper = np.zeros((len(names), len(names)))
            upper.flat[self._a.observed.keys] += self._a.observed.weights
            upper.flat[self._b.observed.keys] -= self._b.observed.weights
            return matrices.matrix(ax, upper + upper.T, names, names, f"{weight_name}, a less b")
        labels = {
            "structure": f"largest difference in {weight_name}",
            "global_strength": "difference in global strength",
        }
        permuted = statistics.overall(self._a.permuted, self._b.permuted)[kind]
        test = self.tests.loc[kind]
        return differences.permutations(
            permuted, test["statistic"], test["p_value"], labels[kind], ax
        )

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write all the networks, but no training rows, to a file that :func:`load` opens.

        Parameters
        ----------
        file : str or path
            Where to write. A file that is there is replaced only once the new one is whole.

        Examples
        --------
        >>> import gmstats as gm
        >>> voters = gm.datasets.load("election_survey").set_index("vote")
        >>> a, b = (gm.fit_glasso(voters.loc[name], 0.1) for name in ["Clinton", "Dole"])
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gm.compare(a, b, 19, seed=1).save(f"{folder}/votes.gm")
        ...     gm.load(f"{folder}/votes.gm").n_permutations
        19
        """
        content = {
            "result": "comparison",
            "paired": self.paired,
            "correction": self.correction,
            "variables": self._variables.state(),
            "a": self._a.state(),
            "b": self._b.state(),
            "recipe": self._recipe_description,
            "notes": list(self._notes),
        }
        archive.write(file, content)

    @classmethod
    def _restore(cls, document: dict[str, Any]) -> Self:
        variables = Variables.restore(document["variables"])
        a = Group.restore(document["a"], len(variables.names))
        b = Group.restore(document["b"], len(variables.names))
        expect(len(a.permuted) == len(b.permuted), "the permutations")
        expect(document["correction"] in CORRECTIONS, "the correction")
        expect(isinstance(document["paired"], bool), "the pairing")
        (recipe_description,) = checked_texts([document["recipe"]])
        return cls._assemble(
            variables=variables,
            a=a,
            b=b,
            paired=document["paired"],
            correction=document["correction"],
            recipe_description=recipe_description,
            notes=checked_texts(document["notes"]),
        )

    @property
    def _n_pairs(self) -> int:
        return math.comb(len(self._variables.names), 2)

    def _resolution_notes(self) -> list[str]:
        """Say so if there are too few permutations for an edge to survive the correction."""
        least = self._n_pairs / (1 + self.n_permutations)
        if self.correction == "none" or least <= _USUAL_LEVEL:
            return []
        which = "no edge" if self.correction == "holm" else "no edge alone"
        return [
            f"With {self._n_pairs:,} pairs and {self.n_permutations:,} permutations, {which} can "
            f"have an adjusted p-value below {min(least, 1):.2g}, however much it differs. To test "
            f"edges at {_USUAL_LEVEL}, use {round(self._n_pairs / _USUAL_LEVEL):,} permutations or "
            "more. The overall tests need no correction."
        ]
