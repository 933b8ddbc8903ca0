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


def correlate(x: Array, waveforms: Array) -> Array:
    """Return the sum of each row's correlation with its waveform, in single precision.

    The waveforms have an odd length, and lag 0 in the middle. For short ones an FFT takes longer.
    """
    half = waveforms.shape[1] // 2
    n_zeros = -waveforms.shape[1] % TAP_BLOCK
    taps = np.pad(waveforms.astype(np.float32, order="C"), ((0, 0), (0, n_zeros)))
    padded = np.zeros(x.shape[1] + 2 * half + n_zeros, np.float32)
    out = np.zeros(x.shape[1], np.float32)
    for row, own_taps in zip(x, taps, strict=True):
        padded[half : half + len(row)] = row
        add_filtered(padded, own_taps, out)
    return out
