"""Stata's functions of text."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from panelreg.errors import PanelregError
from panelreg.stata.formats import formatted
from panelreg.stata.table.signature import Function, by_row
from panelreg.stata.table.storage import LONGEST_TEXT, Values
from panelreg.support.arrays import Floats
from panelreg.support.lettered import LETTERED_MISSING

_NUMERAL = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def real(texts: Values) -> Floats:
    """Read text as numbers; what is no number becomes missing."""
    trimmed = pc.utf8_trim_whitespace(pa.array(texts, pa.large_string()))
    numerals = pc.if_else(pc.match_substring_regex(trimmed, _NUMERAL), trimmed, None)
    numbers = np.array(pc.cast(pc.utf8_ltrim(numerals, "+"), pa.float64()), float)
    numbers[np.isinf(numbers)] = np.nan
    for row in np.flatnonzero(pc.match_substring_regex(trimmed, r"^\.[a-z]$")):
        numbers[row] = LETTERED_MISSING[trimmed[row].as_py()[1]]
    return numbers


def all_numerals(texts: Values, numbers: Floats) -> bool:
    """Say whether `numbers`, read from `texts`, is missing only where they say so."""
    return all(re.fullmatch(r"\s*(\.[a-z]?)?\s*", text) for text in set(texts[np.isnan(numbers)]))


def _slice(text: Any, start: float, length: float) -> Any:
    if math.isnan(start) or not 0 < abs(start) <= len(text) or length <= 0:
        return text[:0]
    rest = text[int(start) - 1 if start > 0 else int(start) :]
    return rest if math.isnan(length) else rest[: int(length)]


def _substr(text: str, start: float, length: float) -> str:
    """Without a `u` in front, Stata's functions count bytes."""
    return _slice(text.encode(), start, length).decode(errors="replace")


def subinstr(text: str, old: str, new: str, times: float) -> str:
    if old and text.count(old) * len(new) > LONGEST_TEXT:
        raise PanelregError(f"A text may have at most {LONGEST_TEXT:,} characters.")
    return text.replace(old, new, -1 if math.isnan(times) else max(int(times), 0)) if old else text


def subinword(text: str, old: str, new: str, times: float) -> str:
    doubled = f" {text.replace(' ', '  ')} "
    return subinstr(doubled, f" {old} ", f" {new} ", times)[1:-1].replace("  ", " ")


def _word(text: str, place: float) -> str:
    return "".join(_slice(text.split(), place, 1))


def _ascii(change: Callable[[bytes], bytes]) -> Callable[[str], str]:
    return lambda text: change(text.encode()).decode()


def _strmatch(text: str, pattern: str) -> bool:
    import fnmatch

    return fnmatch.fnmatchcase(text, pattern.replace("[", "[[]"))


def _with_patterns(apply: Callable[..., Any], texts: Values, *constants: Values) -> Values:
    """Run one of Arrow's regular expressions, whose time is linear in the text for any pattern."""
    found = np.empty(len(texts), dtype=object)
    groups = pd.DataFrame(dict(enumerate(constants))).groupby([*range(len(constants))]).indices
    for rows in groups.values():
        given = [each[rows[0]] for each in constants]
        try:
            found[rows] = apply(pa.array(texts[rows], pa.large_string()), *given).to_pylist()
        except pa.ArrowInvalid as error:
            raise PanelregError(f"Cannot read the pattern {given[0]!r}: {error}") from None
    return found


def _regexm(texts: Values, patterns: Values) -> Floats:
    return _with_patterns(pc.match_substring_regex, texts, patterns).astype(float)


def _regexr(most: int | None) -> Function:
    def apply(texts: Any, pattern: str, new: str) -> Any:
        new = re.sub(r"\$(\d)", r"\\\1", new.replace("\\", "\\\\"))
        if len(new) * pc.max(pc.binary_length(texts)).as_py() > LONGEST_TEXT:
            raise PanelregError(f"A text may have at most {LONGEST_TEXT:,} characters.")
        return pc.replace_substring_regex(texts, pattern, new, max_replacements=most)

    return Function(lambda *arguments: _with_patterns(apply, *arguments), "sss")


def regexs(texts: Values, patterns: Values, groups: Floats) -> Values:
    """Return what each group of the last `regexm(texts, patterns)` matched."""

    def apply(texts: Any, pattern: str, group: float) -> Any:
        numbers = iter(range(1, len(pattern) + 1))
        named = re.sub(
            r"\\.|\[\^?\]?[^\]]*\]|\((?!\?)",
            lambda piece: f"(?P<g{next(numbers)}>" if piece[0] == "(" else piece[0],
            pattern,
        )
        found = pc.extract_regex(texts, f"(?P<g0>{named})")
        return pc.struct_field(found, f"g{group:.0f}").fill_null("")

    return _with_patterns(apply, texts, patterns, np.nan_to_num(groups))


_OF_ONE_TEXT: dict[str, Callable[[str], str]] = {
    "lower": _ascii(bytes.lower),
    "upper": _ascii(bytes.upper),
    "proper": _ascii(bytes.title),
    "trim": lambda text: text.strip(" "),
    "ltrim": lambda text: text.lstrip(" "),
    "rtrim": lambda text: text.rstrip(" "),
    "itrim": lambda text: re.sub(r"(?<=\S) +(?=\S)", " ", text),
    "reverse": lambda text: text[::-1],
}
_OF_UNICODE: dict[str, Callable[[str], str]] = {
    "lower": str.lower,
    "upper": str.upper,
    "title": str.title,
    "trim": str.strip,
    "ltrim": str.lstrip,
    "rtrim": str.rstrip,
}
_STRING = by_row(lambda number, shown_as="%9.0g": formatted(number, shown_as), "ns", str, 1)
_BYTES = by_row(lambda text: len(text.encode()), "s", float)
_PLACE = by_row(lambda text, piece: text.encode().find(piece.encode()) + 1, "ss", float)

TEXT_FUNCTIONS: dict[str, Function] = {
    **{
        start + name: by_row(function, "s", str)
        for name, function in _OF_ONE_TEXT.items()
        for start in ("", "str")
    },
    **{f"ustr{name}": by_row(function, "s", str) for name, function in _OF_UNICODE.items()},
    **dict.fromkeys(("string", "strofreal"), _STRING),
    **dict.fromkeys(("strlen", "length"), _BYTES),
    **dict.fromkeys(("strpos", "index"), _PLACE),
    **dict.fromkeys(("regexm", "ustrregexm"), Function(_regexm, "ss")),
    **dict.fromkeys(("regexr", "ustrregexrf"), _regexr(1)),
    **dict.fromkeys(("subinstr", "usubinstr"), by_row(subinstr, "sssn", str)),
    "ustrregexra": _regexr(None),
    "real": Function(real, "s"),
    "ustrlen": by_row(len, "s", float),
    "ustrpos": by_row(lambda text, piece: text.find(piece) + 1, "ss", float),
    "strrpos": by_row(lambda text, piece: text.encode().rfind(piece.encode()) + 1, "ss", float),
    "substr": by_row(_substr, "snn", str),
    "usubstr": by_row(_slice, "snn", str),
    "subinword": by_row(subinword, "sssn", str),
    "word": by_row(_word, "sn", str),
    "wordcount": by_row(lambda text: len(text.split()), "s", float),
    "strmatch": by_row(_strmatch, "ss", float),
    "char": by_row(lambda code: chr(int(code)) if 0 < code < 256 else "", "n", str),
    "strtoname": by_row(lambda text: re.sub(r"\W|^(?=\d)", "_", text)[:32], "s", str),
}
