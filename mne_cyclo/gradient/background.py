"""The spectrum of the EEG beneath the gradient artifact, against which the artifact is estimated.

The EEG is stationary over a slice, so its covariance between the samples of a segment is a Toeplitz
matrix. What is left of the artifact is tied to moments of the slice, and has low rank. Fitting the
two in turn separates them, as in factor analysis. The constants were tuned on the scans of
``simulation`` and on the FMRIB recording (Niazy et al. 2005).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, linalg

from .._typing import Array
from ..dsp.filtering import raised_cosine

#: The band in Hz whose EEG is protected. The protection fades out above it.
EEG_BAND_TOP = 100.0
_PROTECTION_END = 110.0
#: A waveform varies beyond chance if it has this many times the variance that the EEG gives it.
#: A pure spectral line reaches 1.5, since a segment's spectrum is smoothed.
MIN_EXCESS = 2.0
_N_ITERATIONS = 5
#: The spectrum is never taken to be below this share of its median in this band, in Hz. What is
#: smaller than the EEG there is not worth the EEG that removing it would cost.
_FLOOR_BAND = (30.0, 100.0)
_FLOOR = 0.5
MAINS_FREQS = (50.0, 60.0)
#: The mains adds up over segments as EEG does not, so its power counts this many times.
_MAINS_WEIGHT = 10.0


def cosine_freqs(length: int, sfreq: float) -> Array:
    """Return the frequency in Hz of each cosine coefficient of a segment."""
    return np.arange(length) * sfreq / (2 * length)


@dataclass(frozen=True)
class Background:
    """The power of the EEG at ``freqs`` in Hz, and that of each frequency of the mains."""

    sfreq: float
    freqs: Array
    power: Array
    mains_power: Array
    # Several sets of segments have the same length, and each whitening takes an eigendecomposition.
    _whitenings: dict[int, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    def whitening(self, length: int) -> tuple[Array, Array]:
        """Return the matrices that take a segment to white cosine coefficients, and back.

        ``cosine_freqs`` gives the frequency of each coefficient.
        """
        if length not in self._whitenings:
            self._whitenings[length] = self._make_whitening(length)
        return self._whitenings[length]

    def _make_whitening(self, length: int) -> tuple[Array, Array]:
        lags = np.arange(length)
        autocovariance = fft.irfft(self.power)
        if length > len(self.power) - 1:
            freqs = np.linspace(0, self.sfreq / 2, length + 1)
            autocovariance = fft.irfft(np.interp(freqs, self.freqs, self.power))
        mains = self.mains_power @ np.cos(2 * np.pi * np.outer(MAINS_FREQS, lags / self.sfreq))
        # Each eigenvector of a symmetric Toeplitz matrix is even or odd in time, and the cosines
        # are so by turns. In their basis it falls into two matrices, which take far less time.
        matrix = linalg.toeplitz(autocovariance[:length] + _MAINS_WEIGHT * mains)
        matrix = fft.dctn(matrix, norm="ortho")
        halves = slice(0, None, 2), slice(1, None, 2)
        parts = [np.linalg.eigh(matrix[half, half]) for half in halves]
        floor = 1e-12 * max(values.max(initial=0) for values, _ in parts)
        whiten, colour = np.zeros((2, length, length))
        for half, (values, vectors) in zip(halves, parts, strict=True):
            roots = np.sqrt(np.maximum(values, floor))
            whiten[half, half] = vectors / roots @ vectors.T
            colour[half, half] = vectors * roots @ vectors.T
        return fft.idct(whiten, axis=0, norm="ortho"), fft.idct(colour, axis=1, norm="ortho")

    def protected(self, length: int) -> Array:
        """Return how far each cosine coefficient lies in the band of the EEG, from 0 to 1."""
        return 1 - raised_cosine(cosine_freqs(length, self.sfreq), EEG_BAND_TOP, _PROTECTION_END)


def chance_excess(length: int, n_segments: float) -> float:
    """Return the variance ratio that a waveform must exceed, given the size of the sample.

    The largest eigenvalue of a sample covariance of white noise is (1 + sqrt(length / n)) ** 2.
    """
    return MIN_EXCESS * max(1.0, (1 + np.sqrt(length / n_segments)) ** 2 / 1.5)


def estimate_background(cov: Array, n_segments: float, sfreq: float) -> Background:
    """Estimate the EEG's spectrum from the covariance of segments that hold some artifact too."""
    length = len(cov)
    freqs = np.linspace(0, sfreq / 2, length + 1)
    in_floor_band = (freqs >= min(_FLOOR_BAND[0], sfreq / 4)) & (
        freqs <= max(_FLOOR_BAND[1], freqs[2] + _FLOOR_BAND[0])
    )
    threshold = chance_excess(length, n_segments)
    stationary = cov
    for iteration in range(_N_ITERATIONS + 1):
        power = _spectrum(stationary)
        power = np.maximum(
            power, _FLOOR * np.median(power[in_floor_band]) + 1e-12 * power.max() + 1e-30
        )
        if iteration == _N_ITERATIONS:
            break
        toeplitz = linalg.toeplitz(fft.irfft(power)[:length])
        ratios, filters = linalg.eigh(cov, toeplitz, subset_by_value=(threshold, np.inf))
        patterns = toeplitz @ filters
        # Removing all of a waveform converges faster. At last the EEG's own share is left in.
        excess = ratios - (iteration >= _N_ITERATIONS - 2)
        excess *= raised_cosine(ratios / threshold, 1.0, 1.3)
        stationary = cov - patterns * excess @ patterns.T

    def line_power(freq: float) -> float:
        wave = np.exp(2j * np.pi * freq * np.arange(length) / sfreq)
        return float((wave.conj() @ stationary @ wave).real) * 2 / length**2

    spacing = sfreq / length
    lines = [
        line_power(freq) - 1.5 * max(line_power(freq - spacing), line_power(freq + spacing))
        for freq in MAINS_FREQS
    ]
    return Background(sfreq, freqs, power, np.maximum(lines, 0))


def _spectrum(cov: Array) -> Array:
    """Return the mean periodogram of segments with this covariance."""
    lags = np.arange(len(cov))
    sums = np.bincount(np.abs(lags[:, None] - lags).ravel(), cov.ravel()) / len(cov)
    sums[1:] /= 2
    return np.maximum(fft.rfft(np.r_[sums, 0, sums[:0:-1]]).real, 0)
