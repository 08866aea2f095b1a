import os
import sys

os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, Phase, settings

import panelreg as pr
from panelreg.support import threads
from panelreg.variance.hat import blocks, factored, lanczos, projection
from tests.panels import table_panel
from tests.reference import public_data

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def df():
    return pr.example_data()


@pytest.fixture
def as_if_large(monkeypatch):
    """Send small inputs through the compiled loops and the threads."""
    monkeypatch.setattr(threads, "LARGE_ROWS", 0)


@pytest.fixture(scope="session")
def pooled():
    return pr.feols("y ~ x1 + x2", table_panel())


@pytest.fixture(scope="session")
def within():
    return pr.feols("y ~ x1 + x2 | firm + year | vcov(cluster(firm))", table_panel())


@pytest.fixture(params=["usual", "solver", "decomposed", "in pieces"])
def route(request, monkeypatch):
    """Send a small problem down each of the ways that large ones take."""
    if request.param == "solver":
        monkeypatch.setattr(projection, "_QUICK_BLOCK", 0)
    if request.param == "decomposed":
        monkeypatch.setattr(blocks, "_ROWS_PER_COLUMN", 0)
        monkeypatch.setattr(blocks, "_FEWEST_ROWS_ALONE", 0)
    if request.param == "in pieces":
        monkeypatch.setattr(blocks, "_ROWS_IN_A_BATCH", 50)
        monkeypatch.setattr(factored, "NUMBERS_AT_ONCE", 1_500)
        monkeypatch.setattr(factored, "_FORMED", 0)
        monkeypatch.setattr(lanczos, "_NUMBERS_KEPT", 0)
        monkeypatch.setattr(lanczos, "_LARGEST_DENSE", 0)
        monkeypatch.setattr(projection, "_ALWAYS_DENSE", 0)


@pytest.fixture
def auto():
    return public_data("causaldata/auto")


@pytest.fixture
def grunfeld():
    return public_data("plm/Grunfeld")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep together the tests that wait for the same slow compilation."""
    for item in items:
        if "grouped" in item.nodeid:
            item.add_marker(pytest.mark.xdist_group("grouped"))
