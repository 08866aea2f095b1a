"""Stata's expressions in the language of a formula, with the same result on missing values."""

from collections.abc import Sequence

from panelreg.errors import PanelregError
from panelreg.formula.nodes import quoted
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.expression import Node, parse_expression
from panelreg.stata.syntax.operators import Part

Columns = Sequence[str] | None

_SAME_FUNCTIONS = ("log", "ln", "log10", "exp", "sqrt", "abs", "floor", "ceil", "sign")
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_MIRRORED = {"<": ">", ">": "<", "<=": ">=", ">=": "<=", "==": "==", "!=": "!="}


def part_values(part: Part) -> str:
    """Write `L2D.x` as `l(d(x), 2)`."""
    text, lag = quoted(part.variable), part.shift.lag
    for span in part.shift.spans:
        text = f"d({text})" if span == 1 else f"d({text}, {span})"
    return f"{'l' if lag > 0 else 'f'}({text}, {abs(lag)})" if lag else text


def number(text: str, columns: Columns) -> str:
    return _value(parse_expression(text), columns)


def condition(text: str, columns: Columns) -> str:
    """Write an `if` that is never missing: to Stata a missing value exceeds any number."""
    return _truth(parse_expression(text), columns, True)


def _value(node: Node, columns: Columns, is_inner: bool = False) -> str:
    match node.kind, node.value:
        case "number", text if text[-1].isalpha():
            raise PanelregError(f"A formula has one kind of missing value, so {text} has no form.")
        case "number", text if text != ".":
            return text
        case "text", text if "'" not in text:
            return f"'{text}'"
        case "name", name if name not in ("_n", "_N", "_pi") and "#" not in name:
            part = varlist.terms(name, columns)[0][0]
            if not part.is_factor:
                return part_values(part)
        case "unary", "-":
            return f"(-{_value(node.operands[0], columns, True)})"
        case "binary", "+" | "-" | "*" | "/" | "^" as sign:
            text = f" {sign} ".join(_value(each, columns, True) for each in node.operands)
            return f"({text})" if is_inner else text
        case "call", name if name in _SAME_FUNCTIONS and len(node.operands) == 1:
            return f"{name}({_value(node.operands[0], columns)})"
    raise PanelregError(
        f"{node.value} has no counterpart in a formula. "
        "Make the column first, or use panelreg.stata."
    )


def _truth(node: Node, columns: Columns, wanted: bool) -> str:
    """Write the rows where `node` is `wanted`. Negation goes inwards, to the comparisons."""
    first, *others = node.operands or (node,)
    match node.kind, node.value:
        case "unary", "!":
            return _truth(first, columns, not wanted)
        case "binary", "&" | "|" as sign:
            sides = [_truth(each, columns, wanted) for each in node.operands]
            return _joined("&" if (sign == "&") == wanted else "|", sides)
        case "binary", sign if sign in _OPPOSITES:
            return _comparison(sign if wanted else _OPPOSITES[sign], first, others[0], columns)
        case "call", "missing" | "mi":
            return _truth(
                _chain("|", [_binary("==", each, _MISSING) for each in node.operands]),
                columns,
                wanted,
            )
        case "call", "inlist" if others:
            return _truth(
                _chain("|", [_binary("==", first, each) for each in others]), columns, wanted
            )
        case "call", "inrange" if len(others) == 2 and all(map(_is_constant, others)):
            inside = _binary("&", _binary(">=", first, others[0]), _binary("<=", first, others[1]))
            return _truth(inside, columns, wanted)
    return _comparison("!=" if wanted else "==", node, Node("number", "0"), columns)


_MISSING = Node("number", ".")


def _binary(sign: str, left: Node, right: Node) -> Node:
    return Node("binary", sign, (left, right))


def _chain(sign: str, nodes: list[Node]) -> Node:
    return nodes[0] if len(nodes) == 1 else _binary(sign, _chain(sign, nodes[:-1]), nodes[-1])


def _joined(sign: str, sides: list[str]) -> str:
    return f" {sign} ".join(f"({side})" if " " in side else side for side in sides)


def _is_constant(node: Node) -> bool:
    is_literal = node.kind in ("number", "text") and node not in (_MISSING, Node("text", ""))
    return is_literal or (node.kind == "unary" and _is_constant(node.operands[0]))


def _comparison(sign: str, left: Node, right: Node, columns: Columns) -> str:
    if left == _MISSING or (_is_constant(left) and right != _MISSING):
        sign, left, right = _MIRRORED[sign], right, left
    if left == _MISSING:
        return "1 == 1" if sign in ("==", "<=", ">=") else "1 == 0"
    a = _value(left, columns)
    if right in (_MISSING, Node("text", "")):
        outcomes = {"==": "isna({})", ">=": "isna({})", "!=": "!isna({})", "<": "!isna({})"}
        return outcomes.get(sign, "1 == 1" if sign == "<=" else "1 == 0").format(a)
    b = _value(right, columns)
    plain = f"{a} {sign} {b}"
    if _is_constant(right):
        return _joined("|", [plain, f"isna({a})"]) if sign in ("!=", ">", ">=") else plain
    on_missing = {
        "==": f"isna({a}) & isna({b})",
        "!=": f"isna({a}) != isna({b})",
        ">": f"isna({a}) & !isna({b})",
        "<": f"isna({b}) & !isna({a})",
        ">=": f"isna({a})",
        "<=": f"isna({b})",
    }
    return _joined("|", [plain, on_missing[sign]])
