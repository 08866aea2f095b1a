"""Each format is read back by another program, and must give the user's text unchanged."""

import csv
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextPath

import panelreg as pr
from panelreg.report.formats import office
from panelreg.report.grid import Block, Grid, printable, row_of

NAMES = {"x1": "R&D_%", "x2": "a^b", "z": "<b>", "x12": "=1+1", "y": "$y_#", "firm": "[id]{~}"}
OWN_TEXT = ["50% & *more*", r"\input{x} | y", "@SUM(A1)", "-A1+3", "#N/A", "[a](b) <i>c</i> &amp;"]
ALL_TEXT = [*(NAMES[key] for key in ("x1", "x2", "z", "x12", "y")), "[id]{~} FE", *OWN_TEXT]
awkward_text = st.text("ab1 .-+=#>*_`~^$@!|\\[](){}<>&;:/\"'\0\n\ud800é", max_size=12)


@pytest.fixture(scope="module")
def table(panel):
    fits = [
        pr.feols(
            f"`$y_#` ~ `R&D_%` + `a^b` + `<b>` + `=1+1` {effects}",
            panel.rename(columns=NAMES),
            cluster="[id]{~}",
        )
        for effects in ("", "| `[id]{~}`")
    ]
    caption, note, header, title, row, statistic = OWN_TEXT
    return pr.etable(
        {"One_1": fits, "Two_2": fits},
        panels=True,
        vcov=[None, "hetero", "iid", "hc3"],
        caption=caption,
        label="tab:a_b",
        notes=note,
        headers=header,
        titles=[title, "*"],
        rows={row: [1.5e-12, -2, "a--b", None]},
        stats={"nobs": statistic, "cluster": None},
    )


def grid_of(text):
    names, body = row_of([text, text]), Block((row_of([text, "-1.5"]),))
    return Grid(head=(names,), names=names, blocks=(body,), caption=text, notes=(text,))


def texts_of_html(source):
    root = ElementTree.fromstring(f"<div>{source}</div>")
    leaves = [each for each in root.iter() if each.tag in ("td", "th", "p", "caption")]
    assert not any(len(each) for each in leaves)  # no text became an element
    return [each.text or "" for each in leaves]


def texts_of_markdown(source):
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    return texts_of_html(parser.render(source))


def texts_of_file(path):
    if path.suffix == ".xlsx":
        cells = [cell for row in openpyxl.load_workbook(path).active for cell in row if cell.value]
        assert {cell.data_type for cell in cells} == {"s"}
        return [cell.value for cell in cells]
    document = docx.Document(path)
    cells = [cell for row in document.tables[0].rows for cell in row.cells]
    return [each.text for each in (*document.paragraphs, *cells)]


def test_text_stays_text_in_every_format(table, tmp_path):
    for suffix in ("xlsx", "docx"):
        table.save(tmp_path / f"t.{suffix}")
    cells = set(table.to_frame().to_numpy().ravel()) - {""}
    for found in (
        texts_of_html(table.to_html()),
        texts_of_markdown(table.to_markdown()),
        texts_of_file(tmp_path / "t.xlsx"),
        texts_of_file(tmp_path / "t.docx"),
    ):
        assert {*ALL_TEXT, *cells} <= set(found)
    assert all(text in str(table) for text in (*ALL_TEXT, *cells))


@given(awkward_text)
@example("1. a")
@example("- a")
@example("# a")
@example("[a]: b")
@example("_a_ __b__")
@example("<a@b.c>")
@example("<1@b.c>")
@example("a\\")
def test_any_text_survives_html_and_markdown(text):
    shown, made = printable(text), pr.Table(grid_of(text))
    assert texts_of_html(made.to_html()).count(shown) == 5 - (not shown)
    if shown.strip():
        assert texts_of_markdown(made.to_markdown()).count(shown.strip()) == 5


@pytest.mark.parametrize("suffix", ["xlsx", "docx"])
def test_control_characters_break_no_file(suffix, tmp_path):
    pr.Table(grid_of("a\0\x07\x1b\ud800\uffff\r\nb")).save(tmp_path / f"t.{suffix}")
    assert texts_of_file(tmp_path / f"t.{suffix}").count("a" + "\ufffd" * 5 + " b") == 5


