"""The examples in the README and the docs run, print what they show, and link to what exists."""

import re
import shutil
from pathlib import Path

import pytest

import panelreg as pr
from panelreg import simulate
from tests.report.test_formats import compiled

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```$|\n!\[.*?\]\(images/(.*?)\))?",
    re.DOTALL | re.MULTILINE,
)


def lines(text):
    return [line.rstrip() for line in text.strip().splitlines()]


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    assert examples
    for code, shown, picture in examples:
        exec(compile(code, page.name, "exec"), namespace)
        assert lines(capsys.readouterr().out) == lines(shown)
        assert shown or (tmp_path / picture).is_file(), f"This example shows nothing: {code}"
    for paper in re.findall(
        r"^```latex\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if shutil.which("pdflatex"):
            assert "Table 6" in compiled(paper, tmp_path)


@each_page
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    site = (ROOT / "mkdocs.yml").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if page.name not in site] == []


def test_the_interface_page_lists_every_public_name():
    page = (ROOT / "docs" / "interface.md").read_text("utf-8")
    members = [name for name in dir(pr.Fit) if not name.startswith("_")]
    names = [*pr.__all__, *simulate.__all__, *members]
    assert [name for name in names if not re.search(rf"[`. ]{name}\b", page)] == []


def test_the_architecture_page_names_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    named = re.findall(r"`(\w+/[\w/]+\.pyi?)`", page)
    assert len(named) > 10
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "panelreg" / n).exists())] == []
