"""Several fits from one call."""

from collections.abc import Iterable, Sequence
from typing import Any, overload

from panelreg.results.fit import Fit
from panelreg.support.text import Printed
from panelreg.variance.conventions import Convention


class Fits(Sequence[Fit], Printed):
    """Fits in order: by split value, then outcome, then effects, then regressors.

    >>> import panelreg as pr
    >>> fits = pr.feols("y ~ csw(x1, x2) | firm", pr.example_data())
    >>> [len(fit.coef()) for fit in fits]
    [1, 2]
    """

    def __init__(self, fits: Iterable[Fit]) -> None:
        self._fits = tuple(fits)

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> "Fits": ...
    def __getitem__(self, index: int | slice) -> "Fit | Fits":
        return Fits(self._fits[index]) if isinstance(index, slice) else self._fits[index]

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._fits))

    def _repr_html_(self) -> str:
        return "<hr>".join(fit._repr_html_() or "" for fit in self._fits)

    def aggregate(self, by: str) -> "Fits":
        """After `did`: aggregate each fit `by` "event", "cohort", "time", "cell" or "overall"."""
        return Fits(fit.aggregate(by) for fit in self._fits)

    def with_vcov(
        self, vcov: Any = None, convention: str | Convention | None = None, *, cluster: Any = None
    ) -> "Fits":
        """Return these fits with another `vcov`, `convention` or `cluster`, as a `Fit` does."""
        return Fits(fit.with_vcov(vcov, convention, cluster=cluster) for fit in self._fits)
