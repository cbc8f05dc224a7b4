"""The functions and values that a formula may use, in a form that pickles and copies."""

import re
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any


class Context(dict[str, Any]):
    """Python can neither pickle nor copy a module, so one is saved by its name."""

    @classmethod
    def for_formulas(cls, names: Mapping[str, Any], texts: list[str]) -> "Context":
        """Keep only what the formulas mention, since `names` may be a whole namespace."""
        if not names:
            return cls()
        mentioned = set(re.findall(r"\w+", " ".join(texts)))
        return cls({name: value for name, value in names.items() if name in mentioned})

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {
            name: value.__name__ for name, value in self.items() if isinstance(value, ModuleType)
        }
        others = {name: value for name, value in self.items() if name not in modules}
        return _rebuild, (modules, others)


def _rebuild(modules: dict[str, str], others: dict[str, Any]) -> Context:
    return Context({name: import_module(module) for name, module in modules.items()} | others)
