"""Average marginal effects, with standard errors by the delta method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmstats.crf import naming
from gmstats.crf.inference.covariance import Covariance, with_tests
from gmstats.crf.inference.probabilities import ChoiceProbabilities, Probabilities, Totals
from gmstats.crf.intake.cases import Cases
from gmstats.crf.metadata import CRFMetadata
from gmstats.crf.values import CRFValues
from gmstats.formula.checks.dependence import depends_on_other_units
from gmstats.formula.functions.sequences import BEFORE_START, PAST_END
from gmstats.formula.table import Factor, Table, as_levels
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

_STEP = 1e-4  # of central differences, in a column's standard deviations
_LONE_SPREAD = 1e-3  # of a constant column's size, which stands in for its standard deviation
# Inside a function such as log a step shrinks with the value, down to this share of its length.
_LEAST_STEP_IF_POSITIVE = 1e-5
_LEAST_STEP = 1e-3
_JUMP = 0.01  # the slopes of a smooth term over one step and over two differ by far less


class _Effect(NamedTuple):
    variable: str
    totals: Totals | None  # None where there is no such effect
    note: str = ""


def _levels_of(name: str, metadata: CRFMetadata, table: Table) -> list[Any] | None:
    """Return a column's levels, the reference first; None if it enters as a number."""
    values = Factor.read(table.column(name)).levels()[0].tolist() if name in table.factors else None
    for design, variable in metadata.readers[name]:
        if variable not in design.levels:
            continue
        levels = [
            level for level in design.levels[variable] if level not in (BEFORE_START, PAST_END)
        ]
        seen = values or np.unique(table.numbers[:, table.position[name]]).tolist()
        if set(levels).issuperset(seen):  # and not, say, the intervals that cut() makes of them
            return levels
    return [False, True] if table.kind_of(name) == "b" else values


def _with_level(table: Table, name: str, level: Any) -> Table:
    if name in table.position:
        return table.with_column(name, np.full(len(table), float(level)))
    factor = table.factors[name]
    values = factor.values if level in factor.values else as_levels([*factor.values, level])
    codes = np.full(len(table), values.get_loc(level))
    return table.with_column(name, factor._replace(codes=codes, values=values))


def _contrasts(
    name: str, levels: list[Any], cases: Cases, probabilities: Probabilities
) -> Iterator[_Effect]:
    def totals_at(level: Any) -> Totals:
        return probabilities.totals(_with_level(cases.table, name, level), cases.rows.counts)

    reference = None
    for level in levels[1:]:
        variable = f"{name}[{level}]"
        try:
            reference = reference or totals_at(levels[0])
            yield _Effect(variable, totals_at(level).minus(reference))
        except InputError as error:
            yield _Effect(variable, None, f"{variable} has no marginal effect. {error}")


def _steps(values: Array, cases: Cases, is_transformed: bool) -> Array:
    """Return a step for each unit: a power of two, so that adding it rounds nothing."""
    spread = values.std() if np.ptp(values) else _LONE_SPREAD * (abs(values[0]) or 1)
    sizes = np.full(len(values), spread)
    if is_transformed:
        least = _LEAST_STEP_IF_POSITIVE if (values > 0).all() else _LEAST_STEP
        sizes = np.clip(np.abs(values), least * spread, spread)
    return 2 ** np.floor(np.log2(_STEP * np.minimum.reduceat(sizes, cases.starts[:-1])))


def _slope(name: str, metadata: CRFMetadata, cases: Cases, probabilities: Probabilities) -> _Effect:
    table = cases.table
    values = table.numbers[:, table.position[name]]
    is_transformed = any(variable != name for _, variable in metadata.readers[name])

    def difference(steps: Array) -> Totals:
        shift = np.repeat(steps, cases.lengths)
        multipliers = cases.rows.counts / (2 * steps)
        ahead = probabilities.totals(table.with_column(name, values + shift), multipliers)
        behind = probabilities.totals(table.with_column(name, values - shift), multipliers)
        return ahead.minus(behind)

    steps = _steps(values, cases, is_transformed)
    if not is_transformed:
        return _Effect(name, difference(steps))
    no_slope = _Effect(
        name,
        None,
        f"{quote(name)} has no marginal effect, because its terms jump or have no slope at some "
        "rows. For the effects of a threshold or of intervals, make them a column of the frame.",
    )
    try:
        slope = difference(steps)
        wider = difference(2 * steps)
    except InputError:
        return no_slope
    size = np.abs(slope.gradients).max()
    is_smooth = np.abs(slope.gradients - wider.gradients).max() < _JUMP * size
    return _Effect(name, slope) if is_smooth else no_slope


def _term_of_other_units(name: str, metadata: CRFMetadata, cases: Cases) -> str | None:
    """Return a term that reads this column, and whose value depends on other units' rows."""
    starts = cases.starts if metadata.columns.kind == "chains" else None
    for design, variable in metadata.readers[name]:
        if depends_on_other_units(design, variable, cases.table, starts, cases.starts):
            return variable
    return None


def _effects(
    metadata: CRFMetadata, cases: Cases, probabilities: Probabilities
) -> Iterator[_Effect]:
    for name, readers in metadata.readers.items():
        if all(variable in design.terms.offsets for design, variable in readers):
            continue
        if name in cases.table.compounds:
            note = f"{quote(name)} holds features or vectors, which have no single marginal effect."
            yield _Effect(name, None, note)
        elif term := _term_of_other_units(name, metadata, cases):
            note = (
                f"{quote(name)} has no marginal effect, because the term {quote(term)} depends on "
                "other rows, which would move with it. Use center() or scale(), or make that term "
                "a column of the frame."
            )
            yield _Effect(name, None, note)
        elif (levels := _levels_of(name, metadata, cases.table)) is not None:
            yield from _contrasts(name, levels, cases, probabilities)
        else:
            yield _slope(name, metadata, cases, probabilities)


def average_effects(
    metadata: CRFMetadata, values: CRFValues, cases: Cases, covariance: Covariance
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of each column's effect on each label, and warnings to go with it."""
    kind = ChoiceProbabilities if metadata.columns.kind == "choices" else Probabilities
    probabilities = kind(metadata, values.weights, cases)
    effects = list(_effects(metadata, cases, probabilities))
    labels = naming.label_index(metadata)
    n_rows = cases.row_counts.sum()
    estimates = np.full((len(effects), len(labels)), np.nan)
    errors = estimates.copy()
    notes = list(probabilities.notes)
    for k, effect in enumerate(effects):
        if effect.totals is None:
            notes.append(effect.note)
            continue
        gradients = effect.totals.gradients[:, values.free]
        if not gradients.any():
            notes.append(
                f"{quote(effect.variable)} has no marginal effect, because the data do not "
                "determine its weights."
            )
            continue
        estimates[k] = effect.totals.values / n_rows
        errors[k] = covariance.std_errors(gradients / n_rows)
    table = {
        "variable": np.repeat(
            np.array([effect.variable for effect in effects], object), len(labels)
        ),
        **naming.state_columns(metadata, labels[np.tile(np.arange(len(labels)), len(effects))]),
        "estimate": estimates.ravel(),
    }
    return with_tests(pd.DataFrame(table), errors.ravel()), notes
