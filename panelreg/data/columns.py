"""Terms to columns: which dummies a model has, and what they are called."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.expressions import Evaluator
from panelreg.data.factor import cross, level_text
from panelreg.data.factor_calls import (
    CATEGORICAL,
    c_arguments,
    i_arguments,
    is_call,
    level_positions,
)
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError
from panelreg.formula.literals import poly_arguments
from panelreg.formula.model import INTERCEPT, Term
from panelreg.formula.nodes import Call, Node, Number, Slopes, label, show, ungrouped
from panelreg.support import limits


@dataclass(frozen=True)
class Part:
    """One factor of a column: a number, or the indicator of one level of `variable`."""

    name: str
    variable: Node
    is_dummy: bool = False
    level: Any = None
    is_reference: bool = field(default=False, compare=False)  # it goes first, if any must


@dataclass(frozen=True)
class Column:
    """The product of its parts; the intercept has none."""

    parts: tuple[Part, ...] = ()

    def __hash__(self) -> int:
        return hash(self.name)  # far quicker than hashing the trees of its parts

    @property
    def is_reference(self) -> bool:
        return any(part.is_reference for part in self.parts)

    @property
    def product(self) -> frozenset[tuple[Node, Any]]:
        """What a:b and b:a have in common."""
        return frozenset((ungrouped(part.variable), part.level) for part in self.parts)

    @cached_property
    def name(self) -> str:
        return ":".join(part.name for part in self.parts) or INTERCEPT


@dataclass(frozen=True)
class LevelTerm:
    """An `i()` term, as an event-study plot needs it."""

    text: str
    variable: str
    levels: tuple[Any, ...]  # in order: numbers where they are numbers, else text
    names: tuple[str | None, ...]  # each level's coefficient; None at a reference level


def is_polynomial(variable: Node, evaluator: Evaluator) -> bool:
    return is_call(variable, "poly") and not evaluator.is_own("poly")


def ingredients(variable: Node, evaluator: Evaluator) -> Iterator[tuple[Node, bool]]:
    """Yield the expressions that a term's variable is made of, and whether each is groups."""
    if isinstance(variable, Call) and variable.function in CATEGORICAL:
        yield c_arguments(variable)[0], True
    elif isinstance(variable, Call) and variable.function == "i":
        bound = i_arguments(variable)
        yield bound["factor"], True
        if "var" in bound:
            yield from ingredients(bound["var"], evaluator)
    elif is_polynomial(variable, evaluator):
        yield Slopes(variable, (Number(1.0),), True), False
    else:
        yield variable, evaluator.is_categorical(variable)


def require_few_columns(count: int, what: str) -> None:
    if count > limits.COLUMNS:
        raise PanelregError(
            f"{what} would make {count:,} columns; the limit is {limits.COLUMNS:,}. Absorb it "
            "instead, by writing it after the first '|', as in y ~ x | firm."
        )


