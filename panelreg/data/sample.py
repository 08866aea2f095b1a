"""The rows that a fit uses, with their weights and the count of those left out."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.dataset import Dataset
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import MISSING, Factor, cross
from panelreg.data.panel import Panel, PanelIndex
from panelreg.errors import PanelregError
from panelreg.formula.model import Identifier, identifier_name
from panelreg.formula.nodes import Node
from panelreg.support.arrays import Floats, Ints, Mask

WEIGHT_TYPES = ("aweights", "fweights", "pweights")
ROW_REASONS = ("missing", "infinite", "zero weight", "singleton")


@dataclass(frozen=True, eq=False)
class Weighting:
    """Weights as the user gave them, on every row of the table."""

    name: str
    kind: str  # one of WEIGHT_TYPES
    values: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    evaluator: Evaluator
    rows: Ints | None  # positions in the table; None is all of them
    weighting: Weighting | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows, by reason
    description: str = ""  # the subset or split value, if any
    _factors: dict[Identifier, Factor] = field(default_factory=dict, init=False, repr=False)
    _relations: dict[object, bool] = field(default_factory=dict, init=False, repr=False)

    @property
    def data(self) -> Dataset:
        return self.evaluator.data

    @property
    def n_rows(self) -> int:
        return self.data.n_rows if self.rows is None else self.rows.size

    @property
    def has_frequencies(self) -> bool:
        return self.weighting is not None and self.weighting.kind == "fweights"

    @cached_property
    def weight_scale(self) -> float:
        """What the user's weights were divided by."""
        if self.weighting is None or self.has_frequencies:
            return 1.0
        return float(self.pick(self.weighting.values).mean())

    @cached_property
    def weights(self) -> Floats | None:
        """Frequencies as given, other weights scaled to mean 1: (n,), summing to `nobs`."""
        if self.weighting is None:
            return None
        return self.pick(self.weighting.values) / self.weight_scale

    @property
    def frequencies(self) -> Floats | None:
        return self.weights if self.has_frequencies else None

    @cached_property
    def nobs(self) -> int:
        return self.n_rows if self.frequencies is None else int(self.frequencies.sum())

    def pick(self, values: Any) -> Any:
        """Take the sample's rows from an array over the whole table."""
        return values if self.rows is None else values[self.rows]

    def spread(self, values: Floats, name: str) -> pd.Series:
        """Put one value per sample row on the table's index, with NaN elsewhere."""
        whole = np.full(self.data.n_rows, np.nan)
        whole[slice(None) if self.rows is None else self.rows] = values
        return pd.Series(whole, index=self.data.index.copy(), name=name)

    def numbers(self, node: Node) -> Floats:
        return self.pick(self.evaluator.numbers(node))

    def factor(self, identifier: Identifier) -> Factor:
        """Code groups on the sample. A column that was not part of the fit must have no gaps."""
        if identifier not in self._factors:
            self.evaluator.define(identifier)
            if len(identifier) > 1 and self.rows is not None:
                factor = reduce(cross, (self.factor((name,)) for name in identifier))
            else:
                factor = self.data.factor(identifier).take(self.rows)
            if factor.has_missing:
                raise PanelregError(
                    f"{identifier_name(identifier)!r} is missing in "
                    f"{np.count_nonzero(factor.codes == MISSING):,} of the {self.n_rows:,} rows "
                    "that this fit used. Fill in those values, or refit: call feols again with "
                    "it in the variance, which leaves those rows out."
                )
            self._factors[identifier] = factor
        return self._factors[identifier]

    def holds(self, relation: Callable[[Factor, Factor], bool], *factors: Factor) -> bool:
        """Test two of the sample's factors, once for all the models that share it."""
        if (key := (relation, *factors)) not in self._relations:
            self._relations[key] = relation(*factors)
        return self._relations[key]

    def panel_index(self, purpose: str, panel: Panel | None = None) -> PanelIndex:
        """Index the sample by `panel`, or by the fit's own; `purpose` words the error."""
        index = self.evaluator.panel_index(purpose, panel)
        for identifier in index.panel.identifiers:
            self.factor(identifier)
        return index.take(self.rows)

    def without(self, unwanted: Mask | None, reason: str) -> "Sample":
        """Drop the sample rows marked, counting them under `reason`."""
        if unwanted is None or not (count := int(np.count_nonzero(unwanted))):
            return self
        rows = np.flatnonzero(~unwanted) if self.rows is None else self.rows[~unwanted]
        dropped = {**self.dropped, reason: self.dropped.get(reason, 0) + count}
        return replace(self, rows=rows, dropped=dropped)


def complete_rows(sample: Sample, numbers: Iterable[Floats], groups: Iterable[Factor]) -> Sample:
    """Drop rows with a missing or infinite value or a zero weight; refuse bad weights.

    `numbers` and `groups` are the model's variables over the whole table.
    """
    weighting = sample.weighting
    numbers = [*numbers, weighting.values] if weighting else list(numbers)
    missing = itertools.chain(
        (np.isnan(sample.pick(values)) for values in numbers),
        (sample.pick(each.codes) == MISSING for each in groups),
    )
    complete = _without_any(sample, missing, "missing")
    infinite = (np.isinf(complete.pick(values)) for values in numbers)
    finite = _without_any(complete, infinite, "infinite")
    if weighting is None:
        return finite
    weights = finite.pick(weighting.values)
    _check_weights(weights, weighting)
    return finite.without(weights == 0, "zero weight")


def _without_any(sample: Sample, marks: Iterable[Mask], reason: str) -> Sample:
    unwanted = reduce(np.logical_or, marks, np.zeros(1, bool))
    return sample.without(unwanted, reason)


def _check_weights(weights: Floats, weighting: Weighting) -> None:
    if n_negative := np.count_nonzero(weights < 0):
        raise PanelregError(
            f"The weights {weighting.name!r} are negative in {n_negative:,} of {weights.size:,} "
            f"rows (lowest {weights.min():g}). Correct them, or leave those rows out with subset=."
        )
    if weighting.kind == "fweights" and (fractional := weights % 1 != 0).any():
        raise PanelregError(
            f"Frequency weights must be whole numbers, but {weighting.name!r} holds "
            f"{weights[fractional][0]:g}. Use weights_type='aweights' or 'pweights'."
        )
