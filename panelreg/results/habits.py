"""What other packages call a fit's members, and our form of each."""

from panelreg.errors import suggestion

_OURS = {
    "fit.coef()": "params coefs coefficients beta b",
    "fit.se()": "bse std_errors stderr std_err",
    "fit.tstat()": "tvalues tstats t",
    "fit.pvalue()": "pvalues p",
    "fit.confint()": "conf_int ci",
    "fit.cov()": "vcov cov_params V",
    "fit.tidy()": "coeftable summary2 summary_frame to_frame",
    "fit.resid()": "resids residuals",
    "fit.predict()": "fittedvalues fitted_values fitted",
    "fit.predict(se=True)": "get_prediction",
    "fit.fixef()": "estimated_effects fixed_effects",
    "fit.nobs": "N n n_obs",
    "fit.sample": "esample obs",
    "fit.test('x1 = x2')": "wald wald_test f_test t_test testparm",
    "fit.with_vcov('cluster(firm)')": "get_robustcov_results",
    "fit.stats['r2']": "r2 rsquared R2",
    "fit.stats['r2_adj']": "rsquared_adj adj_r2 r2_a",
    "fit.stats['r2_within']": "rsquared_within r2_within",
    "fit.stats['f']": "fvalue f_statistic",
    "fit.stats['loglik']": "llf loglik ll",
    "fit.stats['aic']": "aic",
    "fit.stats['bic']": "bic",
    "fit.stats['df_resid']": "df_resid",
    "pr.margins(fit, 'x')": "margins get_margeff",
    "pr.coefplot(fit)": "coefplot plot",
    "pr.iplot(fit)": "iplot",
    "pr.etable(fit)": "etable to_latex as_latex",
    "pr.wild_bootstrap(fit, 'x')": "wildboottest boottest",
    "pr.permutation_test(fit, 'x')": "ritest",
    "the fit itself: feols has estimated it already": "fit",
}
_INSTEAD = {name: ours for ours, names in _OURS.items() for name in names.split()}


def no_member(name: str, members: list[str]) -> str:
    advice = f"Use {_INSTEAD[name]}." if name in _INSTEAD else suggestion(name, members)
    return f"A fit has no {name!r}. {advice}"
