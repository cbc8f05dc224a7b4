"""The order of an ordinal column's text levels: how it is shown, and when it is in doubt."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

from gmstats.inputs.numeric import tidy_text
from gmstats.support.errors import listing

Levels: TypeAlias = Mapping[Hashable, tuple[Any, ...]]  # for each column, from the lowest up

# Labels such as "2 often", "grade B" and "stage III" were made to sort.
_NUMBER = re.compile(r"\d+(\.\d+)?")
_ENUMERATOR = re.compile(r"([a-z]|[ivx]+)[.):]?")
_MOST_ORDERS_SHOWN = 6


def level_facts(levels: Levels) -> list[tuple[str, str]]:
    """Return a line of the summary for each distinct order of levels."""
    columns: dict[tuple[Any, ...], list[Hashable]] = {}
    for name, order in levels.items():
        columns.setdefault(order, []).append(name)
    lines = [f"{describe_order(order)} ({listing(names)})" for order, names in columns.items()]
    if len(lines) > _MOST_ORDERS_SHOWN:
        n_hidden = len(lines) - _MOST_ORDERS_SHOWN + 1
        lines[-n_hidden:] = [f"and {n_hidden:,} other orders"]
    return [("Levels", line) for line in lines]


def level_notes(levels: Levels, correlation: str) -> list[str]:
    """Warn of levels that are scored as numbers, or whose order may be an accident."""
    notes = []
    if levels and correlation == "pearson":
        notes.append(
            f"The ordered levels of {listing(levels)} are scored 0, 1, 2, ... "
            "For ordinal items consider correlation='polychoric'."
        )
    suspects = [name for name, order in levels.items() if _is_merely_alphabetical(order)]
    if suspects:
        notes.append(
            f"The levels of {listing(suspects)} are in alphabetical order "
            f"({describe_order(levels[suspects[0]])}), which is the order that readers of files "
            "give by default. If it is not the true one, set that with "
            "column.cat.reorder_categories([...])."
        )
    return notes


def describe_order(levels: tuple[Any, ...], most: int = 12) -> str:
    """Return the levels as text, from the lowest up."""
    shown = [str(level) for level in levels]
    if len(shown) > most:
        shown = [*shown[: most - 2], "...", shown[-1]]
    return " < ".join(shown)


def _is_merely_alphabetical(levels: tuple[Any, ...]) -> bool:
    """Tell whether words are sorted, though nothing in them says that this is their order."""
    if len(levels) < 2 or not all(isinstance(level, str) for level in levels):
        return False
    tidy = [tidy_text(level) for level in levels]
    if list(levels) != sorted(levels) and tidy != sorted(tidy):
        return False
    numbers = [match for level in tidy if (match := _NUMBER.search(level))]
    if len(numbers) == len(levels):
        leading = [float(number[0]) for number in numbers]
        return leading != sorted(leading)  # as text, "10-19" comes before "5-9"
    words = [level.split() for level in tidy]
    first_to_differ = next((group for group in zip(*words) if len(set(group)) > 1), tidy)
    return not all(_ENUMERATOR.fullmatch(word) for word in first_to_differ)
