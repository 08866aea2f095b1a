"""The rows and columns that an exhibit describes: a table's, or a fit's own sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.data.dataset import open_dataset
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import Factor, level_text
from panelreg.data.operations import as_numbers
from panelreg.data.sample import WEIGHT_TYPES, Sample, complete_rows
from panelreg.errors import PanelregError
from panelreg.formula.model import identifier_name
from panelreg.formula.nodes import Name, Node, label
from panelreg.formula.syntax import parse_expression
from panelreg.report.models import listed
from panelreg.report.terms import Labels
from panelreg.request.arguments import read_groups
from panelreg.request.sampling import read_weights
from panelreg.results.fit import Fit, estimate_of
from panelreg.support.arguments import one_of
from panelreg.support.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Source:
    sample: Sample
    columns: dict[str, Floats]  # on the sample; NaN where missing or infinite
    labels: Labels
    notes: list[str]  # on the weights and on what was left out
    by: str = ""
    groups: Factor | None = None

    @property
    def weights(self) -> Floats:
        weights = self.sample.weights
        return np.ones(self.sample.n_rows) if weights is None else weights

    def count(self, rows: Mask) -> int:
        return int(self.weights[rows].sum() if self.sample.has_frequencies else rows.sum())

    def parts(self) -> Iterator[tuple[Any, str, Mask]]:
        """Yield each group's value, its title and its rows; without groups, all rows once."""
        if self.groups is None:
            yield None, "", np.ones(self.sample.n_rows, bool)
            return
        for code, value in enumerate(self.groups.labels):
            yield value, self.labels.level(self.by, level_text(value)), self.groups.codes == code


MOST_GROUPS = 200


def read_source(
    data: Any, columns: Any, by: Any, weights: Any, weights_type: str, labels: Any
) -> Source:
    sample, nodes = _rows_and_columns(data, columns)
    table, notes = sample.data, []
    if weights is not None:
        kind = one_of(weights_type, "weights_type", WEIGHT_TYPES)
        sample = replace(sample, weighting=read_weights(weights, kind, sample.evaluator))
    elif not sample.has_frequencies:
        sample = replace(sample, weighting=None)
    identifier = () if by is None else read_groups(by, "by")
    sample.evaluator.define(identifier)
    sample = complete_rows(
        replace(sample, dropped={}), [], [table.factor(identifier)] if identifier else []
    )
    if not sample.n_rows:
        raise PanelregError("No row has a group and a weight. Check by= and weights=.")
    if sample.weighting:
        notes.append(f"Weighted by {sample.weighting.name}.")
    if lost := sum(sample.dropped.values()):
        notes.append(f"{lost:,} rows without a group or a weight are left out.")
    name, groups = identifier_name(identifier), sample.factor(identifier) if identifier else None
    if groups and groups.n_levels > MOST_GROUPS:
        raise PanelregError(
            f"by={name!r} has {groups.n_levels:,} values; the limit is {MOST_GROUPS}. Group them."
        )
    values = {
        label(node): sample.numbers(node)
        for node in nodes
        if columns is not None or label(node) != name
    }
    if not values:
        raise PanelregError("There is no numeric column to describe. Name some in columns.")
    for key, each in values.items():
        if n_infinite := int(np.isinf(each).sum()):
            notes.append(f"{n_infinite:,} infinite values of {key} count as missing.")
            values[key] = np.where(np.isinf(each), np.nan, each)
    names = Labels(labels, [], table.labels_of(table.names))
    return Source(sample, values, names, notes, name, groups)


def _rows_and_columns(data: Any, columns: Any) -> tuple[Sample, list[Node]]:
    """A fit gives its sample, and by default its outcome and its numeric variables."""
    texts = list(map(str, listed(columns)))
    if isinstance(data, Fit):
        design = estimate_of(data, "This table").design
        sample = design.sample
        parts = (
            part
            for column in (design.outcome, *design.endogenous, *design.regressors)
            for part in column.parts
        )
        usual = [part.variable for part in parts if not part.is_dummy]
    else:
        sample = Sample(Evaluator(open_dataset(data, None)), None)
        names = () if texts else sample.data.names
        usual = [Name(each) for each in names if as_numbers(sample.data.series(each)) is not None]
    known = {label(each): each for each in usual} | {each: Name(each) for each in sample.data.names}
    return sample, [known.get(text) or parse_expression(text) for text in texts] or usual
