"""`panelreg fit`: formulas on a file."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from panelreg.cli.read_options import add_read_options, read_options
from panelreg.errors import PanelregError


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="fit formulas on a data file",
        description='Example: panelreg fit data.csv "y ~ x | firm + year | vcov(cluster(firm))"',
        allow_abbrev=False,  # or a later flag would break a script that abbreviates
    )
    add = parser.add_argument
    add("data", metavar="DATA", help="a CSV, Parquet, Stata, SAS, SPSS, Excel or R file")
    add("formulas", metavar="FORMULA", nargs="+")
    add("--out", metavar="FILE", help="also write a table: .tex .md .html .csv .xlsx or .docx")
    add("--json", action="store_true", help="print one JSON object a line, one for each fit")
    add("--split", metavar="COLUMN", help="one fit for each of its values")
    add("--fsplit", metavar="COLUMN", help="the same, after a fit of the whole sample")
    add_model_options(parser)
    parser.set_defaults(run=run)


def add_model_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--panel",
        nargs="+",
        metavar=("UNIT", "TIME [STEP]"),
        help="for lags, Newey-West and Driscoll-Kraay",
    )
    add("--weights", metavar="COLUMN")
    add("--weights-type", default="aweights", metavar="TYPE", help="aweights, fweights or pweights")
    add("--subset", metavar="CONDITION", help='such as "year >= 2000"')
    add(
        "--convention", default="reghdfe", metavar="NAME", help="whose small-sample rules to follow"
    )
    add("--singletons", metavar="RULE", help="drop or keep")
    add("--threads", type=int, metavar="N")
    add_read_options(parser)


def fit_formulas(formulas: list[str], options: argparse.Namespace, **more: Any) -> list[Any]:
    from panelreg.api.routing import fit_requests
    from panelreg.request.arguments import read_request

    if options.out and Path(options.out).resolve() == Path(options.data).resolve():
        raise PanelregError(f"--out would overwrite the data, {options.data}. Choose another file.")
    passed_on = (
        "panel",
        "weights",
        "weights_type",
        "subset",
        "convention",
        "singletons",
        "threads",
    )
    arguments = {name: getattr(options, name) for name in passed_on}
    requests = [read_request(formula, **arguments, **more) for formula in formulas]
    return fit_requests(requests, options.data, read_options(options))


def run(options: argparse.Namespace) -> int:
    fits = fit_formulas(options.formulas, options, split=options.split, fsplit=options.fsplit)
    if options.out:
        from panelreg.report.tables.etable import etable

        etable(fits, file=options.out)
    print("\n".join(map(_as_json, fits)) if options.json else "\n\n".join(map(str, fits)))
    return 0


def _as_json(fit: Any) -> str:
    from panelreg.results.fit import record_of

    record = record_of(fit, "--json")
    content = {
        "formula": record.formula,
        "sample": record.sample,
        "vcov": record.vcov_label,
        "coef": fit.coef().to_dict(),
        "se": fit.se().to_dict(),
        "stats": dict(fit.stats),
        "dropped": dict(fit.dropped),
    }
    return json.dumps(_finite(content), allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
