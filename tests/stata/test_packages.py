"""Logs that import, merge and fail, and whole folders of them: no false alarm or assurance."""

import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from panelreg.cli import main
from panelreg.stata.reconcile.figures import Figure

TABLE = pd.DataFrame(
    {
        "g": [1, 1, 2, 2, 3, 3, 4, 4],
        "x": [1, 2, 3, 4, 5, 6, 7, 9.0],
        "y": [2, 1, 4, 3, 7, 5, 8, 12.0],
        "z": [1, 3, 2, 5, 4, 7, 6, 8.0],
    }
)
OTHER = TABLE.assign(y=TABLE["y"][::-1].to_numpy())


def printed(table=TABLE, x="x"):
    """Return the table of `regress y x`, from NumPy."""
    coef, cov = np.polyfit(table[x], table["y"], 1, cov=True)
    rows = [
        f"{name:>12} | {b:.7f} {se:.7f}"
        for name, b, se in zip((x, "_cons"), coef, np.sqrt(cov.diagonal()), strict=True)
    ]
    return "\n".join(
        ["           y | Coef. Std. Err.", "-" * 13 + "+" + "-" * 20, *rows, "-" * 34, ""]
    )


def statuses(log, data=TABLE):
    return [
        check.status for check in pr.crosscheck(log, data).checks if check.status != "not checked"
    ]


@pytest.mark.parametrize(
    ("step", "status"),
    [
        ("mystery x", "NOT RUN"),
        ("append using nowhere", "NOT RUN"),
        ("replace x = x + runiform()", "NOT RUN"),
        ("drop if runiform() < .5", "NOT RUN"),
        ('mata: st_store(., "x", 1)', "NOT RUN"),
        ("quietly {", "NOT RUN"),
        ("drop if x > 99\n(3 observations deleted)", "NOT RUN"),
        ("keep if x < $limit 99", "NOT RUN"),
        ("gen noise = runiform()", "MISMATCH"),
        ("mata: a = 1", "MISMATCH"),
        ("outreg2 using t.doc", "MISMATCH"),
        ("shell ls", "MISMATCH"),
    ],
)
def test_a_difference_is_a_mismatch_only_if_all_that_it_rests_on_ran(step, status):
    assert statuses(f". {step}\n. regress y x\n{printed(OTHER)}") == [status]
    assert statuses(f". {step}\n. regress y x\n{printed()}") == ["match"]


def test_the_first_cause_is_named_through_macros_saves_and_stored_estimates():
    log = (
        ". gen u = rnormal()\n. quietly sum u\n. local m = r(mean)\n. gen w = x - `m'\n"
        f". save part\n. use part\n. regress y w\n{printed()}"
    )

    check = pr.crosscheck(log, TABLE).checks[-1]

    assert (check.status, check.cause.line) == ("NOT RUN", 1)
    assert "rnormal" in check.cause.reason


def test_steps_run_and_a_loop_goes_on_past_an_export():
    doubled = pd.concat([TABLE, TABLE[TABLE["g"] == 1]])
    loop = ". foreach v in x z {;\n  2. regress y `v';\n  3. regsave using t;\n  4. };\n"

    assert statuses(f". expand 2 if g==1;\n{loop}{printed(doubled)}\n{printed(doubled, 'z')}") == [
        "match"
    ]


@pytest.mark.parametrize(
    ("cells", "status"),
    [(("1.083*", "(0.398)", "8"), "match"), (("99.99*", "(0.398)", "8"), "MISMATCH"),
     (("1.083***", "(0.398)", "8"), "MISMATCH"), (("1.083*", "(0.398)", "9"), "MISMATCH")],
)  # fmt: skip
def test_the_cells_of_esttab_are_compared(cells, status):
    (slope, _), cov = np.polyfit(TABLE["z"], TABLE["y"], 1, cov=True)
    b, se, n = (
        cell.replace("1.083", f"{slope:.3f}").replace("0.398", f"{cov[0, 0] ** 0.5:.3f}")
        for cell in cells
    )
    table = f"{'(1)':>25}\n{'y':>25}\n{'-' * 28}\nz{b:>24}\n{se:>26}\n{'-' * 28}\nN{n:>24}\n"

    assert statuses(f". quietly regress y z\n. esttab, se keep(z)\n{table}") == [status]


def test_estimates_that_are_not_compared_fail_the_check():
    start = f". regress y x\n{printed()}"

    assert statuses(f"{start}. esttab\nMystery{'99.99':>20}\n") == ["match", "NOT RUN"]
    assert statuses(f"{start}. mystery y\n{printed()}") == ["match", "NOT RUN"]


