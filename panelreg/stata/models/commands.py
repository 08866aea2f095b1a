"""The estimation commands by name."""

from collections.abc import Callable

from panelreg.errors import PanelregError
from panelreg.stata.models import instrumental, least_squares, likelihood, mean_group, panels
from panelreg.stata.models.model import Context, Model
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.options import DISPLAY
from panelreg.stata.syntax.scanning import confidence_level

# Capitals mark the shortest abbreviation.
ESTIMATION_COMMANDS: dict[str, Callable[[Command, Context], Model]] = {
    "REGress": least_squares.regress,
    "areg": least_squares.areg,
    "reghdfe": least_squares.reghdfe,
    "newey": least_squares.newey,
    "cluster2": least_squares.cluster2,
    "ivregress": instrumental.ivregress,
    "ivreg": instrumental.ivreg,
    "ivreg2": instrumental.ivreg2,
    "ivreghdfe": instrumental.ivreghdfe,
    "xtivreg": instrumental.xtivreg,
    "xtivreg2": instrumental.xtivreg2,
    "xtreg": panels.xtreg,
    "xtscc": panels.xtscc,
    "xtfmb": panels.xtfmb,
    "asreg": panels.asreg,
    "xtmg": mean_group.xtmg,
    **dict.fromkeys(("POIsson", "nbreg", "logit", "logistic", "PROBit"), likelihood.plain),
    "ppmlhdfe": likelihood.ppmlhdfe,
    "xtpoisson": likelihood.xtpoisson,
    **dict.fromkeys(("clogit", "xtlogit"), likelihood.clogit),
}

# The other releases of a command that a log may come from, and how each differs.
RELEASES = {
    "xtscc": {
        "1.1": "as xtscc 1.1, which has no small-sample factor",
        "1.4": "as xtscc 1.4, which has a small-sample factor",
    },
    "reghdfe": {
        "earlier": "as earlier releases, which count one more level beside a nested effect",
        "joint": "as earlier releases, which repair the variance together with the constant's",
        "earlier, joint": "as earlier releases, in their count of levels and their repair",
    },
    "ivreghdfe": {"later": "as later releases, which count one level less beside a nested effect"},
}

_BY_NAME = {spelling.lower(): function for spelling, function in ESTIMATION_COMMANDS.items()}


def read_model(command: Command, context: Context, level: float = 95.0) -> tuple[Model, float]:
    """Return the command's model and its confidence level. Any option left over is an error."""
    command.allow("if", "in", "weights")
    model = _BY_NAME[command.name](command, context)
    given = command.options.text("Level")
    command.options.ignore(DISPLAY)
    command.options.finish()
    if command.weight and command.weight_kind not in model.weights:
        allowed = f"It takes {', '.join(model.weights)}." if model.weights else "Remove them."
        raise PanelregError(
            f"{model.family} is not supported with {command.weight_kind}. {allowed}"
        )
    return model, confidence_level(given) if given else level
