"""Checks that two models can be compared: the same family, variables and recipe."""

import math

import numpy as np
from scipy import sparse

from gmstats.inputs.penalty import Penalty
from gmstats.network.model import Network
from gmstats.network.problem import NetworkProblem
from gmstats.network.refit import recipe_of
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, quote

_ROUNDING = 1e-12  # Settings that are relatively closer than this are the same.


def match_variables(a: Network, b: Network) -> Array:
    """Return the position in b of each variable of a, or refuse models that differ in them."""
    if type(a) is not type(b):
        raise InputError(
            f"The models are of different families: a is of class {type(a).__name__}, and b of "
            f"class {type(b).__name__}. Fit both groups by the same call."
        )
    a_names = a._metadata.names
    b_names = b._metadata.names
    unshared = {"a": a_names[~a_names.isin(b_names)], "b": b_names[~b_names.isin(a_names)]}
    phrases = [
        f"only {side} has {listing(names)}" for side, names in unshared.items() if len(names)
    ]
    if phrases:
        raise InputError(
            f"The models have different variables: {', and '.join(phrases)}. Fit both groups on "
            "the same columns."
        )
    return b_names.get_indexer(a_names)


def require_same_recipe(
    a: Network, b: Network, a_problem: NetworkProblem, b_problem: NetworkProblem, columns: Array
) -> None:
    """Refuse models that were not reached by the same steps, and name each difference."""
    a_steps = recipe_of(a).settings()
    b_steps = recipe_of(b).settings()
    if a_steps["selection"] != b_steps["selection"]:
        # The other settings then belong to different rules, and would only hide this difference.
        a_steps = {"selection": a_steps["selection"]}
        b_steps = {"selection": b_steps["selection"]}
    differences = [
        *_differences(a_problem.settings(), b_problem.settings()),
        *_penalty_differences(a_problem.penalty, b_problem.penalty, columns),
        *_differences(a_steps, b_steps),
    ]
    if differences:
        raise InputError(
            f"The models were fitted by different recipes: {'; '.join(differences)}. The test "
            "repeats one recipe on every permutation, so fit and select both groups by the same "
            "calls."
        )


def _differences(a: dict[str, object], b: dict[str, object]) -> list[str]:
    return [
        f"{name} is {quote(a.get(name))} in a and {quote(b.get(name))} in b"
        for name in a | b
        if not _is_same(a.get(name), b.get(name))
    ]


def _is_same(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_ROUNDING)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_is_same, first, second))
    return bool(first == second)


def _penalty_differences(a: Penalty, b: Penalty, columns: Array) -> list[str]:
    matrices = {
        "penalty_weights": (a.weights, b.weights),
        "graph": (a.allowed, b.allowed),
        "forbid": (a.forbidden, b.forbidden),
    }
    return [
        f"{name} is not the same in a and b"
        for name, (of_a, of_b) in matrices.items()
        if not _is_same_matrix(of_a, of_b, columns)
    ]


def _is_same_matrix(
    a: Array | sparse.csr_array | None, b: Array | sparse.csr_array | None, columns: Array
) -> bool:
    if a is None or b is None:
        return a is b
    aligned = b[columns][:, columns]
    if isinstance(a, np.ndarray):
        return np.allclose(a, aligned, rtol=_ROUNDING, atol=0)
    return not (a != aligned).nnz
