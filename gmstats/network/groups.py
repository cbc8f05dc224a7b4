"""The groups of variables that a user names, for bridge measures and for colours."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gmstats.inputs.frames import positions_of
from gmstats.support.arrays import Array
from gmstats.support.errors import InputError, quote

GroupsLike: TypeAlias = Mapping[Any, Any] | pd.Series | pd.Index | Sequence[Hashable] | Array


class Groups(NamedTuple):
    codes: Array  # each variable's position among the labels, or -1 if it has no group
    labels: list[Hashable]  # in the order in which the variables first show them


def read_groups(groups: GroupsLike, names: pd.Index) -> Groups:
    """Read variable to group, group to variables, or one group for each variable in order."""
    if isinstance(groups, Mapping | pd.Series):
        group_of = _group_of_each(dict(groups.items()))
        # Names beyond the variables are fine, unless one of them may be a misspelt variable.
        if any(name not in group_of for name in names):
            positions_of(group_of, names, "variable in groups:")
        memberships = [group_of.get(name) for name in names]
    elif pd.api.types.is_list_like(groups, allow_sets=False) and getattr(groups, "ndim", 1) == 1:
        memberships = list(groups)
    else:
        memberships = []
    if len(memberships) != len(names) or not all(map(pd.api.types.is_hashable, memberships)):
        raise InputError(f"groups must give a group for each of the {len(names)} variables.")
    codes, labels = pd.factorize(pd.Series(memberships, dtype=object))
    return Groups(codes.astype(np.int64), list(labels))


def _group_of_each(groups: dict[Any, Any]) -> dict[Hashable, Hashable]:
    if not all(map(pd.api.types.is_list_like, groups.values())):
        return groups
    group_of: dict[Hashable, Hashable] = {}
    members: Iterable[Hashable]
    for group, members in groups.items():
        for name in members:
            if group_of.setdefault(name, group) != group:
                raise InputError(
                    f"groups puts {quote(name)} in both {quote(group_of[name])} and "
                    f"{quote(group)}. A variable can be in only one group."
                )
    return group_of
