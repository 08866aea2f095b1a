"""Tests that span the columns of a table: `suest`, and Romano and Wolf's p-values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, warn
from panelreg.inference.effects.joint import joint_covariance, linear_estimates, shared_clusters
from panelreg.report.exhibits.frames import NumberTable, frame_grid
from panelreg.report.models import Entry, gather, listed
from panelreg.report.numerals import number, probability
from panelreg.report.terms import Labels, choose, line_up
from panelreg.results.fit import Fit, record_of
from panelreg.results.record import CONSTANT, FrozenMapping, Record
from panelreg.support.arguments import whole_number
from panelreg.support.arrays import Floats
from panelreg.support.maxima import DRAWS, absolute_t_draws
from panelreg.variance.cluster import FEW_CLUSTERS


def suest(fits: Any, *more: Any, cluster: Any = None) -> Fit:
    """Join fits into one, with their joint covariance, so that `test` and `lincom` compare them.

    As in Stata's suest, the variance is scaled by G/(G − 1) alone, and tests are normal.

    fits, more : fits on any rows of one table. A dict's keys name them; else they are m1, m2, ...
    cluster    : by default the fits' own clusters, or the rows if they have none

    >>> import panelreg as pr
    >>> early, late = pr.feols("y ~ x1 | firm", pr.example_data(), split="(year > 2000)")
    >>> both = pr.suest({"early": early, "late": late}, cluster="firm")
    >>> round(both.test("early::x1 = late::x1").pvalue, 3)
    0.082
    """
    entries = gather([fits, *more], "suest")
    records, titles = [record_of(each.fit, "suest") for each in entries], _titles(entries)
    cov, clusters, n_rows = _joint([each.fit for each in entries], cluster, "suest")
    own = [_estimated(each) for each in records]
    names = [f"{title}::{name}" for title, each in zip(titles, own, strict=True) for name in each]
    notes = [
        f"Tests may over-reject: few clusters ({n} by {name})."
        for name, n in clusters.items()
        if n < FEW_CLUSTERS
    ]
    if not clusters and any(each.effects for each in records):
        notes.append(
            "Without clusters these errors make no allowance for the absorbed effects, and are too "
            "small where levels have few rows. Pass cluster= with the unit."
        )
        warn(notes[-1])
    coef = [each.fit.coef()[chosen] for each, chosen in zip(entries, own, strict=True)]
    return Fit(
        Record(
            formula="; ".join(
                f"{title}: {each.formula}" for title, each in zip(titles, records, strict=True)
            ),
            method="Joint estimates",
            outcome=", ".join(dict.fromkeys(each.outcome for each in records)),
            names=tuple(names),
            coef=np.concatenate(coef),
            cov=cov,
            df=math.inf,
            rank=min(clusters.values(), default=n_rows) - 1,
            stats=FrozenMapping({"nobs": n_rows, "df_model": len(names), "df_t": math.inf}),
            vcov_label=f"clustered by {' and '.join(clusters)}"
            if clusters
            else "heteroskedasticity-robust",
            convention="suest",
            clusters=clusters,
            notes=tuple(notes),
            explanation=(
                "Factor = G/(G−1)" if clusters else "Factor = N/(N−1)",
                "Tests use the normal distribution.",
            ),
        )
    )


def _estimated(record: Record) -> list[str]:
    """Return the reported names, less a constant that stands beside absorbed effects."""
    return [name for name, own in record.own_names.items() if own != CONSTANT]


def _joint(fits: Sequence[Fit], cluster: Any, purpose: str) -> tuple[Floats, dict[str, int], int]:
    """Return `joint_covariance`, in the order in which the fits report their coefficients."""
    estimates = linear_estimates(fits, purpose)
    cov, clusters, n_rows = joint_covariance(estimates, shared_clusters(fits, cluster, purpose))
    order, first = [], 0
    for fit, estimate in zip(fits, estimates, strict=True):
        record = record_of(fit, purpose)
        order += [
            first + estimate.names.index(record.own_names[name]) for name in _estimated(record)
        ]
        first += estimate.coef.size
    return cov[np.ix_(order, order)], clusters, n_rows


def _titles(entries: Sequence[Entry]) -> list[str]:
    titles = [each.title or f"m{place}" for place, each in enumerate(entries, 1)]
    if len(set(titles)) < len(titles):
        raise PanelregError("Two of the fits have one name. Pass one dict, with a key for each.")
    return titles


def romano_wolf(fits: Any, terms: Any = None, *, reps: int = DRAWS, seed: int = 0) -> "Stepdown":
    """Adjust p-values for testing several coefficients, by Romano and Wolf's (2005) stepdown.

    Each t is the fit's own. Their joint distribution is the multivariate t, with the correlation
    that the fits' clusters give. Pass the result to `etable` as `pvalues`.

    fits  : one fit or several, on one table and with the same clusters
    terms : the coefficients tested in each, by names or patterns; by default all slopes
    reps  : the draws from that distribution; `seed` chooses them

    >>> import panelreg as pr
    >>> fits = pr.feols("c(y, x1, x2) ~ (year > 2000) | firm", pr.example_data(), cluster="firm")
    >>> pr.romano_wolf(fits).to_frame()["romano_wolf"].round(2).tolist()
    [0.47, 0.69, 0.58]
    """
    entries = gather(fits, "romano_wolf")
    records = [record_of(each.fit, "romano_wolf") for each in entries]
    chosen = choose(line_up(records), records, Labels(None, records), terms, None, None)
    tested = {
        (fit, records[fit].names[position])
        for term in chosen
        if listed(terms) or not term.is_constant
        for fit, position in term.positions.items()
    }
    every = [(fit, name) for fit, record in enumerate(records) for name in _estimated(record)]
    places = [place for place, each in enumerate(every) if each in tested]
    tables = [each.fit.tidy() for each in entries]
    table = pd.DataFrame([tables[every[place][0]].loc[every[place][1]] for place in places])
    if not places or table["pvalue"].isna().any():
        raise PanelregError(
            "romano_wolf needs coefficients that each have a test. Name them in terms."
        )
    cov = _joint([each.fit for each in entries], None, "romano_wolf")[0][np.ix_(places, places)]
    df = min(float(np.min(each.t_df)) for each in records)
    draws = absolute_t_draws(
        cov, df, whole_number(seed, "seed", 0), whole_number(reps, "reps", 99, 10**7)
    )
    table["romano_wolf"] = _stepdown(
        table["tstat"].abs().to_numpy(), table["pvalue"].to_numpy(), draws
    )
    titles = [
        each.title or f"({place}) {record.outcome}"
        for place, (each, record) in enumerate(zip(entries, records, strict=True), 1)
    ]
    table.index = pd.MultiIndex.from_tuples(
        [(titles[every[p][0]], every[p][1]) for p in places], names=["fit", "term"]
    )
    by_fit: list[dict[str, float]] = [{} for _ in entries]
    for place, adjusted in zip(places, table["romano_wolf"], strict=True):
        by_fit[every[place][0]][every[place][1]] = adjusted
    return Stepdown(table[["estimate", "se", "pvalue", "romano_wolf"]], by_fit)


def _stepdown(sizes: Floats, pvalues: Floats, draws: Floats) -> Floats:
    """Compare each |t|, from the largest down, with the largest draw among it and the smaller.

    No result is below the plain p-value or above Holm's, which the draws can only blur.
    """
    order = np.argsort(-sizes)
    largest = np.maximum.accumulate(draws[:, order[::-1]], axis=1)[:, ::-1]
    holm = np.minimum(pvalues[order] * np.arange(sizes.size, 0, -1), 1)
    found = np.clip((largest >= sizes[order]).mean(axis=0), pvalues[order], holm)
    return np.maximum.accumulate(found)[np.argsort(order)]


class Stepdown(NumberTable):
    """The result of `romano_wolf`. `by_fit` maps each fit's coefficients to their p-values."""

    name = "Romano–Wolf"

    def __init__(self, numbers: pd.DataFrame, by_fit: list[dict[str, float]]) -> None:
        self.by_fit = by_fit
        cells = numbers.iloc[:, :2].map(number).join(numbers.iloc[:, 2:].map(probability))
        titles = ["Estimate", "Std. error", "p", "Romano–Wolf p"]
        super().__init__(frame_grid(cells.set_axis(titles, axis=1)), numbers)
