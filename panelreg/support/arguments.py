"""Checks of the arguments that many public functions take."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

from panelreg.errors import PanelregError, suggestion


def whole_number(value: Any, argument: str, least: int, most: float = math.inf) -> int:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        bounds = f"from {least} to {most:,}" if math.isfinite(most) else f"of at least {least}"
        raise PanelregError(f"{argument} must be a whole number {bounds}, not {value!r:.60}.")
    return int(value)


def one_of(value: Any, argument: str, choices: Sequence[str], any_case: bool = False) -> str:
    """With `any_case`, "Webb" stands for "webb", and 11 for "11"."""
    text = str(value).lower() if any_case else value
    if not isinstance(text, str) or text not in choices:
        raise PanelregError(f"Unknown {argument} {value!r:.60}. {suggestion(str(text), choices)}")
    return text
