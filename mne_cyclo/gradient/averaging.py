"""Plain average artifact subtraction for the gradient artifact (Allen et al. 2000)."""

import numpy as np

from .._typing import Array
from ..dsp.windows import Windows
from .signals import Signals, Stage

#: Taps of the sinc that aligns the volumes between samples, in place of the paper's upsampling.
_N_TAPS = 32
#: Onsets are known to no more decimals of a sample than this.
_DECIMALS = 3


def averaging_stage(signals: Signals, onsets: Array, stops: Array, n_volumes: int) -> Stage:
    """Return what sets the artifact in each volume to the mean of the nearest good ones.

    ``onsets`` and ``stops`` are fractional samples of the recording.
    """
    # Without the fraction that all onsets share, synchronised volumes need no interpolation.
    shared = np.angle(np.sum(np.exp(2j * np.pi * onsets))) / (2 * np.pi)
    origin = signals.first_sample + shared
    onsets, stops = np.round([onsets - origin, stops - origin], _DECIMALS)
    length = int(np.ceil(np.median(stops - onsets))) + 1
    windows = Windows(onsets, -_N_TAPS, length + _N_TAPS, _N_TAPS)
    is_whole = stops - onsets > 0.9 * length
    usable = np.flatnonzero(is_whole & windows.at(signals.is_good)[:, _N_TAPS:-_N_TAPS].all(1))
    loss = 1 / min(n_volumes, len(onsets))
    if not len(usable):
        return lambda rows, artifact: loss
    size = min(n_volumes, len(usable))
    first = np.clip(
        np.searchsorted(usable, np.arange(len(onsets))) - size // 2, 0, len(usable) - size
    )
    weights = np.zeros((len(onsets), len(onsets)), np.float32)
    for volume, start in enumerate(first):
        weights[volume, usable[start : start + size]] = 1 / size

    # The means lie end to end in one row, from which each is read at its own volume's samples.
    starts = np.ceil(onsets).astype(int)
    places = np.arange(len(onsets)) * len(windows.lags) + _N_TAPS + starts - onsets
    at_samples = Windows(places, 0, length, _N_TAPS)
    counts = np.minimum(np.ceil(stops).astype(int) - starts, length)

    def average(rows: slice, artifact: Array) -> float:
        for x, target in zip(signals.data[rows], artifact, strict=True):
            means = at_samples.cut((weights @ windows.cut(x[None])[0]).reshape(1, -1))[0]
            for start, count, mean in zip(starts, counts, means, strict=True):
                target[max(0, start) : start + count] = mean[max(0, -start) : count]
        return loss

    return average
