"""Whether two answers agree, and if not, whether the reason is known."""

import re

import numpy as np
import pandas as pd

import panelreg as pr
from benchmarks.compare.cases import convention

AGREE = "agree"
COLLINEAR = "fixest keeps a column that is exactly collinear"
RELATIVE = 1e-6


def verdict(case: dict, fit: pr.Fit | str, theirs: dict) -> tuple[str | None, str]:
    """Return AGREE or a known reason (None if there is none), and what differs."""
    if isinstance(fit, str) and "error" in theirs:
        return "both refuse", ""
    if isinstance(fit, str) and "does not occur in the sample" in fit:
        return "ref= names a level that the sample lacks, which panelreg refuses", ""
    if isinstance(fit, str):
        return None, f"panelreg refuses: {fit[:90]}"
    if "error" in theirs:
        return None, "fixest refuses: " + " ".join(theirs["error"].split())[-130:]
    difference = _difference(fit, theirs)
    if difference and "fits every row exactly" in str(fit):
        return "the model fits exactly, so that there is no standard error to compare", ""
    if difference and "full_rank" in theirs and verdict(case, fit, theirs["full_rank"])[0]:
        return COLLINEAR, ""
    if len(theirs["names"]) > len(fit.coef()) and abs(fit.stats["r2"] - theirs["r2"]) < 1e-9:
        return COLLINEAR, ""  # its extra column adds nothing to the fit
    if difference.startswith("se") and _reaches_the_longest_lag(fit):
        return "fixest leaves the lag T − 1 out of Newey–West and Driscoll–Kraay", ""
    if difference.startswith("se") and _agrees_unrepaired(case, fit, theirs):
        return "a singular variance agrees until its eigenvalues near zero are raised", ""
    return (None if difference else AGREE), difference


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
        "r2": fit.stats["r2"] - theirs["r2"],
    }
    largest = {what: np.abs(np.asarray(gap)).max() for what, gap in gaps.items()}
    return ", ".join(f"{what} {gap:.1e}" for what, gap in largest.items() if not gap < RELATIVE)


def _reaches_the_longest_lag(fit: pr.Fit) -> bool:
    periods = re.search(r"^T = (\d+) periods", fit.explain(), re.MULTILINE)
    return periods is not None and fit.stats["lags"] >= int(periods[1]) - 1


def _agrees_unrepaired(case: dict, fit: pr.Fit, theirs: dict) -> bool:
    cov = fit.with_vcov(convention=convention(case, repair=False)).cov()
    ours = pd.Series(np.diag(cov), map(_plain_name, cov.index))
    other = pd.Series(theirs["unrepaired"], map(_plain_name, theirs["names"]))
    return bool(((ours / other - 1).abs() < 2 * RELATIVE).all())  # variances, not errors


def _plain_name(name: str) -> str:
    """Remove what only the programs' spelling of a coefficient adds."""
    name = name.replace("d(x1, 1)", "d(x1)").replace("::", "=")
    return ":".join(sorted(re.sub(r"^fit_|\[T\.|I\(|[][()]", "", name).split(":")))
