"""Local and global macros, which hold text."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from panelreg.errors import PanelregError
from panelreg.stata import doubts
from panelreg.stata.doubts import Doubting, LimitError

_LONGEST_TEXT = 1_000_000
_MOST_EXPANSIONS = 20_000
# The innermost reference comes first. `"..."' is a compound quote, not a macro.
_REFERENCE = re.compile(r"`(?!\")([^`'$]*)'|(?<!\\)\$(?:\{(\w+)\}|([^\W\d]\w*)(?![\w`]))")
_IN_PATH = re.compile(r"[^\s\"]*(?:[/\\]|\.(?:dta|csv|xlsx?|txt|do)\b)")


@dataclass
class Macros:
    """The macros of one script."""

    local: Doubting[str] = field(default_factory=Doubting)
    shared: Doubting[str] = field(default_factory=Doubting)  # Stata's globals

    def copy(self) -> "Macros":
        return Macros(self.local.copy(), self.shared.copy())

    def of(self, kind: str) -> Doubting[str]:
        return self.local if kind.startswith("l") else self.shared

    def text(self, kind: str, name: str, is_needed: bool = True) -> str:
        """An unknown macro is empty, as in Stata; but it may have been set before a log began."""
        if name in (known := self.of(kind)):
            return known[name]
        if is_needed and not name.isdecimal():
            doubts.note(
                doubts.here(f"The {kind} macro {name} is not defined in the log.", is_faint=True)
            )
        return ""

    def expand(self, text: str, evaluate: Callable[[str], str]) -> str:
        """Replace each reference by its text; `evaluate` answers those that are not names."""
        own = re.match(r"\s*(?:loc|gl)\w*\s+(\w+)", text)  # a list that grows from nothing
        for _ in range(_MOST_EXPANSIONS):
            reference = _REFERENCE.search(text)
            if reference is None:
                return text
            kind = "global" if reference[1] is None else "local"
            name = (reference[1] or reference[2] or reference[3] or "").strip()
            if re.fullmatch(r"\w*", name):
                is_needed = not (own and own[1] == name) and not _IN_PATH.match(
                    text, reference.end()
                )
                value = self.text(kind, name, is_needed)
            else:
                value = self._computed(name, evaluate)
            text = text[: reference.start()] + value + text[reference.end() :]
            if len(text) > _LONGEST_TEXT:
                break
        raise LimitError(
            f"The macros expand without end, or to over {_LONGEST_TEXT:,} characters. "
            "Look for a macro that refers to itself."
        )

    def _computed(self, inside: str, evaluate: Callable[[str], str]) -> str:
        if inside == "*":
            return self.text("local", "0")
        if stepped := re.fullmatch(r"(\+\+|--)?(\w+)(\+\+|--)?", inside):
            before = self.text("local", stepped[2])
            self.local[stepped[2]] = evaluate(f"={before or 0} {(stepped[1] or stepped[3])[0]} 1")
            return self.local[stepped[2]] if stepped[1] else before
        if inside.startswith(("=", ":")) or re.fullmatch(r"[erc]\(\w+\)", inside):
            return evaluate(inside)
        raise PanelregError(f"The macro reference `{inside}' is not supported. Use `name'.")
