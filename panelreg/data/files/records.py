"""Lines of delimited text as rows of cells, and the separator that divides them."""

import functools
import importlib.util
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from panelreg.data.files.layout import Row, is_blank
from panelreg.errors import PanelregError

# On a tie the earlier wins: commas abound in files whose separator is something else.
_SEPARATORS = "\t;|,"
_END = "\uffff"


@functools.cache
def _own_csv() -> Any:
    """Return a second copy of Python's reader, whose limit on a field is not the process's."""
    spec = importlib.util.find_spec("_csv")
    assert spec
    assert spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(1 << 30)
    return module


def records(lines: Iterable[str], sep: str, file: str) -> Iterator[Row]:
    """Yield each row with its line number, refusing a quote that swallows the lines after it."""
    csv = _own_csv()
    taken: list[str] = []

    def recorded() -> Iterator[str]:
        for line in lines:
            taken.append(line.replace("\t", " ").strip() + "\n" if sep == " " else line)
            yield taken[-1]
        taken.append(_END)
        yield _END

    number = 1
    try:
        for cells in csv.reader(recorded(), delimiter=sep, skipinitialspace=True):
            if len(taken) > 1:
                list(csv.reader(taken, delimiter=sep, skipinitialspace=True, strict=True))
            if taken != [_END]:
                yield Row(number, cells)
            number += len(taken)
            taken.clear()
    except csv.Error as error:
        raise PanelregError(
            f"Line {number:,} of {file} opens a quote that is not properly closed ({error}). "
            "Close or remove it, or fetch the file again if it was cut short."
        ) from error


def usual_width(rows: Iterable[list[str]]) -> tuple[int, int]:
    """Return the commonest number of cells above one, and how many rows have it."""
    widths = Counter(len(cells) for cells in rows if len(cells) > 1 and not is_blank(cells))
    return widths.most_common(1)[0] if widths else (1, 0)


def find_separator(lines: list[str]) -> str:
    """Return the separator that gives most lines the same number of cells."""
    unquoted = re.sub(r'"[^"]*"', "q", "".join(lines)).split("\n")
    filled = [line for line in unquoted if line.strip()]
    agreeing = {sep: usual_width(line.split(sep) for line in filled)[1] for sep in _SEPARATORS}
    best = max(agreeing, key=agreeing.__getitem__)
    if 2 * agreeing[best] < len(filled):
        by_spaces = usual_width(line.split() for line in filled)[1]
        if by_spaces >= max(2, int(0.9 * len(filled))):
            return " "
    return best if agreeing[best] else ","


def lines_of_prose(lines: list[str]) -> int:
    """Count the lines of a title such as "Firms, 1990, 2000", whose commas separate no fields."""
    for count, line in enumerate(lines):
        if re.search(r",\S", line):
            is_header = not re.search(r'(^|,)[-"]*\.?\d', line)
            has_figures = re.search(r',[-"]*\.?\d', "".join(lines[count + 1 : count + 3]))
            return count if is_header and has_figures else 0
    return 0


def quotes_all_text(lines: list[str], sep: str) -> bool:
    """Tell whether the header and all text are quoted, as by R, for which a bare NA is missing."""
    header, _, body = re.sub(r'"[^"]*"', '"', "".join(lines)).partition("\n")
    words = re.search(r"[^\W\d_]", re.sub(r"\b(NA|NaN|Inf|TRUE|FALSE)\b|\d[eE][-+]\d", "", body))
    return not header.strip(sep + '"') and '"' in body and not words
