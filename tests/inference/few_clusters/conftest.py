import pytest

from tests.dense_clusters import panel


@pytest.fixture
def data():
    return panel()
