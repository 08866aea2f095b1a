"""regress, areg, reghdfe, newey and cluster2."""

import re
from dataclasses import replace

from panelreg.errors import PanelregError
from panelreg.stata.models.model import (
    Context,
    Effect,
    Errors,
    Model,
    panel_for,
    read_equation,
    read_errors,
    read_extras,
    read_identifiers,
    read_panel,
)
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import NAME, split_outside
from panelreg.variance.conventions import CONVENTIONS

# These steer reghdfe's own solver. Ours always solves to full precision.
_SOLVER_OPTIONS = (
    "TOLerance ITERate MAXITerations TEChnique TRAnsform ACCELeration PREConditioner PRUNE "
    "NOSAMPle compact POOLsize PARallel Verbose NOWARN TIMEit FASTREGress fast"
)


def regress(command: Command, context: Context) -> Model:
    options = command.options
    if absorbed := options.text("Absorb"):
        return _absorbing(command, context, absorbed)
    options.flag("first")
    leveraged = options.choice("hc2 hc3")
    errors = read_errors(command, context, "hc2 hc3")
    if leveraged and errors.kind == "cluster":
        raise PanelregError(f"{leveraged} cannot be combined with clusters.")
    return Model(
        family="regress",
        title="Linear regression",
        equation=read_equation(command, context),
        convention=CONVENTIONS["reghdfe"],
        errors=Errors(leveraged) if leveraged else errors,
        has_constant=not options.flag("NOConstant"),
        extras=read_extras(command, "Hascons Beta"),
    )


def areg(command: Command, context: Context) -> Model:
    absorbed = command.options.text("Absorb")
    if not absorbed:
        raise PanelregError("areg needs the option absorb(variable).")
    return _absorbing(command, context, absorbed)


def _absorbing(command: Command, context: Context, absorbed: str) -> Model:
    return Model(
        family="areg",
        title="Linear regression, absorbing indicators",
        equation=read_equation(command, context),
        convention=CONVENTIONS["areg"],
        errors=read_errors(command, context, "hc2 hc3"),
        effects=tuple(map(Effect, read_identifiers(absorbed, context))),
    )


def reghdfe(command: Command, context: Context) -> Model:
    errors = read_errors(command, context, "dkraay")
    model = Model(
        family="reghdfe",
        title="HDFE Linear regression",
        equation=read_equation(command, context),
        convention=CONVENTIONS["reghdfe"],
        errors=errors,
        panel=panel_for(errors, context.panel),
        release=context.release,
    )
    if "joint" in context.release:
        model = replace(model, convention=replace(model.convention, repair="with constant"))
    model = with_absorbed(model, command, context)
    is_shown = not command.options.flag("NOCONstant") and model.absorbs_constant
    return replace(model, has_constant=is_shown or not model.effects)


def with_absorbed(model: Model, command: Command, context: Context) -> Model:
    """Add `absorb()` and the options around it, which reghdfe and ivreghdfe share."""
    options = command.options
    options.ignore(_SOLVER_OPTIONS)
    options.ignore("NOAbsorb SUmmarize")
    adjustments = options.text("DOFadjustments") or "all"
    if set(adjustments.split()) not in ({"all"}, {"pairwise", "clusters", "continuous"}):
        raise PanelregError(f"The option dof({adjustments}) is not supported. Only the default is.")
    listed, *suboptions = split_outside(options.text("Absorb") or "", ",", 1)
    inner = Options("absorb()", "".join(suboptions))
    inner.ignore("SAVEfe")
    inner.finish()
    residuals = options.text("RESiduals") or ("_reghdfe_resid" if options.flag("RESiduals") else "")
    return replace(
        model,
        effects=_effects(re.sub(rf"{NAME}\s*=\s*", "", listed), context),
        singletons="keep" if options.flag("KEEPSINgletons") else None,
        residuals=residuals,
    )


def _effects(text: str, context: Context) -> tuple[Effect, ...]:
    """`firm#year` is a crossing, `firm#c.t` a slope, and `firm##c.t` a level with a slope."""
    effects: dict[frozenset[str], Effect] = {}
    terms = varlist.terms(text, context.columns)
    for term in terms:
        is_group = [part.is_factor is not False for part in term]
        groups = tuple(part.variable for part in term if part.is_factor is not False)
        slopes = tuple(part for part in term if part.is_factor is False)
        if not groups and any(len(other) > 1 and set(term) < set(other) for other in terms):
            continue  # the plain t in firm##c.t lies within the slopes
        is_operated = any(p.shift or p.levels for p, g in zip(term, is_group, strict=True) if g)
        if not groups or len(slopes) > 1 or is_operated:
            raise PanelregError(f"absorb({text}) may hold only a, a#b, a#c.x and a##c.x.")
        known = effects.get(frozenset(groups), Effect(groups, (), False))
        effects[frozenset(groups)] = Effect(
            known.groups, known.slopes + slopes, known.has_level or not slopes
        )
    return tuple(effects.values())


def newey(command: Command, context: Context) -> Model:
    lags = command.options.integer("lag")
    if lags is None:
        raise PanelregError("newey needs the option lag(#).")
    command.options.flag("force")
    return Model(
        family="newey",
        title="Regression with Newey-West standard errors",
        equation=read_equation(command, context),
        convention=CONVENTIONS["reghdfe"],
        errors=Errors("nw", lags=lags),
        panel=read_panel(command, context).timed(),
        has_constant=not command.options.flag("NOConstant"),
        weights=("aweights",),
    )


def cluster2(command: Command, context: Context) -> Model:
    listed = [command.options.text(option) for option in ("FCLUSter", "TCLUSter")]
    if not all(listed):
        raise PanelregError("cluster2 needs the options fcluster(variable) and tcluster(variable).")
    clusters = tuple((varlist.one_name(str(text), context.columns, "cluster2"),) for text in listed)
    return Model(
        family="cluster2",
        title="Linear regression with 2D clustered SEs",
        equation=read_equation(command, context),
        convention=replace(CONVENTIONS["cluster2"], repair="never"),
        errors=Errors("cluster", clusters),
        weights=(),
    )
