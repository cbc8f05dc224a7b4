# %% [markdown]
# # Regression for labels and choices
#
# `fit_crf` predicts labels from a formula. Without a penalty it gives what a paper reports: errors,
# odds ratios, marginal effects and tests.
#
# ## Two labels
#
# With no structure this is logistic regression, as in R's `glm`. The first label, here Clinton, is
# the reference; `relevel(vote, "Dole") ~ ...` would choose the other.

# %%
import numpy as np
import pandas as pd

import gmstats as gm

voters = gm.datasets.load("election_survey")
voters["schooling"] = pd.cut(voters["education"], [0, 3, 5, 7], labels=["school", "some", "degree"])
logit = gm.fit_crf("vote ~ party_id + self_placement + age + schooling", voters)
logit.summary()

# %% [markdown]
# `summary().to_latex()` gives the same for a manuscript. `tidy` is the table as a DataFrame, here
# as odds ratios with robust 90% intervals.

# %%
odds = logit.tidy(robust=True, level=0.9, exponentiate=True)
odds[["term", "estimate", "conf_low", "conf_high"]].round(2)

# %% [markdown]
# A marginal effect is in points of probability, averaged over the voters. A step towards the
# Republican end of `party_id` raises the chance of a vote for Dole by about eight points.

# %%
effects = logit.marginal_effects().query("label == 'Dole'")
effects[["variable", "estimate", "std_error", "p_value"]].round(3)

# %% [markdown]
# `anova` tests each whole term of one fit, or compares nested fits.

# %%
print(gm.anova(logit).round(3))
smaller = gm.fit_crf("vote ~ party_id + self_placement", voters)
print(gm.anova(smaller, logit).drop(columns="formula").round(2))

# %% [markdown]
# ## Choices
#
# Each traveller has four rows, one for each mode, and chose one. That is the conditional logit, as
# in R's `clogit`. Where one person makes several choices, name the set by a list of columns and
# pass `cluster="person"` to `tidy`.

# %% Weights of the conditional logit
trips = gm.datasets.load("travel_mode")
formula = "choice ~ mode + I(cost / 100) + I(wait / 60) + I(time / 60)"
choices = gm.fit_crf(formula, trips, choice_set="person")
choices.plot()

# %% [markdown]
# `vcov` gives the error of anything computed from the weights. The ratio of two of them is the
# value of an hour's travel, and the delta method gives its error.

# %%
terms = ["I(time / 60)", "I(cost / 100)"]
time, cost = choices.coef[terms]
gradient = 100 * np.array([1 / cost, -time / cost**2])
error = np.sqrt(gradient @ choices.vcov(robust=True).loc[terms, terms] @ gradient)
print(f"An hour is worth {100 * time / cost:.0f} dollars, with a standard error of {error:.0f}.")

# %% [markdown]
# `bounds` can impose what theory demands, such as that a higher fare never attracts.

# %%
bounded = gm.fit_crf(formula, trips, choice_set="person", bounds={"I(cost / 100)": (None, 0)})
trips.assign(chance=bounded.predict_proba(trips).round(2)).iloc[:4, [0, 1, 2, 3, 4, -1]]

# %% [markdown]
# ## Many labels, many predictors
#
# With more labels the model is R's `multinom`. All 13 measurements separate the three classes of
# wine perfectly, so they need a penalty. `None` asks for a path and `l1_ratio=1` for the lasso.
# Predictors are penalised in their own units, so scale them first. A penalised fit has no errors.

# %% Lasso path of the multinomial weights
wine = gm.datasets.load("wine")
scaled = (wine - wine.mean()) / wine.std()
path = gm.fit_crf("class ~ .", scaled.assign(**{"class": wine["class"]}), None, l1_ratio=1)
print(path.select("bic"))
path.plot()

# %% [markdown]
# ## Labels that depend on each other
#
# Today's weather resembles yesterday's. With `sequence=` each month is one observation of a chain,
# and the model learns the transitions, which a likelihood-ratio test finds to be needed. For
# prediction along sequences, see [Tagging](9_tagging.md).

# %%
days = gm.datasets.load("seattle_weather")
days = days.assign(month=days["date"].str[:7], wet=days["precipitation"] > 0)
apart = gm.fit_crf("wet ~ temp_max + wind", days)
chain = gm.fit_crf("wet ~ temp_max + wind", days, sequence="month")
gm.anova(apart, chain).drop(columns="formula").round(1)

# %% [markdown]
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
# which y are summed over. See [Conditional random fields](../docs/crfs.md).
