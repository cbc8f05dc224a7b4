# %% [markdown]
# # Getting started
#
# Thirteen chemical measurements of 178 wines are nearly all correlated. Which pairs stay related
# once the other eleven are held fixed? Those pairs are the edges of a Gaussian network.

# %%
import gmstats as gm

wine = gm.datasets.load("wine").drop(columns="class")
path = gm.fit_glasso(wine)
path.summary()

# %% [markdown]
# The fit is a *path*: one network for each strength of the penalty, lambda, from the empty network
# down to a nearly full one. Each line below is an edge, and the top axis counts them.

# %% Partial correlations along the path
path.plot()

# %% [markdown]
# ## Choose one network
#
# `select` takes the best by the extended BIC. To fit at a lambda of your own, pass a number:
# `gm.fit_glasso(wine, 0.2)`.

# %%
network = path.select("ebic")
network.summary()

# %% [markdown]
# Blue edges are positive and orange ones negative; width shows strength. The layout is the same on
# every call. `plot` returns matplotlib axes, so `.figure.savefig("network.pdf")` gives a file for a
# journal.

# %% The network chosen by EBIC
network.plot()

# %% [markdown]
# ## Read it
#
# `centrality` says which measurements are tied most strongly to the rest, `communities` which
# belong together, and `predictability` how much of each one's variance the others explain.

# %%
communities = network.communities()
explained = network.predictability()
table = network.centrality(["strength", "bridge_strength"], groups=communities)
table.join(communities).join(explained).nlargest(5, "strength").round(2)

# %% [markdown]
# All of that fits in one picture: a colour for each community, and a ring for the share explained.
# [Measures](../docs/networks.md) and [figures](../docs/figures.md) have the definitions and options.

# %% Communities as colours, and predictability as rings
network.plot(groups=communities.map("community {}".format), rings=explained, minimum=0.05)

# %% [markdown]
# ## Use it
#
# Results are pandas objects under your own names and in your own units. The model can predict each
# measurement from the rest, or draw wines that meet a condition.

# %%
network.predict(wine).iloc[:3, :5].round(2)

# %%
network.sample(3, given={"alcohol": 14.5}, seed=1).iloc[:, :5].round(2)

# %% [markdown]
# `network.save("wine.gm")` writes it to one file, which `gm.load` opens.
#
# ## What was solved
#
# With S the correlation matrix, each network's precision matrix T minimises
# `-log det T + tr(S T) + lambda * sum |T_ij|` over the pairs. `optimality` is a certificate: the
# objective lies above its true minimum by at most that much for each variable.
#
# Next: [Gaussian networks](2_gaussian_networks.md) for questionnaires,
# [Ising networks](3_ising_networks.md) for binary data, and [CRFs](4_crfs.md) for prediction.
