"""Formula text to a tree. Operators bind as in R; nothing in the text is ever run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from panelreg.errors import PanelregError
from panelreg.formula.nodes import (
    COMPARISONS,
    KEYWORDS,
    PLAIN_NAME,
    Call,
    Chain,
    Group,
    Items,
    Name,
    Node,
    Number,
    Slopes,
    Text,
    Unary,
    is_comparison,
)
from panelreg.support import limits

_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<operator>not\s+in\b|%in%|\*\*|//|%%|&&|\|\||[=!<>]=|[-+*/%^:~|&!<>=,()\[\]])
    |(?P<name>{PLAIN_NAME.pattern})|`(?P<quoted>[^`]+)`|(?P<text>'[^']*'|"[^"]*")|(?P<end>\Z))""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "%%": "%", "%in%": "in", "&&": "&", "and": "&", "||": "or", "!": "not"}
_LEVELS = (("|", "or"), ("&",), COMPARISONS, ("+", "-"), ("*", "/", "//", "%"), (":",))
_LEVEL_OF = {operator: level for level, group in enumerate(_LEVELS) for operator in group}
MACROS = (
    "R's formula macros, such as .[v], ..ctrl and x.., have no counterpart. Build the text with an "
    "f-string: f\"y ~ x + {' + '.join(controls)}\"."
)
_MACRO = re.compile(r"\.\[|(?<![\w.])\.\.[^\W\d]")


class FormulaFault(Exception):
    """A fault at one place in some text; `pointing_into` makes it the user's error."""

    def __init__(self, message: str, position: int) -> None:
        super().__init__(message)
        self.position = position


@contextmanager
def pointing_into(text: str) -> Iterator[None]:
    """Report any `FormulaFault` with the text around it and a caret."""
    try:
        yield
    except FormulaFault as fault:
        start = max(0, fault.position - 60)
        excerpt = re.sub(r"\s", " ", text[start : fault.position + 30])
        caret = " " * (fault.position - start) + "^"
        raise PanelregError(f"{fault}\n  {excerpt}\n  {caret}") from None


class _Token(NamedTuple):
    kind: str  # an operator is its own kind
    text: str
    position: int


def _tokens(text: str) -> list[_Token]:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise PanelregError(
            f"The formula has {len(text):,} characters; the limit is "
            f"{limits.FORMULA_CHARACTERS:,}. Absorb long lists of dummies as an effect."
        )
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", lambda found: " " * len(found[0]), text)
    if macro := _MACRO.search(bare):
        raise FormulaFault(MACROS, macro.start())
    tokens: list[_Token] = []
    position = 0
    while not tokens or tokens[-1].kind != "end":
        match = _TOKEN.match(text, position)
        if match is None or match.lastgroup is None:
            position = len(text) - len(text[position:].lstrip())
            if text[position] in "`'\"":
                raise FormulaFault("Syntax error: this quote is never closed.", position)
            raise FormulaFault(
                f"Syntax error: unexpected {text[position]!r}. "
                + "For Stata's c.a#c.b write a:b, and for ## write a*b. " * (text[position] == "#")
                + "Put a name that holds such characters in backticks.",
                position,
            )
        kind, found = match.lastgroup, match[match.lastgroup]
        start = match.start(kind) - (kind == "quoted")
        if kind == "operator" or (kind == "name" and found in KEYWORDS):
            kind = _SPELLINGS.get(found, " ".join(found.split()))
        tokens.append(_Token(kind, found, start))
        position = match.end()
    return tokens


