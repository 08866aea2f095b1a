"""Stata does not echo a block after `quietly`. The do-file that holds it may be in the folder."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from panelreg.errors import PanelregError
from panelreg.stata.logs.entries import Entry
from panelreg.stata.shelf import Shelf
from panelreg.stata.syntax.script import Statement, flat_statements, statements
from panelreg.stata.texts import read_text

ADVICE = (
    "Stata does not echo a block after quietly, so its commands are unknown. Put the do-file "
    "beside the log, or pass the finished data."
)
_QUIET = r"(?:cap\w*\s+)?qui\w*\s*:?\s*"
_NEIGHBOURS = 3  # commands on each side, by which a block is recognised
_MOST_FILES = 500


def is_unechoed(entry: Entry) -> bool:
    return bool(re.fullmatch(_QUIET + r"\{;?", entry.text))


def _bare(text: str) -> str:
    return re.sub(r"[\s;]", "", text.partition("{")[0])


def _blocks(script: Sequence[Statement]) -> Iterator[tuple[Statement, list[str], list[str]]]:
    """Yield each quiet block, with the commands before it, nearest first, and those after it."""
    texts = [_bare(each.text) for each in script]
    for place, each in enumerate(script):
        if each.block is not None and re.fullmatch(_QUIET, each.text):
            yield each, texts[:place][::-1][:_NEIGHBOURS], texts[place + 1 :][:_NEIGHBOURS]
        elif each.block:
            yield from _blocks(each.block)


def _written(statement: Statement) -> str:
    if statement.block is None:
        return statement.text
    return "\n".join([f"{statement.text} {{", *map(_written, statement.block), "}"])


def _typed(entry: Entry) -> str:
    with suppress(PanelregError, StopIteration):
        return _bare(next(flat_statements(next(entry.readings()))).text)
    return ""


def fill_blocks(found: Sequence[Entry], shelf: Shelf) -> list[str]:
    """Give each such entry the one block whose neighbours agree best, and return the files used."""
    if not any(map(is_unechoed, found)):
        return []
    blocks, used = [], []
    for path in [each for each in shelf.files if each.suffix.lower() == ".do"][:_MOST_FILES]:
        with suppress(PanelregError):
            blocks += [
                (path.name, *each)
                for each in _blocks(statements(read_text(path, "do-file", ())[0]))
            ]
    typed = [(entry, text) for entry in found if (text := _typed(entry))]
    for place, (entry, _) in enumerate(typed):
        if not is_unechoed(entry):
            continue
        sides = (
            [text for _, text in typed[:place][::-1][:_NEIGHBOURS]],
            [text for _, text in typed[place + 1 :][:_NEIGHBOURS]],
        )
        scores = [
            sum(
                a == b
                for own, logged in zip(around, sides, strict=True)
                for a, b in zip(own, logged, strict=False)
            )
            for _, _, *around in blocks
        ]
        best = {
            _written(block): name
            for (name, block, *_), score in zip(blocks, scores, strict=True)
            if score == max(scores) > 0
        }
        if len(best) == 1:
            ((entry.script, name),) = best.items()
            used.append(name)
    return list(dict.fromkeys(used))
