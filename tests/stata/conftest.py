import warnings

import pytest

import panelreg as pr


@pytest.fixture(autouse=True)
def _without_notes_on_dropped_columns():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pr.PanelregWarning)
        yield
