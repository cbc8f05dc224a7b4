import matplotlib
import pytest
from hypothesis import HealthCheck, Phase, settings

import gmstats as gm

matplotlib.use("Agg")
# Imported a second time, the toy family would register a second class; the peers need CVXPY.
collect_ignore = ["toy_family.py", "peers"]
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    phases=[Phase.generate],  # examples are drawn from seeds, which do not shrink
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def wine():
    return gm.datasets.load("wine")


@pytest.fixture
def measures(wine):
    return wine.drop(columns="class")


@pytest.fixture
def votes():
    return gm.datasets.load("house_votes").drop(columns="party").dropna().reset_index(drop=True)


@pytest.fixture
def trips():
    return gm.datasets.load("travel_mode")


@pytest.fixture
def weather():
    days = gm.datasets.load("seattle_weather")
    return days.assign(month=days["date"].str[:7])


@pytest.fixture
def survey():
    return gm.datasets.load("election_survey")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
