"""Checks of the arguments that many public functions take."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from panelreg.errors import PanelregError, suggestion

Function = TypeVar("Function", bound=Callable[..., Any])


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


class _UnknownArgument(PanelregError, TypeError):
    pass


def with_advice(advice: Mapping[str, str]) -> Callable[[Function], Function]:
    """Answer a keyword that a function lacks with our form of it, or with the nearest name.

    The advice under "*" answers too many positional arguments.
    """

    def decorate(function: Function) -> Function:
        code = function.__code__
        known = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        most = math.inf if code.co_flags & inspect.CO_VARARGS else code.co_argcount

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - known:
                hint = advice.get(name) or suggestion(
                    name, [each for each in known if each != "self"]
                )
                raise _UnknownArgument(f"{function.__name__}() has no argument {name!r}. {hint}")
            if len(arguments) > most and "*" in advice:
                raise _UnknownArgument(
                    f"{function.__name__}() got too many arguments. {advice['*']}"
                )
            return function(*arguments, **keywords)

        return cast(Function, checked)

    return decorate


def finite_number(value: Any, argument: str) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(float(value)):
        raise PanelregError(f"{argument} must be a finite number, not {value!r:.60}.")
    return float(value)
