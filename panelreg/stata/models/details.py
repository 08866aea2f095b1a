"""What each Stata command prints beyond, or differently from, the statistics of `feols`."""

import math
from dataclasses import dataclass, replace

import numpy as np

from panelreg.absorb.degrees import count_pairwise
from panelreg.absorb.structure import EffectStructure
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import INTERCEPT
from panelreg.results.fit import Fit, estimate_of, record_of, workings_of
from panelreg.results.record import Record
from panelreg.squares.net_columns import Workspace
from panelreg.stata.models.design import CONSTANT, Column
from panelreg.stata.models.model import Model, crossing
from panelreg.stata.models.omitted import sweep_order
from panelreg.stata.syntax.operators import Part
from panelreg.support.distributions import wald_statistic

IVREG2_FAMILIES = ("ivreg2", "ivreghdfe", "xtivreg2")


def own_statistics(model: Model, fit: Fit, centered: Fit | None) -> dict[str, float]:
    """Return the entries of `stats` that the command adds, or defines in its own way."""
    sizes = _group_sizes(model, fit)
    return {key: sizes[key] for key in sizes.keys() & {"n_groups"}} | _redefined(
        model, fit, centered
    )


def _group_sizes(model: Model, fit: Fit) -> dict[str, float]:
    if not (model.panel.unit and model.family.startswith("xt")):
        return {}
    sample = estimate_of(fit, "stata").design.sample
    sizes = np.bincount(sample.factor((model.panel.unit,)).codes, sample.frequencies)
    return {
        "n_groups": sizes.size,
        "group_min": sizes.min(),
        "group_avg": sizes.mean(),
        "group_max": sizes.max(),
    }


def _redefined(model: Model, fit: Fit, centered: Fit | None) -> dict[str, float]:
    if centered is not None:
        return {key: centered.stats[key] for key in ("r2", "r2_adj", "f", "df_model")}
    if model.likelihood:
        return _likelihood_statistics(model, fit)
    if model.family in IVREG2_FAMILIES:
        return _ivreg2_statistics(model, fit)
    if model.family == "cluster2":  # its tests are those of its last regression, by cell
        cells = fit.with_vcov(f"cluster({crossing(sum(model.errors.clusters, ()))})").stats
        is_white = cells["n_clusters"] == cells["nobs"]
        return {"f": cells["f"], "df_t": cells["df_resid" if is_white else "df_t"]}
    if model.family == "xtfmb" and model.errors.kind == "nw":  # one Newey–West per coefficient
        return {"f": float((fit.tstat().drop(INTERCEPT, errors="ignore") ** 2).mean())}
    if model.family.startswith("xtivreg "):
        return _xtivreg_statistics(model, fit)
    if model.family == "xtreg fe":
        return _within_r2(fit, fit.stats["nobs"] - 1)
    if model.family == "xtmg":
        return _xtmg_statistics(model, fit)
    if model.family == "xtscc re":
        return {"df_t": fit.stats["n_periods"] - 1}
    if model.family == "reghdfe":
        return _reghdfe_statistics(model, fit)
    return {}


def _likelihood_statistics(model: Model, fit: Fit) -> dict[str, float]:
    """Under conventional errors the joint test is the likelihood ratio. xtpoisson conditions on
    each unit's total Y, which takes Σ(Y log Y − Y − log Y!) off the likelihood."""
    from scipy.special import gammaln, xlogy

    stats = fit.stats
    if model.family == "xtpoisson fe":
        design = estimate_of(fit, "stata").design
        units, y = (
            design.sample.factor((model.panel.unit,)),
            design.sample.numbers(design.model.outcome),
        )
        totals = np.bincount(units.codes, y)
        loglik = stats["loglik"] - (xlogy(totals, totals) - totals - gammaln(totals + 1)).sum()
        return {"loglik": float(loglik), "r2_pseudo": math.nan}
    if model.errors.kind != "iid" or not (model.has_constant or model.estimator):
        return {}
    ratio = 2 * (stats["loglik"] - stats["loglik_null"])
    return {"chi2": ratio, "f": ratio / max(stats["df_model"], 1), "is_ratio": 1}


