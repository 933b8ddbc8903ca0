"""Filtering in the frequency domain, for signals on a timeline, whose ends are zero."""

import numpy as np
from scipy import fft

from .._typing import Array


def fast_length(n_samples: int, multiple: int = 1) -> int:
    """Give a length of at least ``n_samples`` that transforms quickly and divides evenly."""
    return multiple * fft.next_fast_len(-(-n_samples // multiple), real=True)


def ramp(freqs: Array, low: float, high: float) -> Array:
    """Rise smoothly from 0 at ``low`` to 1 at ``high``."""
    return np.sin(np.pi / 2 * np.clip((freqs - low) / (high - low), 0, 1)) ** 2


def band_gain(freqs: Array, low: float, high: float) -> Array:
    """Pass ``low`` to ``high`` Hz, with half the amplitude at each and gentle slopes."""
    return ramp(freqs, 0.5 * low, 1.5 * low) * (1 - ramp(freqs, 0.8 * high, 1.2 * high))


def bandpass(x: Array, sfreq: float, low: float, high: float) -> Array:
    """Filter along the last axis with no delay."""
    n_fft = fast_length(x.shape[-1])
    gain = band_gain(fft.rfftfreq(n_fft, 1 / sfreq), low, high).astype(x.dtype)
    rows, out = x.reshape(-1, x.shape[-1]), np.empty(x.shape, x.dtype)
    size = max(8, 2**19 // n_fft)  # a few rows at a time, so that they stay in the cache
    for start in range(0, len(rows), size):
        spectrum = fft.rfft(rows[start : start + size], n_fft)
        spectrum *= gain
        out.reshape(rows.shape)[start : start + size] = fft.irfft(spectrum, n_fft)[:, : x.shape[-1]]
    return out


def block_means(x: Array, size: int) -> Array:
    """Average each ``size`` values along the last axis, dropping those left over."""
    n_blocks = x.shape[-1] // size
    blocks = x[..., : n_blocks * size].reshape(*x.shape[:-1], n_blocks, size)
    return blocks @ np.full(size, 1 / size, np.result_type(x.dtype, np.float32))


def peak_offsets(left: Array, centre: Array, right: Array) -> Array:
    """Give the top of the parabola through three neighbours, in samples from the middle one."""
    bend = np.minimum(left - 2 * centre + right, -1e-12 * np.abs(centre) - 1e-30)
    return np.clip(0.5 * (left - right) / bend, -0.5, 0.5)


def peak_position(x: Array, within: slice) -> float:
    """Give the fractional sample at which channels' summed power is highest, within a range."""
    factor = 16
    fine = np.sum(fft.irfft(fft.rfft(x), factor * x.shape[1]) ** 2, axis=0)
    start, stop, _ = within.indices(x.shape[1])
    return start + float(np.argmax(fine[factor * start : factor * stop])) / factor
