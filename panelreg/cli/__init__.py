"""The `panelreg` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from panelreg.cli import audit, demo, fit
from panelreg.cli.stata import add_commands as add_stata_commands
from panelreg.errors import PanelregError, holding_warnings
from panelreg.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="panelreg", description="Panel regressions in one line.")
    parser.add_argument("--version", action="version", version=f"panelreg {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fit.add_command(commands)
    audit.add_command(commands)
    add_stata_commands(commands)
    demo.add_command(commands)
    options = parser.parse_args(arguments)

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a character of some name
            stream.reconfigure(errors="replace")
    try:
        with holding_warnings() as held:
            try:
                status = options.run(options)
                sys.stdout.flush()
            finally:  # what was printed before an error still needs its warnings
                for message in dict.fromkeys(held):
                    print(f"panelreg: warning: {message}", file=sys.stderr)
    except PanelregError as error:
        print(_in_two_lines(str(error)), file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    return status


def _in_two_lines(message: str) -> str:
    """A syntax error shows its text, then the caret with the cause; any other takes one line."""
    prefix = "panelreg: error:"
    *cause, last = message.splitlines() or [""]
    if len(cause) == 2 and last.strip() == "^":
        return f"{prefix}{cause[1][1:]}\n{' ' * len(prefix)}{last[1:]} {cause[0]}"
    return " ".join([prefix, *(line.strip() for line in (*cause, last))])
