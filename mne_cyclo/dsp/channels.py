"""Telling which channels of a recording add nothing."""

import numpy as np

from .._typing import Array

_COPY = 1e-5  # share of a channel's power that another must leave unexplained


def distinct_channels(x: Array, names: list[str]) -> tuple[list[int], list[str]]:
    """Give the rows that are neither constant nor an earlier one rescaled, and why others go.

    If all are constant, the first stays.
    """
    sizes, mean = np.ptp(x, axis=1, keepdims=True), x.mean(1, keepdims=True)
    products, is_silent = np.zeros((len(x), len(x))), sizes[:, 0] == 0
    for start in range(0, x.shape[1], 2**16):
        block = (x[:, start : start + 2**16] - mean) / np.where(sizes, sizes, 1)
        products += block @ block.T
    powers, kept, reasons = np.diag(products), list[int](), []
    is_silent[0] &= not is_silent.all()
    for row in range(len(x)):
        twins = [k for k in kept if products[k, row] ** 2 > (1 - _COPY) * powers[k] * powers[row]]
        if is_silent[row]:
            reasons.append(f"channel {names[row]} is silent")
        elif twins:
            reasons.append(f"channel {names[row]} is the same as {names[twins[0]]}")
        else:
            kept.append(row)
    return kept, reasons


def remark(kept: list[int], reasons: list[str]) -> str:
    """Say what ``distinct_channels`` has left out."""
    outcome = "The audio is treated as mono" if len(kept) == 1 else f"{len(kept)} channels are used"
    return f"{outcome}: {', '.join(reasons)}."
