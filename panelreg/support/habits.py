"""What other packages call their functions and members, and our form of each."""

from collections.abc import Iterable, Mapping

from panelreg.errors import suggestion

FIT = {
    "fit.coef()": "params coefs coefficients beta b",
    "fit.se()": "bse std_errors stderr std_err",
    "fit.tstat()": "tvalues tstats t",
    "fit.pvalue()": "pvalues p",
    "fit.confint()": "conf_int ci",
    "fit.cov()": "cov_params V",
    "fit.cov() for the matrix, or fit.with_vcov('hetero') for another": "vcov",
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
TABLE = {
    "table.save('table.docx')": "to_word to_docx",
    "table.save('table.xlsx')": "to_excel",
    "table.save('table.csv')": "to_csv",
    "table.to_latex()": "as_latex to_tex",
    "table.to_html()": "as_html",
    "str(table)": "as_text to_string",
}
PACKAGE = {
    "pr.feols('y ~ x | firm', data)": "ols OLS lm felm plm reg regress reghdfe areg xtreg PanelOLS",
    "pr.feols('y ~ x | firm | p ~ z', data)": "ivreg ivreg2 ivreghdfe IV2SLS",
    "pr.feols('y ~ x | fm(year)', data)": "FamaMacBeth xtfmb fama_macbeth",
    "pr.feols('y ~ x | re(firm)', data)": "RandomEffects",
    "fit.summary(), or pr.describe(data)": "summary",
    "a method, as in fit.coef()": "coef se confint predict resid fixef lincom nlcom test",
    "pr.etable": "esttab estout outreg2 stargazer modelsummary summary_col compare",
    "pr.describe": "summarize summarise sum tabstat dtable",
    "pr.correlate": "corr pwcorr",
    "pr.winsorize": "winsor winsor2 winsorise",
    "pr.binscatter": "binsreg",
    "pr.wild_bootstrap": "boottest wildboottest",
    "pr.permutation_test": "ritest",
    "pr.romano_wolf": "rwolf",
    "pr.oster": "psacalc",
    "pr.read": "read_csv read_stata read_excel read_parquet read_sas use",
    "pr.example_data": "get_data",
}


def lacking(owner: str, name: str, ours: Mapping[str, str], members: Iterable[str]) -> str:
    """Say that `owner` has no `name`, and give our form of it or the nearest member."""
    forms = [f"Use {form}." for form, names in ours.items() if name in names.split()]
    public = [each for each in members if not each.startswith("_")]
    return f"{owner} has no {name!r}. {forms[0] if forms else suggestion(name, public)}"
