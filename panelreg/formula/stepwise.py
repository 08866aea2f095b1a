"""Stepwise terms: one sum that stands for several."""

import itertools
import math
from collections.abc import Iterator

from panelreg.errors import PanelregError
from panelreg.formula.nodes import Call, Chain, Node, Number, Unary
from panelreg.formula.syntax import FormulaFault
from panelreg.support import limits

STEPWISE = ("sw", "sw0", "csw", "csw0", "mvsw")


def summands(node: Node, added: bool = True) -> Iterator[tuple[bool, Node]]:
    """Yield each part of a sum, and whether it is added or taken away."""
    match node:
        case Chain(("+" | "-", *_) as operators, operands):
            for sign, operand in zip(("+", *operators), operands, strict=True):
                yield from summands(operand, added == (sign == "+"))
        case Unary("+" | "-" as sign, operand):
            yield from summands(operand, added == (sign == "+"))
        case _:
            yield added, node


def is_stepwise(node: Node) -> bool:
    return any(isinstance(part, Call) and part.function in STEPWISE for _, part in summands(node))


def require_few_models(count: int) -> None:
    if count > limits.FORMULA_MODELS:
        raise PanelregError(
            f"The formula asks for {count:,} models; the limit is {limits.FORMULA_MODELS:,}. "
            "Use fewer stepwise terms or outcomes in one call."
        )


def steps(node: Node) -> list[Node]:
    """Return one plain sum for each step. A step with no terms is the constant 1."""
    if not is_stepwise(node):
        return [node]
    choices = [_choices(added, part) for added, part in summands(node)]
    require_few_models(math.prod(map(len, choices)))
    return [
        _sum([part for choice in chosen for part in choice], node.position)
        for chosen in itertools.product(*choices)
    ]


def _sum(parts: list[Node], position: int) -> Node:
    if len(parts) < 2:
        return parts[0] if parts else Number(1.0, position=position)
    return Chain(("+",) * (len(parts) - 1), tuple(parts), position=position)


def _choices(added: bool, node: Node) -> list[tuple[Node, ...]]:
    if not (isinstance(node, Call) and node.function in STEPWISE):
        return [(node if added else Unary("-", node, position=node.position),)]
    if not added or node.keywords or not node.arguments:
        raise FormulaFault(
            f"Write {node.function}() as an added list of terms, like + {node.function}(a, b).",
            node.position,
        )
    require_few_models(len(node.arguments))
    if node.function == "mvsw":  # every combination
        require_few_models(2 ** len(node.arguments))
        sizes = range(len(node.arguments) + 1)
        return [each for size in sizes for each in itertools.combinations(node.arguments, size)]
    cumulative = node.function.startswith("c")
    choices = [node.arguments[0 if cumulative else i : i + 1] for i in range(len(node.arguments))]
    return [(), *choices] if node.function.endswith("0") else choices