def _ivreg2_statistics(model: Model, fit: Fit) -> dict[str, float]:
    """ivreg2 always prints the F of its option `small`, and divides RSS by its variance's N − K."""
    small = replace(model.convention, k_adj=True, G_adj=True, t_df="min", effects_adj=False)
    stats = fit.stats
    tested = stats if model.convention.k_adj else fit.with_vcov(convention=small).stats
    own = {"f": tested["f"], "df_f": tested["df_t"]}
    if model.effects:
        own |= _within_r2(fit, stats["nobs"], stats["df_resid"] * (model.family == "xtivreg2"))
    if model.family == "ivreghdfe":
        df = stats["nobs"] - workings_of(fit, "stata").variance.scaling["K"]
        if "cragg_donald_f" in stats:  # effects nested in the clusters are left out here too
            spare, plain = stats["sargan_df"], fit.with_vcov("iid").stats
            own["cragg_donald_f"] = (
                plain["cragg_donald_f"] * (df - spare) / (plain["df_resid"] - spare)
            )
    elif model.effects and not model.convention.k_adj:
        own["rmse"] = math.sqrt(stats["rss"] / (stats["df_resid"] + stats["df_model"]))
    return own


def _within_r2(fit: Fit, df_total: float, df: float | None = None) -> dict[str, float]:
    """Stata's e(r2) is here the within R². It and the RMSE use the variance's own N − K."""
    stats = fit.stats
    df = df or stats["nobs"] - workings_of(fit, "stata").variance.scaling["K"]
    adjusted = 1 - (1 - stats["r2_within"]) * df_total / df
    return {"r2": stats["r2_within"], "r2_adj": adjusted, "rmse": math.sqrt(stats["rss"] / df)}


def _xtmg_statistics(model: Model, fit: Fit) -> dict[str, float]:
    """xtmg tests the slopes alone, takes robust means as independent, and divides RSS by N."""
    names = [column.name for column in estimate_of(fit, "stata").design.regressors]
    slopes = [name for name in fit.coef().index if name in names and name != INTERCEPT]
    cov = fit.cov().loc[slopes, slopes].to_numpy()
    cov = np.diag(cov.diagonal()) if "robust" in model.extras else cov
    chi2 = wald_statistic(fit.coef()[slopes].to_numpy(), cov, fit.stats["n_groups"] - 1)
    rmse = math.sqrt(fit.stats["rss"] / fit.stats["nobs"])
    return {"chi2": chi2, "f": chi2 / max(len(slopes), 1), "df_model": len(slopes), "rmse": rmse}


def _xtivreg_statistics(model: Model, fit: Fit) -> dict[str, float]:
    stats, is_clustered = fit.stats, model.errors.kind == "cluster"
    kind, is_small = model.family.split()[1], "small" in model.extras
    own = {"chi2": stats["f"] * stats["df_model"]} if is_clustered else {}
    if kind == "fe" and is_clustered and not is_small:  # the constant is tested and counted
        record = record_of(fit, "stata")
        # The constant's variance follows from the slopes', so the test drops one constraint.
        coef, tested = np.append(record.coef, record.constant or 0.0), sweep_order(record.cov)[:-1]
        chi2 = wald_statistic(coef[tested], record.cov[np.ix_(tested, tested)])
        own = {"chi2": chi2, "df_model": coef.size, "f": chi2 / coef.size}
    if is_small:  # fe takes no notice of clusters here, and re does not count its constant
        df = stats["n_clusters"] - 1 if is_clustered and kind != "fe" else stats["df_resid"]
        own["df_t"] = df + (kind == "re")
    return own


def _reghdfe_statistics(model: Model, fit: Fit) -> dict[str, float]:
    stats = fit.stats
    if not model.effects:
        return {"r2_within": stats["r2"]}
    if not _counts_one_more(model, fit) or stats["df_resid"] < 2:
        return {}
    ratio = stats["df_resid"] / (stats["df_resid"] - 1)
    return {"rmse": stats["rmse"] * math.sqrt(ratio), "r2_adj": 1 - (1 - stats["r2_adj"]) * ratio}


def _counts_one_more(model: Model, fit: Fit) -> bool:
    """Beside a nested effect, earlier releases of reghdfe find no redundant level in the next."""
    if model.likelihood:
        return False
    is_earlier = "earlier" in model.release if model.family == "reghdfe" else not model.release
    levelled = sum(effect.has_level for effect in model.effects)
    return is_earlier and 0 < len(workings_of(fit, "stata").variance.nested) < levelled


