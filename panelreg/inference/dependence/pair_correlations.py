"""Sums of the correlations between all pairs of units, each over the periods that they share."""

import numpy as np

from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.support.progress import progress

_BLOCK = 256  # units; the arrays of one pair of blocks stay in the cache
_PAIRS_AT_ONCE = 2**20
_TITLE = "Correlating units"


def correlation_sums(values: Floats, present: Mask) -> Floats:
    """Return (Σ √T_ij·ρ_ij, Σ ρ_ij, the number of pairs), over the pairs of units i < j.

    values  : (N, T), zero where a unit is not `present` (N, T)
    ρ_ij is the correlation over the T_ij periods that both units have. A pair is left out if either
    unit is constant over them, as it is when T_ij < 2.
    """
    centred = values - values.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    centred *= present
    centred /= np.sqrt(np.square(centred).sum() / present.sum()) or 1.0
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    order = np.argsort(pattern, kind="stable")  # so also by first period, the latest first
    n_units, n_periods = values.shape
    # A pattern costs a few passes over all cells; a pair of units, a few products of two rows.
    if (pattern.max() + 1) * n_periods * 8 < n_units * (20 + n_periods / 8):
        return sums_by_pattern(centred[order], present[order], pattern[order])
    return sums_by_block(centred[order], present[order])


def _scales(sums: Floats, squares: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return means, and 1/√Σ(v − mean)², or 0 where that is rounding error on values near 1."""
    means = sums / np.maximum(counts, 1)
    spread = squares - sums * means
    return means, 1 / np.sqrt(np.where(spread > 1e-13 * squares + 1e-22, spread, np.inf))


def sums_by_block(values: Floats, present: Mask) -> Floats:
    """Correlate a block of units with another by matrix products: about N²T work."""
    starts = range(0, len(values), _BLOCK)
    periods = np.logical_or.reduceat(present, starts)
    total = np.zeros(3)

    def block(position: int, shared: Mask) -> tuple[Floats, Floats]:
        rows = slice(starts[position], starts[position] + _BLOCK)
        return values[rows][:, shared], present[rows][:, shared].astype(float)

    with progress(len(starts) * (len(starts) + 1) // 2, _TITLE) as advance:
        for i in range(len(starts)):
            for j in range(i + 1):
                if (shared := periods[i] & periods[j]).sum() > 1:
                    total += _block_sums(*block(i, shared), *block(j, shared), is_same=i == j)
                advance(1)
    return total


def _block_sums(a: Floats, in_a: Floats, b: Floats, in_b: Floats, is_same: bool) -> Floats:
    counts, sums_b = in_a @ in_b.T, in_a @ b.T
    means_a, scale_a = _scales(a @ in_b.T, np.square(a) @ in_b.T, counts)
    scale = scale_a * _scales(sums_b, in_a @ np.square(b).T, counts)[1]
    if is_same:
        scale = np.triu(scale, 1)
    rho = (a @ b.T - means_a * sums_b) * scale
    return np.array([np.vdot(np.sqrt(counts), rho), rho.sum(), np.count_nonzero(scale)])


def sums_by_pattern(values: Floats, present: Mask, pattern: Ints) -> Floats:
    """Use that units with the same periods share them with any other: N·T work for each pattern.

    pattern : (N,) sorted codes of the rows of `present`

    With z_i standardised over the shared periods, Σ_{i in A} ρ_ij = (Σ_{i in A} z_i)'z_j.
    """
    bounds = np.append(np.flatnonzero(np.diff(pattern, prepend=-1)), pattern.size)
    patterns, squares = present[bounds[:-1]].astype(float), np.square(values)
    total = np.zeros(3)
    with progress(int(bounds[1:].sum()), _TITLE) as advance:
        for code, own in enumerate(patterns):
            start, stop = bounds[code : code + 2]
            shared = patterns[: code + 1] * own
            summed, n_varying = _standardised_totals(values[start:stop], shared)
            partner, counts = pattern[:stop], shared.sum(axis=1)[pattern[:stop]]
            # `summed` adds up to zero over the shared periods, so z_j needs no centring.
            scale = _scales(values[:stop] @ own, squares[:stop] @ own, counts)[1]
            rho = scale * np.einsum("it,it->i", values[:stop], summed[partner])
            n_pairs = (scale > 0) * n_varying[partner]
            # Within the pattern, each unit met itself, and each pair came twice.
            for each in (rho, n_pairs):
                each[start:] = (each[start:] - (scale[start:] > 0)) / 2
            total += [np.sqrt(counts) @ rho, rho.sum(), n_pairs.sum()]
            advance(int(stop))
    return total


def _standardised_totals(values: Floats, shared: Floats) -> tuple[Floats, Floats]:
    """For each row of `shared` (P, T), return Σ_i z_i (P, T) and how many units vary (P,)."""
    summed, n_varying = np.zeros_like(shared), np.zeros(len(shared))
    height = max(_PAIRS_AT_ONCE // len(shared), 1)
    for start in range(0, len(values), height):
        block = values[start : start + height]
        means, scale = _scales(block @ shared.T, np.square(block) @ shared.T, shared.sum(axis=1))
        summed += scale.T @ block - (scale * means).sum(axis=0)[:, None]
        n_varying += np.count_nonzero(scale, axis=0)
    return summed * shared, n_varying
