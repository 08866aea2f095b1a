"""Which coefficients of several fits are the same term; choosing, ordering and naming terms."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from panelreg.errors import PanelregError, suggestion
from panelreg.formula.model import INTERCEPT
from panelreg.report.formats.latex_text import joined
from panelreg.report.models import listed
from panelreg.results.record import CONSTANT, Record

_CONSTANTS = (INTERCEPT, CONSTANT)
_MOST_PARTS_PERMUTED = 4
_DUMMIES = [
    re.compile(pattern)
    for pattern in (
        r"(?P<variable>.+?)::(?P<level>.+)",
        r"C\((?P<variable>.+?)\)\[(T\.)?(?P<level>.+)\]",
        r"(as\.)?factor\((?P<variable>.+?)\)(?P<level>.+)",
        r"(?P<variable>[^\[]+?)\[(T\.)?(?P<level>.+)\]",
    )
]
_STATA_DUMMY = re.compile(r"(?P<level>\d+)(bn)?\.(?P<variable>\w+)")
_STATA_SHIFT = re.compile(r"([LF])(\d*)\.(\w+)")
_SHIFT = re.compile(r"([lf])\((\w+)\)")
_SQUARE = re.compile(r"I\((\w+)\^2\)")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def _shifted(text: str, found: re.Match[str]) -> str:
    sign, count = "−" if found["how"] in "lL" else "+", found["n"] or "1"
    return joined(text, f" (t{sign}{count})" if count != "0" else " (t)")


_NOTATION: list[tuple[re.Pattern[str], Callable[[str, re.Match[str]], str]]] = [
    (re.compile(pattern), write)
    for pattern, write in (
        (
            r"I\((?P<of>.+)\^(?P<n>\d+)\)",
            lambda text, found: joined(text, found["n"].translate(_RAISED)),
        ),
        (r"(?P<how>[lf])\((?P<of>.+?)(?:, (?P<n>\d+))?\)", _shifted),
        (r"(?P<how>[LF])(?P<n>\d*)\.(?P<of>.+)", _shifted),
        (r"d\((?P<of>.+?)(?:, 1)?\)", lambda text, _: joined("Δ ", text)),
        (r"D\.(?P<of>.+)", lambda text, _: joined("Δ ", text)),
        (
            r"(?P<open>[\w.]+\()(?P<of>[^(),]+|\w+\([^()]*\))(?P<close>(?:, [^()]*)?\))",
            lambda text, found: joined(found["open"], text, found["close"]),
        ),
        (r"(?P<of>.+?)(?P<rest> at .+=.+)", lambda text, found: joined(text, found["rest"])),
    )
]


@dataclass(frozen=True)
class _Part:
    """One factor of a term: a variable, or the indicator of one of its levels."""

    name: str
    variable: str
    level: str = ""


@dataclass(eq=False)
class Term:
    """One row of a table."""

    name: str  # in the first fit that has it
    parts: tuple[_Part, ...]
    positions: dict[int, int] = field(default_factory=dict)  # among the coefficients, by fit
    spellings: list[str] = field(default_factory=list)

    @property
    def is_constant(self) -> bool:
        return self.name in _CONSTANTS


def _parts(name: str, record: Record) -> tuple[_Part, ...]:
    if record.estimate_names is None:
        return tuple(_part(each, _DUMMIES) for each in record.parts.get(name, (name,)))
    # Stata's names, as in 2.race#c.age.
    return tuple(_part(each.removeprefix("c."), [_STATA_DUMMY]) for each in name.split("#"))


def _part(name: str, dummies: Iterable[re.Pattern[str]]) -> _Part:
    for pattern in dummies:
        if match := pattern.fullmatch(name):
            return _Part(name, match["variable"].strip("`"), match["level"])
    return _Part(name, name)


def _identity(parts: Iterable[_Part]) -> tuple[tuple[str, str], ...]:
    """Return what is equal for two spellings of one column, such as a:b, b:a and c.a#c.b."""
    factors: list[tuple[str, str]] = []
    for part in parts:
        variable = CONSTANT if part.variable == INTERCEPT else part.variable
        if shift := _STATA_SHIFT.fullmatch(variable):
            variable = f"{shift[1].lower()}({shift[3]}, {shift[2] or 1})"
        elif shift := _SHIFT.fullmatch(variable):
            variable = f"{shift[1]}({shift[2]}, 1)"
        square = _SQUARE.fullmatch(variable)
        factors += [(square[1], "")] * 2 if square else [(variable, part.level)]
    return tuple(sorted(factors))


def _spellings(name: str, parts: Sequence[_Part]) -> list[str]:
    if name in _CONSTANTS:
        return [name, *_CONSTANTS]
    if 1 < len(parts) <= _MOST_PARTS_PERMUTED:
        return [name, *map(":".join, itertools.permutations(part.name for part in parts))]
    return [name, name[2:-1]] if _SQUARE.fullmatch(name) else [name]


def line_up(records: Sequence[Record], constant: bool = False) -> list[Term]:
    """Return the terms of all fits in order of appearance, the constant last.

    With `constant`, the constant beside absorbed effects follows a fit's last coefficient.
    """
    terms: dict[Any, Term] = {}
    for index, record in enumerate(records):
        hidden = constant and record.constant is not None and CONSTANT not in record.names
        for position, name in enumerate([*record.names, *[CONSTANT] * hidden]):
            parts = _parts(name, record)
            key: Any = _identity(parts)
            if key in terms and index in terms[key].positions:  # two coefficients, so two rows
                key = name
            term = terms.setdefault(key, Term(name, parts))
            term.positions[index] = position
            term.spellings += [
                each for each in _spellings(name, parts) if each not in term.spellings
            ]
    return sorted(terms.values(), key=lambda term: term.is_constant)


