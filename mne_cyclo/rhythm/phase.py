"""Cardiac phase: a time axis on which every cycle has the same length."""

import numpy as np

from .._typing import Array


def cycle_position(beats: Array, times: Array, longest: float = np.inf) -> tuple[Array, Array]:
    """Give the share of its cycle that has passed at each time, and that cycle's length.

    Both are NaN before the first beat, after the last, and in cycles beyond ``longest``.
    """
    if len(beats) < 2:
        return np.full(np.shape(times), np.nan), np.full(np.shape(times), np.nan)
    cycle = np.clip(np.searchsorted(beats, times, "right") - 1, 0, len(beats) - 2)
    lengths = np.diff(beats)[cycle]
    known = (times >= beats[0]) & (times <= beats[-1]) & (lengths <= longest)
    lengths = np.where(known, lengths, np.nan)
    return (times - beats[cycle]) / lengths % 1, lengths
