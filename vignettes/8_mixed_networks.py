# %% [markdown]
# # Mixed networks, and missing cells
#
# Kristen Gorman measured 344 penguins at Palmer Station, Antarctica. The table has numbers (body
# measurements, and two isotopes in the blood that reflect diet), categories, and gaps.

# %%
import pandas as pd

import gmstats as gm

penguins = gm.datasets.load("penguins")
penguins.isna().sum()[lambda gaps: gaps > 0]

# %% [markdown]
# `fit_mixed` takes the table as it is. By default an incomplete row is dropped, with a warning;
# `missing="impute"` keeps it. Check in the summary that each column was read as you meant. A
# category coded 1, 2, 3 would need `categorical=`.

# %%
path = gm.fit_mixed(penguins, missing="impute", seed=1)
network = path.select("ebic")
network.summary()

# %% [markdown]
# Species explains most of what the measurements have in common. An edge to a variable of three
# levels has a size but no sign, and is drawn grey. The rings show how well the rest predict each
# variable.

# %% The network of the penguins
network.plot(rings=network.predictability(), minimum=0.1)

# %% [markdown]
# ## Inside an edge
#
# An edge is a block of interactions, one for each pair of levels. No level is a reference, so read
# the differences. Given everything else, each further millimetre of bill multiplies the odds of
# Chinstrap against Adelie by the exponential of the difference between their entries.

# %%
network.interaction("species", "bill_length").round(2)

# %%
network.interaction("species", "island").round(2)

# %% [markdown]
# ## Asking the model questions
#
# Some birds could not be sexed from their blood. The network gives the chances from the rest of
# each row, where that is complete.

# %%
unsexed = penguins[penguins["sex"].isna()]
network.predict_proba(unsexed)["sex"].dropna().round(2)

# %% [markdown]
# Samples can hold any variables fixed. Here are model birds of each species beside the real ones. The
# match is not exact, since the fit is penalised and is to the conditionals, not the means.

# %%
drawn = pd.concat(
    network.sample(2000, {"species": name}, seed=1) for name in network.levels["species"]
)
means = {"model": drawn, "data": penguins}
pd.DataFrame(
    {name: rows.groupby("species")["body_mass"].mean() for name, rows in means.items()}
).round(-1)

# %% [markdown]
# ## What imputation gains
#
# Few cells are missing here, so remove a tenth of them. About a third of the rows stay complete. The
# fit that imputes stays much nearer to the fit to the whole table.

# %%
import numpy as np

gappy = penguins.mask(np.random.default_rng(1).random(penguins.shape) < 0.1)
fits = {
    "whole table": path.at(0.1),
    "impute": gm.fit_mixed(gappy, 0.1, missing="impute", seed=1),
    "drop": gm.fit_mixed(gappy, 0.1),
}
weights = {
    name: fit.edges().set_index(["source", "target"])["weight"] for name, fit in fits.items()
}
weights = pd.DataFrame(weights).fillna(0)
weights.sub(weights["whole table"], axis=0).pow(2).sum().pow(0.5).round(2)

# %% [markdown]
# `fit_glasso`, `fit_ising` and `fit_elasso` take `missing="impute"` too. Every fold and resample
# imputes afresh, so the bootstrap reflects the gaps.
#
# ## Theory
#
# Each category is a multinomial regression on the other variables, and each number a linear one.
# The regressions share their coefficients, and a group penalty sets a pair's whole block to zero.
# See [Mixed networks](../docs/mixed.md) and [Missing cells](../docs/missing.md).
