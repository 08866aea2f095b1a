"""What a comparison of standard errors shows, in words."""

from panelreg.errors import listing
from panelreg.formula.model import INTERCEPT
from panelreg.inference.dependence.se_comparison import RESIDUAL, Comparison, Dimension

_NOTABLE_CORRELATION = 0.1


def advice(numbers: Comparison) -> str:
    """Say what the levels show, whether the conclusion changes, and what was not checked."""
    further = numbers.further.values()
    if numbers.panel and not any(each.is_called_for for each in further):
        sentences = [_on_the_panel(numbers)]
        if own := [each.name for each in numbers.panel if each.is_own and not each.flagged]:
            sentences.append(f"Nothing speaks against the fit's clusters by {listing(own)}.")
    else:
        sentences = _on_all_levels(numbers)
    errors = " and ".join(each.name for each in numbers.advised)
    errors = f"Clustered by {errors}" if errors else "With White's errors"
    if numbers.changes:
        sentences.append(f"{errors}, significance at 5% changes for {listing(numbers.changes, 4)}.")
    else:
        sentences.append(f"{errors}, no slope's significance at 5% changes.")
    checked = listing(each.name for each in (*numbers.panel, *further))
    return " ".join([*sentences, f"Checked: {checked}; levels= adds others."])


def _on_all_levels(numbers: Comparison) -> list[str]:
    sentences = []
    for each in numbers.advised:
        if each.sets:
            sentences.append(f"{listing(each.sets, 4)} is set by {each.name}.")
        if each.flagged:
            sentences.append(f"The data show {_finding(numbers, each, 'shared')}.")
        if each.is_own and not (each.sets or each.flagged):
            sentences.append(f"Nothing speaks against the fit's clusters by {each.name}.")
    if not numbers.advised:
        return ["The data show no effect at these levels."]
    return [*sentences, f"So cluster by {' and '.join(each.name for each in numbers.advised)}."]


def _on_the_panel(numbers: Comparison) -> str:
    unit, time = numbers.panel
    of_unit, of_time = _finding(numbers, unit, "unit"), _finding(numbers, time, "time")
    if unit.flagged and time.flagged:
        remedy = f"cluster by both {unit.name} and {time.name}"
        if not time.has_effects:
            remedy = (
                f"add {time.name} effects and cluster by {unit.name}; if a time effect still "
                "shows then, cluster by both"
            )
        return f"The data show both {of_unit} and {of_time}: {remedy}.{_persistence(numbers)}"
    if unit.flagged:
        return (
            f"The data show {of_unit}: cluster by {unit.name}. OLS, White, Newey–West and "
            f"Fama–MacBeth errors tend to be too small then.{_persistence(numbers)}"
        )
    if time.flagged:
        first = "" if time.has_effects else f"add {time.name} effects and compare again, or "
        return (
            f"The data show {of_time}: {first}use Fama–MacBeth; cluster by {time.name} if the "
            "periods are many."
        )
    return (
        "The data show neither a unit effect nor a time effect. For those two, White's errors will "
        "do; still cluster wherever a treatment is assigned by cluster."
    )


def _finding(numbers: Comparison, dimension: Dimension, kind: str) -> str:
    n_slopes = numbers.se.index.drop([INTERCEPT, "_cons"], errors="ignore").size
    some = f", for {listing(dimension.flagged, 4)}" * (len(dimension.flagged) < n_slopes)
    return f"a {kind} effect ({dimension.name}{some})"


def _persistence(numbers: Comparison) -> str:
    """Say whether effects of the unit would do: only if its correlation lasts."""
    name, by_lag = numbers.panel[0].name, numbers.within_unit[RESIDUAL].dropna()
    if numbers.panel[0].has_effects:
        return (
            f" The {name} effects have not removed it. (Demeaning alone gives a correlation of "
            f"{numbers.panel[0].demeaning:.3f}, so read the lags against that, not zero.)"
        )
    if by_lag.size < 4 or by_lag.iloc[0] < _NOTABLE_CORRELATION:
        return ""
    if by_lag.iloc[by_lag.size // 2 :].mean() > 0.75 * by_lag.iloc[0]:
        return f" The residuals' correlation lasts over the lags, so {name} effects may remove it."
    return f" The residuals' correlation fades with the lag, so cluster even with {name} effects."
