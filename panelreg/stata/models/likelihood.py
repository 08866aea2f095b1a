"""poisson, ppmlhdfe, xtpoisson, nbreg, logit, probit, clogit and xtlogit."""

from dataclasses import replace

from panelreg.errors import PanelregError
from panelreg.formula.nodes import quoted
from panelreg.stata.models.least_squares import with_absorbed
from panelreg.stata.models.model import (
    Context,
    Effect,
    Errors,
    Model,
    read_equation,
    read_errors,
    read_panel,
)
from panelreg.stata.models.panels import clustered_if_robust
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.table.dataset import Panel
from panelreg.variance.conventions import CONVENTIONS

_MAXIMISING = "ITERate DIFficult TECHnique TOLerance LTOLerance NRTOLerance from"
_PLAIN = {
    "poisson": ("poisson", "Poisson regression"),
    "nbreg": ("negbin", "Negative binomial regression"),
    "logit": ("logit", "Logistic regression"),
    "logistic": ("logit", "Logistic regression"),
    "probit": ("probit", "Probit regression"),
}


def _model(command: Command, context: Context, likelihood: str, title: str) -> Model:
    options, is_count = command.options, likelihood in ("poisson", "negbin")
    options.ignore(_MAXIMISING)
    offset, exposure = options.text("OFFset"), options.text("Exposure") if is_count else None
    if offset and exposure:
        raise PanelregError("offset() and exposure() exclude each other. Keep one.")
    shows_ratios = likelihood != "probit" and options.flag("IRr" if is_count else "or", "EForm")
    shows_ratios |= command.name == "logistic" and not options.flag("coef")
    return Model(
        family=command.name,
        title=title,
        equation=read_equation(command, context),
        convention=CONVENTIONS["reghdfe"],
        errors=read_errors(command, context, "oim"),
        has_constant=not options.flag("NOCONstant"),
        weights=("fweights", "pweights"),
        extras=frozenset(["ratios"] * shows_ratios + ["exposure"] * bool(exposure)),
        likelihood=likelihood,
        offset=varlist.one_name(offset or exposure or "", context.columns, "offset()")
        if offset or exposure
        else "",
        predictions=("n",) if is_count else ("pr", "p"),
    )


def plain(command: Command, context: Context) -> Model:
    return _model(command, context, *_PLAIN[command.name])


def ppmlhdfe(command: Command, context: Context) -> Model:
    """Its errors are robust unless they are clustered."""
    options = command.options
    options.ignore("SEParation guess MAXITerations")
    saved = options.text("d") or "_ppmlhdfe_d" * options.flag("d")
    model = with_absorbed(
        _model(command, context, "poisson", "HDFE PPML regression"), command, context
    )
    return replace(
        model,
        errors=Errors("hetero") if model.errors.kind == "iid" else model.errors,
        saved_effects=saved,
        predictions=("mu",),
    )


def _within(command: Command, context: Context) -> Panel:
    if not command.options.flag("fe"):
        raise PanelregError(f"{command.name} is supported only with the option fe.")
    return Panel(read_panel(command, context).grouped().unit)


def xtpoisson(command: Command, context: Context) -> Model:
    panel = _within(command, context)
    model = _model(command, context, "poisson", "Conditional fixed-effects Poisson regression")
    return replace(
        model,
        family="xtpoisson fe",
        convention=replace(model.convention, name="xtpoisson", G_adj=False),
        errors=clustered_if_robust(model.errors, panel),
        effects=(Effect((panel.unit,)),),
        panel=panel,
        has_constant=False,
        weights=(),
        predictions=(),
    )


def clogit(command: Command, context: Context) -> Model:
    if command.name == "xtlogit":
        panel = _within(command, context)
    elif group := command.options.text("GRoup", "STRata"):
        panel = Panel(varlist.one_name(group, context.columns, "group()"))
    else:
        raise PanelregError("clogit needs the option group(variable).")
    model = _model(command, context, "logit", "Conditional (fixed-effects) logistic regression")
    return replace(
        model,
        family="clogit" if command.name == "clogit" else "xtlogit fe",
        estimator=f"clogit({quoted(panel.unit)})",
        panel=panel,
        has_constant=False,
        weights=(),
        predictions=(),
    )
