"""Expressions and data commands, against values worked out by Stata's documented rules."""

import numpy as np
import pandas as pd
import pytest

from panelreg.stata.interpreter import Interpreter
from panelreg.stata.session import Session
from panelreg.stata.starting import given_table
from panelreg.stata.syntax.script import statements

NA = np.nan
TABLE = {
    "id": [1, 1, 1, 2, 2],
    "t": [1, 2, 4, 1, 2],
    "x": [1.0, NA, 3.0, -2.5, 0.0],
    "s": ["b", "a", None, "b", "c"],
}


def after(script, table=TABLE, name="y"):
    session = Session(given_table(pd.DataFrame(table), None))
    Interpreter(session).run(statements(script))
    return session.dataset.values(name)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("x > 2", [0, 1, 1, 0, 0]),
        ("x < .", [1, 0, 1, 1, 1]),
        ("x ~= .", [1, 0, 1, 1, 1]),
        ("!x", [0, 0, 0, 0, 1]),
        ("x & 1", [1, 1, 1, 1, 0]),
        ("1 / x", [1, NA, 1 / 3, -0.4, NA]),
        ("ln(x)", [0, NA, np.log(3), NA, NA]),
        ("x^0", [1, NA, 1, 1, 1]),
        ("-2^2 + 2^3^2 + 2^-1", [60.5] * 5),
        ("max(x, 2)", [2, 2, 3, 2, 2]),
        ("round(x)", [1, NA, 3, -2, 0]),
        ("mod(x, 2)", [1, NA, 1, 1.5, 0]),
        ("cond(x, 1, 2, 3)", [1, 3, 1, 1, 2]),
        ("inrange(x, 0, .)", [1, 0, 1, 0, 1]),
        ('inlist(s, "a", "c") + missing(s, x)', [0, 2, 1, 0, 1]),
        ('s + "z" == "bz"', [1, 0, 0, 1, 0]),
        ("sum(x)", [1, 1, 4, 1.5, 1.5]),
        ("x[_n - 1] + _N", [NA, 6, NA, 8, 2.5]),
        ("L.x", [NA, 1, NA, NA, -2.5]),
        ("F2.x", [NA, 3, NA, NA, NA]),
        ("D.x", [NA, NA, NA, NA, 2.5]),
        ("S3.x", [NA, NA, 2, NA, NA]),
        ("2.id#c.x", [0, NA, 0, -2.5, 0]),
        ("mofd(mdy(2, 29, 2000)) - tm(2000m1) + year(td(1jan1961))", [1962] * 5),
    ],
)
def test_expression(expression, expected):
    np.testing.assert_allclose(after(f"xtset id t\ngen double y = {expression}"), expected)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("gen y = 0.1", [float(np.float32(0.1))] * 5),
        ("set type double\ngen y = 0.1", [0.1] * 5),
        ("gen byte y = x * 50", [50, NA, NA, NA, 0]),
        ("gen int y = x\nreplace y = 0.1 in 1", [float(np.float32(0.1)), NA, 3, -2, 0]),
        ("gen y = 1 if x > 2 in 1/2", [NA, 1, NA, NA, NA]),
        ("gen y = x in 1\nreplace y = y[_n-1] + 1 if missing(y)", [1, 2, 3, 4, 5]),
        ("gen y = t\nreplace y = y[_n+1]", [2, 4, 1, 2, NA]),
        ("xtset id t\ngen y = x\nreplace y = L.y if y == .", [1, 1, 3, -2.5, 0]),
        ("bysort id (t): gen y = x[_N] + _n", [4, 5, 6, 1, 2]),
        ("egen y = mean(x), by(id)", [2, 2, 2, -1.25, -1.25]),
        ("by id: egen y = total(x > 0) if t < 4", [2, 2, NA, 0, 0]),
        ("egen y = group(s)", [2, 1, NA, 2, 3]),
        ("egen y = tag(id)", [1, 0, 0, 1, 0]),
        ("egen y = pctile(x), p(25)", [-1.25] * 5),
        ("encode s, gen(y)", [2, 1, NA, 2, 3]),
        ("tab s, gen(d)\nrename d2 y", [1, 0, NA, 1, 0]),
        ("sum x, d\nscalar m = r(p50)\ngen y = x - m", [0.5, NA, 2.5, -3, -0.5]),
        ("drop if x > 1\ngen y = x", [1, -2.5, 0]),
        ("gsort -x\ngen y = x", [3, 1, 0, -2.5, NA]),
        ("sort x\nkeep in -2/l\ngen y = x", [3, NA]),
    ],
)
def test_command(script, expected):
    np.testing.assert_array_equal(after(script), expected)


def test_lags_follow_dates_deltas_and_long_identifiers():
    table = {
        "id": [2**60, 2**60, 2**60 + 1],
        "date": pd.to_datetime(["2020-12-31", "2021-01-31", "2021-02-28"]),
        "year": [1990, 1995, 2000],
        "x": [1.0, 2.0, 3.0],
    }

    np.testing.assert_array_equal(after("xtset id date\ngen y = L.x", table), [NA, 1, NA])
    np.testing.assert_array_equal(after("tsset year, delta(5)\ngen y = L.x", table), [NA, 1, 2])
