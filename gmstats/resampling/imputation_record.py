"""What a model remembers of the imputation of its data."""

from typing import Any, NamedTuple

from gmstats.core.checks import expect
from gmstats.support.arrays import Array


class Imputed(NamedTuple):
    """How much was imputed. Rows and cells are counted with their frequencies."""

    n_cells: float
    n_incomplete: float
    n_rows: float
    n_imputations: int
    n_effective: float  # the n of the information criteria


def n_for_criteria(imputed: Imputed | None, counts: Array) -> float:
    """Return the n of the information criteria: that of the rows, less what was imputed."""
    return imputed.n_effective if imputed else float(counts.sum())


def imputation_facts(imputed: Imputed | None, n_variables: int) -> list[tuple[str, str]]:
    """Return the summary's lines on the imputation, if there was one."""
    if imputed is None:
        return []
    share = imputed.n_cells / (imputed.n_rows * n_variables)
    cells = f"{imputed.n_cells:,.0f} of the cells ({share:.1%})"
    rows = f"{imputed.n_incomplete:,.0f} of {imputed.n_rows:,.0f} rows"
    return [
        ("Imputed", f"{cells}, in {rows}; n_imputations {imputed.n_imputations}"),
        ("Criteria use", f"n = {imputed.n_effective:,.1f}, the mean that a pair of variables has"),
        ("Certificate", "of the last fit, to the completed rows; not of the imputation"),
    ]


def imputation_state(imputed: Imputed | None) -> dict[str, Any] | None:
    """Return what is saved of the record."""
    return None if imputed is None else imputed._asdict()


def restore_imputed(state: dict[str, Any] | None) -> Imputed | None:
    """Check a saved record, and rebuild it."""
    if state is None:
        return None
    imputed = Imputed(**state)
    expect(all(0 < float(count) < 1e250 for count in imputed), "the record of the imputation")
    expect(not any(isinstance(count, str) for count in imputed), "the record of the imputation")
    return imputed
