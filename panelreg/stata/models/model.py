"""What an estimation command asks for, and the parts of it that all commands read alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from panelreg.errors import PanelregError
from panelreg.formula.model import Identifier
from panelreg.formula.nodes import quoted
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.operators import Part
from panelreg.stata.syntax.scanning import outline, spelled_out, split_outside, words
from panelreg.stata.syntax.varlist import Term
from panelreg.stata.table.dataset import Panel
from panelreg.variance.conventions import Convention


@dataclass(frozen=True)
class Context:
    """What a command's meaning depends on, beyond its own text."""

    columns: Sequence[str] | None  # None where there is no table to look at
    panel: Panel
    release: str = ""  # of a command whose formulas have changed


@dataclass(frozen=True)
class Equation:
    outcome: Term
    regressors: tuple[Term, ...]
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self.outcome, *self.endogenous, *self.regressors, *self.instruments)


@dataclass(frozen=True)
class Effect:
    """Absorbed levels, slopes, or both, for each combination of the `groups`."""

    groups: Identifier
    slopes: tuple[Part, ...] = ()
    has_level: bool = True


@dataclass(frozen=True)
class Errors:
    """The variance: `kind` is iid, hetero, hc2, hc3, cluster, nw or dk."""

    kind: str = "iid"
    clusters: tuple[Identifier, ...] = ()
    lags: int | None = None  # None is the command's own default
    closes_gaps: bool = False  # a period that no row has is no step

    @property
    def directive(self) -> str:
        if self.kind == "cluster":
            return f"cluster({', '.join(map(crossing, self.clusters))})"
        gaps = ", gaps='close'" * self.closes_gaps
        return self.kind if self.lags is None else f"{self.kind}({self.lags}{gaps})"


@dataclass(frozen=True, kw_only=True)
class Model:
    """One call of `feols` or its kin, and how Stata presents its result."""

    family: str  # the command, and its estimator where it has several: "xtreg fe"
    title: str
    equation: Equation
    convention: Convention
    errors: Errors = Errors()
    effects: tuple[Effect, ...] = ()
    estimator: str = ""  # the formula's directive
    panel: Panel = Panel()  # noqa: RUF009 - the parts of it that the fit needs
    has_constant: bool = True  # `_cons` is among the coefficients
    singletons: str | None = None
    weights: tuple[str, ...] = ("aweights", "fweights", "pweights")  # those allowed
    extras: frozenset[str] = frozenset()  # options that add to the output, such as "theta"
    residuals: str = ""  # the variable to keep them in
    release: str = ""
    likelihood: str = ""  # the family of `feglm`, or "negbin"; none for least squares
    offset: str = ""  # a variable; with "exposure" in `extras`, its log
    saved_effects: str = ""  # the variable to keep their sum in
    predictions: tuple[str, ...] = ()  # the names of its usual prediction, if that is not xb

    @property
    def command(self) -> str:
        return self.family.split()[0]

    @property
    def identifiers(self) -> list[str]:
        """The variables that name groups."""
        groups = [*(effect.groups for effect in self.effects), *self.errors.clusters]
        names = [name for identifier in groups for name in identifier]
        return list(dict.fromkeys(filter(None, [*names, self.panel.unit, self.panel.time])))

    @property
    def looks_at_time(self) -> bool:
        """Whether the fit measures distances in the time variable."""
        return self.errors.kind in ("nw", "dk") or "trend" in self.extras

    @property
    def absorbs_constant(self) -> bool:
        return any(effect.has_level for effect in self.effects)


def crossing(identifier: Identifier) -> str:
    return "^".join(map(quoted, identifier))


