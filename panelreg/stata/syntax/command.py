"""One statement to its parts: prefixes, name, body, `if`, `in`, `using`, weight and options."""

import re
from dataclasses import dataclass, field

from panelreg.errors import PanelregError
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import (
    outline,
    spelled_out,
    split_outside,
    unquoted,
)

_BARE_PREFIXES = ("QUIetly", "Noisily", "CAPture")
_COLON_PREFIXES = ("by", "BYSort", "xi", "eststo", "_eststo", "VERSion")
_WEIGHTS = ("AWeights", "FWeights", "PWeights", "IWeights", "Weights", "FREQuency")
_CLAUSE = re.compile(r"(?<![\w.])(?:(if)(?=[\s(!~\"])|(in|using)(?=[\s\"]))|\[\0+\]")


@dataclass(frozen=True)
class Prefixes:
    """What stands before a command's name."""

    quiet: bool | None = None  # None leaves it to the enclosing block
    capture: bool = False
    by: str = ""
    by_sorts: bool = False
    xi: bool = False
    exports: bool = False
    store: str | None = None  # eststo's name; "" asks for the next free one


@dataclass
class Command:
    """A command in Stata's standard syntax."""

    name: str
    body: str
    options: Options
    condition: str = ""
    rows: str = ""  # the range after `in`
    using_list: str = ""  # as typed, in its quotes
    weight_kind: str = ""  # aweights, fweights, pweights or iweights
    weight: str = ""
    prefixes: Prefixes = field(default_factory=Prefixes)

    @property
    def using(self) -> str:
        return unquoted(self.using_list)

    def allow(self, *parts: str) -> None:
        """Refuse each of "if", "in", "using", "weights" and "by" that is typed but not named."""
        typed = {
            "if": self.condition,
            "in": self.rows,
            "using": self.using,
            "weights": self.weight,
            "by": self.prefixes.by,
        }
        for part, text in typed.items():
            if text and part not in parts:
                raise PanelregError(f"{self.name} is not supported with '{part}'. Remove it.")


def first_word(text: str) -> tuple[str, str]:
    """Split a command's name from the rest."""
    match = re.match(r"\s*(\w+|\S?)\s*(.*)", text, re.DOTALL)
    assert match is not None
    return match[1], match[2]


def strip_prefixes(text: str) -> tuple[Prefixes, str]:
    """Take `quietly`, `capture`, `by ...:`, `xi:`, `eststo ...:` and `version ...:` off."""
    found: dict = {}
    while True:
        word, rest = first_word(text)
        if prefix := spelled_out(word, _BARE_PREFIXES):
            found |= {"capture": True} if prefix == "capture" else {"quiet": prefix == "quietly"}
            text = rest.removeprefix(":")
            continue
        if word == "asdoc" and rest:  # it runs the command, and copies its output to a file
            found, text = found | {"exports": True}, rest
            continue
        prefix = spelled_out(word, _COLON_PREFIXES)
        if prefix is None or len(pieces := split_outside(rest, ":", 1)) == 1:
            return Prefixes(**found), text.strip()
        found |= _colon_prefix(prefix, pieces[0])
        text = pieces[1]


def _colon_prefix(prefix: str, text: str) -> dict:
    argument, _, rest = text.partition(",")
    options = Options(prefix, rest)
    found: dict = {}
    if prefix in ("by", "bysort"):
        found = {"by": argument.strip(), "by_sorts": options.flag("Sort") or prefix == "bysort"}
    elif prefix == "xi":
        found = {"xi": True}
    elif prefix != "version":
        options.ignore("Title NOEsample")
        found = {"store": argument.strip()}
    options.finish()
    return found


def parse_command(name: str, text: str, prefixes: Prefixes | None = None) -> Command:
    """Read what follows the command `name`."""
    pieces = split_outside(text, ",")  # each comma switches between the command and its options
    main = " ".join(pieces[::2])
    command = Command(name, main.strip(), Options(name, " ".join(pieces[1::2])))
    command.prefixes = prefixes or Prefixes()
    if command.prefixes.exports:
        command.options.ignore("save replace append title dec nest cnames label abb fs font tzok")
    clauses = [
        clause
        for clause in _CLAUSE.finditer(outline(main))
        if clause[1] or clause[2] or _weight(main[clause.start() + 1 : clause.end() - 1])
    ]
    if clauses:
        command.body = main[: clauses[0].start()].strip()
    ends = [clause.start() for clause in clauses[1:]] + [len(main)]
    for clause, end in zip(clauses, ends, strict=False):
        _fill(command, main[clause.start() : clause.end()], main[clause.end() : end].strip())
    return command


def _fill(command: Command, opener: str, argument: str) -> None:
    if opener.startswith("["):
        if argument or command.weight:
            raise PanelregError(f"Cannot read what follows {opener}. Options go after a comma.")
        command.weight_kind, command.weight = _weight(opener[1:-1]) or ("", "")
        return
    part = {"if": "condition", "in": "rows", "using": "using_list"}[opener]
    if not argument or getattr(command, part):
        raise PanelregError(f"'{opener}' must come once, with something after it.")
    setattr(command, part, argument)


def _weight(inside: str) -> tuple[str, str] | None:
    """Return a weight's kind and expression, or None where the brackets hold a subscript."""
    match = re.fullmatch(r"\s*([a-z]+)\s*=(?!=)\s*(\S.*)", inside)
    kind = spelled_out(match[1], _WEIGHTS) if match else None
    if not match or not kind:
        return None
    return {"weights": "aweights", "frequency": "fweights"}.get(kind, kind), match[2].strip()
