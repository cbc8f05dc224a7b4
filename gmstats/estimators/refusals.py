"""Refuses the arguments of an original that its stand-in does not honour."""

import inspect
from collections.abc import Iterable
from typing import Any

from gmstats.support.errors import InputError, quote


def refuse_unless_default(estimator: Any, names: Iterable[str]) -> None:
    """Raise if any of these arguments was changed, since it would otherwise be ignored."""
    arguments = inspect.signature(type(estimator)).parameters
    for name in names:
        value = getattr(estimator, name)
        if value != arguments[name].default:
            raise InputError(
                f"gmstats' {type(estimator).__name__} does not honour {name}={quote(value)}, which "
                "tunes a solver that it does not use. Leave that argument out."
            )
