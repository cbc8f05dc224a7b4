# %% [markdown]
# # Coming from R, scikit-learn and CRFsuite
#
# | You know | In gmstats |
# | --- | --- |
# | `glasso(S, rho)`, `glassoFast`, `QUIC` | `fit_glasso(cov=S, lambdas=rho, penalize_diagonal=True, standardize=False)` |
# | `EBICglasso(cor(x), n)` | `fit_glasso(x).select()` |
# | `cor_auto(x)` | `correlation="polychoric", missing="pairwise"` |
# | `huge.npn(x)` | `correlation="nonparanormal"` |
# | `huge.select(huge(x, method="glasso"), "stars")` | `fit_glasso(x, penalize_diagonal=True).select("stars")` |
# | `bootnet(net)`, `corStability` | `bootstrap(net)`, `bootstrap(net, kind="case_drop").cs_coefficient()` |
# | `ggmModSelect(cor(x), n)` | `fit_glasso(x).select("bic", refit=True, stepwise=True)` |
# | `EBICglasso(cor(x), n, refit=TRUE)` | `fit_glasso(x).select().refit()` |
# | `estimateNetwork(x, "pcor", threshold="fdr")` | `edge_tests(x, "fdr", alpha=0.05)` |
# | `boot$bootTable` | `boot.samples()` |
# | `differenceTest(boot, "a", "b", "strength")` | `boot.differences("strength")`: every pair, as first less second, where bootnet takes second less first |
# | `plot(boot, "edge", plot="difference")` | `boot.plot("differences", what="edges")` |
# | `NCT(x, y, test.edges=TRUE)` | `compare(fit_glasso(x).select(), fit_glasso(y).select())`. Our default correction is Holm's, and NCT's none. |
# | `centrality_auto(g)` | `net.centrality()`. Our closeness is p - 1 times qgraph's. |
# | `centralityPlot(list(men = a, women = b))` | `plot_networks({"men": a, "women": b}, "centrality")` |
# | `bridge(g, communities)` | `net.centrality(["bridge_strength", "bridge_betweenness"], groups=...)` |
# | `cluster_louvain(g)` on absolute weights | `net.communities()` |
# | `predict(mgm_fit, x)$errors` (R2, nCC) | `net.predictability()` |
# | `qgraph(g, layout="spring", groups, pie, color, maximum)` | `net.plot(groups=, rings=, colors=, maximum=)` |
# | `averageLayout(a, b)` | `layout(a, b)`, or `plot_networks({"men": a, "women": b})` for the whole figure |
# | `IsingFit(x)` | `fit_elasso(x)`; its `$thresholds` are `nodewise_thresholds` |
# | `glmnet(..., "binomial", standardize=FALSE)` at each node | `fit_ising(x, method="nodewise")` |
# | `mgm(x, type, level, lambdaSel="EBIC")` | `fit_mixed(x).select()`; one joint fit, where mgm regresses each node |
# | `multinom(y ~ a + b)` | `fit_crf("y ~ a + b", data)` |
# | `y ~ factor(a) + ns(b, 3) + I(c^2)` | The same, as text |
# | `vcovCL(fit, ~g)`, `anova(a, b)`, `avg_slopes(fit)` | `model.vcov(cluster="g")`, `anova(a, b)`, `model.marginal_effects()` |
# | `clogit(y ~ a + strata(id))` | `fit_crf("y ~ a", data, choice_set="id")` |
# | `GraphicalLasso(alpha).fit(x)` | `fit_glasso(x, alpha, standardize=False)`, or `gmstats.estimators.GraphicalLasso` |
# | `LogisticRegression(C=C)`, three or more classes | `fit_crf("y ~ .", data, 1 / (C * n))` |
# | `sklearn_crfsuite.CRF(c1=c1, c2=c2)` | `gmstats.estimators.CRF(c1=c1, c2=c2)` |
# | CRFsuite with `c1` and `c2`, all states and transitions, t sequences | `fit_crf(..., (c1 + 2 * c2) / t, l1_ratio=c1 / (c1 + 2 * c2), sequence=..., penalize_intercept=True)` |
#
# ## The diagonal
#
# R's glasso penalises the diagonal too, which adds lambda to every variance. qgraph and
# scikit-learn do not, and neither does gmstats by default.

# %% The same lambda with the diagonal free and penalised
import matplotlib.pyplot as plt

import gmstats as gm

wine = gm.datasets.load("wine")
S = wine.iloc[:, 1:9].corr()
for ax, flag in zip(plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")[1], [False, True]):
    model = gm.fit_glasso(cov=S, lambdas=0.25, penalize_diagonal=flag)
    model.plot(ax=ax, layout="circle").set_title(f"penalize_diagonal={flag}")
    print(f"penalize_diagonal={flag}: variance {model.covariance.iloc[0, 0]:.2f}")

# %% [markdown]
# ## Lambda's scale
#
# Objectives here are means over rows or sequences, so a lambda means the same for any amount of
# data. scikit-learn's `C` and CRFsuite's `c2` go with sums. Doubling the data changes nothing:

# %%
once = gm.fit_crf("class ~ ash + hue", wine, 0.1)
twice = gm.fit_crf("class ~ ash + hue", wine, 0.1, weights=[2] * len(wine))
print(f"{once.objective:.6f} {twice.objective:.6f}")

# %% [markdown]
# A penalised CRF has a weight for every label. With two classes, scikit-learn and glmnet's binomial
# keep only the difference of the two, so the matching ridge here is `2 / (C * n)`.
# `fit_glasso` standardises by default and divides covariances by n; `fit_crf` does not standardise.
#
# ## Coding
#
# Ising parameters are for 0 and 1, as in IsingFit. `coding` shows which level is 1, and
# `to_spins()` gives the parameters for -1 and +1, whose couplings are a quarter the size.

# %%
votes = gm.datasets.load("house_votes")[["crime", "mx_missile"]].dropna()
network = gm.fit_ising(votes, 0)
print(network.coding.to_dict())
print(f"{network.couplings.iloc[0, 1]:.3f} {network.to_spins()[0].iloc[0, 1]:.3f}")

# %% [markdown]
# ## StARS
#
# gmstats measures instability as `2 q (1 - q)`, as the paper does, and huge as `4 q (1 - q)`. Our
# default `threshold=0.05` is therefore huge's default of 0.1.
#
# ## Features
#
# CRFsuite takes a list of features for each token. Here each is a column, and the formula names it:
# `"tag ~ word + suffix + lag(word) + lead(word)"`. Every level of a text column gets a weight for
# every label, and a level unseen in training counts for nothing. A column that holds CRFsuite's
# own dicts or lists is `features(column)`.
