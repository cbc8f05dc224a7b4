import numpy as np
import pandas as pd
import pytest


def make_panel(seed, n_units=150, length=4):
    """Units `s` with predictors x, z and f; a sticky label y, a binary one b, and a choice."""
    random = np.random.default_rng(seed)
    n = n_units * length
    data = pd.DataFrame(
        {
            "s": np.arange(n) // length,
            "t": np.arange(n) % length,
            "x": random.normal(size=n),
            "z": random.normal(size=n),
            "f": random.choice(list("uvw"), n),
        }
    )
    scores = np.outer(data["x"], [0, 0.5, -0.5]) + random.gumbel(size=(n, 3))
    scores[data["t"] == 0, 0] += 0.7
    codes = np.zeros(n, int)
    for row in range(n):
        if row % length:
            scores[row, codes[row - 1]] += 0.8
        codes[row] = scores[row].argmax()
    data["y"] = np.array(list("abc"))[codes]
    data["b"] = np.where(data["z"] + (codes == 1) + random.logistic(size=n) > 0, "p", "q")
    utility = data["x"] - 0.5 * (data["f"] == "v") + random.gumbel(size=n)
    data["pick"] = utility == utility.groupby(data["s"]).transform("max")
    return data


@pytest.fixture
def panel():
    return make_panel
