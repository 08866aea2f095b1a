"""Whatever the text or the file, the answer is a result or a PanelregError."""

import contextlib
import gzip

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import panelreg as pr
from tests.dummies import random_panel
from tests.reference import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
many = settings(max_examples=settings().max_examples * 10)
DATA = random_panel(0, n_rows=48).assign(
    u=[*range(6)] * 8,
    n=sorted([*range(8)] * 6),
    s=list("pqr") * 16,
    day=lambda rows: pd.Timestamp("2020-01-31") + pd.to_timedelta(40 * rows.n, "D"),
    gap=lambda rows: rows.x2.where(rows.x2 > -1),
)
ATOMS = [*DATA, "0", "1", "2", "-1", "0.5", "1e400", "Inf", "'p'", "1:3", "TRUE", "`a b`", "i.b"]
FUNCTIONS = "l f d i C factor I log poly scale year month clip ifelse round sw csw0 mvsw c isna"
DIRECTIVES = "re between fd fm mg cce cluster nw dk cr2 cr3 survey hc3 ar1"
KEYWORDS = ["", "", "", "ref=", "fill=", "raw=", "keep=", "trend=", "time=", "lags=", "strata="]


def calls(names, inner):
    argument = st.builds(str.__add__, st.sampled_from(KEYWORDS), inner)
    arguments = st.lists(argument, max_size=3).map(", ".join)
    return st.builds("{}({})".format, st.sampled_from(names.split()), arguments)


def trees(atoms, functions, operators):
    return st.recursive(
        st.sampled_from(atoms),
        lambda inner: (
            calls(functions, inner)
            | st.builds("{}{}{}".format, inner, st.sampled_from(operators), inner)
            | st.builds(str.format, st.sampled_from(["({})", "-{}", "!{}", "a[{}]"]), inner)
        ),
        max_leaves=4,
    )


terms = trees(ATOMS, FUNCTIONS, ["+", "+", "-", "*", ":", "^", "/", ">", "==", " in "])
directives = calls(DIRECTIVES, st.sampled_from(ATOMS))
parts = (
    terms | directives | directives.map("vcov({})".format) | st.builds("{}~{}".format, terms, terms)
)
formulas = st.builds(
    lambda outcome, right, rest: " | ".join([f"{outcome} ~ {right}", *rest]),
    st.just("y") | terms,
    terms,
    st.lists(parts, max_size=2),
)
# Most of the above end in the parser. These are well formed, and reach the estimators.
columns = st.sampled_from(list(DATA))


def filled(*forms):
    return st.builds(str.format, st.sampled_from(forms), columns, columns)


regressors = filled(
    *("{}", "{}:{}", "{}*{}", "l({})", "d({})", "f({}, 2)", "l({}, 0:1, fill=0)", "C({})"),
    *("i({})", "i({}, {})", "i({}, C({}))", "i({}):{}", "factor({}):factor({})"),
    *("poly({}, 2)", "poly({}, 2):{}", "year({})", "log({})", "({} > {})"),
)
groups = filled("{}", "{}^{}", "{}[{}]", "{}[[{}]]", "year({})", "{} + {}", "({} > 0)")
estimators = filled("re({})", "between({})", "fd({}, {})", "fm({})", "mg({})", "cce({}, {})")
variances = filled(
    *("cluster({})", "cluster({}, {})", "twoway", "cr2({})", "cr3({})"),
    *("nw(1)", "dk(1, time={})", "hc3", "survey({})"),
).map("vcov({})".format)
formulas |= st.builds(
    lambda right, *rest: " | ".join(["y ~ " + " + ".join(right), *filter(None, rest)]),
    st.lists(regressors, min_size=1, max_size=2),
    *(st.none() | each for each in (groups, estimators, variances)),
    st.none() | st.none() | filled("{} ~ {}"),
)
steps = st.sampled_from([None, 1, 2, 0.5, "year", "period", "2 weeks"])


@many
@given(formulas | st.text(max_size=20), st.sampled_from(["n", "day"]) | columns, st.none() | steps)
def test_any_formula(formula, time, step):
    with contextlib.suppress(pr.PanelregError):
        fits = pr.feols(formula, DATA, panel=("u", time, step))
        assert "Observations" in str(fits)
        assert len(next(iter(fits if isinstance(fits, pr.Fits) else [fits])).predict(DATA)) == 48


