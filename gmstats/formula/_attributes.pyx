"""Reads dicts and lists of features as python-crfsuite reads them into attributes."""

from collections.abc import Mapping

import numpy as np

from libc.math cimport fabs

from gmstats.inputs import numeric

cdef double LARGEST = numeric.LARGEST


cdef inline str as_text(key):
    if type(key) is str:
        return <str>key
    if isinstance(key, str):
        return str.__str__(key)
    if isinstance(key, bytes):
        return (<bytes>key).decode("utf-8", "surrogateescape")
    raise TypeError(f"the name of a feature must be text, not {key!r:.40}")


cdef int flatten(item, str prefix, list names, list values) except -1:
    """Append the name and the value of each attribute of one item.

    In a dict, a text value joins its key as "key:value" and counts 1, a number or a boolean is the
    value, and a dict, list or set is read again under "key:". None is absent. Any other item
    lists names.
    """
    cdef str name
    if not (isinstance(item, dict) or (type(item) is not list and isinstance(item, Mapping))):
        for key in item:
            names.append(prefix + as_text(key) if prefix else as_text(key))
            values.append(1.0)
        return 0
    for key, value in (<dict>item if type(item) is dict else dict(item)).items():
        name = prefix + as_text(key) if prefix else as_text(key)
        if isinstance(value, (str, bytes)):
            names.append(f"{name}:{as_text(value)}")
            values.append(1.0)
        elif isinstance(value, (bool, float, int)):
            names.append(name)
            values.append(as_number(name, value))
        elif isinstance(value, (dict, list, set)) or is_array_of_text(value):
            if len(prefix) > 1000:  # A dict that holds itself would overflow the stack.
                raise ValueError(f"the feature {name!r:.40} is nested too deeply")
            flatten(value, name + ":", names, values)
        elif value is not None:
            names.append(name)
            values.append(as_number(name, value))
    return 0


cdef bint is_array_of_text(value) except -1:
    """Arrow hands over a list of text as an array."""
    return isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "OU"


cdef double as_number(str name, value) except? -1:
    cdef double number
    try:
        number = value
    except TypeError:
        raise TypeError(
            f"the feature {name!r:.40} must be a number or text, not {value!r:.40}"
        ) from None
    if not fabs(number) <= LARGEST:
        raise ValueError(f"the feature {name!r:.40} is {value}, which is missing or too large")
    return number


def read(items, dict vocabulary):
    """Return the row starts, columns and values of a sparse matrix with a row for each item.

    `vocabulary` maps each attribute to its column, and gains those that it lacks.
    """
    cdef list starts = [0], columns = [], names = [], values = []
    for item in items:
        flatten(item, "", names, values)
        for name in names:
            columns.append(vocabulary.setdefault(name, len(vocabulary)))
        names.clear()
        starts.append(len(columns))
    return np.array(starts, np.int64), np.array(columns, np.int64), np.array(values, float)
