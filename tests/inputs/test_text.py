import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmstats.inputs.numeric import factorize

TEXTS = st.text("aA \0\u00e9\U0001f600", max_size=3)


def assert_numbered(cells, dtype):
    codes, values = factorize(pd.Series(cells, dtype=dtype))
    expected = list(dict.fromkeys(cell for cell in cells if cell is not None))
    assert values.tolist() == expected
    assert codes.tolist() == [-1 if cell is None else expected.index(cell) for cell in cells]


@pytest.mark.parametrize("dtype", [object, "string[python]"])
@given(cells=st.lists(st.none() | TEXTS, max_size=200))
def test_texts_are_numbered_as_they_first_appear(dtype, cells):
    assert_numbered(cells, dtype)


def test_equal_texts_need_not_be_one_object():
    cells = [f"word {k % 700}" for k in range(2000)]
    assert_numbered([*cells, np.str_("word 3")], object)


def test_numbers_among_texts_are_values_too():
    assert_numbered(["1", 1, None, 2.5, "1", 1], object)
