"""Pairing the slopes of two fits of one model."""

from panelreg.errors import PanelregError, listing
from panelreg.results.record import Record


def shared_slopes(a: Record, b: Record, function: str) -> dict[str, str]:
    """Map each slope of `a` that `b` has too to its name there; x:z is the same as z:x."""
    if a.outcome != b.outcome:
        raise PanelregError(
            f"{function}() compares two estimates of one model, but the outcomes are "
            f"{a.outcome!r} and {b.outcome!r}."
        )

    def by_factors(record: Record) -> dict[tuple[str, ...], str]:
        return {tuple(sorted(record.parts.get(name, [name]))): name for name in record.slope_names}

    theirs = by_factors(b)
    shared = {name: theirs[key] for key, name in by_factors(a).items() if key in theirs}
    if not shared:
        raise PanelregError(
            f"The fits have no slope in common ({listing(a.names) or 'none'} against "
            f"{listing(b.names) or 'none'}). Write the regressors alike in both."
        )
    return shared
