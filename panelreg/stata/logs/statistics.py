"""The statistics above and below Stata's coefficient tables, in old layouts and new."""

import re
from functools import cache

from panelreg.stata.reconcile.figures import FIGURE, Figure

# In these patterns a blank stands for any run of blanks, and <name> for the figure of that
# statistic. A match is struck out, so an earlier pattern shields its text from later ones.
_ABOVE = (
    r"Model \|? <mss> <df_model> <ms_model>",
    r"Residual \|? <rss> <df_resid> <ms_resid>",
    r"Total \|? <tss> <df_total> <ms_total>",
    r"Total \(centered\) SS = <tss_centered>",
    r"Total \(uncentered\) SS = <tss_uncentered>",
    r"Residual SS = <rss>",
    r"(?m:^)(?:Iteration \d+:|note:|\(ReLU|Converged in).*",
    r"No\. of obs = <nobs>",
    r"Residual df = [\d,]+",
    r"Log (?:pseudo)?likelihood = <loglik>",
    r"Deviance = <deviance>",
    r"Pseudo R2 = <r2_pseudo>",
    r"LR chi2 \( <df_model> \) = <chi2>",
    r"Number of obs = <nobs>",
    r"Number of groups = <n_groups>",
    r"No\. of categories = <n_categories>",
    r"Num\. time periods = <n_periods>",
    r"Number of clusters \((?P<of>[^)]*)\) = <n_clusters_>",
    r"N(?:umber|\.|o\.) of clusters = <n_clusters>",
    r"adjusted for <n_clusters> clusters",
    r"dropped <n_singletons> singleton",
    r"singleton groups detected\. <n_singletons> observation",
    r"sum of wgt is <sum_weights>\)",
    r"Absorbing <n_effects> HDFE",
    r"maximum lag [:=] <lags>",
    r"(?:lag length:|using lags\() <lags>",
    r"bandwidth = <bandwidth>",
    r"\bF \( <df_model> , <df_f> \) = <f>",
    r"Prob > F = <f_p>",
    r"Wald chi2 \( <df_model> \) = <chi2>",
    r"Prob > chi2 = <chi2_p>",
    r"avg\. R-squared = <r2_avg>",
    r"Adj\.? R-squared = <r2_adj>",
    r"\bwithin(?: R-sq(?:uared|\.))? = <r2_within>",
    r"\bbetween = <r2_between>",
    r"\boverall(?: R-squared)? = <r2_overall>",
    r"Uncentered R2 = <r2_uncentered>",
    r"Centered R2 = <r2_centered>",
    r"R-squared = <r2>",
    r"Root MSE = <rmse>",
    r"sd\(u_i \+ avg\(e_i\.?\)\) = <rmse>",
    r"corr\(u_i, X b?\) = 0 \(assumed\)",
    r"corr\(u_i, X b?\) = <corr_u_xb>",
    r"\bmin = <group_min>",
    r"\bavg = <group_avg>",
    r"\bmax = <group_max>",
    r"\btheta = <theta_median>",
    r"95% max\n <theta_min> <theta_5> <theta_median> <theta_95> <theta_max>",
    r"(?m:^) (?:\d+\._at :|At:)? [\w.#~]+ = <at>(?: \(\w+\))? (?m:$)",  # margins' legend
    r"converged in \d+ iterations?",
)
_TAIL = r"\n Chi-sq\( <{0}_df> \) P-val = <{0}_p>"
_BELOW = (
    r"/lnalpha \| <lnalpha> <lnalpha_se>.*",
    r"\balpha \| <alpha> <alpha_se>.*",
    r"sigma_u \|? <sigma_u>",
    r"sigma_e \|? <sigma_e>",
    r"\brho \|? <rho>",
    r"F\( <f_absorbed_df1> , <df_resid> \) = <f_absorbed> (?:Prob > F =)? <f_absorbed_p>",
    r"\( <n_categories> categories\)",
    r"Underidentification test \([^)]*LM statistic\): <kp_lm>" + _TAIL.format("kp_lm"),
    r"\(Cragg-Donald (?:Wald )?F statistic\): <cragg_donald_f>",
    r"\(Kleibergen-Paap rk Wald F statistic\): <kp_wald_f>",
    r"test of all instruments\): <overid>" + _TAIL.format("overid"),
    r"test of all instruments\): <overid>",
    r"\d+% maximal IV (?:size|relative bias) [\d.]+",  # tabulated values, not results
    r"(?m:^)r; t=.*",  # the time taken, after `set rmsg on`
    r"Root Mean Squared Error \(sigma\): <rmse>",
)
_TEST = (
    r"\bF \( <df> , <df_t> \) = <f>",
    r"\bchi2 \( <df> \) = (?:\(b-B\)'.*\n =)? <chi2>",
    r"Prob > (?:F|chi2) = <p>",
    r"\bt \( <df_t> \) = <t>",
    r"\bz = <t>",
    r"Prob > \|[tz]\| = <p_boot>",
    r"p-value\n <delta> <delta_p>\n adj\. <delta_adj> <delta_adj_p>",
    r"(?m:^) \( \d+\).*",  # the hypotheses, echoed
)
_EFFECT_ROW = re.compile(r"^\s*\S+\s*\|\s*(\d+)\s+(\d+)\s+(\d+)[\s*?]*\|?\s*$", re.MULTILINE)
_LEFT_OVER = re.compile(r"[=:|]\s*-?(?:\d[\d,]*\.?\d*|\.\d+)(?:e[-+]\d+)?(?:\s\s|\s?$)")

