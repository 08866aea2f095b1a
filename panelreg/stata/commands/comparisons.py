"""hausman, boottest and xthst."""

import math
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from panelreg.errors import PanelregError, holding_warnings
from panelreg.results.fit import Fit, record_of
from panelreg.results.record import FrozenMapping
from panelreg.results.wald import TestResult
from panelreg.stata import doubts
from panelreg.stata.commands.hypotheses import as_equations, read_forms
from panelreg.stata.models.design import CONSTANT
from panelreg.stata.models.estimation import Estimation, Hints
from panelreg.stata.models.fitting import estimate
from panelreg.stata.models.mean_group import xthst_model
from panelreg.stata.models.model import Context, Errors, crossing, read_identifiers
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import spelled_out
from panelreg.support.distributions import two_sided_p

_TAILS = {
    "symmetric": "two-sided",
    "equaltail": "equal-tailed",
    "lower": "less",
    "upper": "greater",
}


def hausman(command: Command, session: Session) -> TestResult:
    """Compare the consistent estimates, named first, with the efficient ones."""
    from panelreg.inference.slopes.hausman import classical_test

    command.allow()
    options, names = command.options, command.body.split()
    sigma, has_constant = options.choice("SIGmamore SIGMALess"), options.flag("Constant")
    is_forced = options.flag("force")
    options.ignore("Alleqs TCONsistent TEFFicient")
    options.finish()
    if len(names) not in (1, 2):
        raise PanelregError("Write 'hausman consistent efficient', with the names of estimates.")
    a, b = (record_of(session.estimate(name).fit, "hausman") for name in [*names, "."][:2])
    if {a.vcov_label, b.vcov_label} != {"iid"} and not is_forced:
        raise PanelregError(
            "hausman needs conventional standard errors, as in Stata. For a robust test, pass "
            "the two fits to panelreg.hausman."
        )
    common = [n for n in a.names if n in b.names and (n != CONSTANT or has_constant)]
    if not common:
        raise PanelregError("The two estimates have no coefficient in common.")
    scale = (b.stats["rmse"] / a.stats["rmse"]) ** 2 if sigma else 1.0
    if sigma == "sigmaless":
        b, scale = replace(b, cov=b.cov / scale), 1.0
    result = classical_test(a, b, common, scale, ())
    sides = {
        key: {name: float(record.coef[record.names.index(name)]) for name in common}
        for key, record in (("b", a), ("B", b))
    }
    session.returned = {key: result.stats[key] for key in ("chi2", "df", "p")}
    return replace(result, stats={**result.stats, **sides})


def boottest(command: Command, session: Session) -> list[TestResult]:
    """Run the wild cluster bootstrap, for each hypothesis in braces in turn.

    Its draws are not Stata's, unless they are enumerated.
    """
    command.allow()
    estimation, options, dataset = session.estimate(), command.options, session.dataset
    listed = re.findall(r"\{([^{}]*)\}", command.body) or [command.body]
    if not all(each.strip() for each in listed):
        raise PanelregError("boottest needs a hypothesis, such as 'boottest x'.")
    context = Context(dataset.names, dataset.panel)
    given, drawn = options.text("CLuster"), options.text("BOOTCLuster")
    errors = (
        Errors("cluster", read_identifiers(given, context)) if given else estimation.model.errors
    )
    fit = _with_errors(estimation, errors)
    groups = sum(read_identifiers(drawn, context) if drawn else errors.clusters, ())
    arguments = _bootstrap_options(options) | {"bootstrap_cluster": crossing(groups) or None}
    n_groups = len(np.unique(dataset.groups(groups)[estimation.in_sample(dataset)]))
    is_listed = (
        groups and arguments["draw_weights"] == "rademacher" and 2**n_groups <= arguments["reps"]
    )
    test = _without_draws if session.is_rerun and not is_listed else partial(_with_draws, arguments)
    results = [
        test(fit, as_equations(list(read_forms(each, estimation, session)))) for each in listed
    ]
    session.returned = returned = doubts.Doubting[float]()
    for number, result in enumerate(results, start=1):
        end = f"_{number}" * (len(results) > 1)
        returned[f"df_r{end}"], returned[f"p{end}"] = result.stats["df_t"], result.pvalue
        returned[result.distribution + end] = result.statistic
        for name in ("p", "CI", "CIstr") * (test is _without_draws):
            returned.lose(name + end, doubts.here("boottest's random draws cannot be repeated."))
    return results


