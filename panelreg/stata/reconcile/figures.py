"""A number as it was printed, and the precision that its digits claim."""

import math
import re
from dataclasses import dataclass

FIGURE = r"(?:[-+]?(?:\d[\d,]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\.)"
# Rounding in either program must not tip a value that lies on the edge between two digits.
_ROUNDING_NOISE = 2e-12
_EDGE = 0.005  # of a unit of the last digit


@dataclass(frozen=True)
class Figure:
    """Digits as printed; "." is Stata's missing value."""

    text: str

    @property
    def value(self) -> float:
        return math.nan if self.text == "." else float(self.text.replace(",", ""))

    @property
    def decimals(self) -> int:
        """The place of the last digit: 2 for 1.25, and -3 for 1.2e+04."""
        mantissa, _, exponent = self.text.lower().partition("e")
        return len(mantissa.partition(".")[2]) - int(exponent or 0)

    def matches(self, value: float, slack: float = 0.0) -> bool:
        """Say whether `value` is within half a unit of the last digit, and a relative `slack`."""
        if self.text == "." or not math.isfinite(value):
            return self.text == "." and not math.isfinite(value)
        half_unit = 0.5 * 10.0 ** -max(min(self.decimals, 300), -300)
        return abs(value - self.value) <= half_unit + (_ROUNDING_NOISE + slack) * abs(value)

    def nearly_matches(self, value: float) -> bool:
        """Among six digits or more, Stata's own rounding error can tip the last one."""
        is_long = (
            self.decimals >= 6 or len(re.sub(r"e.*|\D", "", self.text.lower()).lstrip("0")) >= 6
        )
        return is_long and abs(value - self.value) <= (0.5 + _EDGE) * 10.0 ** -max(
            min(self.decimals, 300), -300
        )

    def beside(self, value: float) -> str:
        """Print `value` in the same style, with one digit more."""
        if not math.isfinite(value):
            return "."
        if self.text == "." or "e" in self.text.lower():
            return f"{value:.7g}"
        text = f"{value:.{self.decimals + (not float(value).is_integer())}f}"
        return re.sub(r"^(-?)0\.", r"\1.", text) if self.text.lstrip("-")[0] == "." else text
