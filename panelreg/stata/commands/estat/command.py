"""estat, and the older commands for the same tests."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.results.wald import TestResult
from panelreg.stata.commands.estat.fitted import Fitted
from panelreg.stata.commands.estat.instruments import endogeneity, firststage, overid
from panelreg.stata.commands.estat.residuals import (
    dwatson,
    hettest,
    imtest,
    ovtest,
    serial,
    vif,
    xttest0,
)
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.readout import Readout, Section, listing_of
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import spelled_out


def _ic(estimation: Estimation) -> Readout:
    known = estimation.scalars()
    if "ll" not in known:
        raise PanelregError(f"estat ic is not supported after {estimation.model.family}.")
    n, ll, df = known["N"], known["ll"], known["rank"]
    row = {
        "N": n,
        "ll(null)": known.get("ll_0", math.nan),
        "ll(model)": ll,
        "df": df,
        "AIC": 2 * (df - ll),
        "BIC": df * math.log(n) - 2 * ll,
    }
    return Readout(
        listing_of(pd.DataFrame([row], ["."])), [Section(r"Model \| (?:N|Obs) ll", [(".", row)])]
    )


# Capitals mark the shortest abbreviation. Each comes with the command that it must follow.
_TESTS: dict[str, tuple[Callable[[Fitted], Readout], str]] = {
    "HETTest": (hettest, "regress"),
    "OVTest": (ovtest, "regress"),
    "IMTest": (imtest, "regress"),
    "vif": (vif, "regress"),
    "DWAtson": (dwatson, "regress"),
    "dwstat": (dwatson, "regress"),
    "BGOdfrey": (serial, "regress"),
    "DURbinalt": (serial, "regress"),
    "ARCHlm": (serial, "regress"),
    "FIRSTstage": (firststage, "ivregress"),
    "ENDOGenous": (endogeneity, "ivregress"),
    "OVERid": (overid, "ivregress"),
    "xttest0": (xttest0, "xtreg re"),
}
OLD_NAMES = (
    "hettest",
    "ovtest",
    "imtest",
    "vif",
    "dwstat",
    "bgodfrey",
    "durbina",
    "archlm",
    "xttest0",
)


def estat(command: Command, session: Session) -> Readout:
    command.allow()
    word, rest = (
        first_word(command.body) if command.name == "estat" else (command.name, command.body)
    )
    estimation, tests = session.estimate(), {name.lower(): each for name, each in _TESTS.items()}
    if word == "ic":
        readout = _ic(estimation)
    elif (name := spelled_out(word, _TESTS)) is None:
        raise PanelregError(f"estat {word} is not supported. {suggestion(word, ['ic', *tests])}")
    elif estimation.model.family != tests[name][1] or (rest and name != "hettest"):
        raise PanelregError(
            f"{name} is supported after {tests[name][1]}, without a list of variables."
        )
    else:
        with np.errstate(all="ignore"):
            readout = tests[name][0](
                Fitted(estimation, session.dataset, replace(command, name=name, body=rest))
            )
    command.options.finish()
    session.returned = dict(readout.result.stats) if isinstance(readout.result, TestResult) else {}
    return readout