class ColumnPlanner:
    """Lays out the columns of terms from the levels that occur in one sample."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self.levels: dict[Node, pd.Index] = {}
        self.level_terms: list[LevelTerm] = []
        self._n_paths = 0  # how many of them the last i() added

    def plan(
        self, terms: Sequence[Term], constant: bool, after: Sequence[Term] = ()
    ) -> list[Column]:
        """Return the columns of `terms`, leaving out what a constant and `after` already span."""
        codings = self._codings([*after, *terms], constant)[len(after) :]
        columns: list[Column] = []
        for term, coding in zip(terms, codings, strict=True):
            for piece in coding:
                # As in fixest, i(a) gives up a level to the constant only as a term of its own.
                spanned = constant and len(term) == 1
                choices = [
                    self._choices(each, piece[each], spanned) for each in term if each in piece
                ]
                count = len(columns) + math.prod(map(len, choices))
                require_few_columns(count, ":".join(map(label, term)))
                # The first variable changes fastest, as in R.
                for chosen in itertools.product(*reversed(choices)):
                    columns.append(Column(sum(reversed(chosen), ())))
                self._note_interaction(term, choices)
            if len(term) == 1 and self._has_all_dummies(term[0]):
                constant = True
        return columns

    def _note_interaction(self, term: Term, choices: list[list[tuple[Part, ...]]]) -> None:
        """In i(year):treat, the path is that of the products, not of i(year) itself."""
        places = [place for place, variable in enumerate(term) if is_call(variable, "i")]
        if len(places) != 1 or not 1 < len(term) == len(choices):
            return
        (place,) = places
        start = len(self.level_terms) - self._n_paths
        own, self.level_terms[start:] = self.level_terms[start:], []
        others: list[Any] = [*choices[:place], [(None,)], *choices[place + 1 :]]
        for path, chosen in itertools.product(own, itertools.product(*others)):
            template = [part for each in chosen for part in each]

            def named(name: str, template: list[Any] = template) -> str:
                return ":".join(name if part is None else part.name for part in template)

            names = tuple(name and named(name) for name in path.names)
            self.level_terms.append(replace(path, text=named(path.text), names=names))

    def _has_all_dummies(self, variable: Node) -> bool:
        if isinstance(variable, Call) and variable.function == "i":
            return len(i_arguments(variable)) == 1
        return self._is_factor(variable)

    def _is_factor(self, variable: Node) -> bool:
        if is_call(variable, *CATEGORICAL, "i") or is_polynomial(variable, self._sample.evaluator):
            return is_call(variable, *CATEGORICAL)
        return self._sample.evaluator.is_categorical(variable)

    def _codings(self, terms: list[Term], constant: bool) -> list[list[dict[Node, bool]]]:
        """Split each term into pieces that say which of its factors lose their base level."""
        factors = {each for term in terms for each in term if self._is_factor(each)}
        interacted = {each for term in terms if len(term) > 1 for each in term}
        in_question = factors & interacted if constant else factors
        if not in_question:
            return [[dict.fromkeys(term, True)] for term in terms]
        if all(is_call(each, "factor", "as.factor") for each in in_question):
            return _codings_of_r(terms, factors, constant)
        from panelreg.data.contrasts import full_rank_codings

        return full_rank_codings(terms, factors, constant)

    def _choices(self, variable: Node, reduced: bool, constant: bool) -> list[tuple[Part, ...]]:
        if isinstance(variable, Call) and variable.function == "i":
            return self._i_columns(variable, constant)
        if isinstance(variable, Call) and is_polynomial(variable, self._sample.evaluator):
            return [
                (Part(f"{show(variable)}{k}", Slopes(variable, (Number(float(k)),), True)),)
                for k in range(1, poly_arguments(variable)[1] + 1)
            ]
        if not self._is_factor(variable):
            return [(Part(label(variable), variable),)]
        inner, base = variable, None
        if isinstance(variable, Call) and variable.function in CATEGORICAL:
            inner, base = c_arguments(variable)
            variable = Call(variable.function, (inner,))
        else:
            self._refuse_doubtful_factor(variable)
        levels = self._levels(inner, variable)
        omitted = level_positions(levels, base, variable) if base else {0}
        template = "{}[T.{}]" if reduced else "{}[{}]"
        if is_call(variable, "factor", "as.factor"):
            template = "{}{}"
        names = (template.format(label(variable), level_text(level)) for level in levels)
        return [
            (Part(name, inner, True, level, bool(base) and position in omitted),)
            for position, (name, level) in enumerate(zip(names, levels, strict=True))
            if not (reduced and position in omitted and len(levels) > 1)
        ]

    def _refuse_doubtful_factor(self, variable: Node) -> None:
        """A column becomes dummies unasked only if it plainly holds categories."""
        from panelreg.data.files.stray_words import refuse_stray_words

        values = self._sample.evaluator.value(variable)
        if isinstance(values, str):
            raise PanelregError(f"{show(variable)} is text, not a column. A name takes backticks.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            refuse_stray_words(label(variable), values)
            return
        kind = pd.api.types.infer_dtype(values, skipna=True)
        if kind == "string" or kind.startswith("mixed"):
            refuse_stray_words(label(variable), values)
            distinct = self._sample.evaluator.factor(variable).labels.astype(object)
            if pd.to_numeric(distinct, errors="coerce").isna().any():
                return
            kind = "numbers stored as text"
        raise PanelregError(
            f"The regressor {label(variable)!r} holds {kind}. Convert it to numbers for a "
            f"slope, or write C({show(variable)}) for dummies."
        )

    def _levels(self, inner: Node, term: Node) -> pd.Index:
        if inner not in self.levels:
            factor = self._sample.evaluator.factor(inner).take(self._sample.rows)
            require_few_columns(factor.n_levels, label(term))
            self.levels[inner] = factor.labels
        return self.levels[inner]

    def _i_dummies(
        self, inner: Node, call: Call, ref: Node | None, keep: Node | None
    ) -> tuple[list[Part], set[int]]:
        levels = self._levels(inner, call)
        references = level_positions(levels, ref, call) if ref else set()
        kept = level_positions(levels, keep, call) | references if keep else range(len(levels))
        shown = [(position, levels[position]) for position in sorted(kept)]
        parts = [
            Part(f"{label(inner)}::{level_text(each)}", inner, True, each) for _, each in shown
        ]
        return parts, {i for i, (position, _) in enumerate(shown) if position in references}

    def _i_columns(self, call: Call, constant: bool) -> list[tuple[Part, ...]]:
        bound = i_arguments(call)
        first, references = self._i_dummies(
            bound["factor"], call, bound.get("ref"), bound.get("keep")
        )
        if len(bound) == 1 and constant and len(first) > 1:
            references = {0}
        seconds: list[tuple[Part, ...]] = [()]
        if "var" in bound:
            (inner, is_groups), *_ = ingredients(bound["var"], self._sample.evaluator)
            if is_groups and inner is bound["var"]:
                self._refuse_doubtful_factor(inner)
            if is_groups:
                parts, omitted = self._i_dummies(inner, call, bound.get("ref2"), bound.get("keep2"))
                seconds = [(part,) for i, part in enumerate(parts) if i not in omitted]
            else:
                seconds = [(Part(label(inner), inner),)]
        if ("ref2" in bound or "keep2" in bound) and not all(
            each and each[0].is_dummy for each in seconds
        ):
            raise PanelregError(
                f"In {show(call)}, ref2 and keep2 need a second factor: i(a, C(b))."
            )
        require_few_columns(len(first) * len(seconds), show(call))
        cells = [
            (part, *second)
            for i, part in enumerate(first)
            if i not in references
            for second in seconds
        ]
        base, self._n_paths = [], len(seconds)
        if len(cells[0] if cells else ()) == 2 and cells[0][1].is_dummy:
            cells = self._occurring(cells)
            if constant and len(bound) == 2 and len(cells) > 1:
                base = [cells.pop(0)]
        for second in seconds:
            names = [
                None if i in references or (part, *second) in base else Column((part, *second)).name
                for i, part in enumerate(first)
            ]
            text = Column((Part(label(bound["factor"]), call), *second)).name
            levels = tuple(_plain(part.level) for part in first)
            self.level_terms.append(LevelTerm(text, label(bound["factor"]), levels, tuple(names)))
        return cells

    def _occurring(self, cells: list[tuple[Part, ...]]) -> list[tuple[Part, ...]]:
        """Keep the pairs of levels that some row has."""
        evaluator, rows = self._sample.evaluator, self._sample.rows
        pairs = set(
            cross(*(evaluator.factor(part.variable).take(rows) for part in cells[0])).labels
        )
        return [cell for cell in cells if tuple(part.level for part in cell) in pairs]


def _codings_of_r(
    terms: list[Term], factors: set[Node], constant: bool
) -> list[list[dict[Node, bool]]]:
    """R's rule, for R's spelling: a factor loses its base level if an earlier term holds all the
    term's other variables. Terms count from the shortest; without a constant, the first factor
    keeps all its levels."""
    codings: dict[Term, dict[Node, bool]] = {}
    for term in sorted(terms, key=len):
        coding = {
            each: len(term) == 1 or any(set(term) - {each} <= set(other) for other in codings)
            for each in term
        }
        if not constant and (first := next((each for each in term if each in factors), None)):
            coding[first], constant = False, True
        codings[term] = coding
    return [[codings[term]] for term in terms]


def _plain(level: Any) -> Any:
    is_number = pd.api.types.is_number(level) and not isinstance(level, bool | np.bool_ | complex)
    return float(level) if is_number else level_text(level)
