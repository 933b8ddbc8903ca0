"""The cycle frequency, from the spectrum of the squared signals (Ghaderi 2010, section 6.3.2)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import percentile_filter

from .._typing import Array
from ..dsp.lines import without_lines
from ..dsp.robust import robust_whitener
from ..dsp.spectra import bandpass, block_means, fast_length, peak_offsets

_SEGMENT, _RESOLUTION = 10.0, 0.02  # seconds, Hz
_N_COMPONENTS = 6


def squared_components(x: Array, good: Array, sfreq: float, band: tuple[float, float]) -> Array:
    """Square the strongest principal components within a band, with outliers held down."""
    x = bandpass(x, sfreq, *band) * good
    whiten, colour, weights = robust_whitener(x, good, sfreq, _N_COMPONENTS)
    sizes = np.linalg.norm(colour, axis=0) ** 0.5
    z, n_fft = (whiten * sizes[:, None]).astype(np.float32) @ x, fast_length(x.shape[1])
    # Two lines a few hertz apart would beat against each other like a heart.
    z = fft.irfft(without_lines(fft.rfft(z, n_fft), sfreq / n_fft), n_fft)[:, : x.shape[1]]
    squares = z**2 * weights
    return (squares - squares.sum(1, keepdims=True) / max(1, good.sum())) * good


def cycle_frequency(
    squares: Array, good: Array, sfreq: float, fmin: float, fmax: float
) -> tuple[float, bool]:
    """Give the cycle frequency in Hz, and whether its peak is beyond chance."""
    size = max(1, int(sfreq / (8 * fmax)))
    squares, filled, rate = block_means(squares, size), block_means(good, size), sfreq / size
    length = min(round(_SEGMENT * rate), squares.shape[1])
    n_fft = max(length, round(rate / _RESOLUTION))
    segments = sliding_window_view(squares, length, axis=1)[:, :: max(1, length // 4)]
    power = np.abs(fft.rfft(segments * np.hanning(length), n_fft)) ** 2
    # Each segment has an equal say, so that one movement cannot raise a peak.
    totals = power.sum((0, 2))
    power = (power.sum(0) / np.maximum(totals, np.median(totals) + 1e-30)[:, None]).sum(0)
    freqs = fft.rfftfreq(n_fft, 1 / rate)
    floor = percentile_filter(power, 35, round(1.0 / freqs[1]), mode="reflect") + 1e-30
    excess = power - floor
    is_peak = np.r_[False, (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]), False]
    peaks = np.flatnonzero(is_peak & (freqs >= fmin) & (freqs <= fmax))
    if not len(peaks):
        return np.nan, False
    n_segments = max(1.0, 2 * filled.sum() / length)
    clear = peaks[power[peaks] / floor[peaks] > 1.3 + 5.5 / np.sqrt(n_segments)]
    best = max(clear if len(clear) else peaks, key=lambda peak: excess[peak])
    # A burst with several lobes can put more power into a harmonic than into its fundamental.
    for peak in clear[clear < best]:
        ratio = best / peak
        if abs(ratio / round(ratio) - 1) < 0.04 and excess[peak] > 0.15 * excess[best]:
            best = peak
            break
    offset = peak_offsets(*np.log(power[best - 1 : best + 2] + 1e-300))
    return float(freqs[best] + offset * freqs[1]), bool(len(clear))
