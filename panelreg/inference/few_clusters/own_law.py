"""The real law of a fit, for which fake ones must allow."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from panelreg.errors import PanelregError
from panelreg.inference.dependence.levels import raw_column
from panelreg.inference.few_clusters.model import Clustered
from panelreg.inference.few_clusters.paths import Periods, read_treatment
from panelreg.results.fit import record_of
from panelreg.support.arrays import Ints

_MOST_SEARCHED = 20  # regressors


@dataclass(frozen=True, eq=False)
class OwnLaw:
    name: str
    position: int
    n_treated: int
    dates: Ints  # the periods in which some cluster adopts it, after the first
    is_replaced: bool

    @property
    def note(self) -> str:
        if self.is_replaced:
            return (
                f"The fake laws take the place of {self.name}, whose estimated effect is removed."
            )
        return (
            f"The fit's own law ({self.name}) treats {self.n_treated:,} clusters and stays as a "
            f"control. For fake laws like it and in its place, pass treatment={self.name!r}."
        )


def own_law(model: Clustered, periods: Periods, treatment: str | None) -> OwnLaw | None:
    """Return the law that the user named; or else the first regressor that looks like one."""
    if treatment is not None:
        return _read(model, periods, *model.regressor(treatment, "treatment"), is_replaced=True)
    names = record_of(model.fit, "placebo()").reported(model.estimate.names)
    for position, name in enumerate(names[:_MOST_SEARCHED]):
        if np.isin(raw_column(model.estimate, position), (0, 1)).all():
            with suppress(PanelregError):
                return _read(model, periods, name, position, is_replaced=False)
    return None


def _read(
    model: Clustered, periods: Periods, name: str, position: int, is_replaced: bool
) -> OwnLaw:
    found = read_treatment(model, name, raw_column(model.estimate, position), periods)
    if len(found.paths) < 2:
        raise PanelregError(
            f"{name!r} is the same in every {model.name}, so it is no cluster's law."
        )
    is_on = found.paths[found.assignment] != 0
    starts = is_on.argmax(axis=1)
    # A cluster that always has the law adopts nothing, unless this is a cross-section.
    adopts = starts > 0 if starts.any() else is_on.any(axis=1)
    return OwnLaw(name, position, int(adopts.sum()), np.unique(starts[starts > 0]), is_replaced)
