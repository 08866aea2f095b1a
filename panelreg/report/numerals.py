"""Numbers as a table prints them. Each is rounded once, from its full value; NaN is blank."""

import math
import re
from typing import Any

from panelreg.support.arguments import whole_number

_DECIMALS, _MOST_DECIMALS = 3, 20
_SIGNIFICANT = 3
_MOST_DIGITS = 7  # beyond these, large numbers give up their decimals
_SMALLEST, _LARGEST = 1e-7, 1e15  # outside these, powers of ten are easier to read


class _Strict(int):
    """A count of decimals that holds even for a value that then prints as zero."""


def read_digits(digits: Any) -> int | None:
    """Read None, 3, or the strict "3f" or ".3f"."""
    if isinstance(digits, str) and (found := re.fullmatch(r"\.?(\d\d?)f", digits)):
        return _Strict(whole_number(int(found[1]), "digits", 0, _MOST_DECIMALS))
    if digits is None:
        return None
    return whole_number(
        digits, "digits (the decimals, unless strict as in '3f')", 0, _MOST_DECIMALS
    )


def fixed(value: float, decimals: int) -> str:
    """Print exactly `decimals` decimals, and no minus before a zero."""
    if math.isnan(value):
        return ""
    return f"{value:z.{decimals}f}" if abs(value) < _LARGEST else f"{value:.{_SIGNIFICANT - 1}e}"


def number(value: float, digits: int | None = None) -> str:
    """Print `digits` decimals; by default three, or as many as show three significant digits.

    Only zero prints as zero: a value that `digits` would hide is printed in the default way.
    """
    if value == 0 or not math.isfinite(value):
        return fixed(value, _DECIMALS if digits is None else digits)
    if digits is not None and (float(text := fixed(value, digits)) or isinstance(digits, _Strict)):
        return text
    scientific = f"{value:.{_SIGNIFICANT - 1}e}"
    if abs(value) < _SMALLEST:
        return scientific
    power = int(scientific.partition("e")[2])
    usual = max(0, min(_DECIMALS, _MOST_DIGITS - 1 - power))
    return fixed(value, max(usual, _SIGNIFICANT - 1 - power))


def probability(value: float, digits: int | None = None) -> str:
    """Print a p-value to at least three decimals, or as "<0.001"."""
    decimals = max(digits, 1) if isinstance(digits, _Strict) else max(digits or 0, _DECIMALS)
    return f"<{10.0**-decimals:.{decimals}f}" if value < 10.0**-decimals else fixed(value, decimals)
