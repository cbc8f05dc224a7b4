"""What the Gaussian models of one fit share: names, units, and the way from data to the model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.archive import checked, checked_finite, checked_names, checked_texts, expect
from gmstats.formula.design import Design
from gmstats.formula.table import Table
from gmstats.gaussian.correlation.margins import Margins
from gmstats.gaussian.covariance import Covariance, Whole
from gmstats.network.metadata import NetworkMetadata
from gmstats.support.arrays import Array

CORRELATIONS = ("pearson", "spearman", "kendall", "nonparanormal", "polychoric")
_LARGEST_SAVED_INPUT = 500


class Adjustment(NamedTuple):
    """The regression of the variables, on the model's scale, on centred covariates."""

    formula: str
    design: Design
    centre: Array
    coefficients: Array  # the last row is the intercept

    def effect(self, covariates: Table) -> Array:
        centred = self.design.apply(covariates).toarray() - self.centre
        return centred @ self.coefficients[:-1] + self.coefficients[-1]


@dataclass(frozen=True)
class GaussianMetadata(NetworkMetadata):
    """The model's variables are (margins(data) - mean) / scale - adjustment."""

    names: pd.Index
    mean: Array
    scale: Array
    non_constant: Array  # the positions of the variables that are not constant
    correlation: str = "pearson"
    is_pairwise: bool = False
    levels: Mapping[Hashable, tuple[Any, ...]] = field(default_factory=dict)
    margins: Margins | None = None
    adjustment: Adjustment | None = None
    input: Covariance | None = None  # of the non_constant variables
    notes: tuple[str, ...] = ()

    title = "Gaussian network"
    weight_name = "partial correlation"

    @cached_property
    def units(self) -> Array:
        """The unit of each variable as the model reports it: the data's own, or the latent one."""
        return self.scale if self.correlation == "pearson" else np.ones(len(self.names))

    @cached_property
    def log_constants(self) -> Array:
        """What each variable adds to -2 times a row's log density, whatever the fit."""
        constants = np.zeros(len(self.names))
        constants[self.non_constant] = np.log(2 * np.pi) + 2 * np.log(self.units[self.non_constant])
        return constants

    @cached_property
    def log_constant(self) -> float:
        return float(self.log_constants.sum())

    def to_model(self, data: Array, covariates: Table | None = None) -> Array:
        """Overwrites the data."""
        if self.margins is not None:
            self.margins.to_latent(data)
        data -= self.mean
        data /= self.scale
        if self.adjustment is not None and covariates is not None:
            data -= self.adjustment.effect(covariates)
        return data

    def to_data(self, values: Array, covariates: Table | None = None, *, as_draws: bool) -> Array:
        if self.adjustment is not None and covariates is not None:
            values += self.adjustment.effect(covariates)
        data = values * self.scale + self.mean
        if self.margins is not None:
            self.margins.to_data(data, as_draws=as_draws)
        return data

    def facts(self) -> list[tuple[str, str]]:
        facts = [("Variables", f"{len(self.names):,}")]
        if self.correlation != "pearson":
            scale = "the model is of latent standard normals"
            facts.append(("Correlation", f"{self.correlation} ({scale})"))
        if self.adjustment is not None:
            facts.append(("Adjusted for", self.adjustment.formula))
        return facts

    def state(self) -> dict[str, Any]:
        adjustment = self.adjustment and {
            **self.adjustment._asdict(),
            "design": self.adjustment.design.state(),
        }
        is_small = isinstance(self.input, Whole) and len(self.non_constant) <= _LARGEST_SAVED_INPUT
        return {
            "names": self.names.tolist(),
            "mean": self.mean,
            "scale": self.scale,
            "live": self.non_constant,
            "correlation": self.correlation,
            "is_pairwise": self.is_pairwise,
            "levels": dict(self.levels),
            "margins": self.margins and self.margins._asdict(),
            "adjustment": adjustment,
            "input": self.input[0] if self.input and is_small else None,
            "notes": list(self.notes),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        names = checked_names(state["names"])
        p = len(names)
        non_constant = checked(state["live"], "i", None, below=p)
        expect(p and (np.diff(non_constant) > 0).all(), "the variables")
        expect((checked_finite(state["scale"], p) > 1e-250).all(), "the scales")
        expect(state["correlation"] in CORRELATIONS, "the kind of correlation")
        expect(all(name in names and own for name, own in state["levels"].items()), "the levels")
        adjustment = None
        if (saved := state["adjustment"]) is not None:
            design = Design.restore(saved["design"], trust, context)
            adjustment = Adjustment(
                str(saved["formula"]),
                design,
                checked_finite(saved["centre"], design.n_columns),
                checked_finite(saved["coefficients"], design.n_columns + 1, p),
            )
        matrix = state["input"]
        return cls(
            names,
            checked_finite(state["mean"], p),
            state["scale"],
            non_constant,
            state["correlation"],
            bool(state["is_pairwise"]),
            {name: tuple(own) for name, own in state["levels"].items()},
            None if state["margins"] is None else Margins.restore(state["margins"], p),
            adjustment,
            None
            if matrix is None
            else Whole(checked_finite(matrix, len(non_constant), len(non_constant))),
            checked_texts(state["notes"]),
        )
