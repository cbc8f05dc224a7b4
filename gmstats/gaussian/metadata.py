"""What the Gaussian models of one fit share: names, scales, and the way from data to the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gmstats.core.checks import checked, checked_finite, checked_names, checked_texts, expect
from gmstats.formula.design import Design
from gmstats.formula.table import Table
from gmstats.gaussian.correlation.margins import Margins
from gmstats.gaussian.covariance import Covariance, Whole
from gmstats.gaussian.levels import Levels, level_facts
from gmstats.gaussian.options import CORRELATIONS
from gmstats.network.metadata import NetworkMetadata
from gmstats.resampling.imputation_record import (
    Imputed,
    imputation_facts,
    imputation_state,
    restore_imputed,
)
from gmstats.support.arrays import Array

_LARGEST_SAVED_INPUT = 500  # variables; a larger matrix would dwarf the models in its file
_SMALLEST_SCALE = 1e-250


class Adjustment(NamedTuple):
    """The regression of the variables, on the model's scale, on centred covariates."""

    formula: str
    design: Design
    centre: Array
    coefficients: Array  # the last row is the intercept

    def effect(self, covariates: Table) -> Array:
        """Return what the covariates add to each variable. An unseen level adds nothing."""
        centred = self.design.apply(covariates).toarray() - self.centre
        return centred @ self.coefficients[:-1] + self.coefficients[-1]

    def state(self) -> dict[str, Any]:
        return {**self._asdict(), "design": self.design.state()}

    @classmethod
    def restore(
        cls, state: dict[str, Any], p: int, trust: bool, context: Mapping[str, Any]
    ) -> Self:
        design = Design.restore(state["design"], trust, context)
        return cls(
            formula=str(state["formula"]),
            design=design,
            centre=checked_finite(state["centre"], design.n_columns),
            coefficients=checked_finite(state["coefficients"], design.n_columns + 1, p),
        )


@dataclass(frozen=True)
class GaussianMetadata(NetworkMetadata):
    """The model's variables are (margins(data) - mean) / scale - adjustment."""

    names: pd.Index
    mean: Array
    scale: Array
    non_constant: Array  # the positions of the variables that are not constant
    correlation: str = "pearson"
    is_pairwise: bool = False
    levels: Levels = field(default_factory=dict)
    margins: Margins | None = None
    adjustment: Adjustment | None = None
    input: Covariance | None = None  # the matrix that is fitted, of the variables that vary
    notes: tuple[str, ...] = ()
    imputed: Imputed | None = None

    title = "Gaussian network"
    weight_name = "partial correlation"

    @cached_property
    def reported_scale(self) -> Array:
        """What turns the model's scale into the one it reports: the data's, or the latent one."""
        return self.scale if self.correlation == "pearson" else np.ones(len(self.names))

    @cached_property
    def log_constants(self) -> Array:
        """What each variable adds to -2 times a row's log density, whatever the fit."""
        constants = np.zeros(len(self.names))
        log_scales = np.log(self.reported_scale[self.non_constant])
        constants[self.non_constant] = np.log(2 * np.pi) + 2 * log_scales
        return constants

    @cached_property
    def log_constant(self) -> float:
        return float(self.log_constants.sum())

    def _effects(self, covariates: Table | None) -> Array | None:
        if self.adjustment is None or covariates is None:
            return None
        return self.adjustment.effect(covariates)

    def to_model(self, data: Array, covariates: Table | None = None) -> Array:
        """Put rows of data on the model's scale, in place."""
        effects = self._effects(covariates)
        if self.margins is not None:
            self.margins.to_latent(data, effects)
        data -= self.mean
        data /= self.scale
        if effects is not None:
            data -= effects
        return data

    def to_data(self, values: Array, covariates: Table | None = None, *, as_draws: bool) -> Array:
        """Put rows on the data's scale, in place."""
        effects = self._effects(covariates)
        if effects is not None:
            values += effects
        values *= self.scale
        values += self.mean
        if self.margins is not None:
            self.margins.to_data(values, as_draws=as_draws)
        return values

    def facts(self) -> list[tuple[str, str]]:
        facts = [("Variables", f"{len(self.names):,}")]
        if self.correlation != "pearson":
            scale = "the model is of latent standard normals"
            if self.correlation == "rank":
                scale = "Spearman's rho as it stands; the model is of standardised scores"
            facts.append(("Correlation", f"{self.correlation} ({scale})"))
        facts += level_facts(self.levels)
        if self.adjustment is not None:
            facts.append(("Adjusted for", self.adjustment.formula))
        return facts + imputation_facts(self.imputed, len(self.names))

    def state(self) -> dict[str, Any]:
        matrix = None
        if isinstance(self.input, Whole) and len(self.non_constant) <= _LARGEST_SAVED_INPUT:
            matrix = self.input.matrix
        return {
            "names": self.names.tolist(),
            "mean": self.mean,
            "scale": self.scale,
            "live": self.non_constant,
            "correlation": self.correlation,
            "is_pairwise": self.is_pairwise,
            "levels": dict(self.levels),
            "margins": self.margins and self.margins._asdict(),
            "adjustment": self.adjustment and self.adjustment.state(),
            "input": matrix,
            "notes": list(self.notes),
            "imputed": imputation_state(self.imputed),
        }

    @classmethod
    def restore(cls, state: dict[str, Any], trust: bool, context: Mapping[str, Any]) -> Self:
        names = checked_names(state["names"])
        p = len(names)
        non_constant = checked(state["live"], "i", None, below=p)
        expect(p and (np.diff(non_constant) > 0).all(), "the variables")
        expect((checked_finite(state["scale"], p) > _SMALLEST_SCALE).all(), "the scales")
        expect(state["correlation"] in CORRELATIONS, "the kind of correlation")
        levels = {name: tuple(order) for name, order in state["levels"].items()}
        expect(all(name in names and order for name, order in levels.items()), "the levels")
        margins = adjustment = matrix = None
        if state["margins"] is not None:
            margins = Margins.restore(state["margins"], p)
        if state["adjustment"] is not None:
            adjustment = Adjustment.restore(state["adjustment"], p, trust, context)
        if state["input"] is not None:
            matrix = Whole(checked_finite(state["input"], len(non_constant), len(non_constant)))
        return cls(
            names=names,
            mean=checked_finite(state["mean"], p),
            scale=state["scale"],
            non_constant=non_constant,
            correlation=state["correlation"],
            is_pairwise=bool(state["is_pairwise"]),
            levels=levels,
            margins=margins,
            adjustment=adjustment,
            input=matrix,
            notes=checked_texts(state["notes"]),
            imputed=restore_imputed(state.get("imputed")),
        )
