# %% [markdown]
# # Gaussian networks
#
# In 1996, 944 Americans placed themselves and the two candidates on a seven-point scale from
# liberal to conservative, and gave their party, education, income and days of TV news. The bundled
# answers are complete, so we blank 3% of them to show how gaps are handled.

# %%
import numpy as np

import gmstats as gm

survey = gm.datasets.load("election_survey").drop(columns="vote")
items = survey.drop(columns="age")
survey[items.columns] = items.mask(np.random.default_rng(0).random(items.shape) < 0.03)
survey.head(3)

# %% [markdown]
# ## Ordinal items, missing cells and covariates
#
# Polychoric correlations treat each answer as a coarse reading of a normal variable. By default a
# row with any gap is dropped; `"pairwise"` uses every row that has both items of a pair. `adjust`
# takes the difference between older and younger voters out of all the items, without making age a
# node.

# %%
path = gm.fit_glasso(survey, correlation="polychoric", missing="pairwise", adjust="I(age > 50)")
network = path.select("ebic")
network.summary()

# %% The network, with nodes coloured by group
groups = {
    "politics": ["self_placement", "clinton_placement", "dole_placement", "party_id"],
    "background": ["education", "income", "tv_news"],
}
network.plot(groups=groups)

# %% [markdown]
# ## Other ways to choose
#
# Cross-validation aims at prediction and keeps many edges; its one-standard-error rule keeps fewer.
# StARS keeps the edges that recur across subsamples. A `seed` makes either repeatable.

# %% Cross-validated loss along the path
by_cv = path.select("cv", one_se=True, seed=1)
print(by_cv, path.select("stars", seed=1), sep="\n")
by_cv.selection.plot()

# %% [markdown]
# ## How stable is it?
#
# The bootstrap repeats everything on each resample: correlations, grid and choice of lambda. Use
# the default of 1,000 resamples for a paper.

# %%
resampled = gm.bootstrap(network, 60, seed=1)
resampled.edges().head(6).round(2)

# %% Edge weights and their bootstrap quantiles
resampled.plot()

# %% [markdown]
# The band shows how much a shrunken estimate varies. It is not a test of whether an edge is zero.
#
# ## Centrality

# %%
network.centrality().round(2)

# %% [markdown]
# Before ranking nodes, check that the ranking survives the loss of cases. A CS coefficient under
# 0.25 says that it does not.

# %% Correlation of centralities with the full sample as cases are dropped
dropped = gm.bootstrap(network, 60, kind="case_drop", seed=1)
print(dropped.cs_coefficient().round(2).to_string())
dropped.plot()

# %% [markdown]
# ## Theory
#
# An edge's weight is the partial correlation `-T_ij / sqrt(T_ii T_jj)` of the latent normals.
# [Gaussian networks](../docs/gaussian.md) gives the estimators and the solvers.
