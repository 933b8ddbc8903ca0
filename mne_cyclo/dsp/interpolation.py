"""Band-limited interpolation between samples, with a Kaiser-windowed sinc."""

import numpy as np
from scipy.special import i0

from .._typing import Array


def sinc_taps(fractions: Array, n_taps: int, beta: float) -> Array:
    """Return the FIR filters that read a signal at fractions of a sample.

    Parameters
    ----------
    fractions : ndarray, shape (n_positions,)
        How far each position lies after a sample ``n``, from 0 to 1.
    n_taps : int
        The length of each filter, an even number.
    beta : float
        The shape of the Kaiser window. A larger one trades bandwidth for less ripple.

    Returns
    -------
    ndarray, shape (n_positions, n_taps)
        The weights of the samples from ``n - n_taps // 2 + 1`` to ``n + n_taps // 2``. Each row
        sums to 1.
    """
    offsets = np.arange(n_taps) - (n_taps // 2 - 1) - fractions[:, None]
    taps = np.sinc(offsets) * i0(beta * np.sqrt(1 - (2 * offsets / n_taps) ** 2))
    return taps / taps.sum(1, keepdims=True)
