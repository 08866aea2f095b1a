"""Arguments of calls in a formula: constants, lists of them, and binding to parameters."""

import math
from collections.abc import Sequence
from typing import Any

from panelreg.errors import PanelregError, suggestion
from panelreg.formula.nodes import Call, Chain, Group, Items, Name, Node, Number, Text, Unary, show
from panelreg.support import limits

TRUTH_VALUES = {"True": True, "TRUE": True, "False": False, "FALSE": False}


def literal(node: Node) -> Any:
    """Read a number, text, truth value or bare word; or a tuple, from `c()`, `[]` or `a:b`."""
    match node:
        case Number(value):
            return int(value) if value.is_integer() else value
        case Text(text):
            return text
        case Name(word):
            return math.inf if word == "Inf" else TRUTH_VALUES.get(word, word)
        case Group(inner) | Unary("+", inner):
            return literal(inner)
        case Unary("-", inner) if isinstance(number := literal(inner), int | float):
            return -number
        case Items(items) | Call("c", items, ()):
            return tuple(value for item in items for value in literals(item))
        case Chain((":",), (first, last)):
            return _whole_range(literal(first), literal(last), node)
    raise PanelregError(
        f"Expected a constant, such as 3, 'text', 0:2 or c(1, 3), but found {show(node)}."
    )


def literals(node: Node) -> tuple[Any, ...]:
    value = literal(node)
    return value if isinstance(value, tuple) else (value,)


def _whole_range(first: Any, last: Any, node: Node) -> tuple[int, ...]:
    if type(first) is not int or type(last) is not int or abs(last - first) > limits.COLUMNS:
        raise PanelregError(
            f"The range {show(node)} needs whole numbers at most {limits.COLUMNS:,} apart."
        )
    step = 1 if last >= first else -1
    return tuple(range(first, last + step, step))


def bind(call: Call, parameters: Sequence[str], required: int = 1) -> dict[str, Node]:
    """Match a call's arguments to `parameters`, of which the first `required` must be given."""
    shown = [name if i < required else f"{name}=" for i, name in enumerate(parameters)]
    usage = f"Write {call.function}({', '.join(shown)})."
    if len(call.arguments) > len(parameters):
        raise PanelregError(f"{show(call)} has too many arguments. {usage}")
    bound = dict(zip(parameters, call.arguments, strict=False))
    for key, value in call.keywords:
        if key not in parameters:
            hint = suggestion(key, parameters) if parameters else usage
            raise PanelregError(f"{call.function}() has no option {key!r}. {hint}")
        if key in bound:
            raise PanelregError(f"{show(call)} gives {key} twice. {usage}")
        bound[key] = value
    if absent := [name for name in parameters[:required] if name not in bound]:
        raise PanelregError(f"{show(call)} lacks its {absent[0]}. {usage}")
    return bound


LAG_OPERATORS = ("l", "f", "d")


def lag_arguments(call: Call) -> tuple[Node, tuple[int, ...]]:
    """Return the variable and the numbers of periods of `l()`, `f()` or `d()`."""
    bound = bind(call, ("x", "lead" if call.function == "f" else "lag", "fill"))
    if len(call.arguments) > 2:
        raise PanelregError(f"{show(call)} has too many arguments. For several lags, write 1:2.")
    variable, _ = bound.pop("x"), bound.pop("fill", None)
    periods = literals(next(iter(bound.values()), Number(1.0)))
    if not periods or any(type(period) is not int for period in periods):
        raise PanelregError(f"{show(call)} needs whole numbers of periods, such as 1 or 0:2.")
    return variable, periods


def poly_arguments(call: Call) -> tuple[Node, int, bool]:
    """Return the variable of `poly()`, its degree, and whether its powers are raw."""
    bound = bind(call, ("x", "degree", "raw"))
    degree, is_raw = (
        literal(bound.get(key, Number(n))) for key, n in (("degree", 1.0), ("raw", 0.0))
    )
    if type(degree) is not int or not 1 <= degree <= limits.POLYNOMIAL_DEGREE:
        raise PanelregError(
            f"In {show(call)}, the degree must be a whole number from 1 to "
            f"{limits.POLYNOMIAL_DEGREE}."
        )
    return bound["x"], degree, is_raw in (True, "T")