def added_coefficients(model: Model, record: Record) -> tuple[list[Column], dict[str, str]]:
    """Return the coefficients that the estimator adds, and the estimate's own name for each."""
    if model.family != "xtmg":
        return [], {}
    outcome = model.equation.outcome[0].source
    sources = {"trend": "trend"} if "trend" in model.extras else {}
    for name in record.names:
        if name.endswith(".bar"):  # the period means of CCE, the outcome's first
            is_outcome = not set(sources) - {"trend"}
            sources[f"mean_{outcome if is_outcome else name.removesuffix('.bar')}"] = name
    return [Column((Part(name),), (None,), ("",), is_added=True) for name in sources], sources


def printed_details(model: Model, fit: Fit) -> dict[str, float]:
    """Return the figures that Stata prints around the table and `stats` does not hold."""
    estimate, stats = estimate_of(fit, "stata"), fit.stats
    sample = estimate.design.sample
    found: dict[str, float] = {"n_effects": max(len(model.effects), 1)}
    if sample.weighting:
        found["sum_weights"] = sample.pick(sample.weighting.values).sum()
    found |= _group_sizes(model, fit)
    if "alpha_se" in stats:
        found |= {
            "lnalpha": math.log(stats["alpha"]),
            "lnalpha_se": stats["alpha_se"] / stats["alpha"],
        }
    if "lags" in stats:
        found["bandwidth"] = stats["lags"] + 1
    if model.family in ("regress", "ivreg", "ivregress", "areg", "cluster2", *IVREG2_FAMILIES):
        assert isinstance(estimate, LinearEstimate)
        found["tss"] = estimate.sums.total
    if model.family in IVREG2_FAMILIES:
        found |= _ivreg2_details(model, fit)
    if model.family in ("reghdfe", "ivreghdfe", "ppmlhdfe") and not any(
        e.slopes for e in model.effects
    ):
        found |= _effect_table(model, fit)
    if model.family in ("regress", "ivreg", "ivregress", "ivreg2", "areg", "newey", "reghdfe"):
        found |= _standardised(fit)
    return found


def _ivreg2_details(model: Model, fit: Fit) -> dict[str, float]:
    estimate, stats = estimate_of(fit, "stata"), fit.stats
    assert isinstance(estimate, LinearEstimate)
    sums = estimate.sums
    of_mean = stats["nobs"] * sums.mean**2
    centered = sums.total if sums.has_constant else sums.total - of_mean
    totals = {"centered": centered, "uncentered": centered + of_mean}
    if model.effects:
        totals = dict.fromkeys(totals, sums.within)
    found = {f"tss_{kind}": total for kind, total in totals.items()}
    found |= {
        f"r2_{kind}": 1 - stats["rss"] / (total or math.nan) for kind, total in totals.items()
    }
    test = "hansen_j" if "hansen_j" in stats else "sargan"
    if stats.get(f"{test}_df"):
        return found | {f"overid{end}": stats[test + end] for end in ("", "_df", "_p")}
    return found | {"overid": 0.0}


@dataclass(frozen=True)
class _FirstEffects:
    """A structure cut off after its first few effects."""

    whole: object
    count: int

    def __getattr__(self, name: str) -> object:
        value = getattr(self.whole, name)
        return value[: self.count] if name == "sizes" else value


def _effect_table(model: Model, fit: Fit) -> dict[str, float]:
    """Return reghdfe's table of absorbed degrees of freedom."""
    estimate, nested = estimate_of(fit, "stata"), workings_of(fit, "stata").variance.nested
    structure, before = EffectStructure(Workspace.of(estimate.design, "auto").absorber), 0
    found: dict[str, float] = {}
    for number, size in enumerate(structure.sizes, start=1):
        total = count_pairwise(_FirstEffects(structure, number), nested).total  # type: ignore[arg-type]
        total += _counts_one_more(model, fit) and any(n not in nested for n in range(number))
        counts = {"levels": size.n_levels, "coefs": total - before}
        counts["redundant"], before = size.n_levels - counts["coefs"], total
        found |= {f"effect_{name}_{number}": float(count) for name, count in counts.items()}
    return found


def _standardised(fit: Fit) -> dict[str, float]:
    """Return the column that the option `beta` shows: b·sd(x)/sd(y)."""
    estimate = estimate_of(fit, "stata")
    assert isinstance(estimate, LinearEstimate)
    if not estimate.sums.has_constant or not estimate.sums.total or fit.stats["nobs"] < 2:
        return {}
    spread = math.sqrt(estimate.sums.total / (fit.stats["nobs"] - 1))
    betas = estimate.coef * estimate.regression.spreads / spread
    return {f"beta {name}": beta for name, beta in zip(estimate.names, betas, strict=True)} | {
        f"beta {CONSTANT}": math.nan
    }
