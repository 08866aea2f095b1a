"""A command's options. Each must be taken by its command, or it is an error."""

import re

from panelreg.errors import PanelregError
from panelreg.stata.syntax.scanning import abbreviates, outline, spelled_out, whole_number

# What every estimation command accepts, and what changes no number.
DISPLAY = (
    "NOHEader NOTABle NOFOOTnote NOFOoter NOOUTput noci NOPValues NOOMITted OMITted vsquish "
    "NOEMPTYcells EMPTYcells BASElevels NOBASElevels ALLBASElevels NOFVLABel fvwrap fvwrapon "
    "cformat pformat sformat nolstretch COEFLegend NOLOg plus DEPname"
)


class Options:
    """The options after the comma, as (name, argument or None), until each is taken."""

    def __init__(self, command: str, text: str) -> None:
        self._command = command
        self._left: list[tuple[str, str | None]] = []
        shape = outline(text)
        for option in re.finditer(r"([^\s(]+)(?:\s*\((\0*)\))?|\S", shape):
            name = text[option.start(1) : option.end(1)] if option[1] else text[option.start() :]
            inside = None if option[2] is None else text[option.start(2) : option.end(2)].strip()
            self._left.append((name, inside))

    def flag(self, *spellings: str) -> bool:
        """Take an option that has no argument, and say whether it was there."""
        return bool(self._take(spellings, with_argument=False))

    def text(self, *spellings: str) -> str | None:
        """Take an option that has an argument, and return the argument."""
        found = set(self._take(spellings, with_argument=True))
        if len(found) > 1:
            raise PanelregError(f"The option {spellings[0].lower()}() is given twice. Keep one.")
        return found.pop() if found else None

    def every(self, spelling: str) -> list[str]:
        """Take an option that may be repeated, and return its arguments."""
        return self._take((spelling,), with_argument=True)

    def integer(self, spelling: str, least: int = 0) -> int | None:
        """Take an option whose argument is a whole number."""
        text = self.text(spelling)
        return None if text is None else whole_number(text, f"{spelling.lower()}()", least)

    def choice(self, spellings: str, default: str = "") -> str:
        """Take one of several flags that exclude each other, and return its full name."""
        chosen = [spelling.lower() for spelling in spellings.split() if self.flag(spelling)]
        if len(chosen) > 1:
            raise PanelregError(f"The options {' and '.join(chosen)} exclude each other.")
        return chosen[0] if chosen else default

    def ignore(self, spellings: str) -> None:
        """Take options that change no number, with or without an argument."""
        known = spellings.split()
        self._left = [option for option in self._left if not spelled_out(option[0], known)]

    def finish(self) -> None:
        """Refuse whatever no one has taken."""
        if self._left:
            name, inside = self._left[0]
            typed = name if inside is None else f"{name}({inside})"
            raise PanelregError(
                f"The option {typed} of {self._command} is not supported, and leaving it out "
                "could change the numbers. Check its spelling, or remove it."
            )

    def _take(self, spellings: tuple[str, ...], with_argument: bool) -> list[str]:
        taken = [
            (name, inside)
            for name, inside in self._left
            if (inside is not None) == with_argument
            and any(abbreviates(name, spelling) for spelling in spellings)
        ]
        self._left = [option for option in self._left if option not in taken]
        return [inside or "" for _, inside in taken]
