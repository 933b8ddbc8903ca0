"""The phase and the heart rate that the trusted cardiac cycles give."""

import numpy as np

from .._typing import Array
from ..rhythm.phase import fractional_phase

#: The heart rate is a mean over this many seconds, as in Chang et al. (2009).
_RATE_WINDOW = 6.0
#: A mean is taken only if this fraction of its window is known. Chosen by judgement.
_MIN_KNOWN_FRACTION = 0.5


def in_cycles(beats: Array, chosen: Array, times: Array) -> Array:
    """Return whether each time lies in one of the ``chosen`` cycles, a mask of the intervals."""
    cycle = np.searchsorted(beats[1:-1], times, "right")
    return chosen[cycle] & (times >= beats[0]) & (times <= beats[-1])


def retroicor(beats: Array, usable: Array, times: Array, order: int) -> dict[str, Array]:
    """Return cos(m phase) and sin(m phase) for m up to ``order``, as in Glover et al. (2000).

    Outside the ``usable`` cycles each term is 0, its mean over a cycle.
    """
    phase = 2 * np.pi * fractional_phase(beats, times)[0]
    known = in_cycles(beats, usable, times)
    return {
        f"cardiac_{function.__name__}{m}": np.where(known, function(m * phase), 0.0)
        for m in range(1, order + 1)
        for function in (np.cos, np.sin)
    }


def heart_rate(beats: Array, usable: Array, times: Array) -> tuple[Array, Array]:
    """Return the beats a minute in a window around each time, and whether that is filled in.

    The rate is the number of ``usable`` cycles in the window, with fractions, over the time that
    they take. Where they cover too little of it, the rate is interpolated from the nearest such
    cycles, or held beyond the first and the last.
    """
    intervals = np.diff(beats)

    def in_window(per_cycle: Array, centres: Array) -> Array:
        total = np.r_[0, np.cumsum(per_cycle * usable)]
        half = _RATE_WINDOW / 2
        return np.interp(centres + half, beats, total) - np.interp(centres - half, beats, total)

    ones = np.ones(len(intervals))
    middles = (beats[:-1] + intervals / 2)[usable]
    rate = np.interp(times, middles, in_window(ones, middles) / in_window(intervals, middles))
    seconds = in_window(intervals, times)
    is_known = seconds >= _MIN_KNOWN_FRACTION * _RATE_WINDOW
    np.divide(in_window(ones, times), seconds, out=rate, where=is_known)
    return 60 * rate, ~is_known
