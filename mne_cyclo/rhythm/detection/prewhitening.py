"""Step 1, prewhitening: make the signals white across channels and frequencies.

A matched filter is optimal in white noise (Turin 1960). The noise cannot be observed without the
beats, so the whole signal is whitened. Outliers and spectral lines are attenuated on the way.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter, uniform_filter1d

from ..._threads import for_chunks
from ..._typing import Array
from ...dsp.filtering import band_gain, fast_fft_length
from ...dsp.products import mix
from ...dsp.robust import covariance_samples, outlier_weights, subset_whitener
from ..spectral_lines import suppress_lines

#: The bands in Hz in which pulse artifacts and QRS complexes are detected. Empirical.
EEG_BAND = (1.2, 22.0)
ECG_BAND = (3.0, 38.0)
#: The largest number of spatial components. With 16, beats in 30 channels were timed as well
#: as with all.
_MAX_RANK = 20
#: Components that are transformed at once: few enough to stay in the processor's cache.
_CHUNK_COMPONENTS = 4
#: ``band_gain`` reaches zero at this multiple of a band's upper edge.
_STOP_BAND_RATIO = 1.2
#: This many more Hz are kept, since line suppression looks 3.2 Hz to either side of a bin.
_SPECTRUM_MARGIN = 4.0

#: One covariance matrix is estimated for each band of this width in Hz. Empirical.
_BAND_WIDTH = 0.5
#: The SD in Hz of the Gaussian kernel that smooths those matrices across bands. Empirical.
_SMOOTHING_WIDTH = 1.0
#: The diagonal loading of every band, as a fraction of the mean power. Chosen by judgement, so that
#: an empty band is not amplified without limit.
_MIN_LOADING = 1e-4

#: The level of the signal is its peak power within this many seconds, which span the longest
#: typical beat interval, so that the beats themselves do not modulate it.
_LEVEL_WINDOW = 2.0
#: Levels and gains are sampled at this rate in Hz for their running medians. Chosen by judgement.
_LEVEL_RATE = 2.0
#: The lengths of those medians, in values: about 7.5 s and 15 s. Empirical.
_LEVEL_MEDIAN_LENGTH = 15
_GAIN_MEDIAN_LENGTH = 31
#: The lowest level, as a fraction of the highest. It keeps the gain finite in flat stretches.
_MIN_LEVEL = 1e-6
#: The visibility is averaged over this many seconds, about the length of a beat. Empirical.
_VISIBILITY_WINDOW = 0.4


def prewhiten(
    x: Array, good: Array, sfreq: float, band: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the white components of some channels within a band.

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The channels, in single precision.
    good : ndarray of bool, shape (n_samples,)
        The samples to use.
    sfreq : float
        Sampling rate in Hz.
    band : tuple of float
        The lower and upper edge in Hz.

    Returns
    -------
    z : ndarray, shape (rank, n_samples)
        Components with a mean variance of 1, and zero where not ``good``. Flat data have none.
    visibility : ndarray, shape (n_samples,)
        The fraction of a beat's usual amplitude that is left at each sample, from 0 to 1. It is
        low where outliers were attenuated, and at the edges of the good data.
    """
    if not x.any():
        return x[:0], good
    # Central differences remove the slow waves, which would otherwise set the limit for outliers.
    interior = good & np.roll(good, 1) & np.roll(good, -1)
    some = np.arange(len(good))[covariance_samples(interior)]
    differences = x.take(some + 1, axis=1, mode="clip") - x.take(some - 1, axis=1, mode="clip")
    whitener, _ = subset_whitener(differences, interior[some], _MAX_RANK)
    if not len(whitener):
        return x[:0], good
    z = mix(whitener, x)
    for component in z:
        component[1:-1] = component[2:] - component[:-2]
    z[:, [0, -1]] = 0
    gains = _automatic_gain(np.einsum("ct,ct->t", z, z), interior, sfreq)
    z *= gains

    n_fft = fast_fft_length(z.shape[1])
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    freqs = freqs[freqs < _STOP_BAND_RATIO * band[1] + _SPECTRUM_MARGIN]
    spectrum = np.empty((len(z), len(freqs)), np.complex64)

    def to_spectrum(rows: slice) -> None:
        spectrum[rows] = suppress_lines(fft.rfft(z[rows], n_fft)[:, : len(freqs)], freqs[1])

    for_chunks(to_spectrum, len(z), _CHUNK_COMPONENTS)
    _whiten_each_band(spectrum, freqs[1], good.mean())
    # The factor -1j undoes the phase lead of 90 degrees that the differences caused.
    spectrum *= (-1j * band_gain(freqs, *band)).astype(np.complex64)

    def to_time(rows: slice) -> float:
        np.multiply(fft.irfft(spectrum[rows], n_fft)[:, : x.shape[1]], good, out=z[rows])
        return float(np.einsum("ct,ct->", z[rows], z[rows]))

    z /= np.float32(
        np.sqrt(sum(for_chunks(to_time, len(z), _CHUNK_COMPONENTS)) / good.sum() / len(z))
    )
    return z, _visibility(gains, interior, sfreq)


