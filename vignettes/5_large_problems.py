# %% [markdown]
# # Large problems
#
# Here are 150 simulated rows of 10,000 variables, in 500 groups that each share a factor. Their
# correlation matrix alone would take 800 MB, and gmstats never forms it.

# %%
import joblib
import numpy as np
from distributed import Client, LocalCluster

import gmstats as gm

random = np.random.default_rng(0)
data = random.normal(size=(150, 10_000)) + np.repeat(random.normal(size=(150, 500)), 20, axis=1)

# %% [markdown]
# ## Screen first
#
# Each connected component is solved apart, and `screen` finds the components at
# every lambda without fitting. Below some lambda, chance correlations join everything into one.

# %% Sizes of the components against lambda
found = gm.screen(data)
found.plot()

# %%
lambda_ = found.lambda_for(max_size=50)
network = gm.fit_glasso(data, lambda_)
print(network)
network.components().value_counts().value_counts().rename_axis("size").rename("components")

# %% [markdown]
# ## Choosing lambda for wide data
#
# With more variables than rows, the default grid runs far into dense networks, which take most of
# the time, and EBIC tends to choose no edges at all. Keep to the sparse end of the path, and choose
# by stability (StARS). Its threshold is a mean over all pairs, so lower it when few pairs can be
# edges. Here are 40 rows of 400 variables, in groups of 10.

# %%
wide = random.normal(size=(40, 400)) + np.repeat(random.normal(size=(40, 40)), 10, axis=1)
path = gm.fit_glasso(wide, n_lambdas=8, lambda_min_ratio=0.4)
stable = path.select("stars", threshold=0.01, n_subsamples=10, seed=1)
edges = stable.edges()
print(stable)
print(f"{(edges.source // 10 == edges.target // 10).mean():.0%} of the edges are within a group")

# %% [markdown]
# ## One connected network
#
# Screening helps only until the network connects. In this chain of 10,000 variables, each is
# correlated with the next, so there is one component. The fit sees that its Cholesky factor is
# sparse, and uses `solver="sparse"`. The certificate still covers all 50 million pairs.

# %%
chain = random.normal(size=(10_000, 200))
for j in range(1, 10_000):
    chain[j] = 0.75 * chain[j - 1] + 0.66 * chain[j]
connected = gm.fit_glasso(chain.T, 0.55)
print(connected)
print(f"{connected.components().nunique()} component; converged: {connected.converged}")
connected.sample(3, seed=1).shape

# %% [markdown]
# What limits such a fit is the fill of that factor. Chains, trees and lattices have little. Edges
# that arise by chance have a great deal, so keep lambda above most chance correlations, which
# reach about `sqrt(4 log(p) / n)`.
#
# ## Memory
#
# A model holds only its edges. `edges()`, `precision_sparse`, `predict` and `sample` stay sparse,
# while `precision`, `covariance` and `partial_correlation` build a full matrix when asked. A
# factor too large for memory is refused before it is allocated, with a lambda that would fit.

# %%
print(f"{network.precision_sparse.data.nbytes / 1e6:.1f} MB of precision")

# %% [markdown]
# `fit_ising` takes a SciPy sparse matrix as it is, and text factors in a CRF are sparse by
# themselves. [Limits](../docs/limits.md) lists what each family can take.
#
# ## A Dask cluster
#
# Tiles of the covariance, components, folds and resamples are tasks, on threads by default. Under
# joblib's Dask backend the same call runs on a cluster (`pip install ".[dask]"`). This one is local;
# for a real one, use `Client("address of the scheduler")` with gmstats installed on the workers.

# %%
small = gm.fit_glasso(data[:, :30], 0.3)
local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
with (
    LocalCluster(
        n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **local
    ) as cluster,
    Client(cluster),
    joblib.parallel_config(backend="dask"),
):
    on_cluster = gm.bootstrap(small, 20, seed=1)
on_cluster.edges().equals(gm.bootstrap(small, 20, seed=1).edges())

# %% [markdown]
# ## Theory
#
# The components of the fitted network are exactly those of the graph that links two variables when
# their correlation exceeds lambda in size (Mazumder and Hastie 2012). So each can be solved alone,
# and the result is the same as that of one large fit.
