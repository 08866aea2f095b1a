"""The commands `panelreg stata` and `panelreg crosscheck`."""

import argparse
from pathlib import Path
from typing import Any


def add_commands(subparsers: Any) -> None:
    from panelreg.cli.read_options import add_read_options

    script = subparsers.add_parser("stata", help="run the estimations of a Stata do-file")
    script.add_argument("dofile", metavar="DOFILE")
    script.add_argument(
        "data", metavar="DATA", nargs="?", help="a data file; without it, the script must `use` one"
    )
    script.set_defaults(run=_run_script)
    check = subparsers.add_parser(
        "crosscheck",
        help="rerun a Stata log, or a folder of them, and compare every printed figure",
        epilog="The exit status is 0 only if something was checked and all of it matches.",
    )
    check.add_argument("log", metavar="LOG", help="a log, in text or SMCL, or a package's folder")
    check.add_argument(
        "data", metavar="DATA", nargs="?", help="the data file, or a folder, if not beside the log"
    )
    check.add_argument("--out", metavar="PAGE", help="also write the report as an HTML page")
    check.set_defaults(run=_run_check)
    for parser in (script, check):
        parser.add_argument(
            "--panel",
            nargs="+",
            metavar=("UNIT", "TIME [STEP]"),
            help="what xtset would declare, if Stata had it from the data file",
        )
        add_read_options(parser)


def _table(namespace: argparse.Namespace) -> Any:
    from panelreg.cli.read_options import read_options
    from panelreg.data.files import read

    options = read_options(namespace)
    return read(namespace.data, **options) if namespace.data and options else namespace.data


def _run_script(namespace: argparse.Namespace) -> int:
    from panelreg.stata.running import run_script

    def show(command: str, result: object) -> None:
        print(f". {' '.join(command.split())}\n{result}\n", flush=True)

    run_script(Path(namespace.dofile), _table(namespace), namespace.panel, show)
    return 0


def _run_check(namespace: argparse.Namespace) -> int:
    from panelreg.stata.logs.checking import crosscheck

    report = crosscheck(Path(namespace.log), _table(namespace), panel=namespace.panel)
    print(report)
    if namespace.out:
        report.save(namespace.out)
    return 0 if report.ok else 1
