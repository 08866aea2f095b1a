"""The frozen specification of one model."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from panelreg.formula.nodes import Call, Node, label, quoted, show

Identifier = tuple[str, ...]  # one column, or several crossed
Term = tuple[Node, ...]  # the variables multiplied in one term

INTERCEPT = "Intercept"


def identifier_name(identifier: Identifier) -> str:
    return "^".join(identifier)


@dataclass(frozen=True)
class EffectTerm:
    """An absorbed effect: a level for each group, slopes that vary by group, or both."""

    identifier: Identifier
    has_level: bool = True
    slopes: tuple[Node, ...] = ()

    @property
    def name(self) -> str:
        return identifier_name(self.identifier) + self._brackets()

    @property
    def text(self) -> str:
        return "^".join(map(quoted, self.identifier)) + self._brackets()

    @property
    def part_names(self) -> tuple[str, ...]:
        """A name for the level, then one for each slope."""
        group = identifier_name(self.identifier)
        slopes = tuple(f"{group}[[{label(slope)}]]" for slope in self.slopes)
        return (group, *slopes) if self.has_level else slopes

    def _brackets(self) -> str:
        if not self.slopes:
            return ""
        inside = ", ".join(map(show, self.slopes))
        return f"[{inside}]" if self.has_level else f"[[{inside}]]"


@dataclass(frozen=True)
class Model:
    outcome: Node
    regressors: tuple[Term, ...]
    intercept: bool = True  # as written; an absorbed level takes its place
    effects: tuple[EffectTerm, ...] = ()
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    offset: Node | None = field(default=None, kw_only=True)  # its coefficient is 1

    @property
    def absorbs_constant(self) -> bool:
        return any(effect.has_level for effect in self.effects)

    @property
    def has_constant(self) -> bool:
        return self.intercept or self.absorbs_constant

    def term_variables(self) -> Iterator[Node]:
        for term in (*self.regressors, *self.endogenous, *self.instruments):
            yield from term

    def numeric_variables(self) -> Iterator[Node]:
        """The outcome, the offset and the effects' slopes, which can only be numbers."""
        yield from filter(None, (self.outcome, self.offset))
        for effect in self.effects:
            yield from effect.slopes

    @property
    def text(self) -> str:
        """The model as a formula, without directives."""
        regressors = _sum_text(self.regressors) or ("1" if self.intercept else "0")
        if self.regressors and not self.intercept:
            regressors += " - 1"
        if self.offset is not None:
            regressors += f" + offset({show(self.offset)})"
        parts = [f"{show(self.outcome)} ~ {regressors}"]
        if self.effects:
            parts.append(" + ".join(effect.text for effect in self.effects))
        if self.endogenous:
            parts.append(f"{_sum_text(self.endogenous)} ~ {_sum_text(self.instruments)}")
        return " | ".join(parts)


def _sum_text(terms: tuple[Term, ...]) -> str:
    return " + ".join(":".join(map(show, term)) for term in terms)


@dataclass(frozen=True)
class Formula:
    """All that one formula asks for."""

    models: tuple[Model, ...]
    several: bool  # written for several models, even if that came to one
    estimator: Call | None
    vcov: Node | None
    traps: tuple[str, ...] = ()  # warnings about its text