Statistics = list[tuple[str, Figure]]


@cache
def compiled(pattern: str) -> re.Pattern[str]:
    pattern = pattern.replace("(?:Wald )", r"(?:Wald\s)").replace("> <", r">[ \t]+<")
    pattern = re.sub(r"(?<!\[) (?!\\t)", r"[ \\t]*", re.sub(r"\\n(?!\])", r" \\n", pattern))
    pattern = re.sub(r"(?<!\?P)<(\w+)>", lambda name: rf"(?P<{name[1]}>{FIGURE})(?![\d.])", pattern)
    return re.compile(pattern, re.IGNORECASE)


_PATTERNS = {"above": _ABOVE, "below": _BELOW, "test": _TEST}


def read_statistics(text: str, place: str) -> tuple[Statistics, str]:
    """Return the statistics that `text` prints, and the text without them.

    `place` is "above" or "below" a coefficient table, or "test".
    """
    found: Statistics = []

    def strike(match: re.Match[str]) -> str:
        figures = match.groupdict()
        suffix = figures.pop("of", "").strip()
        for name, figure in figures.items():
            if name != "at":
                found.append(
                    (name + suffix, Figure(figure if figure == "." else figure.rstrip(",")))
                )
        return " "

    for pattern in _PATTERNS[place]:
        text = compiled(pattern).sub(strike, text)
    if place == "below" and "Absorbed FE" in text:
        text = _read_effects(text, found)
    return found, text


def _read_effects(text: str, found: Statistics) -> str:
    """Read reghdfe's table of absorbed degrees of freedom, whose columns have changed order."""
    names = ["effect_levels", "effect_redundant", "effect_coefs"]
    if re.search(r"Absorbed FE\s*\|\s*Num", text):
        names = ["effect_coefs", "effect_levels", "effect_redundant"]
    for number, row in enumerate(_EFFECT_ROW.findall(text), start=1):
        found += [(f"{name}_{number}", Figure(cell)) for name, cell in zip(names, row, strict=True)]
    return _EFFECT_ROW.sub("", text)


def unread(text: str) -> list[str]:
    """Return the lines that still hold a result."""
    return [" ".join(line.split()) for line in text.split("\n") if _LEFT_OVER.search(line)]
