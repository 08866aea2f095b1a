"""`panelreg audit`: one coefficient of a formula on a file."""

import argparse
from typing import Any

from panelreg.cli.fit import add_model_options, fit_formulas
from panelreg.errors import PanelregError


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "audit",
        help="check whether one coefficient survives the usual remedies",
        description='Example: panelreg audit data.dta "y ~ law | firm + year" --panel firm year',
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV, Parquet, Stata, SAS, SPSS, Excel or R file")
    add("formula", metavar="FORMULA")
    add("coef", metavar="COEFFICIENT", nargs="?", help="not needed if there is one regressor")
    add("--levels", nargs="+", metavar="COLUMN", help="where errors or the treatment may be shared")
    add("--unit", metavar="COLUMN", help="by default that of --panel")
    add("--time", metavar="COLUMN", help="by default that of --panel")
    add("--groups", type=int, nargs="+", metavar="N", help="how many groups get their own paths")
    add("--alpha", type=float, default=0.05, metavar="LEVEL", help="0.05 by default")
    add("--seed", type=int, default=0, metavar="N")
    add("--out", metavar="FILE", help="also write the page: .tex .md .html .txt .xlsx or .docx")
    add_model_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    from panelreg.report.audit import audit

    fits = fit_formulas([options.formula], options)
    if len(fits) > 1:
        raise PanelregError(
            f"audit takes one model, and this formula gives {len(fits)}. Write one."
        )
    chosen = {
        name: getattr(options, name)
        for name in ("levels", "unit", "time", "groups", "alpha", "seed")
    }
    report = audit(fits[0], options.coef, **chosen)
    if options.out:
        report.save(options.out)
    print(report)
    return 0