def _with_errors(estimation: Estimation, errors: Errors) -> Fit:
    """With several clusters, boottest gives each term its own G/(G − 1), and repairs nothing."""
    model = estimation.model
    if len(errors.clusters) < 2:
        return (
            estimation.fit if errors == model.errors else estimation.fit.with_vcov(errors.directive)
        )
    own = replace(model.convention, name="boottest", repair="never", G_df="conventional")
    if model.family == "xtreg fe":  # nor does it count the constant
        own = replace(own, cluster_levels="slopes")
    return estimation.fit.with_vcov(errors.directive, own)


def _with_draws(arguments: dict[str, Any], fit: Fit, equations: list[str]) -> TestResult:
    from panelreg.inference.few_clusters.wild import wild_bootstrap

    result = wild_bootstrap(fit, equations, **arguments)
    stats = {key: result.stats[key] for key in result.stats if key != "ci95"}
    stats |= {"p": result.pvalue, "p_boot": result.pvalue, "df_t": fit.stats["df_t"]}
    if result.distribution == "F":
        stats |= {"f": result.statistic, "df": result.df[0]}
    return replace(result, stats=FrozenMapping(stats), null=result.null.replace("`", ""))


def _without_draws(fit: Fit, equations: list[str]) -> TestResult:
    """Of a log's bootstrap with random draws, only the statistic can be compared."""
    result = fit.test(equations)
    stats = {key: result.stats[key] for key in ("f", "df", "df_t")}
    if len(equations) > 1:
        return replace(result, stats=stats)
    t = float(fit.lincom("{} - ({})".format(*equations[0].split(" = ")))["tstat"])
    return replace(result, statistic=t, distribution="t", stats={**stats, "t": t})


def _bootstrap_options(options: Options) -> dict[str, Any]:
    arguments = {
        "reps": options.integer("Reps", least=1) or 999,
        "seed": options.integer("seed") or 0,
        "impose_null": not options.flag("NONULl"),
        "draw_weights": _one_of(options, "WEIGHTtype", "RADemacher WEBB MAMmen"),
        "alternative": _TAILS[_one_of(options, "Ptype", "SYMmetric EQualtail Lower Upper")],
        "bootstrap_type": "31" if options.flag("jk", "JACKknife") else "11",
    }
    _one_of(options, "BOOTtype", "wild")
    options.ignore(
        "NOGRaph NOCI GRAPHOPTions GRAPHName Level format gridmin gridmax gridpoints MATSIZEgb "
        "julia QUIetly"
    )
    options.finish()
    return arguments


def _one_of(options: Options, option: str, spellings: str) -> str:
    """Take an option that names one of `spellings`, the first by default."""
    choices = spellings.split()
    given = options.text(option) or choices[0].lower()
    if (chosen := spelled_out(given.lower(), choices)) is None:
        raise PanelregError(
            f"The option {option.lower()}({given}) is not supported. "
            f"Use one of: {spellings.lower()}."
        )
    return chosen


def xthst(command: Command, session: Session) -> TestResult:
    """Test for equal slopes. The adjusted delta has xthst's own variance of one unit's term,
    2k(T − k − m − 1)/(T − m + 1), for k slopes, m other columns and T the mean of the periods."""
    from panelreg.inference.slopes.heterogeneity import slope_homogeneity

    command.allow("if")
    model = xthst_model(command, Context(session.dataset.names, session.dataset.panel))
    command.options.flag("NOOUTput")
    command.options.finish()
    with holding_warnings():  # they concern tests not shown here
        fit = estimate(model, command, session.scope(), Hints(), session.level).fit
        found = slope_homogeneity(fit).stats
    if fit.stats["n_groups_dropped"]:
        raise PanelregError(
            f"{fit.stats['n_groups_dropped']:,} units have too few periods or too little variation "
            "for slopes of their own, and xthst would count them. Leave them out with 'if'."
        )
    periods = found["t_avg"] - found["n_nuisance"]
    spare = periods - found["n_slopes"] - 1
    adjusted = found["delta"] * math.sqrt((periods + 1) / spare) if spare > 0 else math.nan
    pvalue = float(two_sided_p(adjusted, math.inf))
    stats = {key: found[key] for key in ("delta", "delta_p", "n_groups", "nobs")}
    stats |= {"delta_adj": adjusted, "delta_adj_p": pvalue}
    name = "Test for slope heterogeneity (Pesaran and Yamagata's adjusted delta, as xthst)"
    note = f"Unadjusted: delta = {found['delta']:.3f}, p = {found['delta_p']:.3f}"
    null = "slope coefficients are homogeneous"
    return TestResult(name, adjusted, None, pvalue, "z", null, stats, (note,))
