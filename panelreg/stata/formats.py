"""Numbers and names as Stata's display formats show them."""

import datetime
import math
import re

from panelreg.errors import PanelregError

PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}


def general(value: float, width: int = 9) -> str:
    """Return Stata's %{width}.0g: all the digits that fit, with no leading or trailing zeros."""
    if not math.isfinite(value):
        return "."
    digits, size = width - 2, abs(value)
    if size and not 1e-5 <= size < 10**digits - 0.5:
        return f"{value:.{max(width - 7, 1)}e}"
    text = f"{value:.{digits - (len(str(int(size))) if size >= 1 else 0)}f}"
    text = text.rstrip("0").rstrip(".") if "." in text else text
    return text.replace("0.", ".", 1) if text.lstrip("-").startswith("0.") else text


def fixed(value: float, decimals: int) -> str:
    if abs(value) >= 1e9:  # a ratio to an error that is only rounding
        return general(value, 8)
    return f"{value:.{decimals}f}" if math.isfinite(value) else "."


def count(value: float) -> str:
    return f"{value:,.0f}" if math.isfinite(value) else "."


def formatted(value: float, spelling: str) -> str:
    """Return a number under a display format: %9.2f, %05.0f, %12.0gc, %9.2e, %td or %tm."""
    if not math.isfinite(value):
        return "."
    if date := re.fullmatch(r"%-?(?:t([dmqhwy])|d)(.*)", spelling):
        return _date(int(value), date[1] or "d", date[2])
    found = re.fullmatch(r"%-?(0?)(\d{1,3})\.(\d\d?)([fge])(c?)", spelling)
    if not found:
        raise PanelregError(f"The format {spelling} is not supported. Use one like %9.2f or %td.")
    width, places = int(found[2]), int(found[3])
    if found[4] == "g":
        return general(float(f"{value:.{places or 17}g}"), max(width, 3))
    return format(value, f"{f'0{width}' * bool(found[1])}{',' * bool(found[5])}.{places}{found[4]}")


_DATE_CODES = {"CCYY": "%Y", "YY": "%y", "NN": "%m", "DD": "%d", "Month": "%B", "Mon": "%b"}


def _date(value: int, unit: str, details: str) -> str:
    if (
        unit == "d"
        and abs(value) < 600_000
        and not re.sub("|".join(_DATE_CODES) + "|[-/_.]", "", details)
    ):
        codes = re.sub("|".join(_DATE_CODES), lambda code: _DATE_CODES[code[0]], details)
        day = datetime.date(1960, 1, 1) + datetime.timedelta(value)
        return day.strftime(codes.replace("_", " ")) if codes else day.strftime("%d%b%Y").lower()
    if details or unit == "d":
        raise PanelregError(f"The format %t{unit}{details} is not supported. Use %t{unit}.")
    if unit == "y":
        return str(value)
    years, part = divmod(value, PERIODS_A_YEAR[unit])
    return f"{1960 + years}{unit}{part + 1}"
