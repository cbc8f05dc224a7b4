# %% [markdown]
# # CRFs from formulas
#
# `fit_crf` predicts labels from a formula. One argument says how the labels hang together: not at
# all, as alternatives of one choice, along a sequence, or on a graph.
#
# ## Classes
#
# With no structure and no penalty this is multinomial logistic regression, as in R's `multinom`.

# %%
import numpy as np
import pandas as pd

import gmstats as gm

wine = gm.datasets.load("wine")
gm.fit_crf("class ~ alcohol + hue", wine).summary()

# %% [markdown]
# All 13 measurements separate the classes perfectly, so they need a penalty. `None` asks for a path
# and `l1_ratio=1` for the lasso. Predictors are penalised in their own units, so scale them first.

# %% Lasso path of the multinomial weights
scaled = (wine - wine.mean()) / wine.std()
path = gm.fit_crf("class ~ .", scaled.assign(**{"class": wine["class"]}), None, l1_ratio=1)
print(path.select("bic"))
path.plot()

# %% [markdown]
# ## Choices
#
# Each traveller has four rows, one for each mode, and chose one. `bounds` can impose what theory
# demands, such as that a higher fare never attracts.

# %% Weights of the conditional logit
trips = gm.datasets.load("travel_mode")
formula = "choice ~ mode + I(cost / 100) + I(wait / 60)"
model = gm.fit_crf(formula, trips, choice_set="person", bounds={"I(cost / 100)": (None, 0)})
print(trips.assign(chance=model.predict_proba(trips).round(2)).iloc[:4, [0, 1, 2, 3, 4, -1]])
model.plot()

# %% [markdown]
# ## Sequences
#
# Today's weather resembles yesterday's. With `sequence=` the model learns those transitions, and
# `lag` and `lead` look along each month without crossing into the next.

# %%
days = gm.datasets.load("seattle_weather")
days = days.assign(month=days["date"].str[:7], wet=days["precipitation"] > 0)
is_test = pd.factorize(days["month"])[0] % 4 == 0
train, test = days[~is_test], days[is_test]
chain = gm.fit_crf("weather ~ wet + lag(wet) + scale(temp_max)", train, 0.01, sequence="month")
rows = gm.fit_crf("weather ~ wet + scale(temp_max)", train, 0.001)
for name, fit in [("chain", chain), ("independent days", rows)]:
    print(f"{name}: held-out log-likelihood {fit.log_likelihood(test):.0f}")

# %% Transition weights between kinds of weather
chain.plot("transitions")

# %% [markdown]
# `k_best` lists whole labelings with their probabilities, and `given` holds known labels fixed.

# %%
three_days = test.iloc[:3].assign(known=["snow", None, None])
chain.k_best(three_days, 2, given="known").round(3)

# %% [markdown]
# ## Several labels
#
# Responses on a graph are predicted jointly. `"tree"` learns which pairs to tie.

# %%
votes = gm.datasets.load("house_votes").dropna()
joint = gm.fit_crf("crime + mx_missile + el_salvador_aid ~ party", votes, graph="tree")
joint.interactions.query("estimate != 0").round(2)

# %% [markdown]
# ## Latent states
#
# No line separates the classes of an XOR pattern. With two hidden states for each label, a class
# can be a union of two regions.

# %%
random = np.random.default_rng(0)
corners = random.choice([-1, 1], (200, 2))
xor = pd.DataFrame(corners + random.normal(0, 0.4, (200, 2)), columns=["u", "v"])
xor["y"] = corners.prod(axis=1) > 0
for latent in [1, 2]:
    fit = gm.fit_crf("y ~ u + v", xor, 0.001, latent=latent, seed=1)
    print(f"latent={latent}: {(fit.predict(xor) == xor['y']).mean():.0%} right")

# %% [markdown]
# ## Theory
#
# Every one of these is `P(y | x)` proportional to `exp(weights . features(x, y))`; they differ in
# which y are summed over. See [Methods](../docs/methods.md#conditional-random-fields).
