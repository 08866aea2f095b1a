import pytest

from tests.panels import instrumented_panel


@pytest.fixture
def panel():
    return instrumented_panel()


@pytest.fixture(scope="session")
def panel_of():
    return instrumented_panel
