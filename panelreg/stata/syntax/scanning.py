"""Small readers that respect quotes and brackets."""

import re
from collections.abc import Iterable, Iterator
from functools import cache

from panelreg.errors import PanelregError

NAME = r"[^\W\d]\w*"
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
MOST_VALUES = 20_000

_QUOTED = re.compile(r"`\".*?\"'|\"[^\"]*\"")
_CLOSERS = {"(": ")", "[": "]"}


def outline(text: str) -> str:
    """Return `text` at the same length, with whatever is inside quotes or brackets masked."""
    masked = list(_QUOTED.sub(lambda quoted: '"' * len(quoted[0]), text))
    awaited: list[str] = []
    for place, character in enumerate(masked):
        if character in ")]" and (not awaited or awaited.pop() != character):
            raise PanelregError(f"The {character!r} closes nothing. Balance the brackets.")
        if awaited:
            masked[place] = "\0"
        if character in _CLOSERS:
            awaited.append(_CLOSERS[character])
    if awaited:
        raise PanelregError(f"A {awaited[-1]!r} is missing. Balance the brackets.")
    return "".join(masked)


def split_outside(text: str, separator: str, most: int = 0) -> list[str]:
    """Split at the matches of the pattern `separator` that lie outside quotes and brackets."""
    pieces, start = [], 0
    for match in re.finditer(separator, outline(text)):
        pieces.append(text[start : match.start()])
        start = match.end()
        if len(pieces) == most:
            break
    return [*pieces, text[start:]]


def words(text: str) -> list[str]:
    """Split at blanks, keeping quoted and bracketed stretches whole."""
    return [word for word in split_outside(text, r"\s+") if word]


def items_of(text: str) -> list[str]:
    """Split a macro's text at blanks, where only quotes hold words together."""
    return [unquoted(item) for item in re.findall(rf"{_QUOTED.pattern}|\S+", text)]


def unquoted(text: str) -> str:
    """Remove one pair of plain or compound quotes from around `text`."""
    text = text.strip()
    if text.startswith('`"') and text.endswith("\"'"):
        return text[2:-2]
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def abbreviates(word: str, spelling: str) -> bool:
    """Say whether `word` is a legal form of `spelling`.

    As in Stata's manuals, the spelling marks the shortest form with capitals: "CLuster" allows
    `cl` to `cluster`. A spelling with no capitals must be typed in full.
    """
    return len(word) >= _shortest(spelling) and spelling.lower().startswith(word)


@cache
def _shortest(spelling: str) -> int:
    capitals = [place for place, letter in enumerate(spelling) if letter.isupper()]
    return capitals[-1] + 1 if capitals else len(spelling)


def spelled_out(word: str, spellings: Iterable[str]) -> str | None:
    """Return the full name that `word` stands for among `spellings`, or None."""
    return next((full.lower() for full in spellings if abbreviates(word, full)), None)


def whole_number(text: str, purpose: str, least: int = 0) -> int:
    """Read an option's whole number."""
    if not re.fullmatch(r"\s*[-+]?\d{1,15}\s*", text) or int(text) < least:
        raise PanelregError(f"{purpose} needs a whole number of at least {least}, not {text!r}.")
    return int(text)


def confidence_level(text: str) -> float:
    """Read a confidence level in percent."""
    if not re.fullmatch(NUMBER, text.strip()) or not 10 <= float(text) <= 99.99:
        raise PanelregError(f"The level must be a number from 10 to 99.99, not {text!r}.")
    return float(text)


def number_list(text: str) -> list[float]:
    """Expand a numlist: `1 3`, `1/4`, `0(5)20`, `1 2 to 6`."""
    signed = rf"-?{NUMBER}"
    text = re.sub(
        rf"({signed})\s+({signed})\s*(?:to|:)\s*({signed})",
        lambda run: f"{run[1]}({float(run[2]) - float(run[1])}){run[3]}",
        text.replace(",", " "),
    )
    values: list[float] = []
    for item in re.sub(r"\s*([/()\[\]])\s*", r"\1", text).split():
        match = re.fullmatch(rf"({signed})(?:(?:/|[(\[]({signed})[)\]])({signed}))?", item)
        if not match:
            raise PanelregError(f"{item!r} is not a list of numbers. Write 1 3, 1/4 or 0(5)20.")
        first, last = float(match[1]), float(match[3] or match[1])
        values += _steps(first, float(match[2] or (1 if last >= first else -1)), last)
    return values


def _steps(first: float, step: float, last: float) -> Iterator[float]:
    if not step or not abs((last - first) / step) <= MOST_VALUES:
        raise PanelregError(f"A list of numbers may have at most {MOST_VALUES:,} values.")
    count = (last - first) / step + 1e-9
    return (first + step * taken for taken in range(int(count) + 1 if count >= 0 else 0))
