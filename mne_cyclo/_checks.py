"""Checks of settings, with messages that say what is allowed."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any


def is_auto(value: object) -> bool:
    """Return whether a parameter, which may be an array, is ``"auto"``."""
    return isinstance(value, str) and value == "auto"


def check_option(name: str, value: Any, options: Sequence[Any]) -> None:
    """Refuse a value that is not one of ``options``."""
    if not isinstance(value, str | bool | None) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = math.inf,
    *,
    whole: bool = False,
    also: Sequence[str | None] = (),
) -> None:
    """Refuse a value that is neither a finite number from ``low`` to ``high`` nor in ``also``."""
    if isinstance(value, str | None) and value in also:
        return
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= value <= high):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        others = "".join(f", or {option!r}" for option in also)
        kind = "whole number" if whole else "number"
        raise ValueError(f"{name} must be a {kind} {limits}{others}; got {value!r}.")
