"""The folders that the user gave, and finding in them a file that someone else's path names."""

import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

MOST_FILES = 100_000


def parts_of(file: str | Path, suffix: str = "") -> tuple[str, ...]:
    """Split a path of any system into lower-case parts; a name without a suffix gets `suffix`."""
    parts: list[str] = []
    for part in re.split(r"[\\/]+", str(file).strip().lower()):
        if part == "..":
            del parts[-1:]
        elif part not in ("", "."):
            parts.append(part)
    *folders, name = parts or [""]
    return (*folders, name if re.search(r"\.\w+$", name) else name + suffix)


def likeness(first: Sequence[str], second: Sequence[str]) -> int:
    """Count the parts in which two paths end alike."""
    pairs = zip(reversed(first), reversed(second), strict=False)
    return sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))


def literal(file: str, folder: Path, suffix: str) -> Path | None:
    """Return the file if it is on this machine. Addresses and network shares are not opened."""
    if "://" in file or file.replace("\\", "/").startswith("//"):
        return None
    with suppress(OSError, RuntimeError, ValueError):
        path = folder / Path(file.replace("\\", "/")).expanduser()
        for candidate in (path, path.with_name(path.name + suffix)):
            if candidate.is_file():
                return candidate
    return None


class Shelf:
    """Files are looked for by name under `roots`. One in `open_folder` needs its exact path."""

    def __init__(self, roots: Sequence[Path] = (), open_folder: Path | None = None) -> None:
        self._roots = list(dict.fromkeys(root.resolve() for root in roots))
        self._allowed = [*self._roots, *([open_folder.resolve()] if open_folder else [])]
        self.headings: dict[Path, list[str]] = {}  # of the data files, once they are needed
        self._kept: dict[object, Any] = {}

    def holds(self, path: Path) -> bool:
        """Say whether a path, with its links followed, lies in the user's folders."""
        return any(Path(os.path.realpath(path)).is_relative_to(root) for root in self._allowed)

    @cached_property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(itertools.islice(self._walk(), MOST_FILES)))

    def _walk(self) -> Iterator[Path]:
        for root in self._roots:
            for folder, inner, names in os.walk(root):
                inner[:] = sorted(name for name in inner if not name.startswith((".", "__MACOSX")))
                for path in (
                    Path(folder, name) for name in sorted(names) if not name.startswith(".")
                ):
                    if path.is_file() and (not path.is_symlink() or self.holds(path)):
                        yield path

    def named(self, wanted: Sequence[str], near: Path) -> list[Path]:
        """Return the files of that name whose folders agree best, the nearest one first."""
        found = [path for path in self.files if path.name.lower() == wanted[-1]]
        scores = [likeness(parts_of(path), wanted) for path in found]
        home = near.resolve().parts
        return sorted(
            (path for path, score in zip(found, scores, strict=True) if score == max(scores)),
            key=lambda path: (-likeness(path.parts[::-1], home[::-1]), len(path.parts)),
        )

    def once(self, key: object, read: Callable[[], Any]) -> Any:
        """Read a file, unless it is among the last few read: a log is rerun several times."""
        if key not in self._kept:
            self._kept = dict(list(self._kept.items())[-3:]) | {key: read()}
        return self._kept[key]
