import pytest

from tests.panels import table_panel


@pytest.fixture(scope="session")
def panel():
    return table_panel()