@pytest.mark.parametrize(
    ("text", "is_guarded"),
    [
        *((text, True) for text in ("=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "-1*A1", "-inf")),
        *(
            (text, False)
            for text in ("-0.512", "-0.512***", "-1.23e-12", "-12,345", "(-2.1)", "a=b")
        ),
    ],
)
def test_csv_holds_no_formula(text, is_guarded):
    lines = office.csv_file(grid_of(text)).decode("utf-8-sig").splitlines()
    shown = "'" * is_guarded + printable(text)
    assert list(csv.reader(lines)) == [[shown, ""], [shown, shown], [shown, "-1.5"], [shown, ""]]


def has_package(name):
    finder = shutil.which("kpsewhich")
    return finder and not subprocess.run([finder, f"{name}.sty"], capture_output=True).returncode


def compiled(source, folder, engine="pdflatex"):
    """Return the text on the page."""
    if not (shutil.which(engine) and shutil.which("pdftotext")):
        pytest.skip(f"{engine} or pdftotext is not installed")
    for package in ("threeparttable", "booktabs", "geometry", "amsmath"):
        if not has_package(package):
            pytest.skip(f"{package} is not installed")
    (folder / "t.tex").write_text(source, encoding="utf-8")
    command = [engine, "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "t.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Overfull" not in run.stdout
    assert "too large" not in run.stdout
    return subprocess.check_output(["pdftotext", "t.pdf", "-"], cwd=folder, encoding="utf-8")


def test_the_latex_document_prints_every_name(table, tmp_path):
    page = compiled(table.to_latex(document=True), tmp_path)
    # TeX's first fonts draw these as a rule or an accent, which a PDF's text does not hold.
    drawn = "" if has_package("lmodern") else "_~˜^ˆ "
    page = " ".join(page.split()).translate(dict.fromkeys(map(ord, drawn)))
    for text in (*ALL_TEXT, "Panel B: Two_2", "a--b", "clustered by [id]{~}"):
        assert text.translate(dict.fromkeys(map(ord, drawn))) in page


def test_fragments_compile_with_any_letters_and_two_packages(table, pooled, tmp_path):
    letters = [chr(code) for code in (*range(0x250), *range(0x370, 0x3D6), *range(0x2000, 0x2090))]
    letters += "€™−≤≥≠∞✓ệế年Ж😀"
    notes = ["".join(letters[start : start + 4]) for start in range(0, len(letters), 4)]
    with pytest.warns(pr.PanelregWarning, match="XeLaTeX"):
        foreign = pr.etable(
            pooled, labels={"x1": "Größe 年"}, caption="β Ж ą", notes=notes
        ).to_latex()
    bare = pr.etable(pooled).to_latex()
    assert r"\begin{table}" not in bare
    source = (
        r"\documentclass{article}\usepackage{booktabs,threeparttable}"
        r"\pdfpageheight=60in\textheight=55in\begin{document}\listoftables"
        rf"{table.to_latex()}{foreign}\begin{{table}}{bare}\end{{table}}\end{{document}}"
    )
    assert "[U+5E74]" in compiled(source, tmp_path)


def test_the_page_grows_with_the_table(panel, tmp_path):
    fit = pr.feols("y ~ C(state)", panel)
    assert "(14)" in compiled(
        pr.etable([fit] * 14, caption="Wide").to_latex(document=True), tmp_path
    )


def test_latex_in_labels_is_a_choice(panel):
    fit = pr.feols("y ~ x1*x_2", panel.rename(columns={"x2": "x_2"}))
    options = {"labels": {"x1": r"$\beta_1$"}, "notes": r"\emph{a}", "rows": {"$n$": "$m$"}}
    assert r"\$\textbackslash{}beta\_1\$ &" in pr.etable(fit, **options).to_latex()
    raw = pr.etable(fit, escape=False, **options).to_latex()
    for piece in (r"$\beta_1$ $\times$ x\_2 &", r"\item[] \emph{a}", "$n$ & $m$"):
        assert piece in raw


def test_the_suffix_chooses_the_format(pooled, tmp_path):
    table = pr.etable(pooled, file=tmp_path / "t.TEX")
    assert (tmp_path / "t.TEX").read_text(encoding="utf-8") == table.to_latex()
    for name, text in {
        "t.md": table.to_markdown(),
        "t.html": table.to_html(),
        "t.txt": str(table),
    }.items():
        table.save(str(tmp_path / name))
        assert text in (tmp_path / name).read_text(encoding="utf-8")
    table.save(tmp_path / "d.tex", document=True)
    assert (tmp_path / "d.tex").read_text(encoding="utf-8").startswith(r"\documentclass")
    assert table._repr_html_() == table.to_html()


def test_a_failed_save_leaves_the_old_file(pooled, tmp_path, monkeypatch):
    path = tmp_path / "t.xlsx"
    path.write_text("old")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(pr.PanelregError, match=r"panelreg\[excel\]"):
        pr.etable(pooled, file=path)
    with pytest.raises(pr.PanelregError, match="Cannot write"):
        pr.etable(pooled, file=tmp_path / "absent" / "t.tex")
    with pytest.raises(pr.PanelregError, match="63 columns"):
        pr.etable([pooled] * 63, file=tmp_path / "t.docx")
    assert (os.listdir(tmp_path), path.read_text()) == (["t.xlsx"], "old")


def test_plain_text_lines_up_under_spanning_headers(pooled, within):
    header = "A header much longer than its two columns"
    lines = str(pr.etable([pooled, within, pooled], headers={header: 2, "B": 1})).splitlines()
    rule = lines[2].split()[0]
    start = lines[2].index(rule)
    assert lines[1][start : start + len(rule)].strip() == header
    assert lines[3][start : start + len(rule)].split() == ["(1)", "(2)"]
    assert len({line.index(".") for line in lines[6:12]}) == 1


def test_a_label_like_a_workbooks_escape_stays_as_typed(pooled, tmp_path):
    pr.etable(pooled, labels={"x1": "post_x2008_crisis"}, file=tmp_path / "t.xlsx")
    sheet = pd.read_excel(tmp_path / "t.xlsx", engine="calamine", header=None)
    assert "post_x2008_crisis" in sheet[0].tolist()


LONG = {
    "y": "Capital expenditures over lagged assets",
    "x1": "Cash flow from operations over lagged total assets",
    "x2": "Tobin's q at the start of the fiscal year",
    "firm": "Firm",
}


@pytest.fixture(scope="module")
def eight():
    data = pr.example_data().assign(y=lambda data: -data.y / 40)
    fits = pr.feols("y ~ x1*x2 + x1^2 | firm + year", data, cluster="firm", split="(firm % 8)")
    titles = [f"Financially constrained firms, group {place}" for place in range(8)]
    return pr.etable(fits, labels=LONG, titles=titles, caption="Wide", stats=["nobs", "r2", "aic"])


@pytest.mark.parametrize("size", [10, 11, 12])
def test_eight_columns_with_long_labels_fit_a_letter_page(eight, size, tmp_path):
    source = (
        rf"\documentclass[{size}pt]{{article}}\usepackage[letterpaper,margin=1in]{{geometry}}"
        rf"\usepackage{{booktabs,threeparttable}}\begin{{document}}{eight.to_latex()}"
        r"\end{document}"
    )
    assert "(8)" in compiled(source, tmp_path)
    assert "paperwidth=8.5in" in eight.to_latex(document=True)


def test_decimal_points_line_up_in_print(eight, tmp_path):
    compiled(eight.to_latex(document=True), tmp_path)
    boxes = subprocess.check_output(["pdftotext", "-bbox", "t.pdf", "-"], cwd=tmp_path, text=True)
    # Each of these has one digit before its point, so their starts tell where the points are.
    starts = [
        float(left)
        for left, word in re.findall(r'xMin="([\d.]+)"[^>]*>([^<]+)<', boxes)
        if re.fullmatch(r"0\.\d{3,}\W*", word)
    ]
    assert len(starts) > 16
    assert (np.diff(sorted(starts)) > 0.5).sum() == 7


def test_word_aligns_decimals_and_has_room_for_every_word(eight, tmp_path):
    eight.save(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    page, (table,) = document.sections[0], document.tables
    assert sum(each.width for each in table.columns) <= page.page_width - 2 * page.left_margin
    size, font = document.styles["Normal"].font.size.pt, FontProperties("DejaVu Serif")
    for column in list(table.columns)[1:]:
        numbers = [cell for cell in column.cells if re.fullmatch(r"\W*0\.\d+\W*", cell.text)]
        stops = {cell.paragraphs[0].paragraph_format.tab_stops[0].position for cell in numbers}
        assert len(stops) == 1
        words = {word for cell in column.cells for word in cell.text.split()}
        widest = max(TextPath((0, 0), each, size, font).get_extents().width for each in words)
        assert widest < column.width.pt - 0.6 * size


def test_notes_go_above_and_a_tabular_stands_alone(pooled, tmp_path):
    table = pr.etable(pooled, caption="Title", notes="Mine.", notes_above=True)
    for text in (str(table), table.to_html(), compiled(table.to_latex(document=True), tmp_path)):
        assert text.index("Title") < text.index("Mine.") < text.index("Observations")
    bare = table.to_latex(tabular=True)
    assert re.fullmatch(r"\\begin\{tabular\}.*\\end\{tabular\}\n", bare, re.DOTALL)
    assert "Mine." not in bare
    table.save(tmp_path / "bare.tex", tabular=True)
    assert (tmp_path / "bare.tex").read_text("utf-8") == bare
