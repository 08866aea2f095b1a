"""Permuting a treatment that stands in a product, such as law:size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelreg.data.columns import Column, Part
from panelreg.data.factor import cross, factor_of_codes
from panelreg.errors import PanelregError
from panelreg.inference.dependence.levels import is_constant_in
from panelreg.inference.few_clusters.model import Clustered
from panelreg.inference.few_clusters.paths import Periods
from panelreg.inference.few_clusters.refits import MOST_ROW_DRAWS, Layout, Refits
from panelreg.support.arrays import Floats, Ints
from panelreg.variance.bias_reduced import cluster_scores


def treatment_parts(model: Clustered, position: int, periods: Periods) -> tuple[Part, ...]:
    """Return the factors of a regressor that move with a cluster's path.

    That is all of them if the product is constant in each cluster and period, or if none is.
    """
    parts, time = model.estimate.columns[position].parts, factor_of_codes(periods.codes)
    cells = cross(model.clusters, time)
    if len(parts) < 2 or is_constant_in(product(model, parts), cells):
        return parts
    return (
        tuple(
            part
            for part in parts
            if is_constant_in(values := product(model, [part]), cells)
            and not is_constant_in(values, time)
        )
        or parts
    )


def product(model: Clustered, parts: Sequence[Part]) -> Floats:
    """Return the product of some factors, or 1 for none: (n,)."""
    return model.estimate.design.block([Column(tuple(parts))])[:, 0]


def made_from(model: Clustered, treatment: Sequence[Part], first: int) -> dict[int, Floats]:
    """Map each regressor that holds the treatment, `first` first, to its other factors: (n,)."""
    columns = model.estimate.columns
    return {
        position: product(
            model, [part for part in columns[position].parts if part not in treatment]
        )
        for position in dict.fromkeys([first, *range(len(columns))])
        if set(treatment) <= set(columns[position].parts)
    }


class JointRefits(Refits):
    """Builds the tested product and its companions anew for each draw, and absorbs them."""

    def __init__(
        self, layout: Layout, multipliers: Sequence[Floats], outcome: Floats, n_draws: int
    ) -> None:
        if (most := int(MOST_ROW_DRAWS / outcome.size / len(multipliers))) < n_draws:
            raise PanelregError(
                f"Each draw builds {len(multipliers)} columns of {outcome.size:,} rows anew; "
                f"the limit is {most:,} draws. Lower reps."
            )
        own, *self._companions = (replace(layout, root=layout.root * each) for each in multipliers)
        super().__init__(own, outcome)

    def _numbers_per_draw(self, assignment: Ints) -> int:
        return super()._numbers_per_draw(assignment) * (2 + len(self._companions))

    def _sums(self, assignments: Ints, outcomes: Sequence[Floats]) -> list[Floats]:
        """Take each draw's companions out of its treatment and of the outcomes, by Gram–Schmidt."""
        hat, clusters = self.layout.hat, self.layout.clusters
        basis: list[Floats] = []

        def without_companions(values: Floats) -> Floats:
            for unit in basis:
                values = values - unit * (unit * values).sum(axis=0)
            return values

        for layout in self._companions:
            raw = layout.treatments(assignments)
            net = without_companions(hat.residuals(raw))
            lengths = np.linalg.norm(net, axis=0)
            basis.append(
                net / np.where(lengths > 1e-6 * np.linalg.norm(raw, axis=0), lengths, np.inf)
            )
        net = without_companions(hat.residuals(self.layout.treatments(assignments)))
        others = (net, *(without_companions(each[:, None]) for each in outcomes))
        return [cluster_scores(net * each, np.ones(len(net)), clusters).T for each in others]
