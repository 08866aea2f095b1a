"""What docs/stata.md and docs/cross-checks.md state in their tables."""

import re

import pytest

import panelreg as pr
from tests.docs.cross_checks_page import PAGE, page

GUIDE = PAGE.with_name("commands.md").read_text(encoding="utf-8")
STATA_TABLE = GUIDE.partition("| Stata | formula | convention |")[2].partition("\n\n")[0]
ROWS = re.findall(r'^\| `(.+?)`.*? \| `(y ~ .+?)` \|(?: `"(\w+)"`)? \|$', STATA_TABLE, re.MULTILINE)


def test_cross_checks_are_current():
    remedy = "run `python -m tests.docs.cross_checks_page`"

    assert PAGE.read_text(encoding="utf-8") == page(), remedy


def test_every_row_of_the_guide_is_read():
    assert len(ROWS) == STATA_TABLE.count("\n| `") > 0


@pytest.mark.parametrize(("command", "formula", "convention"), ROWS)
def test_formula_in_the_guide_gives_the_commands_errors(command, formula, convention, grunfeld):
    names = {"inv": "y", "value": "x", "capital": "w", "firm": "id", "year": "t"}
    data = grunfeld.rename(columns=names).eval("z = sqrt(w)").eval("g = id % 3").iloc[3:]
    theirs = pr.stata(command, data, panel=("id", "t"))

    ours = pr.feols(
        formula.replace(r"\|", "|"), data, panel=("id", "t"), convention=convention or "reghdfe"
    )

    assert ours.se()["x"] == pytest.approx(theirs.se()["x"], rel=1e-9)
    is_same_test = ours.pvalue()["x"] == pytest.approx(theirs.pvalue()["x"], rel=1e-7, abs=0)
    assert is_same_test == (convention != "cluster2")
