"""`stata`: run a script."""

import os
from collections.abc import Sequence
from typing import Any

from panelreg.errors import PanelregError
from panelreg.stata.interpreter import Interpreter, Show
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.readout import Readout
from panelreg.stata.shelf import Shelf
from panelreg.stata.starting import data_folders, new_session
from panelreg.stata.syntax.script import statements
from panelreg.stata.texts import read_text


def stata(
    script: str | os.PathLike[str], data: Any = None, panel: Sequence[str] | None = None
) -> Any:
    """Run Stata commands on a table, and return the result of the last one that has a result.

    An estimation gives a `Fit` under Stata's names, a test gives its result with `stats`, and
    `esttab` gives a `Table`.

    script : one or more commands, or the path of a do-file
    data   : a pandas, Polars or Arrow table, or a file's path; it is never changed. Without it,
             the script must `use` a file
    panel  : (unit, time) or (time,), as if the script began with `xtset` or `tsset`

    >>> import panelreg as pr
    >>> fit = pr.stata("xtreg y x1, fe", pr.example_data(), panel=("firm", "year"))
    >>> fit.coef().round(3).to_dict()
    {'x1': 1.556, '_cons': -0.02}
    """
    return run_script(script, data, panel, lambda command, result: None)


def run_script(script: Any, data: Any, panel: Any, show: Show) -> Any:
    text, folder = read_text(script, "script", (".do",))
    if not (commands := statements(text)):
        raise PanelregError("The script has no commands. Write one, such as 'regress y x'.")
    shelf = Shelf([folder] * (text is not script) + data_folders(data))
    session = new_session(text, folder, shelf, data, panel)
    interpreter = Interpreter(session, lambda command, result: show(command, _public(result)))
    interpreter.run(commands)
    return _public(interpreter.result)


def _public(result: object) -> object:
    if isinstance(result, Readout):
        return result.result
    return result.fit if isinstance(result, Estimation) else result
