"""The regressors of a formula: `+ - : *` expanded into a list of terms."""

from dataclasses import replace

from panelreg.formula.literals import LAG_OPERATORS, lag_arguments
from panelreg.formula.model import Term
from panelreg.formula.nodes import Call, Chain, Group, Name, Node, Number, Unary, show, ungrouped
from panelreg.formula.stepwise import STEPWISE, summands
from panelreg.formula.syntax import FormulaFault
from panelreg.support import limits

# Terms keyed by their set of variables, so that a:b and b:a are one; in the order written.
_Terms = dict[frozenset[Node], Term]


def expand_terms(node: Node) -> tuple[tuple[Term, ...], bool]:
    """Return the terms of a sum, and whether it keeps the intercept."""
    intercept = True
    terms: _Terms = {}
    for added, part in summands(node):
        if isinstance(part, Number) and part.value in (0, 1):
            intercept = added == bool(part.value)
        else:
            _include(terms, added, part)
    return tuple(terms.values()), intercept


def _include(terms: _Terms, added: bool, node: Node) -> None:
    for key, term in _terms(node).items():
        if added:
            terms.setdefault(key, term)
        elif terms.pop(key, None) is None:
            raise FormulaFault(
                f"'-' removes a term, but {show(node)} is not among the terms before it. "
                "For a difference, write I(a - b).",
                node.position,
            )
    _require_few(len(terms), node)


def _require_few(count: int, node: Node) -> None:
    if count > limits.COLUMNS:
        raise FormulaFault(
            f"The formula expands to over {limits.COLUMNS:,} terms, which is the limit. "
            "Use fewer interactions, or absorb them as an effect.",
            node.position,
        )


def _terms(node: Node) -> _Terms:
    inner = ungrouped(node)
    match inner:
        case Chain(("+" | "-", *_)) | Unary("+" | "-"):
            terms: _Terms = {}
            for added, part in summands(inner):
                _include(terms, added, part)
            return terms
        case Chain(operators, operands) if set(operators) <= {"*", ":"}:
            return _interacted(operands, with_main_effects=operators[0] == "*")
        case Chain(("^", *_), (Group(base), *_)) if isinstance(base, Chain):
            raise _arithmetic_fault(inner, "For all interactions, write a*b")
        case Chain(("^", *_)):
            return _single(Call("I", (inner,), position=inner.position))
        case Chain(("/",), (Call("i" | "C" | "factor") as outer, within)):
            raise FormulaFault(
                f"For R's nesting, write {show(outer)} + {show(outer)}:{show(within)}.",
                inner.position,
            )
        case Chain(("*" | "/" | "//" | "%", *_)) | Number():
            raise _arithmetic_fault(inner, "An interaction is a:b")
        case Call(function) if function in STEPWISE:
            raise FormulaFault(
                f"{function}() must stand alone in the sum of regressors or of effects.",
                inner.position,
            )
        case Call(function) if function in LAG_OPERATORS:
            return {frozenset([lag]): (lag,) for lag in single_lags(inner)}
        case Name() | Call():
            return _single(inner)
        case Chain(("|", *_), (first, *_)) if any(
            isinstance(part, Number) for _, part in summands(first)
        ):
            raise FormulaFault(
                f"{show(node)} is not a term. Absorb an effect as y ~ x | firm, or fit random "
                "effects as y ~ x | re(firm).",
                node.position,
            )
    if _swallows_terms(node):
        raise FormulaFault(
            f"{show(node)} would be one condition, not several terms. Put the condition in "
            "parentheses, as in x + (age > 30).",
            node.position,
        )
    return _single(Group(inner, position=node.position))


def _swallows_terms(node: Node) -> bool:
    """Conditions bind more loosely than terms, so `x + age > 30` compares the whole sum."""
    match node:
        case Chain(("+" | "-" | "*" | ":", *_)):
            return True
        case Chain(("in" | "not in",), (values, _)):
            return _swallows_terms(values)
        case Chain(_, operands):
            return any(map(_swallows_terms, operands))
        case Unary(_, operand):
            return _swallows_terms(operand)
    return False


def _arithmetic_fault(node: Node, alternative: str) -> FormulaFault:
    wrapped = "I(2 * x)" if isinstance(node, Number) else f"I({show(node)})"
    return FormulaFault(
        f"{show(node)} is not a term. For arithmetic, write {wrapped}. {alternative}.",
        node.position,
    )


def _single(variable: Node) -> _Terms:
    return {frozenset([variable]): (variable,)}


def _interacted(operands: tuple[Node, ...], with_main_effects: bool) -> _Terms:
    terms = _terms(operands[0])
    for operand in operands[1:]:
        others = _terms(operand)
        _require_few(len(terms) * len(others), operand)
        result = {**terms, **others} if with_main_effects else {}
        for left in terms.values():
            for right in others.values():
                product = tuple(dict.fromkeys(left + right))
                result.setdefault(frozenset(product), product)
        terms = result
    return terms


def single_lags(call: Call) -> list[Node]:
    """Spell out `l(x, 0:2)` as one call for each lag, named as fixest names them."""
    variable, periods = lag_arguments(call)
    fill = tuple(pair for pair in call.keywords if pair[0] == "fill")
    bare = replace(call, arguments=(variable,), keywords=fill)
    return [
        bare
        if call.function == "d" and period == 1
        else replace(bare, arguments=(variable, Number(float(period))))
        for period in periods
    ]
