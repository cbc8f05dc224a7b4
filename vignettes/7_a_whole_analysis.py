# %% [markdown]
# # A whole analysis
#
# This is the analysis of a network paper, from the fit to the figures: the network, its
# centralities, their accuracy, and a comparison of two groups.
#
# Before the US election of 1996, 944 people placed themselves and both candidates on a scale from
# liberal to conservative, and said which party they lean to. How do those answers hang together,
# and do they hang together in the same way for people with and without a college degree?

# %%
import gmstats as gm

survey = gm.datasets.load("election_survey")
answers = survey.drop(columns=["vote", "education"])
topics = {
    "politics": ["self_placement", "party_id"],
    "candidates": ["clinton_placement", "dole_placement"],
    "background": ["age", "income", "tv_news"],
}
network = gm.fit_glasso(answers).select("ebic")
network.summary()

# %% [markdown]
# ## The network
#
# An edge is a partial correlation. The ring around a node is the share of its variance that the
# other nodes explain.

# %% The network, with each node's predictability
network.plot(groups=topics, rings=network.predictability())

# %% [markdown]
# Strength sums a node's absolute edge weights, and bridge strength only those that lead to another
# topic.

# %%
network.centrality(["strength", "bridge_strength"], groups=topics).round(2)

# %% [markdown]
# ## How accurate is it?
#
# The bootstrap repeats the whole recipe, the choice of lambda included. For a paper, use at least
# 1,000 resamples.

# %% The edge weights in resamples
boot = gm.bootstrap(network, 300, seed=1)
boot.plot()

# %% [markdown]
# One node may be called more central than another only where their cell is dark. As in R's bootnet,
# these tests have no correction for their number. `boot.differences("strength")` is the table.

# %% Which strengths differ
boot.plot("differences", what="strength")

# %% [markdown]
# Would the order of the nodes survive with fewer people? A CS coefficient should be above 0.25, and
# preferably above 0.5.

# %%
dropped = gm.bootstrap(network, 300, kind="case_drop", seed=1)
dropped.cs_coefficient(["strength", "bridge_strength", "betweenness"], groups=topics).round(2)

# %% [markdown]
# ## Which edges are surely there?
#
# The lasso shrinks every weight, and neither it nor its bootstrap tests an edge. `edge_tests` does,
# without a penalty. These pairs pass at a false discovery rate of 5%.

# %%
gm.edge_tests(answers, "fdr", alpha=0.05).round(3)

# %% [markdown]
# A stepwise search by BIC gives a network with unshrunk weights, as a check that the picture does
# not hinge on the lasso.

# %%
gm.fit_glasso(answers).select("bic", stepwise=True).edges().round(2)

# %% [markdown]
# ## Two groups
#
# Fit each group by the same calls. The panels share their layout and their scale of line widths.

# %% The networks of the two groups
has_degree = survey["education"] >= 5
degree = gm.fit_glasso(answers[has_degree]).select("ebic")
no_degree = gm.fit_glasso(answers[~has_degree]).select("ebic")
figure = gm.plot_networks({"college degree": degree, "no degree": no_degree}, groups=topics)

# %% [markdown]
# Two samples always give two pictures. The permutation test asks whether these differ by more than
# two random groups of the same people would.

# %%
comparison = gm.compare(degree, no_degree, n_permutations=500, seed=1)
comparison.summary()

# %% The largest difference of an edge, among its permutations
comparison.plot("structure")

# %%
comparison.centrality("strength").round(3)

# %% [markdown]
# ## What to report
#
# The groups differ in structure (p = 0.008), but not detectably in global strength (p = 0.72). One
# edge survives Holm's correction: people's own placement is tied more closely to their party among
# those with a degree (0.65 against 0.44). No node's strength differs after correction.
#
# Report the sample sizes, the recipe (here the graphical lasso of Pearson correlations, chosen by
# EBIC with gamma 0.5), the numbers of resamples and permutations, and the seeds. `boot.save(file)`
# and `comparison.save(file)` keep the results without the data, and `gm.load` opens them.
