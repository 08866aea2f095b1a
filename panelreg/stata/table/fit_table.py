"""The table that `feols` is given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.dataset import Dataset as Source
from panelreg.stata.table.dataset import Dataset


class FitTable(Source):
    """A model's own columns, in the order and on the index of the user's table.

    The script's other variables are there on demand, so that the fit can be clustered anew.
    """

    def __init__(self, dataset: Dataset, columns: Mapping[str, Any]) -> None:
        self._variables = dataset.copy()
        self.order = np.argsort(dataset.rows)
        table = pd.DataFrame(dict(columns), copy=False)
        if np.any(np.diff(dataset.rows) < 0):
            table = table.iloc[self.order]
        table.index = dataset.source.index[dataset.rows[self.order]]
        super().__init__(table)
        self.names = list(dict.fromkeys([*columns, *dataset.names]))
        self.labels = dataset.titles

    def _outside_frame(self, name: str) -> pd.Series:
        return self._variables.identifier(name).iloc[self.order]
