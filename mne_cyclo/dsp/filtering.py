"""Zero-phase band-pass filtering by FFT, and block means."""

import math

import numpy as np
from scipy import fft

from .._typing import Array

#: Half the width of the lower and of the upper transition band, as a fraction of the edge
#: frequency. Chosen by judgement: wide transitions keep the impulse response short.
_LOWER_TRANSITION = 0.5
_UPPER_TRANSITION = 0.2
#: Channels are filtered in groups of about this many samples, but at least this many channels, so
#: that they stay in the cache. Both affect only speed and memory.
_CHUNK_SAMPLES = 2**19
_MIN_CHUNK_ROWS = 8


def fast_fft_length(n_samples: int, multiple: int = 1) -> int:
    """Return a fast FFT length that is at least ``n_samples``, and divisible by ``multiple``."""
    return multiple * fft.next_fast_len(math.ceil(n_samples / multiple), real=True)


def raised_cosine(values: Array, low: float, high: float) -> Array:
    """Return a raised cosine of ``values``, which rises from 0 at ``low`` to 1 at ``high``."""
    shares = np.asarray(np.clip((values - low) / (high - low), 0, 1))
    is_rising = (shares > 0) & (shares < 1)  # Sines are dear, and most values need none.
    shares[is_rising] = np.sin(np.pi / 2 * shares[is_rising]) ** 2
    return shares


def band_gain(freqs: Array, low: float, high: float) -> Array:
    """Return the gain of a raised-cosine band-pass, which is 0.5 at ``low`` and at ``high`` Hz."""
    highpass = raised_cosine(freqs, (1 - _LOWER_TRANSITION) * low, (1 + _LOWER_TRANSITION) * low)
    lowpass = 1 - raised_cosine(
        freqs, (1 - _UPPER_TRANSITION) * high, (1 + _UPPER_TRANSITION) * high
    )
    return highpass * lowpass


def bandpass(x: Array, sfreq: float, low: float, high: float) -> Array:
    """Apply the zero-phase filter ``band_gain`` along the last axis.

    The convolution is circular, so the signals should be zero at both ends, as on a ``Timeline``.
    """
    n_samples = x.shape[-1]
    n_fft = fast_fft_length(n_samples)
    gain = band_gain(fft.rfftfreq(n_fft, 1 / sfreq), low, high).astype(x.dtype)
    rows = x.reshape(-1, n_samples)
    out = np.empty(rows.shape, x.dtype)
    n_rows = max(_MIN_CHUNK_ROWS, _CHUNK_SAMPLES // n_fft)
    for start in range(0, len(rows), n_rows):
        spectrum = fft.rfft(rows[start : start + n_rows], n_fft)
        spectrum *= gain
        out[start : start + n_rows] = fft.irfft(spectrum, n_fft)[:, :n_samples]
    return out.reshape(x.shape)


def block_means(x: Array, size: int) -> Array:
    """Return the mean of each ``size`` values along the last axis. A remainder is dropped."""
    n_blocks = x.shape[-1] // size
    blocks = x[..., : n_blocks * size].reshape(*x.shape[:-1], n_blocks, size)
    return blocks @ np.full(size, 1 / size, np.result_type(x.dtype, np.float32))
