"""Public data and other programs' answers, from a folder beside the project that may be absent."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(os.environ.get("GMSTATS_SHARED") or Path(__file__).resolve().parents[2] / "shared")
TAGGER_TERMS = ["lower", "suffix", "prefix", "capital", "before", "after"]


def _existing(*candidates):
    for path in candidates:
        if path.exists():
            return path
    import pytest

    pytest.skip(f"{candidates[0].name} is not available")


def read(name):
    path = _existing(FOLDER / "data" / f"{name}.csv", FOLDER / "data" / f"{name}.csv.gz")
    return pd.read_csv(path, keep_default_na="ewt" not in name)


def reference(family, case):
    return json.loads(_existing(FOLDER / "reference" / f"{family}.json").read_text())[case]


def stock_returns():
    return np.log(read("sp500_prices")).diff().iloc[1:]


def colon_genes():
    return np.log(read("colon").drop(columns="tissue"))


def bfi_items():
    return read("bfi").iloc[:, :25].dropna()


def corpus(name):
    words = read(name)
    lower = words["word"].str.lower()
    in_sentence = lower.groupby(words["sentence"])
    return words.assign(
        lower=lower,
        suffix=lower.str[-3:],
        prefix=lower.str[:2],
        capital=np.where(words["word"].str[0].str.isupper(), "y", "n"),
        before=in_sentence.shift(1).fillna("<s>"),
        after=in_sentence.shift(-1).fillna("</s>"),
    )
