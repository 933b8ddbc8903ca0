"""A first guess at a waveform that keeps coming back, from many starts at once."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array

_RATE = 55.0  # Hz
_WINDOW, _SLOT = 0.4, 1.1  # seconds
_N_STARTS, _N_ROUNDS, _N_BEST = 48, 8, 3


def recurrences(z: Array, good: Array, sfreq: float) -> list[Array]:
    """Give a few sets of samples at which white components ``z`` look alike, the best first.

    Each start is one window of the signal. It picks its best match in every slot of time, and
    becomes their mean. One match a slot favours a heart over rare large events such as blinks.
    """
    step = max(1, round(sfreq / _RATE))
    length, slot = (round(seconds * sfreq / step) for seconds in (_WINDOW, _SLOT))
    places = np.flatnonzero(good[::step])
    slot = min(slot, len(places))
    places = places[: len(places) // slot * slot]
    windows = sliding_window_view(z[:, ::step].T, length, axis=0)[places - length // 2]
    windows = windows.reshape(len(places), -1)
    sizes = np.einsum("pk,pk->p", windows, windows)
    windows /= np.sqrt(np.maximum(sizes / np.median(sizes), 1))[:, None]
    sizes = np.minimum(sizes, np.median(sizes))

    n_slots, starts = len(places) // slot, np.arange(_N_STARTS)[:, None]
    # Multiples of the golden ratio cannot fall into step with any heart rate.
    picks = (starts * 0.618034 % 1 * len(places)).astype(int)
    for _ in range(_N_ROUNDS):
        sums = np.array([windows[row].sum(0) for row in picks])
        matches = sums @ windows.T
        # A window must not vote for itself, or every start would stay where it is.
        matches[starts, picks] -= sizes[picks]
        picks = matches.reshape(_N_STARTS, n_slots, slot).argmax(2) + slot * np.arange(n_slots)
    scores = np.median(matches[starts, picks], axis=1) / np.linalg.norm(sums, axis=1)
    return [step * places[picks[i]].astype(float) for i in np.argsort(-scores)[:_N_BEST]]
