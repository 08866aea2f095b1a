"""What a rerun could not follow, and which later results rest on it.

Whatever a command reads notes its own doubt, and whatever it writes takes on the first one noted.
A figure that differs under a doubt is then no evidence against the log.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from panelreg.errors import PanelregError

Value = TypeVar("Value")


class Doubt(NamedTuple):
    line: int
    reason: str
    is_faint: bool = False  # nothing failed, so any failure is the better explanation

    def __str__(self) -> str:
        return f"line {self.line}: {self.reason}"


class LimitError(PanelregError):
    """A script went past a limit. Unlike another failure, this ends every loop around it."""


_line: ContextVar[int] = ContextVar("line", default=0)
_noted: ContextVar[list[Doubt] | None] = ContextVar("doubts", default=None)


@contextmanager
def following(line: int) -> Iterator[None]:
    """Follow one statement. It starts with the doubts of the block that it stands in."""
    noted, at = _noted.set(list(_noted.get() or ())), _line.set(line)
    try:
        yield
    finally:
        _noted.reset(noted)
        _line.reset(at)


def here(reason: str, is_faint: bool = False) -> Doubt:
    return Doubt(_line.get(), reason, is_faint)


def first(*doubts: Doubt | None) -> Doubt | None:
    return min(filter(None, doubts), key=lambda doubt: doubt.is_faint, default=None)


def note(*doubts: Doubt | None) -> None:
    if any(doubts) and (noted := _noted.get()) is not None:
        noted[:] = filter(None, [first(*noted, *doubts)])


def current() -> Doubt | None:
    return next(iter(_noted.get() or ()), None)


class Lost(NamedTuple):
    """Stands for a value that a failed command would have made."""

    doubt: Doubt

    def error(self, what: str) -> PanelregError:
        note(self.doubt)
        return PanelregError(f"{what}, because of {self.doubt}")


class Doubting(dict[str, Value]):
    """Named values, each of which keeps the doubt under which it was set."""

    def __init__(self, *entries: Any) -> None:
        super().__init__(*entries)
        self.doubts: dict[str, Doubt | None] = {}

    def __setitem__(self, name: str, value: Value) -> None:
        super().__setitem__(name, value)
        self.doubts[name] = current()

    def __getitem__(self, name: str) -> Value:
        note(self.doubts.get(name))
        if isinstance(value := super().__getitem__(name), Lost):
            raise value.error(f"{name} is not known")
        return value

    def lose(self, name: str, doubt: Doubt) -> None:
        super().__setitem__(name, Lost(doubt))  # type: ignore[assignment]

    def copy(self) -> "Doubting[Value]":
        twin: Doubting[Value] = Doubting(self.items())
        twin.doubts = dict(self.doubts)
        return twin
