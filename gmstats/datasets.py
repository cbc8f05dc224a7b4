"""Small real data sets for examples."""

import json
from pathlib import Path

import pandas as pd

from gmstats.support import arguments

__all__ = ["catalog", "load"]


def _folder() -> Path:
    installed = Path(__file__).with_name("data")
    return installed if installed.is_dir() else Path(__file__).parents[1] / "data"


def catalog() -> pd.DataFrame:
    """List the bundled data sets, each with its description, source and licence.

    Returns
    -------
    DataFrame
        One row a data set.

    Examples
    --------
    >>> import gmstats as gm
    >>> "wine" in gm.datasets.catalog()["name"].tolist()
    True
    """
    return pd.DataFrame(json.loads((_folder() / "catalog.json").read_text(encoding="utf-8")))


def load(name: str) -> pd.DataFrame:
    """Read one of the data sets in :func:`catalog`.

    Parameters
    ----------
    name : str
        The data set's name in the catalog.

    Returns
    -------
    DataFrame
        A fresh copy of the data.

    Examples
    --------
    >>> import gmstats as gm
    >>> gm.datasets.load("house_votes").shape
    (435, 17)
    """
    name = arguments.option("data set", name, catalog()["name"].tolist())
    return pd.read_csv(_folder() / f"{name}.csv")
