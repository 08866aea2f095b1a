"""Notes for a fit's summary on results that its standard errors cannot support."""

import numpy as np

from panelreg.data.columns import Column, Part
from panelreg.data.design import Design
from panelreg.errors import listing
from panelreg.estimators.estimate import Estimate
from panelreg.estimators.likelihood.estimate import LikelihoodEstimate
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import Identifier, identifier_name
from panelreg.variance.cluster import rare_side, treated_clusters

_GLANCE = 500  # rows that show a column to be no treatment, without a pass over all


def few_treated_notes(estimate: Estimate, clusters: list[Identifier]) -> list[str]:
    """Name the regressors that only a few clusters have, or lack."""
    if not (
        clusters and isinstance(estimate, LinearEstimate | LikelihoodEstimate) and estimate.has_rows
    ):
        return []
    design = estimate.design
    parts = dict.fromkeys(part for column in estimate.columns for part in column.parts)
    found: dict[str, list[str]] = {}
    for part in filter(lambda each: _may_be_treatment(each, design), parts):
        values = design.block([Column((part,))])[:, 0]
        for identifier in clusters:
            groups = design.sample.factor(identifier)
            if rare := rare_side(values, groups):
                is_most = 2 * treated_clusters(values, groups).sum() > groups.n_levels
                counts = f"{rare} of {groups.n_levels:,} {identifier_name(identifier)} clusters"
                found.setdefault(
                    f"few {'untreated' if is_most else 'treated'} clusters ({counts}", []
                ).append(part.name)
    findings = "; ".join(f"{each}, for {listing(found[each], 3)})" for each in list(found)[:3])
    remedy = "See audit() or permutation_test()."
    if isinstance(estimate, LikelihoodEstimate):
        remedy = "Check a linear model with audit()."
    return [f"Tests may over-reject badly: {findings}. {remedy}"] if found else []


def _may_be_treatment(part: Part, design: Design) -> bool:
    """A level of a large factor is a control; a column that is never zero treats everyone."""
    if part.is_dummy:
        return len(design.levels.get(part.variable, ())) == 2
    sample = design.sample
    rows = np.linspace(0, sample.n_rows - 1, min(_GLANCE, sample.n_rows)).astype(int)
    some = sample.evaluator.numbers(part.variable)[
        rows if sample.rows is None else sample.rows[rows]
    ]
    return not some.all() or bool((some == 1).all())
