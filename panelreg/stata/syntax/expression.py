"""Stata's expressions as trees. They are data: nothing here or later runs them as code."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

from panelreg.errors import PanelregError
from panelreg.stata.syntax.scanning import NAME, NUMBER, unquoted
from panelreg.support.lettered import LETTERED_MISSING

_DEEPEST = 60
_MOST_TOKENS = 1_200
_OPERATOR_RUN = r"(?:[A-Za-z\d]+(?:\([\d\s/]+\))?\.)+"
_ONE_NAME = rf"(?:{_OPERATOR_RUN})?{NAME}"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<text>`".*?"'|"[^"]*")
      | (?P<stored>(?:_b|_se|_coef)\s*\[[^\]]*\]|[erc]\(\s*\w+\s*\))
      | (?P<window>t(?:in|within)\([^()]*\))
      | (?P<date>t[dwmqh]\([^()]*\)|[dwmqh]\(\s*\d+[a-z]\w+\s*\))
      | (?P<number>{NUMBER}(?![\w.]))
      | (?P<name>{_ONE_NAME}(?:\#{_ONE_NAME})*)
      | (?P<missing>\.[a-z]?(?!\w))
      | (?P<symbol>[=!~<>]=|[-+*/^<>&|!~()\[\],=]))""",
    re.VERBOSE,
)
# From the loosest binding to the tightest. Stata reads each level from the left, even ^.
_LEVELS = (("|",), ("&",), ("==", "!=", "<", "<=", ">", ">="), ("+", "-"), ("*", "/"))


@dataclass(frozen=True)
class Node:
    """`kind` is number, text, name, stored, date, window, subscript, call, unary or binary."""

    kind: str
    value: str
    operands: tuple["Node", ...] = ()

    @property
    def number(self) -> float:
        is_missing = re.fullmatch(r"\.[a-z]?", self.value)
        return LETTERED_MISSING.get(self.value[1:], math.nan) if is_missing else float(self.value)


def parse_expression(text: str) -> Node:
    """Return the tree of one expression."""
    reader = _Reader(text)
    tree = reader.binary(0)
    reader.expect("")
    return tree


def split_condition(text: str) -> tuple[str, str]:
    """Split what follows a one-line `if` into the expression and the command."""
    for gap in re.finditer(
        r"(?<=[^-+*/^<>=&|!~(,\s])\s+(?=[^\W\d])|(?<=\))(?=[^\W\d])", text[:5_000]
    ):
        with suppress(PanelregError):
            parse_expression(text[: gap.start()])
            return text[: gap.start()], text[gap.end() :]
    raise PanelregError("Write 'if condition command', or open a block with {.")


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text.strip()
        self.tokens = _tokens(self.text)
        self.place = 0
        self.depth = 0

    def accept(self, *symbols: str) -> str | None:
        kind, value = self.tokens[self.place]
        if kind == "symbol" and value in symbols:
            self.place += bool(value)
            return value
        return None

    def expect(self, symbol: str) -> None:
        if self.accept(symbol) is None:
            raise self.error()

    def error(self) -> PanelregError:
        found = self.tokens[self.place][1]
        problem = f"{found!r} is out of place" if found else "it ends too soon"
        hint = " Use == to compare." if found == "=" else ""
        return PanelregError(f"Cannot read the expression {self.text!r}: {problem}.{hint}")

    def binary(self, level: int) -> Node:
        if level == len(_LEVELS):
            return self.negation()
        tree = self.binary(level + 1)
        while symbol := self.accept(*_LEVELS[level]):
            tree = Node("binary", symbol, (tree, self.binary(level + 1)))
        return tree

    def negation(self) -> Node:
        is_negative = self.signs()
        tree = self.operand()
        while self.accept("^"):
            tree = Node("binary", "^", (tree, _signed(self.signs(), self.operand())))
        return _signed(is_negative, tree)

    def signs(self) -> bool:
        is_negative = False
        while sign := self.accept("-", "+"):
            is_negative ^= sign == "-"
        return is_negative

    def operand(self) -> Node:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise PanelregError(f"An expression may nest at most {_DEEPEST} deep. Split it.")
        tree = self.atom()
        self.depth -= 1
        return tree

    def atom(self) -> Node:
        if self.accept("!", "~"):
            return Node("unary", "!", (_signed(self.signs(), self.operand()),))
        if self.accept("("):
            return self.closed_by(")")[0]
        kind, value = self.tokens[self.place]
        if kind == "symbol":
            raise self.error()
        self.place += 1
        if kind == "name" and self.accept("("):
            return Node("call", value, () if self.accept(")") else self.closed_by(")", many=True))
        if kind in ("name", "stored") and self.accept("["):
            return Node("subscript", value, self.closed_by("]", many=True))
        return Node(kind, unquoted(value) if kind == "text" else value)

    def closed_by(self, closer: str, many: bool = False) -> tuple[Node, ...]:
        trees = [self.binary(0)]
        while many and self.accept(","):
            trees.append(self.binary(0))
        self.expect(closer)
        return tuple(trees)


def _signed(is_negative: bool, tree: Node) -> Node:
    return Node("unary", "-", (tree,)) if is_negative else tree


def _tokens(text: str) -> list[tuple[str, str]]:
    tokens, place = [], 0
    while place < len(text):
        match = _TOKEN.match(text, place)
        if match is None or match.lastgroup is None:
            raise PanelregError(f"Cannot read the expression {text!r} from {text[place:]!r} on.")
        kind, value, place = match.lastgroup, match[match.lastgroup], match.end()
        tokens.append(("number" if kind == "missing" else kind, "!=" if value == "~=" else value))
        if len(tokens) > _MOST_TOKENS:
            raise PanelregError(f"An expression may have at most {_MOST_TOKENS:,} parts. Split it.")
    return [*tokens, ("symbol", "")]
