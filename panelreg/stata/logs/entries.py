"""A log as a sequence of entries: a command as echoed, and what it printed."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from panelreg.stata.logs.smcl import is_smcl, plain_text
from panelreg.stata.syntax.script import PROGRAM, RAW_BLOCK

_NARROWEST_WRAP = 72  # Stata breaks a line in mid-word only where it fills the window
_MOST_DOUBTFUL_WRAPS = 3
_PROMPT = re.compile(r"\.(?: (.*))?")
_LOOP_LINE = re.compile(r"\s{0,3}\d+\.(?: (.*))?")
_CODE_LINE = re.compile(r"(?:\s{0,3}\d+\.|:|>>>|\.\.\.)(?: (.*))?")
_STOPPED = re.compile(r"r\(\d+\);")
_LOOP = re.compile(r"\s*(?:(?:qui|cap|noi)\w*\s*:?\s*)*(?:foreach|forv|while)")
_DELIMITER = re.compile(r"\s*#d\w*\s*(;?)")


@dataclass
class Entry:
    """`typed` holds the command's lines, and `joints` what joins each to the next.

    A joint is "" where Stata wrapped a long line, and a line break where the user's command
    went on. Both look the same in a log, so `readings` offers the other choices too.
    """

    line: int
    typed: list[str]
    joints: list[str] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    output: list[str] = field(default_factory=list)
    has_semicolons: bool = False
    script: str = ""  # from a do-file, where the log does not echo it
    n_inner: int = 0  # the lines of its block

    def readings(self) -> Iterator[str]:
        """Yield the command as a script, the likeliest reading first."""
        if self.script:
            yield self.script
            return
        doubtful = self.doubtful[:_MOST_DOUBTFUL_WRAPS]
        for flips in itertools.product((False, True), repeat=len(doubtful)):
            joints = [*self.joints, ""]
            for place in itertools.compress(doubtful, flips):
                joints[place] = "" if joints[place] else " "
            text = "".join(itertools.chain(*zip(self.typed, joints, strict=True)))
            yield f"#delimit ;\n{text}" if self.has_semicolons else text

    @property
    def text(self) -> str:
        """The command on one line, for a report."""
        pieces = zip(self.typed, [*self.joints, ""], strict=True)
        return " ".join(re.sub(r"///.*", "", "".join(itertools.chain(*pieces))).split())

    @property
    def is_one_line(self) -> bool:
        return not self.n_inner

    @property
    def awaits_end(self) -> bool:
        """Whether it is a program, or input, Mata or Python, whose `end` is still to come."""
        head = re.sub(r"\s*(?:;|//.*)", "", self.typed[0]).strip()
        is_block = PROGRAM.fullmatch(head) or RAW_BLOCK.fullmatch(head)
        return bool(is_block) and self.typed[-1].strip("; ") != "end"

    def add_line(self, text: str) -> None:
        self.joints.append("\n")
        self.typed.append(text.removeprefix(". "))
        self.n_inner += 1

    @property
    def is_open(self) -> bool:
        """Whether a block's closing brace is still to come."""
        typed = re.sub(r'"[^"]*"|//.*|^\s*\*.*', "", "\n".join(self.typed), flags=re.MULTILINE)
        return typed.count("{") > typed.count("}")

    def go_on(self, text: str, is_full: bool) -> None:
        """Add a line that began with "> ", after a line that did or did not fill the window."""
        whole = "".join(itertools.chain(*zip(self.typed, [*self.joints, ""], strict=True)))
        before = whole.rpartition("\n")[2]
        if re.search(r"\s///", before) and not (is_full and not before.rstrip().endswith("///")):
            joint = "\n"
        else:
            joint = "" if is_full else "\n" if self.has_semicolons else " "
            if before[-1:].strip() and text[:1].strip():
                self.doubtful.append(len(self.joints))
        self.joints.append(joint)
        self.typed.append(text)


def entries(log: str) -> list[Entry]:
    """Split a log, in text or SMCL, at its prompts."""
    log = re.sub(r"\r\n?", "\n", log).replace("\xa0", " ")
    lines = _without_margin((plain_text(log) if is_smcl(log) else log).split("\n"))
    wrapped = [len(line) for line, after in itertools.pairwise(lines) if after.startswith("> ")]
    width = max([_NARROWEST_WRAP, *wrapped])
    found = [Entry(1, [""])]  # holds whatever comes before the first command
    has_semicolons = False
    for number, line in enumerate(lines, start=1):
        entry, prompt = found[-1], _PROMPT.fullmatch(line)
        inner = (prompt or _LOOP_LINE.fullmatch(line)) if not entry.output else None
        if not entry.output and entry.awaits_end and not _STOPPED.match(line):
            code = _CODE_LINE.fullmatch(line) or (prompt if PROGRAM.match(entry.typed[0]) else None)
            if code:
                entry.add_line(code[1] or "")
            elif line.startswith("> "):
                entry.go_on(line[2:], len(lines[number - 2]) >= width)
            if code or not prompt:
                continue
        if line.startswith("> ") and entry.output:
            entry.output[-1] += line[2:]
        elif line.startswith("> "):
            entry.go_on(line[2:], len(lines[number - 2]) >= width)
        elif inner and entry.is_open and (not prompt or _LOOP.match(entry.typed[0])):
            entry.add_line(inner[1] or "")
        elif prompt and (change := _DELIMITER.match(prompt[1] or "")):
            has_semicolons = bool(change[1])
            found.append(Entry(number, [""]))
        elif prompt:
            found.append(Entry(number, [prompt[1] or ""], has_semicolons=has_semicolons))
        else:
            entry.output.append(line)
    return _with_delimiters(_without_comments(found))


def _with_delimiters(found: list[Entry]) -> list[Entry]:
    """A log may begin after `#delimit ;`, and a do-file's end undoes that."""
    for entry in found:
        ends = re.sub(r"/\*.*?\*/|\s//.*", "", entry.typed[-1]).rstrip()
        if entry.is_one_line and ends and not ends.endswith("{"):
            entry.has_semicolons = ends.endswith(";")
        elif not entry.is_one_line:
            entry.has_semicolons = any(line.rstrip().endswith(";") for line in entry.typed)
    return found


def _without_comments(found: list[Entry]) -> list[Entry]:
    """Leave out what is only a remark, unless something was printed after it."""

    def is_remark(entry: Entry) -> bool:
        return entry.is_one_line and (not entry.text or entry.text.startswith(("*", "//")))

    return [each for each in found if "".join(each.output).strip() or not is_remark(each)]


def _without_margin(lines: list[str]) -> list[str]:
    """Remove the indent of a log that was pasted into another document."""
    prompts = [match[1] for line in lines if (match := re.match(r"(\s*)\. +[^\W\d]", line))]
    margin = min(prompts, key=len, default="")
    return [line.removeprefix(margin) for line in lines]