def _automatic_gain(power: Array, good: Array, sfreq: float) -> Array:
    """Return gains that equalise lasting changes of level and almost remove brief outliers."""
    good_samples = np.flatnonzero(good)
    step = int(sfreq / _LEVEL_RATE)
    peaks = maximum_filter1d(power[good_samples], int(_LEVEL_WINDOW * sfreq))[::step]
    levels = median_filter(peaks, _LEVEL_MEDIAN_LENGTH, mode="mirror")
    levels = np.maximum(levels, _MIN_LEVEL * peaks.max() + 1e-30)
    levels = np.interp(np.arange(len(power)), good_samples[::step], levels)
    return (outlier_weights(power / levels, good, sfreq) / np.sqrt(levels)).astype(np.float32)


def _visibility(gains: Array, good: Array, sfreq: float) -> Array:
    """Return the gains relative to their running median, smoothed and limited to 1."""
    grid = np.flatnonzero(good)[:: int(sfreq / _LEVEL_RATE)]
    typical = median_filter(gains[grid], _GAIN_MEDIAN_LENGTH, mode="mirror")
    typical = np.interp(np.arange(len(gains)), grid, typical)
    smoothed = uniform_filter1d(gains / (typical + 1e-30), int(_VISIBILITY_WINDOW * sfreq))
    return np.clip(smoothed, 0, 1)


def _whiten_each_band(spectrum: Array, bin_width: float, good_fraction: float) -> None:
    """Multiply each narrow band by the inverse square root of its spatial covariance, in place.

    One matrix for all frequencies is not enough, since each EEG rhythm has its own topography.
    """
    rank, n_bins = spectrum.shape
    bins_per_band = max(1, round(_BAND_WIDTH / bin_width))
    # Real and imaginary parts count as separate observations, so the covariances are real.
    bands = np.split(
        spectrum.view(np.float32), range(2 * bins_per_band, 2 * n_bins, 2 * bins_per_band), axis=1
    )
    covs = np.array([band @ band.T for band in bands])
    covs = gaussian_filter1d(covs, _SMOOTHING_WIDTH / _BAND_WIDTH, axis=0)

    # A Gaussian kernel with an SD of s bins averages sqrt(4 pi) s of them, each with two parts.
    n_observations = 2 * np.sqrt(4 * np.pi) * good_fraction * _SMOOTHING_WIDTH / bin_width
    shrinkage = rank / (rank + n_observations)
    variances = np.einsum("bcc->bc", covs)
    loading = shrinkage * variances + _MIN_LOADING * variances.mean()
    values, vectors = np.linalg.eigh(covs + loading[:, None] * np.eye(rank))
    inverse_roots = vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1)
    for band, inverse_root in zip(bands, inverse_roots.astype(np.float32), strict=True):
        band[:] = inverse_root @ band
