# %% [markdown]
# # Ising networks
#
# The US House of Representatives voted yes or no on 16 questions in 1984. An Ising network says
# which votes go together once all the others are known. The data need no recoding.

# %%
import pandas as pd

import gmstats as gm

votes = gm.datasets.load("house_votes").drop(columns="party")
network = gm.fit_ising(votes).select("ebic")
network.summary()

# %% The network of votes
network.plot()

# %% [markdown]
# Nearly half of the members missed a vote, and were dropped. `missing="impute"` keeps them; see
# [Missing cells](../docs/missing.md).

# %%
imputed = gm.fit_ising(votes, missing="impute", seed=1).select("ebic")
imputed.edges().head(3).round(2)

# %% [markdown]
# ## Three methods
#
# The default maximises the pseudo-likelihood, the product of each vote's probability given the
# rest. `"nodewise"` runs those regressions apart and then merges them. `"exact"` maximises the
# likelihood itself, which is affordable while the graph is narrow. With 16 nodes every graph is, so
# all three can be scored by their exact likelihood on held-out members.

# %%
complete = votes.dropna()
train, test = complete.iloc[::2], complete.iloc[1::2]
scores = {}
for method in ["pseudo", "nodewise", "exact"]:
    model = gm.fit_ising(train, 0.02, method=method)
    scores[method] = {"edges": len(model.edges()), "held_out": model.log_likelihood(test)}
pd.DataFrame.from_dict(scores, orient="index").round(1)

# %% [markdown]
# `fit_elasso` is the estimate of R's IsingFit: nodewise, with each node's own lambda.

# %% Couplings estimated by eLasso
gm.fit_elasso(complete).plot("heatmap")

# %% [markdown]
# ## Asking the model questions
#
# How does a vote for aid to El Salvador change the chance of a yes elsewhere? The answers are
# exact, not simulated.

# %%
exact = gm.fit_ising(complete, 0.02, method="exact")
chances = {vote: exact.marginals(given={"el_salvador_aid": vote}) for vote in ["n", "y"]}
pd.DataFrame(chances).iloc[5:10].round(2)

# %% [markdown]
# Samples and predictions come in the data's own levels.

# %%
exact.sample(3, given={"immigration": "y"}, seed=1).iloc[:, 8:11]

# %%
print(f"{(exact.predict(complete) == complete).mean(axis=None):.0%} of votes predicted")

# %% [markdown]
# ## Theory
#
# With yes as 1 and no as 0, `log P(x) = sum h_s x_s + sum J_st x_s x_t - log Z`. A coupling J is the
# log odds ratio of two votes given the rest; `to_spins()` converts to the physicists' -1 and +1.
# Computing Z takes time exponential in the graph's treewidth. Past width 20 exact questions are
# refused, and `sample` turns to a Gibbs sampler. See [Methods](../docs/ising.md).