def test_summaries_are_compared():
    head = "    Variable |   Obs   Mean   Std. dev.   Min   Max\n-------------+------\n"
    row = f"           x |   8   4.625   {TABLE['x'].std():.6f}   1   9\n"

    assert statuses(f". summarize x\n{head}{row}") == ["match"]
    assert statuses(f". summarize x\n{head}{row.replace('4.625', '4.626')}") == ["MISMATCH"]


def test_errors_that_are_only_rounding_are_left_out():
    table = TABLE.assign(x=[0, 1, 0, 1, 0, 1, 1, 0])
    output = str(pr.stata("regress y x i.g, cluster(g)", table)).split("\n")
    place = next(n for n, line in enumerate(output) if line.strip().startswith("2  |"))
    output[place] = "          2  |          2   3.89e-08  5.1e+07   0.000            2           2"

    report = pr.crosscheck(". regress y x i.g, cluster(g)\n" + "\n".join(output), table)

    assert report.ok
    assert "zero but for rounding" in str(report)


def test_a_digit_on_the_edge_is_allowed_and_no_other():
    assert Figure(".3141592").nearly_matches(0.31415925001)
    assert not Figure(".3141592").nearly_matches(0.314159255)
    assert not Figure("0.31").nearly_matches(0.315001)


def test_the_first_stage_has_n_minus_k_degrees_of_freedom():
    command = ". ivregress 2sls y (x = z), cluster(g) first\n"
    first = str(pr.stata("regress x z, cluster(g)", TABLE)).replace("F(1, 3)", "F(1, 6)")
    second = str(pr.stata("ivregress 2sls y (x = z), cluster(g)", TABLE))

    details = pr.crosscheck(f"{command}{first}\n\n{second}\n", TABLE).checks[0].details

    assert any("bound" in line for line in details)
    assert not any("df_f" in line for line in details)


@pytest.fixture
def package(tmp_path):
    for folder in ("code", "data/raw", "logs"):
        (tmp_path / "pack" / folder).mkdir(parents=True)
    root = tmp_path / "pack"
    TABLE[["x", "y"]].rename(columns=str.upper).to_csv(root / "data/raw/A.csv", index=False)
    OTHER.to_stata(root / "data/b.dta", write_index=False)
    (root / "logs/one.log").write_text(
        f'. import delimited "C:\\work\\raw\\a.csv"\n. regress y x\n{printed()}'
        f'. use "$root/b", clear\n. regress y x\n{printed(OTHER)}. save b, replace\n. erase b.dta\n'
    )
    return root


def test_a_folder_is_checked_whole_and_left_as_it_was(package, capsys):
    before = {path: path.read_bytes() for path in package.rglob("*.*")}

    assert main(["crosscheck", str(package)]) == 0

    assert "logs/one.log" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in package.rglob("*.*")} == before


def test_the_page_shows_differences_and_causes_as_text(package, tmp_path):
    (package / "logs/two.log").write_text(
        f". import delimited a\n. regress y x // <script>\n{printed(OTHER)}. use gone\n. regress y "
        f"x\n{printed(TABLE[1:])}"
    )

    assert main(["crosscheck", str(package), "--out", str(tmp_path / "page.html")]) == 1

    page = (tmp_path / "page.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "coefficient of x: the log has" in page
    assert "There is no file gone" in page


def test_nothing_outside_the_folders_is_read(package, tmp_path):
    TABLE[1:].to_stata(tmp_path / "secret.dta", write_index=False)
    (package / "data/link.dta").symlink_to(tmp_path / "secret.dta")
    for name in (tmp_path / "secret", "../../secret", "link"):
        (package / "logs/one.log").write_text(
            f'. use "{name}"\n. regress y x\n{printed(TABLE[1:])}'
        )

        assert [check.status for check in pr.crosscheck(package).checks][-1] == "NOT RUN"


def test_an_unechoed_block_comes_from_the_do_file(package):
    (package / "code/main.do").write_text("use b\nquietly {\n  drop in 1\n}\nregress y x\n")
    (package / "logs/one.log").write_text(
        f". use b\n. quietly {{\n\n. regress y x\n{printed(OTHER[1:])}"
    )

    report = pr.crosscheck(package)

    assert report.ok
    assert "main.do" in str(report)


def test_a_file_on_disk_wins_over_a_broken_build(package):
    log = package / "logs/one.log"
    log.write_text(
        ". import delimited a\n. merge 1:1 x using gone\n. save b, replace\n"
        f". use b\n. regress y x\n{printed(OTHER)}"
    )

    assert pr.crosscheck(log, package / "data/b.dta").ok
