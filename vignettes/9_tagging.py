# %% [markdown]
# # Tagging sequences
#
# A chain labels a whole sequence at once, so that each label informs its neighbours. The predictors
# may be columns, or each token's features as CRFsuite takes them.
#
# ## From columns
#
# Today's weather resembles yesterday's. With `sequence=` the model learns those transitions, and
# `lag` and `lead` look along each month without crossing into the next.

# %%
import numpy as np
import pandas as pd

import gmstats as gm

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
# ## In place of sklearn-crfsuite
#
# These made-up sentences name people and places. Some words, such as Florence, are both, so only
# their neighbours can tell. Each token gets a dict of features.

# %%
random = np.random.default_rng(0)
names = {
    "PER": ["Ann Lee", "Omar", "Florence", "Jordan", "Mei Chen", "Victoria Stone"],
    "LOC": ["Lima", "New York", "Florence", "Jordan", "Cape Town", "Victoria"],
}
patterns = ["PER lives in LOC", "We met PER", "LOC is far from LOC", "Ask PER about LOC"]


def sentence():
    words, labels = [], []
    for part in random.choice(patterns).split():
        new = random.choice(names[part]).split() if part in names else [part]
        words += new
        labels += [f"B-{part}", f"I-{part}"][: len(new)] if part in names else ["O"]
    return words, labels


def token_features(words):
    padded = ["<start>", *map(str.lower, words), "<end>"]
    return [
        {
            "word": padded[k + 1],
            "title": word.istitle(),
            "before": padded[k],
            "after": padded[k + 2],
        }
        for k, word in enumerate(words)
    ]


texts, y = zip(*(sentence() for _ in range(200)))
X = [token_features(words) for words in texts]
X[0][0]

# %% [markdown]
# `CRF` takes sklearn-crfsuite's arguments, and works in scikit-learn's searches.

# %%
from gmstats.estimators import CRF

crf = CRF(c1=0.1, c2=0.1, all_possible_transitions=True).fit(X[:150], y[:150])
print(f"held-out accuracy {crf.score(X[150:], y[150:]):.2f}")
new = token_features(["Jordan", "lives", "in", "San", "Marino"])
pd.DataFrame(crf.predict_marginals_single(new), crf.predict_single(new)).round(2)

# %% [markdown]
# `crf.model_` is the fit itself, with its certificate and its plots.

# %% The largest weights of the tagger
crf.model_.plot()

# %% [markdown]
# ## Features in a formula
#
# `features()` reads the same dicts from a column, or vectors such as embeddings. The rest of
# `fit_crf` then applies: here a name may be continued only after its beginning.

# %%
tokens = pd.DataFrame({"token": X, "label": y}).explode(["token", "label"]).reset_index(names="id")
inside = [(other, f"I-{kind}") for kind in names for other in crf.classes_ if other[2:] != kind]
model = gm.fit_crf("label ~ features(token)", tokens, 0.01, sequence="id", forbid=inside)
model.k_best(pd.DataFrame({"id": 0, "token": new}), 2).round(2)
