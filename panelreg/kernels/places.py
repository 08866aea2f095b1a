"""Adding up the scores of nearby places, in NumPy. `compiled_places` has the same function.

places : (n, 4). On the sphere, a unit vector and a spare; on fixest's flat map, the latitude
         and longitude in degrees, and the cosine and sine of half the latitude.
ranges : (n, 4, 2): the runs of later places among which each one's neighbours lie.
reach  : the cutoff: on the sphere an angle in radians, on the map in degrees.
"""

import numpy as np

from panelreg.support.arrays import Floats, Ints

_PAIRS_AT_ONCE = 2**19


def neighbour_sums(
    places: Floats,
    ranges: Ints,
    scores: Floats,
    rows: slice,
    reach: float,
    is_flat: bool,
    is_tapered: bool,
) -> tuple[Floats, int]:
    """Return Σ_j w_ij·s_j over the later neighbours j of some rows, (rows, p), and their count."""
    from scipy import sparse

    sums, count = [], 0
    sizes = (ranges[rows, :, 1] - ranges[rows, :, 0]).sum(axis=1)
    cuts = np.flatnonzero(np.diff(sizes.cumsum() // _PAIRS_AT_ONCE)) + 1
    for own in np.split(np.arange(len(places))[rows], cuts):
        starts, ends = ranges[own].reshape(-1, 2).T
        lengths = ends - starts
        first = np.repeat(np.arange(starts.size) // ranges.shape[1], lengths)
        second = np.arange(lengths.sum()) + np.repeat(
            starts - (lengths.cumsum() - lengths), lengths
        )
        distances = _distances(places[own[first]], places[second], is_flat)
        near = distances <= reach
        weights = 1 - distances[near] / reach if is_tapered else np.ones(near.sum())
        sums.append(
            sparse.csr_array((weights, (first[near], second[near])), (own.size, len(places)))
            @ scores
        )
        count += int(near.sum())
    return np.vstack(sums), count


def _distances(a: Floats, b: Floats, is_flat: bool) -> Floats:
    if not is_flat:
        return 2 * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=1) / 2, 1))
    east = np.abs(a[:, 1] - b[:, 1])
    return np.hypot(
        a[:, 0] - b[:, 0], np.minimum(east, 360 - east) * (a[:, 2] * b[:, 2] - a[:, 3] * b[:, 3])
    )
