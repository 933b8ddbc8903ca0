"""The four performance indices of Ghaderi (2010, section 6.4.1). Lower is better in each."""

import numpy as np
from scipy import fft
from scipy.signal import welch

from .._checks import check_number
from .._typing import Array

_FLOOR = 1e-30  # -300 dB, for a perfect result


def as_signals(*arrays: Array) -> list[Array]:
    """Give arrays as (n_channels, n_times), after checking that they can be compared."""
    signals = [np.atleast_2d(np.asarray(x, float)) for x in arrays]
    shapes = {x.shape for x in signals}
    if len(shapes) > 1 or signals[0].ndim > 2:
        raise ValueError(f"Expected arrays of one shape (n_channels, n_times); got {shapes}.")
    if not all(np.isfinite(x).all() for x in signals):
        raise ValueError("The data hold NaN or infinite values. Leave those stretches out.")
    return signals


def correlations(a: Array, b: Array) -> Array:
    """Give Pearson's r along the last axis, and 0 where either is constant."""
    a, b = (x - x.mean(-1, keepdims=True) for x in (a, b))
    sizes = np.linalg.norm(a, axis=-1) * np.linalg.norm(b, axis=-1)
    return np.sum(a * b, axis=-1) / np.where(sizes > 0, sizes, np.inf)


def mean_decibels(ratios: Array) -> float:
    """Average power ratios in dB."""
    return float(np.mean(10 * np.log10(np.maximum(ratios, _FLOOR))))


def mixing_index(filters: Array, mixing: Array) -> float:
    """Measure how much of the other sources each extracted source holds (PI1).

    Parameters
    ----------
    filters : ndarray, shape (n_extracted, n_channels)
        The extracting filters.
    mixing : ndarray, shape (n_channels, n_sources)
        The true mixing matrix, for sources of unit variance.

    Returns
    -------
    float
        The power of all other sources over that of the strongest, in dB, averaged over filters.
    """
    power = np.sort(np.abs(np.atleast_2d(filters) @ mixing) ** 2, axis=1)
    return mean_decibels(power[:, :-1].sum(1) / power[:, -1])


def periodicity_index(x: Array, sfreq: float, period: float, *, window: float = 0.4) -> float:
    """Measure how much signals still repeat after one period (PI2).

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_times)
        The cleaned signals.
    sfreq : float
        Sampling rate in Hz.
    period : float
        The heart's period in seconds.
    window : float
        The width, in seconds, of the range of lags around the period.

    Returns
    -------
    float
        The mean size of the autocorrelation over those lags, in dB, averaged over channels.
    """
    (x,) = as_signals(x)
    check_number("window", window, 0, 2 * period)
    check_number("period", period, 1 / sfreq, x.shape[1] / sfreq / 2)
    n_fft = fft.next_fast_len(2 * x.shape[1], real=True)
    sums = fft.irfft(np.abs(fft.rfft(x - x.mean(1, keepdims=True), n_fft)) ** 2, n_fft)
    lags = np.arange(round((period - window / 2) * sfreq), round((period + window / 2) * sfreq) + 1)
    return mean_decibels(np.abs(sums[:, lags]).mean(1) / np.maximum(sums[:, 0], 1e-300))


def near_harmonics(freqs: Array, cycle_freq: float, width: float, n_harmonics: int) -> Array:
    """Tell which frequencies lie in the intervals around a cycle frequency's multiples."""
    multiples = cycle_freq * np.arange(1, n_harmonics + 1)
    return np.abs(freqs[:, None] - multiples).min(1) <= width / 2


def inps(
    cleaned: Array,
    original: Array,
    sfreq: float,
    cycle_freq: float,
    *,
    width: float = 0.5,
    n_harmonics: int = 3,
) -> float:
    """Measure the fall in power at the heart's harmonics (PI3, the normalised power spectrum).

    An output of zeros scores best, so read it beside a measure of what is kept.

    Parameters
    ----------
    cleaned, original : ndarray, shape (n_channels, n_times)
        The signals after and before cleaning.
    sfreq : float
        Sampling rate in Hz.
    cycle_freq : float
        The heart's frequency in Hz.
    width : float
        The width in Hz of the interval around each harmonic.
    n_harmonics : int
        How many multiples of ``cycle_freq`` count.

    Returns
    -------
    float
        Power after over power before, in dB, averaged over channels.
    """
    signals = np.array(as_signals(cleaned, original))
    freqs, power = welch(signals, sfreq, nperseg=min(signals.shape[2], round(8 * sfreq)))
    near = near_harmonics(freqs, cycle_freq, width, n_harmonics)
    if not near.any():
        raise ValueError(f"The data are too short to resolve intervals of {width:g} Hz.")
    after, before = power[..., near].sum(2)
    return mean_decibels(after[before > 0] / before[before > 0])


def distortion_index(cleaned: Array, truth: Array) -> float:
    """Measure how far cleaned signals are from the true ones, in shape (PI4).

    Parameters
    ----------
    cleaned, truth : ndarray, shape (n_channels, n_times)
        The cleaned signals, and the signals without the artifact.

    Returns
    -------
    float
        One less their correlation, in dB, averaged over channels.
    """
    return mean_decibels(1 - correlations(*as_signals(cleaned, truth)))


def signal_to_error(cleaned: Array, truth: Array) -> float:
    """Measure artifact that was left and signal that was lost alike.

    Parameters
    ----------
    cleaned, truth : ndarray, shape (n_channels, n_times)
        The cleaned signals, and the signals without the artifact.

    Returns
    -------
    float
        The truth's power over the error's, in dB. Higher is better; zeros score 0.
    """
    cleaned, truth = as_signals(cleaned, truth)
    return -mean_decibels(np.sum((cleaned - truth) ** 2) / np.sum(truth**2))
