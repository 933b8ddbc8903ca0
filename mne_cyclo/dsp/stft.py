"""The short-time Fourier transform, with a Hann window.

``scipy.signal.ShortTimeFFT`` takes a step of Python for each frame, which would be most of the time
that audio needs here.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import get_window

from .._typing import Array

_CHUNK = 2**16  # samples of frames at a time, which stay in the cache


def stft(x: Array, size: int, hop: int) -> Array:
    """Give spectra, shape (..., n_frames, size // 2 + 1). Frame k is centred on ``k * hop``."""
    n_frames = -(-x.shape[-1] // hop) + 1
    padded = np.zeros((*x.shape[:-1], n_frames * hop + size), x.dtype)
    padded[..., size // 2 : size // 2 + x.shape[-1]] = x
    frames = sliding_window_view(padded, size, axis=-1)[..., : n_frames * hop : hop, :]
    window = get_window("hann", size).astype(x.dtype)
    out = np.empty((*frames.shape[:-1], size // 2 + 1), np.result_type(x.dtype, np.complex64))
    for start in range(0, n_frames, step := max(1, _CHUNK // frames[..., 0, :].size)):
        some = slice(start, start + step)
        out[..., some, :] = fft.rfft(frames[..., some, :] * window)
    return out


def istft(spectra: Array, hop: int, n_times: int) -> Array:
    """Undo ``stft``, or give the signal nearest to changed spectra. ``hop`` divides the size."""
    *leading, n_frames, n_freqs = spectra.shape
    size = 2 * (n_freqs - 1)
    window, parts = get_window("hann", size).astype(spectra.real.dtype), size // hop
    out = np.zeros((*leading, n_frames + parts, hop), window.dtype)
    for start in range(0, n_frames, step := max(1, _CHUNK // size)):
        frames = fft.irfft(spectra[..., start : start + step, :]) * window
        for part in range(parts):
            target = out[..., start + part : start + part + frames.shape[-2], :]
            target += frames[..., part * hop : (part + 1) * hop]
    weights = np.zeros(out.shape[-2:], window.dtype)
    for part, piece in enumerate(window.reshape(parts, hop)):
        weights[part : part + n_frames] += piece**2
    kept = slice(size // 2, size // 2 + n_times)
    return out.reshape(*leading, -1)[..., kept] / weights.ravel()[kept]
