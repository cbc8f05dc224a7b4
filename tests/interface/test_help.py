"""Every public name has help that passes numpydoc's validation."""

import inspect

import pytest
from numpydoc.validate import validate

import gmstats as gm
from gmstats import estimators

# We do not ask for an extended summary or a See Also, and a summary follows its opening quotes.
NOT_ASKED = {"ES01", "SA01", "GL01"}
# An attribute or an exception needs only a description.
NOT_ASKED_OF_ATTRIBUTES = NOT_ASKED | {"EX01", "RT01", "SS05"}


def public_names(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value)
            continue
        is_exception = inspect.isclass(value) and issubclass(value, Exception)
        yield f"{module.__name__}.{name}", is_exception
        if not inspect.isclass(value) or is_exception:
            continue
        for member in dir(value):
            found = inspect.getattr_static(value, member)
            function = found.fget if isinstance(found, property) else found
            is_ours = str(getattr(function, "__module__", "")).startswith("gmstats")
            if is_ours and inspect.isfunction(function) and not member.startswith("_"):
                yield f"{module.__name__}.{name}.{member}", isinstance(found, property)


NAMES = dict([*public_names(gm), *public_names(estimators)])


@pytest.mark.parametrize("name", NAMES)
def test_help_is_complete(name):
    not_asked = NOT_ASKED_OF_ATTRIBUTES if NAMES[name] else NOT_ASKED
    assert [error for error in validate(name)["errors"] if error[0] not in not_asked] == []
