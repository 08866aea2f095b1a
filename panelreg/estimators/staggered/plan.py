"""The methods, and the choices that each of them takes."""

from dataclasses import dataclass
from typing import NamedTuple


class Method(NamedTuple):
    title: str
    controls: tuple[str, ...]  # the default first
    is_regression: bool  # with reghdfe's small-sample factor, and t tests


METHODS = {
    "callaway_santanna": Method("Callaway–Sant'Anna", ("not_yet", "never"), False),
    "imputation": Method("Imputation", ("not_yet",), False),
    "sun_abraham": Method("Sun–Abraham", ("never",), True),
    "two_stage": Method("Two-stage", ("not_yet",), False),
    "wooldridge": Method("Wooldridge", ("not_yet", "never"), True),
    "stacked": Method("Stacked", ("not_yet", "never"), True),
    "twfe": Method("Two-way effects", ("not_yet",), True),
}


@dataclass(frozen=True)
class Plan:
    method: str
    control: str
    is_varying: bool = False  # early cells compare with the period before, and not with one base
    anticipation: float = 0
    window: tuple[int, int] = (-3, 3)

    @property
    def imputes(self) -> bool:
        return self.method in ("imputation", "two_stage")

    @property
    def has_one_base(self) -> bool:
        """Say whether early and late events are all measured against the same period."""
        is_pooled = self.method == "wooldridge" and self.control == "not_yet"
        return not (self.is_varying or self.imputes or is_pooled)
