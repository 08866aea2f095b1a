"""A multi-way variance subtracts terms, so it can have negative eigenvalues."""

import numpy as np

from panelreg.errors import warn
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention

_ROUNDING = 1e-13


def repair(
    cov: Floats, size: Floats, spreads: Floats, convention: Convention, is_spatial: bool = False
) -> tuple[Floats, int | None, tuple[str, ...]]:
    """Return U·max(Λ, floor)·U' for cov = UΛU', a bound on its rank, and what to tell the user.

    cov     : (p, p); a last row beyond the k of `spreads` is the constant beside absorbed effects
    size    : (p,) the diagonal of the terms before they cancelled, which sets the rounding error
    spreads : (k,) the regressors' standard deviations; 0 marks the intercept

    The result depends on the columns' units. reghdfe first divides each by its standard
    deviation, and repairs the slopes apart from the constant, or in earlier releases with it;
    fixest takes the matrix as reported.
    """
    if not _is_indefinite(cov, size):
        return cov, None, ()
    k = spreads.size
    standardised = convention.repair in ("standardised", "with constant")
    scale = np.ones(len(cov))
    if standardised:
        scale[:k] = np.where(spreads > 0, spreads, 1)
    kept_apart = np.flatnonzero(spreads > 0) if standardised else np.arange(k)
    reported = np.arange(k)

    def block(positions: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.ix_(positions, positions)

    matters = _is_indefinite(cov[block(reported)], size[reported])
    if convention.repair == "never":
        return (
            cov,
            None,
            _tell(
                matters,
                is_spatial,
                "This convention's program leaves it so; ssc(..., repair=True) repairs it.",
            ),
        )
    repaired, rank = _clipped(cov, scale, convention.eigenvalue_floor)
    if kept_apart.size < len(cov) and convention.repair != "with constant":
        own = cov[block(kept_apart)]
        rank = None
        if _is_indefinite(own, size[kept_apart]):
            own, rank = _clipped(own, scale[kept_apart], convention.eigenvalue_floor)
        repaired[block(kept_apart)] = own
    return (
        repaired,
        rank,
        _tell(
            matters,
            is_spatial,
            "Its negative eigenvalues were set to zero (Cameron, Gelbach and Miller).",
        ),
    )


def _is_indefinite(cov: Floats, size: Floats) -> bool:
    root = np.sqrt(np.where(size > 0, size, 1))
    return bool(
        cov.size and np.linalg.eigvalsh(cov / np.outer(root, root))[0] < -_ROUNDING * len(cov)
    )


def _clipped(cov: Floats, scale: Floats, floor: float) -> tuple[Floats, int | None]:
    units = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(cov * units)
    rank = int(np.count_nonzero(values > 0))
    return (vectors * np.maximum(values, floor)) @ vectors.T / units, rank


def _tell(matters: bool, is_spatial: bool, treatment: str) -> tuple[str, ...]:
    if not matters:
        return ()
    kind = "spatial" if is_spatial else "multi-way clustered"
    note = f"The {kind} variance is not positive semi-definite. {treatment}"
    cause = "the cutoff is large" if is_spatial else "one dimension has too few clusters"
    warn(f"{note} This often means that {cause}.")
    return (note,)