class Parser:
    """Reads expressions from text. With `bar_splits`, a bare `|` ends one instead of meaning or."""

    def __init__(self, text: str, bar_splits: bool = False) -> None:
        self._tokens = _tokens(text)
        self._index = 0
        self._depth = 0
        self._brackets = 0 if bar_splits else 1

    @property
    def _next(self) -> _Token:
        return self._tokens[self._index]

    def accept(self, kind: str) -> bool:
        found = self._next.kind == kind
        self._index += found
        return found

    def expect(self, kind: str, wanted: str) -> None:
        if not self.accept(kind):
            raise self._unexpected(wanted)

    def refuse(self, kind: str, wanted: str) -> None:
        if self._next.kind == kind:
            raise self._unexpected(wanted)

    def _unexpected(self, wanted: str) -> FormulaFault:
        found = "the end" if self._next.kind == "end" else repr(self._next.text)
        return FormulaFault(
            f"Syntax error: expected {wanted}, but found {found}.", self._next.position
        )

    def _level_ahead(self) -> int:
        if self._next.kind == "|" and not self._brackets:
            return -1
        return _LEVEL_OF.get(self._next.kind, -1)

    def expression(self, lowest: int = 0) -> Node:
        node = self._unary()
        while (level := self._level_ahead()) >= lowest:
            operators, operands = [], [node]
            while self._level_ahead() == level:
                operators.append("|" if self._next.kind == "or" else self._next.kind)
                self._index += 1
                operands.append(self.expression(level + 1))
            node = Chain(tuple(operators), tuple(operands), position=node.position)
        return node

    def _unary(self) -> Node:
        token = self._next
        self._depth += 1
        if self._depth > limits.FORMULA_NESTING:
            raise FormulaFault(
                f"The formula nests more than {limits.FORMULA_NESTING} deep. "
                "Compute the inner part as a column first.",
                token.position,
            )
        node: Node
        if self.accept("not") or self.accept("~"):
            operand = self.expression(_LEVEL_OF["=="])
            if token.kind == "~" and is_comparison(operand):
                raise FormulaFault(
                    "Here '~' could start one of R's formulas, or mean 'not'. Leave it out to keep "
                    "the rows where the condition holds, or write not (...) for the others.",
                    token.position,
                )
            node = Unary("not", operand, position=token.position)
        elif self.accept("-") or self.accept("+"):
            node = Unary(token.kind, self._unary(), position=token.position)
        else:
            node = self._power()
        self._depth -= 1
        return node

    def _power(self) -> Node:
        operands = [self._with_slopes(self._atom())]
        while self.accept("^"):
            signed = self._next.kind in ("-", "+")
            operands.append(self._unary() if signed else self._with_slopes(self._atom()))
        if len(operands) == 1:
            return operands[0]
        return Chain(("^",) * (len(operands) - 1), tuple(operands), position=operands[0].position)

    def _with_slopes(self, target: Node) -> Node:
        if not self.accept("["):
            return target
        has_level = not self.accept("[")
        variables, _ = self._arguments("]")
        if not has_level:
            self.expect("]", "']'")
        return Slopes(target, variables, has_level, position=target.position)

    def _atom(self) -> Node:
        _, text, position = self._next
        if self.accept("number"):
            return Number(float(text), position=position)
        if self.accept("text"):
            return Text(text[1:-1], position=position)
        if self.accept("quoted"):
            return Name(text, position=position)
        if self.accept("name"):
            if self.accept("("):
                return Call(text, *self._arguments(")", named=True), position=position)
            return Name(text, position=position)
        if self.accept("["):
            return Items(self._arguments("]")[0], position=position)
        if self.accept("("):
            items, _ = self._arguments(")")
            if len(items) == 1:
                return Group(items[0], position=position)
            return Items(items, position=position)
        raise self._unexpected("a column, a number or a function")

    def _arguments(
        self, closing: str, named: bool = False
    ) -> tuple[tuple[Node, ...], tuple[tuple[str, Node], ...]]:
        self._brackets += 1
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.accept(closing):
            key = self._next
            if named and key.kind == "name" and self._tokens[self._index + 1].kind == "=":
                if key.text in keywords:
                    raise FormulaFault(f"{key.text}= is given twice.", key.position)
                self._index += 2
                keywords[key.text] = self.expression()
            else:
                arguments.append(self.expression())
            if self._next.kind != closing:
                self.expect(",", f"{closing!r} or ','")
        self._brackets -= 1
        return tuple(arguments), tuple(keywords.items())


def parse_expression(text: str) -> Node:
    """Parse one whole expression, such as a subset or a directive."""
    with pointing_into(text):
        parser = Parser(text)
        node = parser.expression()
        parser.expect("end", "an operator (equality is ==)")
        return node
