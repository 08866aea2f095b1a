"""A do-file's text to its statements: comments, `///`, `#delimit` and braces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from panelreg.errors import PanelregError

_DEEPEST_BLOCK = 40
_DELIMIT = re.compile(r"[ \t]*#d(?:e|el|eli|elim|elimi|elimit)?\b[ \t]*(;|cr)?[^\n]*")
PROGRAM = re.compile(
    r"(?:(?:cap|qui)\w*\s+)*pr(?:o|og|ogr|ogra|ogram)?\s+(?:de\w*\s+)?(?!(?:drop|dir|list)\b)(\w+)\s*(,.*)?"
)
RAW_BLOCK = re.compile(
    r"(?:qui\w*\s+)?(?:(?:mata|python)\s*:?|inp(?:ut?)?\s.*)"
)  # its lines are not commands
_PIECE = re.compile(
    r"""(?P<quoted>`"[^\n]*?"'|"[^"\n]*")
      | (?P<join>(?<![^\s])///[^\n]*\n?)
      | (?P<remark>(?<![^\s])//[^\n]*)
      | (?P<open>/\*)
      | (?P<end>[;\n])
      | [^`"/;\n]+ | .""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Statement:
    """One command as typed. `block` holds what follows in braces, if anything does."""

    line: int
    text: str
    block: tuple["Statement", ...] | None = None


def statements(script: str, first_line: int = 1) -> tuple[Statement, ...]:
    """Split a script into statements, with blocks nested under the line that opens them."""
    blocks: list[tuple[Statement, list[Statement]]] = [(Statement(0, ""), [])]
    flat = flat_statements(script, first_line)
    for statement in flat:
        text = statement.text
        if RAW_BLOCK.fullmatch(text):
            blocks[-1][1].append(replace(statement, block=_until_end(statement, flat)))
            continue
        if PROGRAM.fullmatch(text):
            blocks.append((statement, []))
            continue
        if text.startswith("}") or text == "end":
            if len(blocks) == 1 or (text == "end") != bool(PROGRAM.fullmatch(blocks[-1][0].text)):
                raise PanelregError(
                    f"Line {statement.line}: this {text.split()[0]!r} closes no block."
                )
            head, inner = blocks.pop()
            blocks[-1][1].append(Statement(head.line, head.text, tuple(inner)))
            text = text[1:].strip() * (text != "end")
        if text.endswith("{"):
            blocks.append((Statement(statement.line, text[:-1].strip()), []))
        elif text:
            blocks[-1][1].append(Statement(statement.line, text))
        if len(blocks) > _DEEPEST_BLOCK:
            raise PanelregError(f"Line {statement.line}: blocks nest over {_DEEPEST_BLOCK} deep.")
    if len(blocks) > 1:
        head = blocks[-1][0]
        closer = "end" if PROGRAM.fullmatch(head.text) else "}"
        raise PanelregError(f"Line {head.line}: this block is never closed. Add a {closer!r}.")
    return tuple(blocks[0][1])


def _until_end(head: Statement, rest: Iterator[Statement]) -> tuple[Statement, ...]:
    lines: list[Statement] = []
    for statement in rest:
        if statement.text == "end":
            return tuple(lines)
        lines.append(statement)
    raise PanelregError(f"Line {head.line}: this block is never closed. Add an 'end'.")


def flat_statements(script: str, first_line: int = 1) -> Iterator[Statement]:
    """Yield each command on one line, without comments."""
    script = re.sub(r"\r\n?", "\n", script.lstrip("\ufeff")) + "\n"
    delimiter, place, line = "\n", 0, first_line
    text, began = "", first_line
    while place < len(script):
        start = place
        if not text and (change := _DELIMIT.match(script, place)):
            delimiter, place = ";" if change[1] == ";" else "\n", change.end()
            continue
        piece = _PIECE.match(script, place)
        assert piece is not None
        place = piece.end()
        if piece["open"]:
            place = _end_of_comment(script, place, line)
        if piece[0] == delimiter or (piece["end"] and _is_brace_line(text)):
            yield from _finished(began, text)
            text = ""
        elif piece["open"] or piece["join"] or piece[0] == "\n":
            text += " " if text else ""
        elif not piece["remark"]:
            began = began if text else line
            text = (text + piece[0]).lstrip()
        line += script.count("\n", start, place)
    yield from _finished(began, text)


def _is_brace_line(text: str) -> bool:
    """A brace ends a statement even where a semicolon is due."""
    return not text.startswith("*") and (text.strip() == "}" or text.rstrip().endswith("{"))


def _finished(line: int, text: str) -> Iterator[Statement]:
    if text.strip() and not text.startswith("*"):
        yield Statement(line, text.strip().replace("\t", " "))


def _end_of_comment(script: str, place: int, line: int) -> int:
    depth = 1
    for mark in re.compile(r"/\*|\*/").finditer(script, place):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    raise PanelregError(f"Line {line}: this /* comment is never closed. Add */.")
