"""The coefficient tables in a command's output, each with the statistics around it."""

import re
from dataclasses import dataclass, field

from panelreg.stata.logs.statistics import Statistics, read_statistics, unread
from panelreg.stata.reconcile.figures import FIGURE, Figure

_HEADING = re.compile(
    r"\b(?:Coef\.|Coefficient|Margin|[de]y/[de]x|Odds ratio|IRR|exp\(b\))\s+std\. err\.",
    re.IGNORECASE,
)
_HAUSMAN_HEADING = re.compile(r"\bDifference\s+(?:S\.E\.|Std\. err\.)", re.IGNORECASE)
_TEST = re.compile(
    r"^(?:\s?\( 1\)|.*-- Coefficients --|Wild bootstrap).*\n(?:(?!.*P>\|).*\n)*?.*Prob\s*>.*",
    re.MULTILINE,
)
_RULE = re.compile(r"\s*-{5,}[-+\s]*")
_NOTE = re.compile(r"(?:0\s+)?\((omitted|dropped|base|empty)\)")
_ROW_WITHOUT_BAR = re.compile(rf"(\s*\S.*?)\s+({_NOTE.pattern}|(?:{FIGURE}\s+){{5}}{FIGURE})\s*")
# With the option `first`, what precedes the last of these titles belongs to the first stage.
_IV_TITLE = re.compile(
    r"^\s*(?:IV \(2SLS\) estimation|Instrumental.variables.*regression|.* IV regression)",
    re.MULTILINE,
)


@dataclass
class Row:
    """One line of a table. `heading` is the variable or term whose block the line is in."""

    label: str
    heading: str
    is_level: bool  # its indent says that it is a level or a cell of the block
    figures: dict[str, Figure] = field(default_factory=dict)
    note: str = ""  # omitted, base or empty


@dataclass
class Table:
    """A coefficient table with its header and footer."""

    outcome: str = ""
    level: float = 95.0
    is_normal: bool = False
    has_ratios: bool = False  # it shows exp(b)
    rows: list[Row] = field(default_factory=list)
    statistics: Statistics = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # results that no pattern knows
    garbled: list[str] = field(default_factory=list)  # lines of the table that are no rows


def read_tables(output: list[str]) -> list[Table]:
    """Return the coefficient tables in `output`, in order."""
    tables: list[Table] = []
    place, between = 0, []
    while place < len(output):
        line, place = output[place], place + 1
        if not _HEADING.search(line):
            between.append(line)
            continue
        table = Table(re.split(r"\||Coef", line)[0].strip(), is_normal="P>|z|" in line)
        table.has_ratios = bool(re.search(r"(?i)odds ratio|IRR|exp\(b\)", line.partition("|")[2]))
        if level := re.search(r"\[([\d.]+)%", line):
            table.level = float(level[1])
        _read_surroundings("\n".join(between), tables[-1] if tables else None, table)
        place, between = _read_rows(output, place, _column_names(line), table), []
        tables.append(table)
    if tables:
        _read_surroundings("\n".join(between), tables[-1], None)
    return tables


def split_off_tests(output: list[str]) -> tuple[list[list[str]], list[str]]:
    """Return the lines of each test in a loop's output, and all the other lines."""
    text = "\n".join(output)
    return [test.split("\n") for test in _TEST.findall(text)], _TEST.sub("", text).split("\n")


def read_test(output: list[str]) -> Table:
    """Return what a test printed. Only `hausman` has rows."""
    table, rest = Table(), output
    for place, line in enumerate(output):
        if _HAUSMAN_HEADING.search(line):
            rest = output[
                _read_rows(output, place + 1, ["b", "B", "coef_diff", "se_diff"], table) :
            ]
            break
    table.statistics, left = read_statistics("\n".join(rest), "test")
    table.unread = unread(left)
    return table


def _read_surroundings(text: str, before: Table | None, after: Table | None) -> None:
    """Share the text between two tables out as the footer of one and the header of the next."""
    if after is not None and before is not None and (titles := list(_IV_TITLE.finditer(text))):
        _read_surroundings(text[: titles[-1].start()], before, None)
        before, text = None, text[titles[-1].start() :]
    for table, place in ((before, "below"), (after, "above")):
        if table is not None:
            found, text = read_statistics(text, place)
            table.statistics += found
    (after or before or Table()).unread += unread(text)


def _column_names(heading: str) -> list[str]:
    names = ["coef", "se"]
    names += ["t", "p"] if "P>" in heading.replace(" ", "") else []
    names += ["beta"] if "Beta" in heading else []
    return names + (["ci_low", "ci_high"] if "%" in heading else [])


def _read_rows(output: list[str], place: int, names: list[str], table: Table) -> int:
    """Add the rows from `place` on to the table, and return where they end."""
    heading = pending = ""
    for end in range(place, len(output)):
        line = output[end]
        is_inner = (
            "+" in line
            and not re.search(
                r"sigma_u|/lnalpha|absorbed|\| +F\(", "".join(output[end + 1 : end + 2])
            )
            and "|" in "".join(output[end + 1 : end + 2])
        )
        if _RULE.fullmatch(line) and (not table.rows or is_inner):
            continue
        label, cells = _split(line)
        if (
            _RULE.fullmatch(line)
            or label.strip() == "sigma_u"
            or cells.startswith(("absorbed", "F("))
            or (not cells and " " in label.strip() and "|" not in line)
        ):
            return end
        is_level = "|" in line and label.endswith("  ")
        label, pending = pending + label.strip(), ""
        if not cells and label.endswith("#"):  # a long name goes on over several lines
            pending = label
        elif not cells:
            heading = label or heading
        elif re.fullmatch(r"1?\s*\((?:exposure|offset)\)", cells):
            continue
        elif row := _row(Row(label, heading, is_level), cells, names):
            table.rows.append(row)
        else:
            table.garbled.append(line.strip())
    return len(output)


def _split(line: str) -> tuple[str, str]:
    if "|" in line:
        label, _, cells = line.rpartition("|")
        return label, cells.strip()
    match = _ROW_WITHOUT_BAR.fullmatch(line)
    return (match[1], match[2]) if match else (line, "")


def _row(row: Row, cells: str, names: list[str]) -> Row | None:
    if note := _NOTE.fullmatch(cells):
        row.note = note[1].replace("dropped", "omitted")
        return row
    figures = re.sub(r"(?<=\d)-", " -", cells).split()
    if len(figures) != len(names) or not all(re.fullmatch(FIGURE, text) for text in figures):
        return None
    row.figures = {name: Figure(text) for name, text in zip(names, figures, strict=True)}
    return row
