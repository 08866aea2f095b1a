"""Choosing each model's rows: complete ones first, then without singletons."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from panelreg.data.columns import ingredients
from panelreg.data.dataset import Dataset
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import MISSING
from panelreg.data.operations import as_mask, as_numbers
from panelreg.data.sample import Sample, Weighting, complete_rows
from panelreg.errors import PanelregError, listing
from panelreg.formula.model import Identifier, Model
from panelreg.formula.nodes import Name, Node, Unary, label, show
from panelreg.formula.syntax import parse_expression
from panelreg.request.request import Request
from panelreg.squares.net_columns import singleton_rows
from panelreg.support.threads import is_large, parallel_map
from panelreg.variance.conventions import Convention


def candidate_rows(request: Request, data: Dataset) -> Sample:
    """Return the rows of the subset, with their weights. Lags still see the whole table."""
    evaluator = Evaluator(data, request.panel, request.functions)
    evaluator.define(request.group_names())
    for identifier in request.panel.identifiers if request.panel else ():
        data.require(*identifier)
    rows, description = None, ""
    if isinstance(request.subset, Node):
        rows, description = np.flatnonzero(evaluator.mask(request.subset)), show(request.subset)
    elif request.subset is not None:
        values = as_numbers(data.aligned(request.subset, "subset"))
        rows, description = np.flatnonzero(as_mask(values, "subset")), "mask"
    weighting = read_weights(request.weights, request.weights_type, evaluator.measuring(rows))
    frequencies = weighting.values if weighting and weighting.kind == "fweights" else None
    return Sample(evaluator.measuring(rows, frequencies), rows, weighting, description=description)


def read_weights(weights: Any, kind: str, evaluator: Evaluator) -> Weighting | None:
    data = evaluator.data
    if weights is None:
        return None
    if isinstance(weights, str):
        node = Name(weights) if weights in data.names else parse_expression(weights)
        if isinstance(node, Unary) and weights.lstrip().startswith("~"):  # it would mean "not"
            raise PanelregError(f"Write weights={show(node.operand)!r}, without the '~'.")
        return Weighting(label(node), kind, evaluator.numbers(node))
    column = data.aligned(weights, "weights")
    if (values := as_numbers(column)) is None:
        raise PanelregError("weights must be numbers, or the name of a numeric column.")
    return Weighting(str(column.name or "weights"), kind, values)


class Sampler:
    """Narrows `candidates` for each model. Models that lose the same rows get one `Sample`."""

    def __init__(
        self,
        candidates: Sample,
        identifiers: Sequence[Identifier],  # needed besides the model's own
        convention: Convention,
        drops_singletons: bool,
    ) -> None:
        self._candidates, self._identifiers = candidates, identifiers
        self._convention, self._drops_singletons = convention, drops_singletons
        self._samples: dict[object, Sample] = {}

    def complete(self, model: Model) -> Sample:
        """Return the rows that have all that the model needs, however few."""
        return self._complete(*self._variables_with_gaps(model))

    def _complete(self, numbers: list[Node], groups: list[Node]) -> Sample:
        evaluator = self._candidates.evaluator
        return complete_rows(
            self._candidates, map(evaluator.numbers, numbers), map(evaluator.factor, groups)
        )

    def sample(self, model: Model) -> Sample:
        numbers, groups = self._variables_with_gaps(model)
        key = (frozenset(numbers), frozenset(groups), model.effects)
        if key not in self._samples:
            sample = self._complete(numbers, groups)
            if self._drops_singletons and sample.n_rows:
                alone = singleton_rows(sample, model.effects, self._convention)
                sample = sample.without(alone, "singleton")
            if not sample.n_rows:
                raise self._empty(sample, numbers, groups)
            self._samples[key] = sample
        return self._samples[key]

    def _variables_with_gaps(self, model: Model) -> tuple[list[Node], list[Node]]:
        """Return the model's numeric and grouping variables that may lack a value somewhere."""
        evaluator = self._candidates.evaluator
        is_groups = dict.fromkeys((each, False) for each in model.numeric_variables())
        for variable in model.term_variables():
            is_groups.update(dict.fromkeys(ingredients(variable, evaluator)))
        identifiers = (*(each.identifier for each in model.effects), *self._identifiers)
        names = dict.fromkeys(Name(name) for each in identifiers for name in each)
        numbers = [node for node, flag in is_groups if not flag]
        for node in numbers:
            evaluator.numbers(node)  # here, so that a user's function never runs on a thread
        groups = [*dict.fromkeys([*names, *(node for node, flag in is_groups if flag)])]
        evaluator.data.require(*(each.name for each in names))
        large = is_large(evaluator.data.n_rows)
        parallel_map(evaluator.factor, names, large)
        gaps = parallel_map(evaluator.has_gaps, numbers, large)
        return (
            [node for node, has_gaps in zip(numbers, gaps, strict=True) if has_gaps],
            [node for node in groups if evaluator.factor(node).has_missing],
        )

    def _empty(self, sample: Sample, numbers: list[Node], groups: list[Node]) -> PanelregError:
        candidates, evaluator = self._candidates, self._candidates.evaluator
        if not evaluator.data.n_rows:
            return PanelregError("The sample is empty: the data have no rows.")
        if not candidates.n_rows:
            return PanelregError(
                f"The sample is empty: the subset ({candidates.description}) selects no rows."
            )
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in sample.dropped.items())
        message = f"The sample is empty: all {candidates.n_rows:,} rows were dropped ({reasons})."
        gaps = {
            label(each): int((~np.isfinite(candidates.numbers(each))).sum()) for each in numbers
        }
        for each in groups:
            gaps[label(each)] = int(
                (candidates.pick(evaluator.factor(each).codes) == MISSING).sum()
            )
        if worst := sorted((name for name in gaps if gaps[name]), key=lambda name: -gaps[name]):
            counts = (f"{name} in {gaps[name]:,} rows" for name in worst)
            message += f" Values are lacking for {listing(counts, 5)}."
        if "singleton" in sample.dropped:
            message += " Each row left was alone in a level of an effect; use a coarser effect."
        return PanelregError(" ".join([message, *evaluator.describe_lags()]))
