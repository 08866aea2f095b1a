"""The average derivative of a fit's regressors in one variable."""

import itertools
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.columns import Column
from panelreg.data.design import Design, fill_block
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, suggestion
from panelreg.formula.literals import LAG_OPERATORS
from panelreg.formula.nodes import Call, Name, Node, is_comparison, label, names_in, walk
from panelreg.support.arrays import Floats
from panelreg.support.distributions import STEPS, derivative
from panelreg.support.percentiles import percentiles

MOST_POINTS = 2_000
_STEP = 1e-3
Setting = dict[Node, Any]


@dataclass(frozen=True, eq=False)
class Variables:
    """The variables of a design's regressors, which a margin may move or hold."""

    design: Design
    columns: list[Column]  # with an estimate or dropped

    @property
    def nodes(self) -> dict[str, Node]:
        parts = (part.variable for column in self.columns for part in column.parts)
        return {
            label(node): node for part in parts for node in _visible(part) if set(names_in(node))
        }

    @property
    def basic(self) -> list[str]:
        """The columns and lags of which the regressors are made."""
        names = self.design.sample.data.names
        return [
            text
            for text, node in self.nodes.items()
            if _is_lag(node) or (isinstance(node, Name) and node.name in names)
        ]

    def named(self, text: Any) -> Node:
        known = {key.replace(" ", ""): node for key, node in self.nodes.items()}
        key = str(text).replace(" ", "")
        if (node := known.get(key) or known.get(key[:-1] + ",1)")) is None:
            raise PanelregError(f"No regressor holds {text!r}. {suggestion(str(text), self.basic)}")
        for effect in self.design.model.effects:
            if any(node in _visible(slope) for slope in effect.slopes):
                raise PanelregError(
                    f"The slope of {text} is absorbed in {effect.name}, so it has no error. "
                    "Write that term among the regressors."
                )
        return node

    def holding(self, node: Node) -> list[Column]:
        return [
            each
            for each in self.columns
            if any(node in _visible(part.variable) for part in each.parts)
        ]

    def levels(self, node: Node) -> list[Any]:
        """Return the values of a variable that makes dummies or has two values; else nothing."""
        if node in self.design.levels:
            return list(self.design.levels[node])
        sample = self.design.sample
        found = sample.evaluator.factor(node).take(sample.rows).labels
        return list(found) if sample.evaluator.is_categorical(node) or set(found) == {0, 1} else []

    def settings(self, at: Any) -> list[Setting]:
        """Return every combination of the values in `at`."""
        if not isinstance(at, Mapping | None):
            raise PanelregError(
                f"at maps variables to values, as in {{'size': [1, 2]}}, not {at!r:.40}."
            )
        choices = {}
        for name, given in (at or {}).items():
            node, is_several = (
                self.named(name),
                isinstance(given, Iterable) and not isinstance(given, str),
            )
            choices[node] = [self._value(node, each) for each in (given if is_several else [given])]
        if not 0 < np.prod([len(each) for each in choices.values()], dtype=float) <= MOST_POINTS:
            raise PanelregError(f"at must give from 1 to {MOST_POINTS:,} combinations of values.")
        return [
            dict(zip(choices, each, strict=True)) for each in itertools.product(*choices.values())
        ]

    def _value(self, node: Node, given: Any) -> Any:
        sample = self.design.sample
        if node in self.design.levels or sample.evaluator.is_categorical(node):
            known = {level_text(each): each for each in self.levels(node)}
            if (text := level_text(given)) not in known:
                raise PanelregError(
                    f"{label(node)} has no level {given!r}. {suggestion(text, known)}"
                )
            return known[text]
        if given == "mean":
            return float(np.average(sample.numbers(node), weights=sample.weights))
        if isinstance(given, str) and (found := re.fullmatch(r"p(\d\d?)|median", given)):
            share = int(found[1] or 50) / 100
            return float(percentiles(sample.numbers(node), [share], sample.weights)[0])
        if not isinstance(given, numbers.Real) or not np.isfinite(float(given)):
            raise PanelregError(
                f"In at, {label(node)} takes numbers, 'mean' or 'p25'; not {given!r:.40}."
            )
        return float(given)

    def block(self, columns: list[Column], setting: Setting) -> Floats:
        """Return the columns with some variables set, and every lag as it was: (n, m)."""
        sample = self.design.sample
        lags = {node: sample.evaluator.value(node) for node in self.nodes.values() if _is_lag(node)}
        values = {
            node: each if np.ndim(each) else self._repeated(each)
            for node, each in {**lags, **setting}.items()
        }
        return fill_block(columns, sample.evaluator.given(values), sample.rows)

    def _repeated(self, value: Any) -> Any:
        n_rows = self.design.sample.data.n_rows
        if isinstance(value, numbers.Real | np.bool_):
            return np.full(n_rows, float(value))
        return pd.Series([value]).repeat(n_rows).reset_index(drop=True)

    def slopes(self, node: Node, setting: Setting) -> Floats:
        """Return each row's derivative of the columns that hold a continuous variable: (n, m)."""
        columns, sample = self.holding(node), self.design.sample
        for part in (part for column in columns for part in column.parts):
            steps = [each for each in _visible(part.variable) if is_comparison(each)] + [
                part.variable
            ] * part.is_dummy
            if any(node in _visible(each) for each in steps):
                raise PanelregError(
                    f"{label(node)} enters {part.name} as a step, which has no derivative. Ask for "
                    "the margin of that step, or make it a column of its own."
                )
        observed = sample.numbers(node)
        spread = float(observed.std()) or 1.0
        values = (
            self._repeated(setting[node]) if node in setting else sample.evaluator.numbers(node)
        )
        # A step relative to the value keeps a logarithm's argument positive.
        floor = 0 if observed.min() > 0 and setting.get(node, 1) > 0 else 1e-3 * spread
        step = _STEP * np.clip(np.abs(values), floor, spread)
        moved = [self.block(columns, {**setting, node: values + each * step}) for each in STEPS]
        return derivative(np.array(moved), sample.pick(step)[:, None])


def _is_lag(node: Node) -> bool:
    return isinstance(node, Call) and node.function in LAG_OPERATORS


def _visible(node: Node) -> Iterator[Node]:
    """Yield an expression's parts, but not those inside a lag, which is a variable of its own."""
    hidden = {
        id(inner)
        for each in walk(node)
        if _is_lag(each)
        for inner in walk(each)
        if inner is not each
    }
    return (each for each in walk(node) if id(each) not in hidden)
