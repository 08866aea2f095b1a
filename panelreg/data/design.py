"""A model laid out on its sample, and its columns written into one column-major block."""

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from panelreg.data.columns import Column, ColumnPlanner, LevelTerm, Part, require_few_columns
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import Factor, level_text
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, warn
from panelreg.formula.model import Model
from panelreg.formula.nodes import Node, label
from panelreg.support import limits
from panelreg.support.arrays import Floats, Ints
from panelreg.support.memory import ABSORB_IT, require_memory
from panelreg.support.threads import is_large, parallel_map

# pandas 2 fills an index's hash table on first use, and lets other threads read it half full.
_LOOKING_UP = threading.Lock()


@dataclass(frozen=True, eq=False)
class Design:
    model: Model
    sample: Sample
    outcome: Column
    regressors: tuple[Column, ...]  # the intercept first, unless a level is absorbed
    endogenous: tuple[Column, ...]
    instruments: tuple[Column, ...]
    levels: Mapping[Node, pd.Index]  # those in the sample, for each variable that makes dummies
    level_terms: tuple[LevelTerm, ...]

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*self.regressors, *self.endogenous, *self.instruments, self.outcome)

    def on(self, sample: Sample) -> "Design":
        """Keep the columns, but change the rows."""
        return replace(self, sample=sample)

    def block(self, columns: Sequence[Column]) -> Floats:
        """Return the columns on the sample, as a new column-major array: (n, m)."""
        return fill_block(columns, self.sample.evaluator, self.sample.rows)

    def new_block(self, columns: Sequence[Column], evaluator: Evaluator) -> Floats:
        """Return the columns on all rows of other data; an unseen level makes its row NaN."""
        block = fill_block(columns, evaluator, None)
        used = {part.variable for column in columns for part in column.parts if part.is_dummy}
        for variable in used:
            block[match_levels(evaluator.factor(variable), self.levels[variable]) < 0] = np.nan
        return block


def lay_out(model: Model, sample: Sample) -> Design:
    planner = ColumnPlanner(sample)
    regressors = planner.plan(model.regressors, model.has_constant)
    if model.intercept and not model.absorbs_constant:
        regressors.insert(0, Column())
    endogenous, instruments = (
        tuple(planner.plan(terms, model.has_constant, after=model.regressors)) if terms else ()
        for terms in (model.endogenous, model.instruments)
    )
    outcome = Column((Part(label(model.outcome), model.outcome),))
    design = Design(
        model,
        sample,
        outcome,
        tuple(regressors),
        endogenous,
        instruments,
        planner.levels,
        tuple(dict.fromkeys(planner.level_terms)),
    )
    _check(design)
    return design


def _check(design: Design) -> None:
    require_few_columns(len(design.columns) - 1, "The formula")
    if not (design.regressors or design.endogenous or design.model.effects):
        raise PanelregError("The model has no regressor, constant or effect. Add at least one.")
    seen = {design.outcome.name: design.outcome}
    for column in (*design.regressors, *design.endogenous):
        if column == design.outcome:
            raise PanelregError(f"{column.name!r} is both the outcome and a regressor. Drop one.")
        if column.name in seen:
            raise PanelregError(
                f"Two columns of the model are called {column.name!r}. Write the term once "
                "(an endogenous one only before its '~'), or rename the column in the data."
            )
        seen[column.name] = column
    exogenous = {column.product: column for column in (*design.regressors, *design.instruments)}
    for column in design.endogenous:
        if (other := exogenous.get(column.product)) and other != column:
            raise PanelregError(
                f"{column.name!r} is endogenous, but stands among the regressors or instruments "
                f"too, as {other.name!r}. Write it only before its '~'."
            )


def match_levels(factor: Factor, known: pd.Index) -> Ints:
    """Return each row's position among `known` levels, or −1 if it is missing or unseen: (n,)."""
    positions = _positions(factor.labels, known)
    if _kinds(factor.labels) != _kinds(known) and len(known) and (positions < 0).any():
        warn(
            f"The new data hold groups in another type than the fit did, and some match no level: "
            f"{factor.labels[positions.argmin()]!r}, where the fit has such as {known[0]!r}. Give "
            "both tables one type."
        )
    return np.append(positions, -1)[factor.codes]


def _positions(labels: pd.Index, among: pd.Index) -> Ints:
    with _LOOKING_UP:
        if _kinds(labels) != _kinds(among):  # 7 and "7", or a date and its text, are one level
            labels, among = (each.to_flat_index().map(level_text) for each in (labels, among))
        if not among.is_unique:
            return np.full(len(labels), -1)
        return _truth_as_numbers(among).get_indexer(_truth_as_numbers(labels))


def _kinds(labels: pd.Index) -> list[str]:
    levels = labels.levels if isinstance(labels, pd.MultiIndex) else [labels]
    kinds = (re.match("string|date|period|", each.inferred_type) for each in levels)
    return [kind[0] for kind in kinds if kind]


def _truth_as_numbers(labels: pd.Index) -> pd.Index:
    """pandas does not match True with 1, though a file may store either."""
    if isinstance(labels, pd.MultiIndex):
        return labels.set_levels([_truth_as_numbers(each) for each in labels.levels])
    return labels.astype(np.int64) if labels.inferred_type == "boolean" else labels


def fill_block(
    columns: Sequence[Column],
    evaluator: Evaluator,
    rows: Ints | None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Floats:
    """Return the products of each column's parts on some rows (None is all): (n, m).

    `meanwhile` is other work, for one thread to do while the rest copy.
    """
    n_rows = evaluator.data.n_rows if rows is None else rows.size
    subject = f"The model's {len(columns):,} columns of {n_rows:,} rows need"
    require_memory(8 * n_rows * len(columns), subject, ABSORB_IT, limits.DESIGN_SHARE_OF_MEMORY)
    parts = {part for column in columns for part in column.parts}
    numbers = {part: evaluator.numbers(part.variable) for part in parts if not part.is_dummy}
    factors = {part.variable: evaluator.factor(part.variable) for part in parts if part.is_dummy}
    codes = {key: each.codes if rows is None else each.codes[rows] for key, each in factors.items()}
    wanted = {part: _code_of(part, factors[part.variable]) for part in parts if part.is_dummy}
    block = np.empty((n_rows, len(columns)), order="F")

    def values(part: Part) -> np.ndarray:
        if part.is_dummy:
            return codes[part.variable] == wanted[part]
        return numbers[part] if rows is None else numbers[part].take(rows)

    def fill(position: int) -> None:
        own = columns[position].parts
        if own and rows is not None and not own[0].is_dummy:
            numbers[own[0]].take(rows, out=block[:, position], mode="clip")  # so without a copy
        else:
            block[:, position] = values(own[0]) if own else 1.0
        with np.errstate(all="ignore"):
            for part in own[1:]:
                block[:, position] *= values(part)

    tasks: list[Callable[[], None]] = [meanwhile, *(partial(fill, j) for j in range(len(columns)))]
    parallel_map(lambda task: task(), tasks, is_large(n_rows))
    return block


def _code_of(part: Part, factor: Factor) -> int:
    """Return the code of the part's level, or one that no row has."""
    position = _positions(pd.Index([part.level]), factor.labels)[0]
    return int(position) if position >= 0 else factor.n_levels
