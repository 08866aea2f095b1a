"""A table with the estimated groups as one more column, for effects and clusters to name."""

import numpy as np
import pandas as pd

from panelreg.data.dataset import Dataset
from panelreg.data.design import match_levels
from panelreg.data.factor import MISSING, Factor
from panelreg.formula.model import Identifier

GROUP_COLUMN = "gfe_group"


class WithGroups(Dataset):
    """`base`, and a column named as `groups` is, which is missing for units that it lacks."""

    def __init__(self, base: Dataset, unit: Identifier, groups: pd.Series) -> None:
        super().__init__(pd.DataFrame(index=base.index))
        self._base, self._unit, self._groups = base, unit, groups
        self.labels, self.used, self.computed = base.labels, base.used, base.computed
        self.value_labels = base.value_labels
        self.names = [*base.names, str(groups.name)]

    def series(self, name: str) -> pd.Series:
        if name == self._groups.name:
            found = match_levels(self._base.factor(self._unit), self._groups.index)
            codes = np.append(self._groups.to_numpy() - 1, MISSING)[found]
            return pd.Series(pd.Categorical.from_codes(codes, np.unique(self._groups)))
        return self._base.series(name) if name in self.names else super().series(name)

    def factor(self, identifier: Identifier) -> Factor:
        if set(identifier) <= set(self._base.names) - {self._groups.name}:
            return self._base.factor(identifier)
        return super().factor(identifier)


def unused_name(data: Dataset) -> str:
    """Return the name of the groups' column. One of the user's own is never hidden."""
    name = GROUP_COLUMN
    while name in data.names:
        name += "_"
    return name
