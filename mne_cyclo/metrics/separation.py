"""How well sources were separated."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._typing import Array
from .indices import as_signals, mean_decibels


def sir(filters: Array, mixing: Array, *, source: int | None = None) -> Array:
    """Measure the signal-to-interference ratio of each filter's output.

    Parameters
    ----------
    filters : ndarray, shape (n_extracted, n_channels)
        The extracting filters.
    mixing : ndarray, shape (n_channels, n_sources)
        The true mixing matrix, for sources of unit variance.
    source : int | None
        The source that was wanted. None takes the strongest in each output, as Tsalaile (2008)
        does, which also rewards a filter that found the wrong one.

    Returns
    -------
    ndarray, shape (n_extracted,)
        That source's power over all the others', in dB.
    """
    power = np.abs(np.atleast_2d(filters) @ mixing) ** 2
    wanted = np.arange(power.shape[1]) == (power.argmax(1)[:, None] if source is None else source)
    signal, others = (np.sum(power * mask, axis=1) for mask in (wanted, ~wanted))
    return np.array([-mean_decibels(ratio) for ratio in others / np.maximum(signal, 1e-300)])


def si_sdr(estimate: Array, truth: Array) -> Array:
    """Measure the scale-invariant signal-to-distortion ratio (Le Roux et al. 2019).

    Parameters
    ----------
    estimate, truth : ndarray, shape (n_times,) | (n_sources, n_times)
        The estimated and the true sources, in the same order.

    Returns
    -------
    ndarray, shape () | (n_sources,)
        The power of the estimate's part along the truth over that of the rest, in dB. An estimate
        of zeros gets -300.
    """
    shape, (estimate, truth) = np.shape(truth)[:-1], as_signals(estimate, truth)
    if not truth.any(1).all():
        raise ValueError("A true source is silent, so no ratio to it exists.")
    target = truth * (np.sum(estimate * truth, axis=1) / np.sum(truth**2, axis=1))[:, None]
    ratios = np.sum(target**2, axis=1) / np.maximum(np.sum((estimate - target) ** 2, 1), 1e-300)
    return (10 * np.log10(np.clip(ratios, 1e-30, 1e30))).reshape(shape)


def mean_rejection_level(filters: Array, mixing: Array) -> float:
    """Measure how far filters are from undoing a mixing (Belouchrani et al. 1997).

    Parameters
    ----------
    filters : ndarray, shape (n_sources, n_channels)
        The separating filters, in any order and of any scale.
    mixing : ndarray, shape (n_channels, n_sources)
        The true mixing matrix, for sources of unit variance.

    Returns
    -------
    float
        The sum of squares off the diagonal of their product, once it is ordered and scaled to have
        a diagonal of ones, in dB. Lower is better.
    """
    power = np.abs(np.atleast_2d(filters) @ mixing) ** 2
    rows, columns = linear_sum_assignment(power / power.sum(1, keepdims=True), maximize=True)
    own = power[rows, columns].copy()
    power[rows, columns] = 0
    return mean_decibels(np.sum(power[rows].sum(1) / np.maximum(own, 1e-300)))


def cyclic_correlation_index(sources: Array, sfreq: float, cycle_freqs: Array | float) -> float:
    """Measure how much estimated sources still share at their cycle frequencies (Ghaderi 2010).

    It needs no truth.

    Parameters
    ----------
    sources : ndarray, shape (n_sources, n_times)
        The estimated sources, of any scale.
    sfreq : float
        Sampling rate in Hz.
    cycle_freqs : float | ndarray
        The cycle frequencies in Hz.

    Returns
    -------
    float
        The share of each cyclic correlation matrix's energy that is off its diagonal, summed over
        the frequencies. Lower is better.
    """
    (x,) = as_signals(sources)
    x = (x - x.mean(1, keepdims=True)) / np.maximum(x.std(1, keepdims=True), 1e-300)
    times, total = np.arange(x.shape[1]) / sfreq, 0.0
    for freq in np.atleast_1d(cycle_freqs):
        energy = np.abs(x * np.exp(2j * np.pi * freq * times) @ x.T) ** 2
        total += 1 - np.trace(energy) / energy.sum()
    return float(total)
