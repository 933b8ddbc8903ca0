"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {
    "nogil": True,
    # Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, and keep the result on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder to write to, as in a read-only container
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into those that call it, where a call would cost as much as its work."""
    return numba.njit(inline="always", **_OPTIONS)(function)
