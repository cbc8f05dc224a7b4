"""The base of every result."""

import copy
from typing import Any, Self


class Immutable:
    """An object that users cannot change. The package fills it through `_set`."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed, so {name} cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A {type(self).__name__} cannot be changed, so {name} must stay.")

    def _set(self, **fields: Any) -> Self:
        self.__dict__.update(fields)
        return self

    def _with(self, **fields: Any) -> Self:
        """Return a copy in which these fields differ."""
        return copy.copy(self)._set(**fields)
