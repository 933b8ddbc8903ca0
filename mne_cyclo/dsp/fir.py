"""Short FIR filters: the compiled loop that windows, decimation and the matched filter share."""

import numpy as np

from .._compile import compiled
from .._typing import Array

#: Taps are applied in blocks of this fixed number, which the compiler unrolls.
TAP_BLOCK = 8


@compiled
def add_filtered(source: Array, taps: Array, target: Array) -> None:
    """Add the sum over ``k`` of ``taps[k] * source[i + k]`` to each ``target[i]``.

    The number of taps is a multiple of ``TAP_BLOCK``.
    """
    for first in range(0, len(taps), TAP_BLOCK):
        block = taps[first : first + TAP_BLOCK]
        shifted = source[first:]
        for i in range(len(target)):
            total = target[i]
            for k in range(TAP_BLOCK):
                total += block[k] * shifted[i + k]
            target[i] = total


def filter_rows(x: Array, taps: Array) -> Array:
    """Correlate each row with the same taps, in single precision.

    They have an odd length, and lag 0 in the middle. For short ones an FFT takes longer.
    """
    half, n_times = len(taps) // 2, x.shape[-1]
    taps = np.r_[taps, np.zeros(-len(taps) % TAP_BLOCK)].astype(np.float32)
    padded = np.zeros((x.size // n_times, n_times + len(taps)), np.float32)
    padded[:, half : half + n_times] = x.reshape(-1, n_times)
    out = np.zeros((len(padded), n_times), np.float32)
    for source, target in zip(padded, out, strict=True):
        add_filtered(source, taps, target)
    return out.reshape(x.shape)


def correlate(x: Array, waveforms: Array) -> Array:
    """Return the sum of each row's correlation with its own waveform, as in ``filter_rows``."""
    rows = map(filter_rows, x, waveforms)
    return sum(rows, np.zeros(x.shape[1], np.float32))
