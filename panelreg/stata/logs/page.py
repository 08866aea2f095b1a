"""A report as a page that a data editor can send to an author."""

import html
from collections.abc import Iterable, Sequence

from panelreg.report.grid import printable

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100%; margin-bottom: 1.5rem }
th, td { text-align: left; vertical-align: top; padding: .4rem; border-bottom: 1px solid #ccc }
td { white-space: pre-wrap; overflow-wrap: anywhere; font-size: .9rem }
td:first-child { min-width: 8rem }
.code { font-family: ui-monospace, monospace; font-size: .8rem }
"""

Part = tuple[str, str, Sequence[str], Sequence[Sequence[object]]]  # title, words, head and rows


def _text(value: object) -> str:
    return "\n".join(html.escape(printable(line)) for line in str(value).split("\n"))


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    classes = [' class="code"' * (title == "Command") for title in head]
    lines = [
        "".join(f"<td{kind}>{_text(cell)}</td>" for kind, cell in zip(classes, row, strict=True))
        for row in rows
    ]
    top = "".join(f"<th>{_text(title)}</th>" for title in head)
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in (top, *lines)) + "</table>\n"


def page(title: str, opening: Sequence[str], parts: Sequence[Part]) -> str:
    body = "".join(f"<p>{_text(each)}</p>\n" for each in opening) + "".join(
        f"<h2>{_text(name)}</h2>\n<p>{_text(words)}</p>\n{_table(head, rows)}"
        for name, words, head, rows in parts
        if rows
    )
    head = f'<meta charset="utf-8"><title>{_text(title)}</title><style>{_STYLE}</style>'
    body = f"<body>\n<h1>{_text(title)}</h1>\n{body}</body>"
    return f'<!DOCTYPE html>\n<html lang="en">\n<head>{head}</head>\n{body}\n</html>\n'
