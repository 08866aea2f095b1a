"""What a check finds: other estimates of one coefficient, and whether the conclusion holds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from panelreg.support.distributions import critical_value, two_sided_p

NO_CONCERN, SENSITIVE, INCONCLUSIVE, NOT_RUN = "no concern", "sensitive", "inconclusive", "not run"


@dataclass(frozen=True)
class Alternative:
    """The coefficient under one remedy. It `counts` if the data call for that remedy."""

    label: str
    estimate: float
    se: float
    pvalue: float
    interval: tuple[float, float]
    counts: bool = True
    df: float = math.nan  # of its t test, if it has one
    bias: float = 0.0  # the most that its test allows for

    @classmethod
    def from_t(
        cls, label: str, estimate: float, se: float, df: float, alpha: float, bias: float = 0.0
    ) -> "Alternative":
        """Test with t(df), allowing for any bias of the estimate between 0 and `bias`."""
        low, high = sorted((estimate, estimate - bias))
        pvalue = float(two_sided_p(max(low, -high, 0 * estimate) / (se or math.nan), df))
        reach = float(critical_value(alpha, df)) * se
        return cls(label, estimate, se, pvalue, (low - reach, high + reach), df=df, bias=bias)

    def conclusion(self, alpha: float) -> int:
        """Return the sign of the estimate if it is significant, and else 0."""
        return int(math.copysign(1, self.estimate)) if self.pvalue <= alpha else 0


@dataclass(frozen=True)
class Check:
    state: str
    finding: str
    alternatives: tuple[Alternative, ...] = ()
    deciding: Alternative | None = None
    lacks_remedy: bool = False  # the data call for one, and none can be computed

    @property
    def counts_against(self) -> bool:
        return self.state == SENSITIVE or self.lacks_remedy


def judge(
    fitted: Alternative, alpha: float, evidence: str, alternatives: Sequence[Alternative]
) -> Check:
    """A check is sensitive if a remedy that counts changes the conclusion of the fit."""
    if not alternatives:
        return Check(NO_CONCERN, evidence)
    own = fitted.conclusion(alpha)
    if failed := [each for each in alternatives if each.counts and math.isnan(each.pvalue)]:
        finding = f"{evidence} The remedy gives no test here ({_lowered(failed[0].label)})."
        return Check(INCONCLUSIVE, finding, tuple(alternatives), lacks_remedy=True)
    changes = [each for each in alternatives if each.conclusion(alpha) != own]
    counted = [each for each in alternatives if each.counts]
    fatal = [each for each in changes if each.counts]
    if not own:  # finding an effect takes all the remedies that count
        changes = fatal = fatal if len(fatal) == len(counted) else []
    deciding = max(fatal or changes or counted or alternatives, key=lambda each: each.pvalue)
    if fatal:
        state, outcome = SENSITIVE, f"The result {_change(deciding, own, alpha)}."
    elif changes:
        state = INCONCLUSIVE
        outcome = f"The result {_change(deciding, own, alpha)}, but nothing calls for that remedy."
    else:
        state, outcome = NO_CONCERN, "The conclusion is the same."
    return Check(state, f"{evidence} {outcome}", tuple(alternatives), deciding)


def _change(other: Alternative, own: int, alpha: float) -> str:
    if (
        not other.conclusion(alpha)
        and other.bias
        and two_sided_p(other.estimate / other.se, other.df) <= alpha
    ):
        return (
            f"is {other.estimate:.3g} ({_lowered(other.label)}), which the bias that may remain "
            "could account for"
        )
    what = "changes sign" if own else "becomes significant"
    what = what if other.conclusion(alpha) else "loses its significance"
    return f"{what} ({_lowered(other.label)}: p = {other.pvalue:.3f})"


def _lowered(label: str) -> str:
    is_name = label.startswith(("White", "Driscoll", "Newey", "SAS", "R's", "Stata"))
    return label if is_name else label[0].lower() + label[1:]
