"""How many parameters the effects count for, by each program's rule."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class EffectSize:
    name: str
    n_levels: int
    has_level: bool
    n_slopes: int


class Structure(Protocol):
    """What the counting rules need to know of the effects, which go by position."""

    @property
    def sizes(self) -> Sequence[EffectSize]: ...

    def n_components(self, first: int, second: int) -> int:
        """The number of connected sets that two effects' levels form."""

    def n_varying_slopes(self, effect: int) -> int:
        """The effect's slopes, less those whose variable is constant (or zero) in its level."""

    def rank(self) -> int | None:
        """The rank of all the effects' columns, or None if that is too costly to find."""


@dataclass(frozen=True)
class Count:
    """Parameters counted for the effects, with a line of reasoning for each effect."""

    total: int
    lines: tuple[str, ...] = ()
    is_bound: bool = False  # it may exceed the true number


def count_pairwise(structure: Structure, nested: Collection[int] = ()) -> Count:
    """reghdfe's A = Σ(L_j − M_j), M_j the redundant levels, found pair by pair in order."""
    total, lines = 0, []
    earlier: list[int] = []
    for position, size in enumerate(structure.sizes):
        if size.has_level and position in nested:
            lines.append(f"{size.name}: {size.n_levels:,} levels, nested in the clusters, count 0")
        elif size.has_level:
            components = (structure.n_components(other, position) for other in earlier)
            redundant = max(components, default=int(bool(nested)))
            total += size.n_levels - redundant
            lines.append(_line(size, redundant))
            earlier.append(position)
        if size.n_slopes:
            total += (slopes := structure.n_varying_slopes(position))
            lines.append(f"{size.name}: {slopes:,} slopes")
    has_slopes = len(structure.sizes) > 1 and any(size.n_slopes for size in structure.sizes)
    return Count(total, tuple(lines), is_bound=len(earlier) > 2 or has_slopes)


def count_references(structure: Structure, nested: Collection[int] = ()) -> Count:
    """fixest's rule: every level, less one for each effect after the first; a nested one is 1."""
    total, lines, later = 0, [], False
    for position, size in enumerate(structure.sizes):
        if size.has_level and position in nested:
            total += not later
            lines.append(
                f"{size.name}: {size.n_levels:,} levels, nested in the clusters, "
                f"count {int(not later)}"
            )
        elif size.has_level:
            total += size.n_levels - later
            lines.append(_line(size, later))
        later = later or size.has_level
        if size.n_slopes:
            total += size.n_slopes * size.n_levels
            lines.append(f"{size.name}: {size.n_slopes * size.n_levels:,} slopes")
    return Count(total, tuple(lines))


def count_exact(structure: Structure, nested: Collection[int] = ()) -> Count:
    """The rank of the dummies; with nested effects, the constant and what the others add."""
    if nested:
        pairwise = count_pairwise(structure, nested)
        return Count(pairwise.total + 1, (*pairwise.lines, "the constant: 1"), pairwise.is_bound)
    rank = structure.rank()
    if rank is None:
        return count_pairwise(structure)
    columns = sum(size.n_levels * (size.has_level + size.n_slopes) for size in structure.sizes)
    names = ", ".join(size.name for size in structure.sizes)
    return Count(rank, (f"{names}: {columns:,} levels, of which {rank:,} are identified",))


def count_slopes(structure: Structure, nested: Collection[int] = ()) -> Count:
    """No levels at all, only varying slopes."""
    total = sum(size.n_slopes * size.n_levels for size in structure.sizes)
    return Count(total, ("the effects' levels: not counted", *[f"slopes: {total:,}"] * bool(total)))


def count_constant(structure: Structure, nested: Collection[int] = ()) -> Count:
    """All levels together as one constant."""
    return count_references(structure, range(len(structure.sizes)))


def count_all_or_nothing(structure: Structure, nested: Collection[int] = ()) -> Count:
    """linearmodels' rule: nested effects leave no trace, not even the constant."""
    return count_slopes(structure) if nested else count_references(structure)


def _line(size: EffectSize, redundant: int) -> str:
    counted = size.n_levels - redundant
    return f"{size.name}: {size.n_levels:,} levels − {redundant:,} redundant = {counted:,}"


COUNTING_RULES = {
    "pairwise": count_pairwise,
    "references": count_references,
    "exact": count_exact,
    "slopes": count_slopes,
    "constant": count_constant,
    "all or nothing": count_all_or_nothing,
}
