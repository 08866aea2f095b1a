"""Where a model's columns may not be those that its author meant."""

from collections.abc import Iterator

import pandas as pd

from panelreg.data.dataset import Dataset
from panelreg.errors import listing
from panelreg.estimators.estimate import Estimate
from panelreg.formula.model import Model
from panelreg.formula.nodes import Name, Node, is_comparison, show, ungrouped
from panelreg.variance.conventions import Convention


def design_cautions(estimate: Estimate, convention: Convention) -> Iterator[str]:
    design, dropped = estimate.design, estimate.dropped_columns
    if lost := [column.name for column in design.endogenous if column.name in dropped]:
        yield (
            f"The endogenous {listing(lost)} was dropped, so nothing of it is instrumented. If a "
            "control is the same variable under another name, leave that control out."
        )
    references = [column.name for column in design.regressors if column.is_reference]
    if references and dropped.keys().isdisjoint(references):
        yield (
            f"ref= has no effect here: the model identifies every level, so {references[0]} has a "
            "coefficient too. To leave it out, write i(year, treat, ref=...)."
        )
    if convention.truth_is_factor:
        yield from _truth_values(design.model, design.sample.data)


def _truth_values(model: Model, data: Dataset) -> Iterator[str]:
    """R gives a true-or-false variable a dummy for both values where nothing else spans one."""
    terms = {frozenset(term) for term in model.regressors}
    for term in model.regressors:
        for variable in term:
            rest = frozenset(term) - {variable}
            is_spanned = any(rest <= other for other in terms if variable not in other)
            if not (is_spanned if rest else model.has_constant) and _is_truth(variable, data):
                yield (
                    f"In {':'.join(map(show, term))}, {show(variable)} is the number 0 or 1. R "
                    f"would give both values a column; for that, write factor({show(variable)})."
                )
                return


def _is_truth(variable: Node, data: Dataset) -> bool:
    if isinstance(variable, Name) and variable.name in data.names:
        return pd.api.types.is_bool_dtype(data.series(variable.name))
    return is_comparison(ungrouped(variable))
