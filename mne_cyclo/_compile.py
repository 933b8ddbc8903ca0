"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, and keep the result on disk where that is possible."""
    # Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to write to, as in a read-only container
        return numba.njit(**options)(function)
