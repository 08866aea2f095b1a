"""Sun, Huang and Ger's question: does it hold under the other programs' scalings?"""

from contextlib import suppress
from dataclasses import replace

from panelreg.errors import PanelregError, listing
from panelreg.inference.audit.findings import NO_CONCERN, Alternative, Check, judge
from panelreg.inference.audit.subject import Subject
from panelreg.results.fit import record_of, workings_of
from panelreg.results.record import standard_errors
from panelreg.variance.conventions import CONVENTIONS

_PROGRAMS = (
    "reghdfe",
    "xtreg",
    "areg",
    "cluster2",
    "fixest",
    "sandwich",
    "plm",
    "surveyreg",
    "genmod",
)


def check_software(subject: Subject) -> Check:
    workings = workings_of(subject.fit, "audit()")
    estimate, alpha = workings.estimate, subject.alpha
    if workings.vcov.name in ("bootstrap", "fixed_t", "cr2", "cr3"):
        return Check(
            NO_CONCERN,
            f"No program's scaling applies to {workings.vcov.name}.",
            deciding=subject.fitted,
        )
    position = estimate.names.index(record_of(subject.fit, "audit()").own_names[subject.name])
    alike: dict[str, list[Alternative]] = {}
    nested: tuple[int, ...] = ()
    for name in _PROGRAMS:
        convention = replace(
            CONVENTIONS[name], robust_clusters_unit=workings.convention.robust_clusters_unit
        )
        with suppress(PanelregError):
            variance = estimate.variance(workings.vcov, convention)
            se = float(standard_errors(variance.cov.diagonal())[position])
            found = Alternative.from_t(name, subject.fitted.estimate, se, variance.df, alpha)
            nested = nested or variance.nested
            # Counting effects that lie within the clusters only overstates the error.
            overstates = bool(nested) and not variance.nested and se > subject.fitted.se
            found = replace(found, counts=not overstates)
            alike.setdefault(
                f"{se:.3g} {found.pvalue:.3f} {found.conclusion(alpha)} {found.counts}", []
            ).append(found)
    if not alike:
        raise PanelregError("No other program's scaling applies to this fit.")
    alternatives = [
        replace(each[0], label=f"As {listing((one.label for one in each), 3)}")
        for each in alike.values()
    ]
    low, high = (pick(each.se for each in alternatives) for pick in (min, max))
    evidence = f"On the same rows, the programs' standard errors run from {low:.3g} to {high:.3g}."
    return judge(subject.fitted, alpha, evidence, alternatives)
