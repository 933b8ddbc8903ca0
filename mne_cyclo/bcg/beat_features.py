"""A short description of each beat's artifact, by which beats are compared with each other."""

import numpy as np
from scipy import fft
from scipy.signal.windows import tukey

from .._threads import for_chunks
from .._typing import Array
from ..containers.timeline import SampleMask
from ..dsp.windows import Windows

#: A beat is described over this many seconds to each side of its peak, with this share tapered, and
#: in this band in Hz. Chosen by judgement, to hold most of the artifact and little of the next.
_HALF_DURATION = 0.32
_TAPER = 0.25
_BAND = (2.0, 15.0)
#: Channels that are cut at once: few enough to stay in the processor's cache.
_CHUNK_CHANNELS = 4


def beat_features(x: Array, peaks: Array, sfreq: float) -> Array:
    """Return each beat's cosine coefficients, shape (n_beats, n_channels, n_coefficients)."""
    half = round(_HALF_DURATION * sfreq)
    n_lags = 2 * half + 1
    freqs = np.arange(n_lags) * sfreq / (2 * n_lags)
    in_band = (freqs >= _BAND[0]) & (freqs <= _BAND[1])
    cosines = fft.idct(np.eye(in_band.nonzero()[0][-1] + 1, n_lags), norm="ortho").T
    basis = cosines[:, np.flatnonzero(in_band)] * tukey(n_lags, _TAPER)[:, None]
    basis -= basis.mean(0)  # an offset must not count
    windows = Windows(peaks, -half, half + 1)
    features = np.empty((len(peaks), len(x), basis.shape[1]), np.float32)

    def describe(rows: slice) -> None:
        features[:, rows] = (windows.cut(x[rows]) @ basis.astype(np.float32)).swapaxes(0, 1)

    for_chunks(describe, len(x), _CHUNK_CHANNELS)
    return features


def whole_beats(mask: SampleMask, peaks: Array) -> Array:
    """Return the peaks of the beats that lie in good data as far as they are described."""
    half = round(_HALF_DURATION * mask.sfreq)
    return peaks[Windows(peaks, -half, half + 1).at(mask.good).all(1)]