class Labels:
    """The user's labels, over the variable labels that came with the data."""

    def __init__(
        self, labels: Any, records: Sequence[Record], of_data: Mapping[str, str] | None = None
    ) -> None:
        if not isinstance(labels, Mapping | bool | None):
            raise PanelregError(
                "labels must map names to labels, as in {'x1': 'Size'}, or be False for plain "
                f"names, not {type(labels).__name__}."
            )
        given = labels.items() if isinstance(labels, Mapping) else ()
        self._own = {
            name: text if isinstance(text, str) else str(text)
            for name, text in given
            if text is not None
        }
        stored = (
            []
            if labels is False
            else [of_data or {}, *(record.labels for record in reversed(records))]
        )
        self._all = {name: text for each in (*stored, self._own) for name, text in each.items()}

    def word(self, text: str) -> str:
        """Return the table's own wording, such as "Observations", unless the user renames it."""
        return self._own.get(text, text)

    def variable(self, name: str) -> str:
        """Write a labelled variable as a paper does: Size², Δ Wage, Size (t−1), log(Size)."""
        if name in self._all:
            return self._all[name]
        for pattern, write in _NOTATION:
            found = pattern.fullmatch(name)
            if found and (
                (inner := self.variable(found["of"])) != found["of"] or inner in self._all
            ):
                return write(inner, found)
        return name

    def level(self, variable: str, level: str) -> str:
        """Name one value of a variable, by its value label if it has one."""
        return joined(self.variable(variable), " = ", self._all.get(f"{variable}::{level}", level))

    def crossing(self, name: str, parts: Sequence[str]) -> str:
        """Name an effect or a cluster such as industry^year."""
        if name in self._all or self._all.keys().isdisjoint(parts):
            return self._all.get(name, name)
        return joined(*map(self.variable, parts), separator=" × ")

    def term(self, term: Term) -> str:
        is_level = (
            len(term.parts) == 1 and term.name == f"{term.parts[0].variable}::{term.parts[0].level}"
        )
        for known in (self._own,) if is_level else (self._own, self._all):
            if spelling := next((each for each in term.spellings if each in known), None):
                return known[spelling]
        texts = [self._part(part) for part in term.parts]
        if all(text is part.name for text, part in zip(texts, term.parts, strict=True)):
            return term.name
        if len(set(term.parts)) == 1 < len(texts):  # Stata's c.x#c.x
            return joined(texts[0], str(len(texts)).translate(_RAISED))
        return joined(*texts, separator=" × ")

    def _part(self, part: _Part) -> str:
        is_labelled = part.variable in self._all or f"{part.variable}::{part.level}" in self._all
        if part.level and part.name not in self._own and is_labelled:
            return self.level(part.variable, part.level)
        return self.variable(part.name)


def choose(
    terms: list[Term], records: Sequence[Record], labels: Labels, keep: Any, drop: Any, order: Any
) -> list[Term]:
    """Apply `keep`, then `drop`; then move the terms of `order` to the front."""
    # A table's code should go on working when one of these leaves the fits.
    may_lack = {*_CONSTANTS, *(name for record in records for name in record.dropped_columns)}

    def named(patterns: Any, argument: str) -> dict[Term, None]:
        found: dict[Term, None] = {}
        for pattern in listed(patterns):
            if not isinstance(pattern, str | re.Pattern):
                raise PanelregError(f"{argument} takes names or patterns, not {pattern!r}.")
            matches = _matching(pattern, terms, labels)
            if not matches and pattern not in may_lack:
                text = pattern if isinstance(pattern, str) else str(pattern.pattern)
                raise PanelregError(
                    f"In {argument}, {text!r} matches no coefficient. "
                    f"{suggestion(text, [term.name for term in terms])} A name must match in "
                    "full; write * for any text, or pass re.compile(...)."
                )
            found |= dict.fromkeys(matches)
        return found

    kept = dict.fromkeys(terms) if keep is None else named(keep, "keep")
    dropped = named(drop, "drop")
    ordered = named(order, "order") | dict.fromkeys(terms)
    return [term for term in ordered if term in kept and term not in dropped]


def _matching(pattern: str | re.Pattern[str], terms: list[Term], labels: Labels) -> list[Term]:
    """Try a name; then wildcards; then a factor's name, for all its dummies; then a label."""
    if isinstance(pattern, re.Pattern):
        return [term for term in terms if any(map(pattern.search, term.spellings))]
    wild = re.compile(re.sub(r"(\\\*)+", ".*", re.escape(pattern)).replace(r"\?", "."), re.DOTALL)
    factor = re.sub(r"(?:C|factor|i)\((.+)\)|i\.(.+)", r"\1\2", pattern)
    return (
        [term for term in terms if pattern in term.spellings]
        or [term for term in terms if wild.fullmatch(term.name)]
        or [
            term
            for term in terms
            if any(part.level and part.variable == factor for part in term.parts)
        ]
        or [term for term in terms if labels.term(term) == pattern]
    )
