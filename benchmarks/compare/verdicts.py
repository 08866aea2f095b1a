"""Whether two answers agree, and if not, whether the reason is known."""

import re

import numpy as np
import pandas as pd

import panelreg as pr
from benchmarks.compare.cases import convention

AGREE = "agree"
COLLINEAR = "fixest keeps a column that is exactly collinear"
RELATIVE = 1e-6
ITERATED = 1e-5  # fixest stops on the deviance, which is flat at the maximum


def verdict(case: dict, fit: pr.Fit | str, theirs: dict) -> tuple[str | None, str]:
    """Return AGREE or a known reason (None if there is none), and what differs."""
    if isinstance(fit, str) and "error" in theirs:
        return "both refuse", ""
    if isinstance(fit, str) and "does not occur in the sample" in fit:
        return "ref= names a level that the sample lacks, which panelreg refuses", ""
    if isinstance(fit, str) and "perfectly" in fit and _has_run_off(theirs):
        return "every row is separated, and fixest prints estimates", ""
    if isinstance(fit, str):
        return None, f"panelreg refuses: {fit[:90]}"
    if "error" in theirs:
        return None, "fixest refuses: " + " ".join(theirs["error"].split())[-130:]
    difference = _difference(fit, theirs)
    if difference and "fits every row exactly" in str(fit):
        return "the model fits exactly, so that there is no standard error to compare", ""
    if difference and "full_rank" in theirs and verdict(case, fit, theirs["full_rank"])[0]:
        return COLLINEAR, ""
    if difference and fit.stats.get("n_separated"):
        return "fixest keeps separated rows", ""
    if difference and not theirs["converged"]:
        return "fixest says that it did not converge", ""
    if difference and "not overdispersed" in str(fit):
        return "theta is infinite, and fixest stops it at a bound", ""
    measure = "deviance" if case["family"] else "r2"
    is_same_fit = abs(fit.stats[measure] - theirs[measure]) < (1e-5 if case["family"] else 1e-9)
    if len(theirs["names"]) > len(fit.coef()) and is_same_fit:
        return COLLINEAR, ""  # its extra column adds nothing to the fit
    if difference.startswith("names") and case["family"] == "negbin" and is_same_fit:
        return "fixest's fenegbin drops another of the collinear columns", ""
    if difference.startswith("se") and _reaches_the_longest_lag(fit):
        return "fixest leaves the lag T − 1 out of Newey–West and Driscoll–Kraay", ""
    if difference.startswith("se") and _agrees_unrepaired(case, fit, theirs):
        return "a singular variance agrees until its eigenvalues near zero are raised", ""
    return (None if difference else AGREE), difference


def _has_run_off(theirs: dict) -> bool:
    largest = np.abs(np.array(theirs["coef"] + theirs["se"], float)).max()
    return theirs["deviance"] < 1e-3 or not theirs["converged"] or not largest < 1e3


def _difference(fit: pr.Fit, theirs: dict) -> str:
    if fit.stats["nobs"] != theirs["nobs"]:
        return f"nobs {fit.stats['nobs']} and {theirs['nobs']}"
    ours = fit.tidy().rename(_plain_name)
    columns = {key: theirs[key] for key in ("coef", "se", "p")}
    other = pd.DataFrame(columns, map(_plain_name, theirs["names"]), dtype=float)
    if unshared := list(ours.index.symmetric_difference(other.index)):
        return f"names {unshared}"
    gaps = {
        "coef": (ours.estimate - other.coef) / (other.coef.abs() + other.se),
        "se": ours.se / other.se - 1,
        "p": ours.pvalue - other.p,
    }
    if theirs["r2"] is not None:
        gaps["r2"] = fit.stats["r2"] - theirs["r2"]
    largest = {what: np.abs(np.asarray(gap)).max() for what, gap in gaps.items()}
    allowed = ITERATED if theirs["r2"] is None else RELATIVE
    return ", ".join(f"{what} {gap:.1e}" for what, gap in largest.items() if not gap < allowed)


def _reaches_the_longest_lag(fit: pr.Fit) -> bool:
    periods = re.search(r"^T = (\d+) periods", fit.explain(), re.MULTILINE)
    return periods is not None and fit.stats["lags"] >= int(periods[1]) - 1


def _agrees_unrepaired(case: dict, fit: pr.Fit, theirs: dict) -> bool:
    cov = fit.with_vcov(convention=convention(case, repair=False)).cov()
    ours = pd.Series(np.diag(cov), map(_plain_name, cov.index))
    other = pd.Series(theirs["unrepaired"], map(_plain_name, theirs["names"]))
    return bool(
        ((ours / other - 1).abs() < 2 * (ITERATED if case["family"] else RELATIVE)).all()
    )  # variances, not errors


def _plain_name(name: str) -> str:
    """Remove what only the programs' spelling of a coefficient adds."""
    name = name.replace("d(x1, 1)", "d(x1)").replace("::", "=")
    return ":".join(sorted(re.sub(r"^fit_|\[T\.|I\(|[][()]", "", name).split(":")))
