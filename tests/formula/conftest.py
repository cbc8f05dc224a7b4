import numpy as np
import pandas as pd
import pytest

from gmstats.formula import parsing
from gmstats.formula.design import Design, required_columns
from gmstats.formula.table import Table
from gmstats.inputs.frames import as_frame


class Learned:
    """A design learned from a frame, with its columns as a DataFrame."""

    def __init__(self, text, data, starts=None, context=None, **options):
        frame = as_frame(data)
        columns = parsing.columns_of(frame)
        terms = parsing.parse(text, columns)
        needed = required_columns(terms, columns)
        table = Table.read(frame, needed)
        self.design, features = Design.learn(terms, needed, context or {}, table, starts, **options)
        self.columns = pd.DataFrame(features.toarray(), columns=self.design.names)

    def apply(self, data, starts=None):
        table = Table.read(as_frame(data), self.design.columns)
        return self.design.apply(table, starts).toarray()


@pytest.fixture
def learn():
    return Learned


@pytest.fixture
def rows():
    random = np.random.default_rng(0)
    n = 240
    frame = pd.DataFrame(
        {
            "x": random.normal(size=n),
            "z": random.uniform(1, 3, n),
            "k": random.integers(0, 5, n),
            "u": random.random(n) < 0.5,
            "v": random.random(n) < 0.5,
            "f": random.choice(["drug", "placebo", "none"], n),
            "g": random.choice(["Oak", "elm"], n),
            "s": np.arange(n) // 4,
        }
    )
    return frame.assign(y=np.where(frame["x"] + random.logistic(size=n) > 0, "a", "b"))
