"""What goes wrong, and the wording that messages share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from typing import Any

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_LONGEST_QUOTE = 60


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """There is a result, but something about the data or the choice of model needs a look."""


class ConvergenceWarning(UserWarning):
    """A solver or a sampler stopped short of its tolerance."""


class OutOfReach(InputError):
    """One lambda has no solution, or is past a limit. A path keeps what came before it."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's line. Problems and solvers collect notes instead."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def quote(value: Any) -> str:
    """Show a value as Python would, cut short if it is long."""
    text = repr(value.item() if hasattr(value, "item") and not hasattr(value, "index") else value)
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def listing(values: Iterable[Any], most: int = 5) -> str:
    """Quote the first few values, with commas between them."""
    shown = [quote(value) for value in islice(values, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def plural(count: float, noun: str) -> str:
    """Write a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, name: Any, known: Iterable[Any]) -> InputError:
    """Return the error for a name that is not among the known ones, with the nearest that is."""
    by_text = {str(option).casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name)[:200].casefold(), by_text, n=1)
    if nearest:
        hint = f"Did you mean {quote(by_text[nearest[0]])}?"
    else:
        hint = f"Choose from {listing(by_text.values(), 8)}."
    return InputError(f"Unknown {what} {quote(name)}. {hint}")
