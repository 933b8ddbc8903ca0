"""Singular spectrum analysis (SSA), as in Ghaderi (2010), sections 4.3 and 4.4.

The trajectory matrix is never formed. Its singular vectors are taken from the Toeplitz lag
covariance (Vautard et al. 1992), and reconstruction by diagonal averaging is applied as an FIR
filter. The cost is then linear in the length of the signal.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, signal

from .._typing import Array

#: Zero padding for an eigenvector's peak frequency. With a window of 50 ms the bins are 1.25 Hz
#: apart.
_PEAK_PADDING = 16
#: Samples in one FFT of the autocorrelation. This affects only speed and memory.
_CORRELATION_BLOCK = 2**15
#: Samples that are filtered at a time. This affects only speed and memory.
_FILTER_BLOCK = 2**18


@dataclass(frozen=True)
class Eigentriples:
    """The eigendecomposition of a lag covariance.

    Attributes
    ----------
    values : ndarray, shape (window,)
        The eigenvalues, in descending order.
    vectors : ndarray, shape (window, window)
        The eigenvectors, in rows.
    freqs : ndarray, shape (window,)
        The frequency at which each eigenvector's spectrum peaks, in Hz.
    """

    values: Array
    vectors: Array
    freqs: Array


def autocorrelation(x: Array, n_lags: int) -> Array:
    """Return the sum over t of ``x[t] * x[t + lag]``, for lags from 0 to ``n_lags - 1``."""
    total = np.zeros(n_lags)
    n_fft = fft.next_fast_len(min(_CORRELATION_BLOCK, len(x)) + n_lags, real=True)
    for start in range(0, len(x), _CORRELATION_BLOCK):
        stop = start + _CORRELATION_BLOCK
        block = fft.rfft(x[start:stop], n_fft)
        extended = fft.rfft(x[start : stop + n_lags], n_fft)
        total += fft.irfft(block.conj() * extended, n_fft)[:n_lags]
    return total


def decompose(spans: Iterable[Array], window: int, sfreq: float) -> Eigentriples:
    """Decompose the lag covariance of some spans of one channel. ``window`` is in samples."""
    correlation = np.sum([autocorrelation(x, window) for x in spans], axis=0)
    values, vectors = linalg.eigh(linalg.toeplitz(correlation), driver="evd")
    values = np.maximum(values[::-1], 0)
    vectors = vectors.T[::-1]
    n_fft = fft.next_fast_len(_PEAK_PADDING * window, real=True)
    peak_bins = np.abs(fft.rfft(vectors.astype(np.float32), n_fft)).argmax(1)
    return Eigentriples(values, vectors, peak_bins * sfreq / n_fft)


def leading_below(triples: Eigentriples, max_freq: float, max_components: int) -> Array:
    """Return the indices of the strongest eigentriples that peak below ``max_freq`` Hz."""
    return np.flatnonzero(triples.freqs < max_freq)[:max_components]


def analytic_reconstruction(x: Array, vectors: Array) -> Array:
    """Return the analytic signal of the SSA reconstruction from some eigenvectors, given in rows.

    The real part is the reconstruction, and the modulus is its envelope. Away from the ends,
    projection and diagonal averaging equal a zero-phase filter, whose frequency response is the
    sum of the eigenvectors' power spectra divided by the window length.
    """
    window = vectors.shape[1]
    n_fft = 4 * window
    response = np.sum(np.abs(fft.rfft(vectors, n_fft)) ** 2, axis=0) / window
    # Doubling the positive frequencies, and leaving out the negative, gives the analytic signal.
    response[1:-1] *= 2
    out = np.empty(len(x), np.result_type(x.dtype, np.complex64))
    taps = np.roll(fft.ifft(response, n_fft), n_fft // 2)[1:].astype(out.dtype)
    radius = len(taps) // 2
    for start in range(0, len(x), _FILTER_BLOCK):
        stop = min(start + _FILTER_BLOCK, len(x))
        lead = min(start, radius)
        filtered = signal.fftconvolve(x[start - lead : stop + radius], taps)
        out[start:stop] = filtered[lead + radius :][: stop - start]
    return out