expressions = trees(
    [
        *DATA,
        "L.y",
        "2.b",
        "_n",
        "_N",
        ".",
        ".a",
        "1",
        "0",
        "1e300",
        '"p"',
        "tm(2020m2)",
        "r(N)",
        "`x'",
    ],
    "ln round cond inlist substr mdy ym year string real sum max mod",
    ["+", "*", "^", "/", "==", "<", "&", "#"],
)
variables = st.lists(
    st.sampled_from([*DATA, "i.b", "L.x1", "D.gap", "c.x1##i.c", "(x1 = x2)", "x*", "ib9.a", "z"]),
    max_size=3,
).map(" ".join)
COMMANDS = (
    "regress y,xtreg y,areg y,reghdfe y,ivreg2 y,newey y,xtset,tsset,drop,keep,sort,test,lincom,"
    "generate z =,replace y =,egen z =,predict z,esttab,summarize,label variable,rename,"
    "local x =,encode,hausman,forvalues x = 1/2 {"
)
commands = st.builds(
    "{}{} {} {} {}".format,
    st.sampled_from(["", "", "", "quietly ", "bysort u: ", "xi: ", "capture ", "eststo: "]),
    st.sampled_from(COMMANDS.split(",")),
    variables | expressions,
    st.just("")
    | st.just("")
    | expressions.map("if {}".format)
    | st.sampled_from(["in 1/9", "[aw=w]", "[fw=g]"]),
    st.sampled_from(
        ["", "", ", fe", ", re", ", absorb(a)", ", cluster(s)", ", lag(1)", ", delta(2)"]
    ),
)


@many
@given(st.lists(commands | st.text(max_size=12), min_size=1, max_size=3), st.booleans())
def test_any_stata_script(lines, as_log):
    lines = ["regress y x1", *lines]
    with contextlib.suppress(pr.PanelregError):
        if as_log:
            assert not pr.crosscheck("".join(f". {line}\n" for line in lines), DATA).ok
        else:
            assert str(pr.stata("\n".join(lines), DATA, panel=("u", "n")))


CELLS = [
    "",
    "",
    "a",
    "Total",
    "1",
    "2.5",
    "1,5",
    "-99",
    "NA",
    "2020-01-31",
    '"',
    "5%",
    "é",
    " ",
    "# x",
]
texts = st.builds(
    lambda rows, sep, end: end.join(map(sep.join, rows)).encode(),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=9),
    st.sampled_from(",,;\t "),
    st.sampled_from(["\n", "\r\n", "\r"]),
)


@pytest.fixture(scope="module")
def binary_files(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("files"), DATA[["y", "s", "day"]][:4]
    table.to_stata(folder / "t.dta")
    table.to_parquet(folder / "t.parquet")
    table.to_excel(folder / "t.xlsx")
    workspace = gzip.decompress((FIXTURES / "files/one.RData").read_bytes())
    return [workspace, *(file.read_bytes() for file in sorted(folder.iterdir()))]


@many
@given(content=texts | st.binary(max_size=30))
def test_any_text_file(tmp_path, content):
    assume(
        not content.startswith((b"PK", b"PAR1", b"BZh", b"ARROW1", b"RDX", b"\x1f\x8b"))
    )  # no text
    (path := tmp_path / "t.csv").write_bytes(content)
    try:
        assert len(pr.read(path))
    except pr.PanelregError as error:
        # That message stands for an exception from a library, which plain text must not raise.
        assert "protected by a password" not in str(error)  # noqa: PT017


@many
@given(which=st.integers(0, 3), share=st.floats(0, 1), new=st.binary(max_size=3), cut=st.booleans())
def test_any_damage_to_a_binary_file(tmp_path, binary_files, which, share, new, cut):
    content = binary_files[which]
    place = int(share * len(content))
    (tmp_path / "t").write_bytes(content[:place] + new + content[place + len(new) :] * (not cut))
    with contextlib.suppress(pr.PanelregError):
        assert len(pr.read(tmp_path / "t"))
