import pytest

from tests.panels import unequal_slopes_panel


@pytest.fixture
def panel():
    return unequal_slopes_panel()
