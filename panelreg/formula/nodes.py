"""The tree that formula text is parsed into. Equal text gives equal, hashable nodes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
KEYWORDS = frozenset({"and", "or", "not", "in"})
COMPARISONS = ("==", "!=", "<=", ">=", "<", ">", "in", "not in")


@dataclass(frozen=True)
class Node:
    position: int = field(default=0, compare=False, kw_only=True)  # offset in the text


@dataclass(frozen=True)
class Name(Node):
    name: str


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Text(Node):
    value: str


@dataclass(frozen=True)
class Items(Node):
    """A list in square brackets."""

    items: tuple[Node, ...]


@dataclass(frozen=True)
class Group(Node):
    """An expression in parentheses."""

    inner: Node


@dataclass(frozen=True)
class Unary(Node):
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain(Node):
    """Operands joined by operators of one precedence. It is flat, so long sums do not nest."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()


@dataclass(frozen=True)
class Slopes(Node):
    """`target[x]`, or `target[[x]]` when it has no level."""

    target: Node
    variables: tuple[Node, ...]
    has_level: bool


class Computed(str):
    """The name of groups that an expression gives, such as year(date)."""

    node: Node

    @classmethod
    def of(cls, node: Node, text: str = "") -> "Computed":
        name = cls(text or show(node))
        name.node = node
        return name


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Items(inner) | Chain(_, inner):
            return inner
        case Group(only) | Unary(_, only):
            return (only,)
        case Call(_, arguments, keywords):
            return (*arguments, *(value for _, value in keywords))
        case Slopes(target, variables):
            return (target, *variables)
    return ()


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in children(node):
        yield from walk(child)


def ungrouped(node: Node) -> Node:
    while isinstance(node, Group):
        node = node.inner
    return node


def is_comparison(node: Node) -> bool:
    return isinstance(node, Chain) and node.operators[0] in COMPARISONS


def quoted(name: str) -> str:
    """Write a column's name as a formula needs it."""
    is_plain = PLAIN_NAME.fullmatch(name) and name not in KEYWORDS
    return name if is_plain or isinstance(name, Computed) else f"`{name}`"


def number_text(value: float) -> str:
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e16 else repr(value)


def show(node: Node) -> str:
    """Write a node as formula text, with standard spacing."""
    match node:
        case Name(name):
            return quoted(name)
        case Number(value):
            return number_text(value)
        case Text(text):
            return f'"{text}"' if "'" in text else f"'{text}'"
        case Items(items):
            return f"[{', '.join(map(show, items))}]"
        case Group(inner):
            return f"({show(inner)})"
        case Unary(operator, operand):
            return ("not " if operator == "not" else operator) + show(operand)
        case Chain(operators, operands):
            joints = ["", *(sign if sign in "^:/" else f" {sign} " for sign in operators)]
            return "".join(joint + show(part) for joint, part in zip(joints, operands, strict=True))
        case Call(function, arguments, keywords):
            named = (f"{key}={show(value)}" for key, value in keywords)
            return f"{function}({', '.join([*map(show, arguments), *named])})"
        case Slopes(target, variables, has_level):
            inside = ", ".join(map(show, variables))
            return show(target) + (f"[{inside}]" if has_level else f"[[{inside}]]")
    raise TypeError(node)


def label(node: Node) -> str:
    """Name a variable in results: a bare column goes without its backticks."""
    return node.name if isinstance(node, Name) else show(node)


def names_in(node: Node) -> set[str]:
    return {part.name for part in walk(node) if isinstance(part, Name)}
