"""What `reconcile` found, and each finding's reason in numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from panelreg.errors import listing
from panelreg.results.assemble import Workings
from panelreg.stata.reconcile.figures import Figure

_MOST_SHOWN = 4  # coefficients


@dataclass(frozen=True)
class Candidate:
    """One way to compute the standard errors."""

    name: str  # the convention
    arguments: str  # what to pass to `feols` for it
    se: Mapping[str, float]
    matches: bool
    distance: float  # the largest relative gap to the printed errors
    reason: str
    _figures: Mapping[str, float] = field(repr=False)  # the errors or |t|, as were printed


@dataclass(frozen=True, repr=False)
class Reconciliation:
    """`matches` reproduce every printed digit. If there are none, `nearest` has the closest."""

    _printed: Mapping[str, Figure]
    _own: Mapping[str, float]
    _what: str  # "standard errors" or "t statistics"
    matches: tuple[Candidate, ...]
    nearest: tuple[Candidate, ...]
    _n_tried: int

    @property
    def ok(self) -> bool:
        return bool(self.matches)

    def __bool__(self) -> bool:
        return self.ok

    def _beside(self, errors: Mapping[str, float]) -> str:
        shown = (f"{name} {each.beside(errors[name])}" for name, each in self._printed.items())
        return listing(shown, _MOST_SHOWN)

    def __repr__(self) -> str:
        printed = listing(
            (f"{name} {each.text}" for name, each in self._printed.items()), _MOST_SHOWN
        )
        lines = [
            f"Printed {self._what}: {printed}",
            f"This fit gives: {self._beside(self._own)}",
        ]
        if self.matches:
            lines.append("Reproduced by:")
        else:
            lines.append(
                f"None of the {self._n_tried} conventions and scalings tried reproduces them. "
                "Check the sample, the weights and the clusters. The nearest:"
            )
        alike: dict[str, list[Candidate]] = {}
        for candidate in self.matches or self.nearest:
            alike.setdefault(candidate.reason + self._beside(candidate._figures), []).append(
                candidate
            )
        for first, *others in alike.values():
            gap = "" if first.matches else f", off by up to {first.distance:.2%}"
            lines += [
                f"  {first.name} {first.reason}.",
                f"    It gives {self._beside(first._figures)}{gap}. In feols: {first.arguments}",
            ]
            if others:
                lines.append(
                    f"    The same here: {'; '.join(dict.fromkeys(each.name for each in others))}"
                )
        return "\n".join(lines)


def reasons(other: Workings, own: Workings) -> str:
    """Say how a variance differs from the fit's own, as what its program does."""
    clauses = [*_sample(other, own), *_counting(other, own)]
    variance, convention = other.variance, other.convention
    if variance.label != own.variance.label:
        clauses.insert(0, f"with errors that are {variance.label}")
    if len(variance.clusters) > 1 and convention.G_adj and convention.G_df != own.convention.G_df:
        counts = " and ".join(f"{count:,}" for count in variance.clusters.values())
        is_own = convention.G_df == "conventional"
        rule = "scales each term by its own G" if is_own else "scales all terms by the smallest G"
        clauses.append(f"{rule} (the clusters number {counts})")
    if (
        bool(variance.notes) != bool(own.variance.notes)
        and convention.repair != own.convention.repair
    ):
        clauses.append(
            f"{'leaves' if convention.repair == 'never' else 'repairs'} the negative eigenvalues"
        )
    factor, own_factor = (each.variance.scaling.get("factor") for each in (other, own))
    lines = [
        line for line in variance.explanation if line.startswith(("Factor", "Residual variance"))
    ]
    if factor == 1:
        clauses.append("applies no small-sample factor")
    elif lines:
        clauses.append("has " + "; ".join(line[0].lower() + line[1:] for line in lines))
    if factor and own_factor and f"{factor:.8g}" != f"{own_factor:.8g}":
        clauses[-1:] = [
            f"{clause}, against {own_factor:.8g} in this fit" for clause in clauses[-1:]
        ]
    return ", and ".join(clauses) or "computes the variance by its own rules"


def _sample(other: Workings, own: Workings) -> list[str]:
    count, own_count = (each.estimate.design.sample.nobs for each in (other, own))
    if count == own_count:
        return []
    action = "keeps" if count > own_count else "drops"
    return [
        f"{action} the {abs(count - own_count):,} singleton rows (N = {count:,}, not {own_count:,})"
    ]


def _counting(other: Workings, own: Workings) -> list[str]:
    total, own_total = (each.variance.scaling.get("K") for each in (other, own))
    if not total or not own_total or total == own_total or not other.convention.k_adj:
        return []
    absorbed = int(total) - len(other.estimate.names)
    counted = {0: "none of the absorbed levels", 1: "the absorbed levels as one constant"}
    levels = counted.get(absorbed, f"the {absorbed:,} absorbed levels")
    return [f"counts {levels} in k (K = {total:,}, not {own_total:,})"]
