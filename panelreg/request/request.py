"""Everything that one call of `feols` asks for, checked."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from panelreg.data.panel import Panel
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Estimator
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, Model
from panelreg.formula.nodes import Computed, Node, names_in
from panelreg.formula.syntax import parse_expression
from panelreg.variance.conventions import Convention
from panelreg.variance.table import variance_kind


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    models: tuple[Model, ...]
    several: bool
    estimator: Estimator
    directive: Directive  # the estimator's
    vcov: Directive
    convention: Convention
    weights: Any  # text, one value for each row, or None
    weights_type: str
    panel: Panel | None
    subset: Any  # a node, one value for each row, or None
    split: Identifier | None
    is_linear: bool = True
    whole_too: bool = False  # before the parts of the split
    singletons: str | None
    absorber: str
    threads: int | None
    functions: Mapping[str, Callable[..., Any]]

    @property
    def drops_singletons(self) -> bool:
        if self.singletons is not None:
            return self.singletons == "drop"
        return self.estimator.drops_singletons and self.convention.singletons == "drop"

    @property
    def identifiers(self) -> tuple[Identifier, ...]:
        """The groups, besides a model's effects, that a row must have to be used."""
        kind = variance_kind(self.vcov.name, self.estimator.own_variances)
        indexing = self.panel.identifiers if self.panel and kind.needs_panel else ()
        made = self.estimator.made_columns
        given = (tuple(name for name in each if name not in made) for each in self.vcov.identifiers)
        return (*self.directive.identifiers, *filter(None, given), *indexing)

    def group_names(self) -> list[str]:
        """The names in every identifier: of effects, directives, the panel and the split."""
        groups = [*self.identifiers, *(self.panel.identifiers if self.panel else ()), self.split]
        groups += [effect.identifier for model in self.models for effect in model.effects]
        return [name for identifier in groups for name in identifier or ()]

    def column_names(self) -> set[str]:
        """Every name that may be a column in use, so that a file need load no others."""
        names = set(self.group_names())
        names.update(*(names_in(name.node) for name in names if isinstance(name, Computed)))
        for node in self.expressions():
            names.update(names_in(node))
        options = (self.weights, *self.directive.options.values())
        names.update(each for each in options if isinstance(each, str))
        return names | {name.removeprefix("i.") for name in names}

    def expressions(self) -> Iterator[Node]:
        for model in self.models:
            yield from model.numeric_variables()
            yield from model.term_variables()
        if isinstance(self.subset, Node):
            yield self.subset
        if isinstance(self.weights, str):
            with suppress(PanelregError):  # a column's name need be no expression
                yield parse_expression(self.weights)
