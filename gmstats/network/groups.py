"""The groups of variables that a user names, for bridge measures and for colours."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gmstats.inputs.containers import as_pandas
from gmstats.inputs.labels import positions_of
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, listing, warn

GroupsLike: TypeAlias = Mapping[Any, Any] | pd.Series | pd.Index | Sequence[Hashable] | Array


class Groups(NamedTuple):
    codes: Array  # each variable's position among the labels, or -1 if it has no group
    labels: list[Hashable]  # in the order of a legend


def read_groups(groups: GroupsLike, names: pd.Index) -> Groups:
    """Read variable to group, group to variables, or one group for each variable in order."""
    groups = by_name_or_position(groups, names)
    order: list[Hashable] = []
    if isinstance(getattr(groups, "dtype", None), pd.CategoricalDtype):
        order = list(pd.Categorical(groups).categories)
    if isinstance(groups, Mapping | pd.Series):
        groups = dict(groups.items())
        if all(map(pd.api.types.is_list_like, groups.values())):
            order = list(groups)
            groups = _group_of_each(groups)
    memberships = one_for_each(groups, names, "groups", "a group")
    if not all(map(pd.api.types.is_hashable, memberships)):
        raise InputError(
            "groups must map each variable to its group, or each group to a list of variables, "
            "and not mix the two."
        )
    present = pd.Series(memberships, dtype=object).dropna().unique().tolist()
    if order:
        labels = [label for label in order if label in present]
    elif all(isinstance(label, Real) for label in present):
        labels = sorted(present)
    else:
        labels = present
    code_of = {label: code for code, label in enumerate(labels)}
    return Groups(np.array([code_of.get(label, -1) for label in memberships]), labels)


def by_name_or_position(values: Any, names: pd.Index) -> Any:
    """Turn a column whose index merely counts its rows into an array, which is read in order."""
    values = as_pandas(values)
    is_counted = isinstance(values, pd.Series) and values.index.equals(pd.RangeIndex(len(names)))
    return values.array if is_counted and not values.index.isin(names).any() else values


def one_for_each(values: Any, names: pd.Index, argument: str, what: str) -> list[Any]:
    """Read a value for each variable, by name or in order. One that is left out gets None."""
    values = by_name_or_position(values, names)
    if isinstance(values, Mapping | pd.Series):
        by_name = dict(values.items())
        # Names beyond the variables are fine, unless one of them may be a misspelt variable.
        if any(name not in by_name for name in names):
            positions_of(by_name, names, f"variable in {argument}:")
        return [by_name.get(name) for name in names]
    if pd.api.types.is_list_like(values, allow_sets=False) and getattr(values, "ndim", 1) == 1:
        in_order = list(values)
        if len(in_order) == len(names):
            return in_order
    raise InputError(f"{argument} must give {what} for each of the {len(names):,} variables.")


def _group_of_each(groups: dict[Hashable, Iterable[Hashable]]) -> dict[Hashable, Hashable]:
    group_of: dict[Hashable, Hashable] = {}
    repeated = []
    for group, members in groups.items():
        for name in members:
            if group_of.get(name, group) != group:
                repeated.append(name)
            group_of[name] = group
    if repeated:
        warn(
            f"groups puts {listing(dict.fromkeys(repeated))} in several groups, and only the last "
            "of them counts. Name each variable once."
        )
    return group_of
