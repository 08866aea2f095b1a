"""The arrays that the compiled search reads and writes, and how it is compiled.

N units, T periods, K regressors, G groups, E other absorbed effects with L levels in all.
Kernels allocate nothing: every array is made here. Numba renews a cached kernel only when that
kernel's own file changes, so after editing one, delete this folder's __pycache__.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numba
import numpy as np

from panelreg.kernels.jit import cached
from panelreg.support.arrays import Floats, Ints

Function = TypeVar("Function", bound=Callable[..., object])

LANES = 64  # units that the screen compares with a group in one vectorised loop


def entry_kernel(function: Function, **options: object) -> Function:
    """Compile a function that Python calls. It runs without the GIL or reference counts."""
    compiled = numba.njit(
        nogil=True,
        error_model="numpy",
        fastmath={"reassoc", "contract", "nsz", "nnan"},
        no_cfunc_wrapper=True,
        _nrt=False,
        **options,
    )(function)
    return cached(compiled)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call, which halves the compiler's work."""
    return entry_kernel(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Paste a function into its one caller; each level of calls compiles all below it again."""
    return numba.njit(inline="always")(function)


class Grid(NamedTuple):
    """A panel as unit-by-period arrays, zero where unobserved. All chains share one."""

    y: Floats  # (N * T,)
    x: Floats  # (K, N * T), orthonormal under the weights
    weight: Floats  # (N, T)
    within: bool  # whether each unit has an effect of its own that must be refitted
    level: Ints  # (E, N * T), each in 0 .. L - 1
    loading: Floats  # (E, N * T): 1 for a plain effect, the variable for a slope
    inverse_mass: Floats  # (L,) one over each level's sum of w * loading², or 0


class Sums(NamedTuple):
    """The normal equations of one assignment, and their factors."""

    counted: Ints  # (N,) the group under which each unit is entered in a and b, or -1
    a: Floats  # (G, T, T), used only with unit effects
    b: Floats  # (G, K, T)
    a_root: Floats  # (G, T, T)
    b_solved: Floats  # (G, K, T)
    w_root: Floats  # (K, K)
    pivot_scale: Floats  # (K,)
    slopes: Floats  # (K,)
    theta: Floats  # (G, T)
    column: Floats  # (N * T,) the column being fitted, and then its path
    residual: Floats  # (N * T,) its residuals times the weights
    effects: Floats  # (3, L): the other effects, their gradient and the search direction


class Partition(NamedTuple):
    """An assignment, with what single moves need while the slopes are held."""

    group: Ints  # (N,)
    size: Ints  # (G,)
    path: Floats  # (N, T): the outcome less everything but the group effects
    mass: Floats  # (G, T): the members' sum of w
    total: Floats  # (G, T): the members' sum of w * path


class Screen(NamedTuple):
    """Single-precision copies laid out for vector instructions, and what screening finds."""

    path: Floats  # (blocks, T, LANES)
    weight: Floats  # (blocks, T, LANES)
    lanes: Floats  # (8 * LANES,) running figures for one block
    own_cost: Floats  # (N,)
    rival_cost: Floats  # (N,)
    rival: Ints  # (N,) the cheapest group other than the unit's own
    close: Ints  # (N,) the units that might move


class Record(NamedTuple):
    """The best solution of a chain so far, and the chain's random state."""

    group: Ints  # (N,)
    rival: Ints  # (N,)
    cost: Floats  # (N,)
    loss: Floats  # (G,) at most 0: about how much fit is lost if each group is dissolved
    state: Ints  # (1,) uint64


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float64) -> Floats:
    """Return zeros that begin on a cache line, so that vector loads do not straddle two."""
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + 64, dtype=np.uint8)
    return memory[-memory.ctypes.data % 64 :][:n_bytes].view(dtype).reshape(shape)


def new_sums(grid: Grid, n_groups: int) -> Sums:
    """Return normal equations with no unit entered."""
    (n_units, n_periods), n_slopes = grid.weight.shape, len(grid.x)
    square = (n_groups, n_periods, n_periods if grid.within else 1)
    return Sums(
        counted=np.full(n_units, -1, dtype=np.int64),
        a=np.zeros(square),
        b=np.zeros((n_groups, n_slopes, n_periods)),
        a_root=np.zeros(square),
        b_solved=np.zeros((n_groups, n_slopes, n_periods)),
        w_root=np.zeros((n_slopes, n_slopes)),
        pivot_scale=np.ones(n_slopes),
        slopes=np.zeros(n_slopes),
        theta=np.zeros((n_groups, n_periods)),
        column=aligned_zeros(grid.y.shape),
        residual=aligned_zeros(grid.y.shape),
        effects=np.zeros((3, len(grid.inverse_mass))),
    )


def new_partition(grid: Grid, n_groups: int) -> Partition:
    """Return a partition with every unit in the first group, not yet fitted."""
    n_units, n_periods = grid.weight.shape
    return Partition(
        group=np.zeros(n_units, dtype=np.int64),
        size=np.zeros(n_groups, dtype=np.int64),
        path=aligned_zeros(grid.weight.shape),
        mass=np.zeros((n_groups, n_periods)),
        total=np.zeros((n_groups, n_periods)),
    )


def new_screen(grid: Grid) -> Screen:
    """Return a screen whose last block is filled up with units of no weight."""
    n_units, n_periods = grid.weight.shape
    padded = np.pad(grid.weight.astype(np.float32), ((0, -n_units % LANES), (0, 0)))
    weight = aligned_zeros((len(padded) // LANES, n_periods, LANES), np.float32)
    weight[:] = padded.reshape(-1, LANES, n_periods).transpose(0, 2, 1)
    return Screen(
        path=aligned_zeros(weight.shape, np.float32),
        weight=weight,
        lanes=aligned_zeros((8 * LANES,), np.float32),
        own_cost=np.zeros(n_units),
        rival_cost=np.zeros(n_units),
        rival=np.zeros(n_units, dtype=np.int64),
        close=np.zeros(n_units, dtype=np.int64),
    )


def new_record(grid: Grid, n_groups: int, seed: np.random.SeedSequence) -> Record:
    """Return the record of a chain that has not begun."""
    n_units = len(grid.weight)
    return Record(
        group=np.zeros(n_units, dtype=np.int64),
        rival=np.zeros(n_units, dtype=np.int64),
        cost=np.zeros(n_units),
        loss=np.zeros(n_groups),
        state=seed.generate_state(1, dtype=np.uint64),
    )
