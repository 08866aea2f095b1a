"""The effects of a formula, and the identifiers that effects and directives name."""

from dataclasses import replace

from panelreg.formula.model import EffectTerm, Identifier
from panelreg.formula.nodes import (
    Call,
    Chain,
    Computed,
    Group,
    Name,
    Node,
    Number,
    Slopes,
    Text,
    is_comparison,
    names_in,
    show,
    ungrouped,
)
from panelreg.formula.stepwise import STEPWISE, summands
from panelreg.formula.syntax import FormulaFault

_VARIANCES = ("cluster", "cr2", "cr3", "nw", "dk")


def read_identifier(node: Node) -> Identifier | None:
    """Read `firm`, `industry^year` or `year(date)`; anything else gives None."""
    match ungrouped(node):
        case Name(name) | Text(name):
            return (name,)
        case Call("C" | "factor", (inner,), ()):
            return read_identifier(inner)
        case Chain(("^", *_), operands):
            parts = [read_identifier(operand) for operand in operands]
            if all(parts):
                return tuple(dict.fromkeys(name for part in parts for name in part or ()))
        case Call(function) as call if function not in (*_VARIANCES, *STEPWISE) and names_in(call):
            return (Computed.of(call),)
        case inner if is_comparison(inner) and isinstance(node, Group):
            return (Computed.of(node),)
    return None


def read_effects(node: Node) -> tuple[EffectTerm, ...]:
    """Read a sum of effects. Those on the same groups merge: `a + a[[t]]` is `a[t]`."""
    effects: dict[frozenset[str], EffectTerm] = {}
    for added, part in summands(ungrouped(node)):
        if isinstance(part, Number) and part.value in (0, 1):
            continue
        if not added:
            raise FormulaFault("Effects are joined by '+'; none can be removed.", part.position)
        effect = _effect(part)
        key = frozenset(effect.identifier)
        if earlier := effects.get(key):
            effect = replace(
                earlier,
                has_level=earlier.has_level or effect.has_level,
                slopes=tuple(dict.fromkeys(earlier.slopes + effect.slopes)),
            )
        effects[key] = effect
    return tuple(effects.values())


def _effect(node: Node) -> EffectTerm:
    groups, has_level = node, True
    variables: tuple[Node, ...] = ()
    match node:
        case Slopes(groups, variables, has_level):
            pass
        case Chain(("^", *_), (*leading, Slopes(last, variables, has_level))):
            groups = replace(node, operands=(*leading, last))
    if any(isinstance(each, Chain) and each.operators[0] == "+" for each in variables):
        raise FormulaFault("List several slopes with commas: firm[a, b].", node.position)
    identifier = read_identifier(groups)
    if identifier is None or not (has_level or variables):
        hint = (
            f"A variance is written vcov({show(node)})."
            if isinstance(node, Call) and node.function in _VARIANCES
            else "An effect is written firm, industry^year, firm[t] or firm[[t]]."
        )
        raise FormulaFault(f"{show(node)} is no effect or directive. {hint}", node.position)
    return EffectTerm(identifier, has_level, tuple(dict.fromkeys(variables)))