def read_equation(command: Command, context: Context, instrumented: bool = False) -> Equation:
    """Read `y x1 x2`, with `(endogenous = instruments)` anywhere after y if that is allowed."""
    body, sides = command.body, ["", ""]
    for group in re.finditer(r"\(\0*\)", outline(body)):
        if "=" in (inside := command.body[group.start() + 1 : group.end() - 1]):
            if not instrumented or any(sides):
                raise PanelregError(
                    f"{command.name} cannot take ({inside}) here. One group of instruments goes "
                    "with ivregress, ivreg2, ivreghdfe or xtivreg."
                )
            sides = split_outside(inside, "=", 1)
            body = f"{body[: group.start()]} {body[group.end() :]}"
    listed, endogenous, instruments = (varlist.terms(t, context.columns) for t in (body, *sides))
    if not listed or len(listed[0]) > 1 or listed[0][0].is_factor:
        raise PanelregError("The first variable must be the outcome, and not a factor.")
    if bool(endogenous) != bool(instruments):
        raise PanelregError("Write (endogenous = instruments), with variables on both sides.")
    if both := [term for term in endogenous if term in listed or term in instruments]:
        raise PanelregError(f"{both[0][0].source} is listed both as endogenous and not. Keep one.")
    instruments = [term for term in instruments if term not in listed[1:]]
    return Equation(listed[0], tuple(listed[1:]), tuple(endogenous), tuple(instruments))


def read_identifiers(text: str, context: Context) -> tuple[Identifier, ...]:
    """Read `firm year` or `industry#year`."""
    found = varlist.terms(text.replace(",", " "), context.columns)
    if not found or any(part.shift or part.levels for term in found for part in term):
        raise PanelregError(f"({text}) must list variables, or crossings such as a#b.")
    return tuple(tuple(part.variable for part in term) for term in found)


def read_errors(command: Command, context: Context, others: str = "") -> Errors:
    """Read `robust`, `cluster()` and `vce()`. `others` spells what else `vce()` may hold."""
    options = command.options
    vce, cluster, is_robust = options.text("vce"), options.text("CLuster"), options.flag("Robust")
    if vce is None:
        if cluster is not None:
            return Errors("cluster", read_identifiers(cluster, context))
        return Errors("hetero" if is_robust or command.weight_kind == "pweights" else "iid")
    first, *rest = words(vce) or [""]
    plain = ("ols", "UNadjusted", "CONVentional")
    kind = spelled_out(first, ["Robust", "CLuster", *plain, *others.split()])
    if cluster is not None or (is_robust and kind not in ("robust", "cluster")):
        raise PanelregError("vce() cannot be combined with robust or cluster(). Keep one.")
    if kind == "cluster" and "," not in vce:
        return Errors("cluster", read_identifiers(" ".join(rest), context))
    if kind in ("hac", "dkraay") and (errors := _kernel_errors(kind, rest)):
        return errors
    if kind in (None, "cluster", "hac", "dkraay") or rest:
        raise PanelregError(f"The option vce({vce}) of {command.name} is not supported.")
    if kind in ("hc2", "hc3"):
        return Errors(kind)
    return Errors("hetero" if kind == "robust" or command.weight_kind == "pweights" else "iid")


def _kernel_errors(kind: str, rest: list[str]) -> Errors | None:
    """`vce(hac nwest 4)` gives the lags, and `vce(dkraay 5)` a bandwidth of one more."""
    if not rest or not rest[-1].isdecimal():
        return None
    if kind == "dkraay":
        return Errors("dk", (), int(rest[0]) - 1, True) if len(rest) == 1 and int(rest[0]) else None
    is_bartlett = len(rest) == 2 and spelled_out(rest[0], ("BArtlett", "NWest"))
    return Errors("nw", lags=int(rest[1])) if is_bartlett else None


def panel_for(errors: Errors, panel: Panel) -> Panel:
    """Return the panel if the variance looks at time, and otherwise none of it."""
    return panel.timed() if errors.kind in ("nw", "dk") else Panel()


def read_panel(command: Command, context: Context) -> Panel:
    """Return the declared panel, or the one in the old options `i()` and `t()`."""
    unit, time = command.options.text("Ivar"), command.options.text("Tvar")
    return Panel(
        varlist.one_name(unit, context.columns, "i()") if unit else context.panel.unit,
        varlist.one_name(time, context.columns, "t()") if time else context.panel.time,
        context.panel.delta,
    )


def read_extras(command: Command, spellings: str) -> frozenset[str]:
    """Take the flags that add to the output, and return their full names."""
    return frozenset(each.lower() for each in spellings.split() if command.options.flag(each))
