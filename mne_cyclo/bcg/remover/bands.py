"""The frequency bands of ``BCGRemover``, and cross-spectral densities (CSDs) in them.

Narrow bands each have a CSD and a spatial filter of their own. Broad, overlapping bands serve where
a variance must be followed through the cardiac cycle. See docs/methods/bcg-remover.md.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from ..._threads import for_chunks
from ..._typing import Array
from ...dsp.filtering import fast_fft_length, raised_cosine

#: Width of a narrow band, in Hz. By judgement: 2 s of impulse response cover a whole artifact.
BAND_WIDTH = 0.5
#: Upper edge of the last band, in Hz: just below the Nyquist frequency of the decimated data.
_MAX_FREQUENCY = 38.0
#: The peaks of the broad bands between two outer limits, in Hz. They follow the usual EEG bands.
BROAD_BAND_KNOTS = (0.0, 1.2, 4.0, 8.0, 13.0, 21.0, _MAX_FREQUENCY)
N_BROAD_BANDS = len(BROAD_BAND_KNOTS) - 2
#: Independent Fourier coefficients under a Gaussian kernel, per Hz of its SD and per second of
#: data: 2 sqrt(pi), rounded.
VALUES_PER_HZ_SECOND = 3.5
#: Channels that are transformed at once: few enough to stay in the processor's cache.
CHUNK_CHANNELS = 4
#: Bands that one thread takes at a time. It affects only speed.
CHUNK_BANDS = 19

# The constants of ``regularize_csd`` were tuned, not derived.
#: The SD of the kernel that pools neighbouring bands is this many Hz, ...
_POOLING_WIDTH = 0.5
#: ... plus the band's frequency divided by this.
_POOLING_QUALITY = 9
#: With fewer seconds of data per component than this, the kernel is widened.
_SECONDS_PER_COMPONENT = 6
#: The largest diagonal loading, as a share of each component's power.
_MAX_LOADING = 0.1


def band_centres(sfreq: float) -> Array:
    """Return the centre of each narrow band in Hz."""
    return (np.arange(int(min(_MAX_FREQUENCY, sfreq / 2) / BAND_WIDTH)) + 0.5) * BAND_WIDTH


def broad_band_gain(freqs: Array, index: int) -> Array:
    """Return the power gain of a broad band. Between two peaks, the two bands' gains sum to 1."""
    low, peak, high = BROAD_BAND_KNOTS[index : index + 3]
    return raised_cosine(freqs, low, peak) * (1 - raised_cosine(freqs, peak, high))


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def band_spectra(waveforms: Array, sfreq: float) -> Array:
    """Return short waveforms' spectra at the band centres, shape (n_waveforms, n_bands)."""
    return (waveforms @ _band_waves(waveforms.shape[1], sfreq).view(float)).view(complex)


@lru_cache(8)
def _band_waves(n_lags: int, sfreq: float) -> Array:
    return np.exp(-2j * np.pi * np.outer(np.arange(n_lags) / sfreq, band_centres(sfreq)))


class Bands:
    """The Fourier transform of signals of one length, with its bins grouped into narrow bands."""

    def __init__(self, n_samples: int, sfreq: float) -> None:
        self.n_samples = n_samples
        self.sfreq = sfreq
        self.n_fft = fast_fft_length(n_samples)
        self.centres = band_centres(sfreq)
        edges = np.arange(len(self.centres) + 1) * BAND_WIDTH * self.n_fft / sfreq
        edges = np.rint(edges).astype(int)
        self._bins = [slice(start, stop) for start, stop in pairwise(edges)]
        self.freqs = fft.rfftfreq(self.n_fft, 1 / sfreq)[: edges[-1]]

    def forward(self, x: Array, weights: Array | float = 1.0) -> Array:
        """Return the spectra of ``x * weights`` up to the last band, shape (n_channels, n_bins)."""
        spectra = np.empty((len(x), len(self.freqs)), np.complex64)

        def transform(rows: slice) -> None:
            padded = np.empty((len(x[rows]), self.n_fft), np.float32)
            np.multiply(x[rows], weights, out=padded[:, : self.n_samples])
            padded[:, self.n_samples :] = 0
            spectra[rows] = fft.rfft(padded)[:, : len(self.freqs)]

        for_chunks(transform, len(x), CHUNK_CHANNELS)
        return spectra

    def inverse(self, spectra: Array) -> Array:
        """Return the signals that have these spectra, shape (n_channels, n_samples)."""
        x = np.empty((len(spectra), self.n_samples), np.float32)

        def transform(rows: slice) -> None:
            x[rows] = fft.irfft(spectra[rows], self.n_fft)[:, : self.n_samples]

        for_chunks(transform, len(x), CHUNK_CHANNELS)
        return x

    def filter(self, matrices: Array, spectra: Array) -> Array:
        """Multiply each band by its matrix. ``matrices`` is (n_bands, n_outputs, n_channels)."""
        filtered = np.empty((matrices.shape[1], spectra.shape[1]), np.complex64)
        matrices = matrices.astype(np.complex64)

        def multiply(bands: slice) -> None:
            for matrix, bins in zip(matrices[bands], self._bins[bands], strict=True):
                if matrix.any():
                    np.matmul(matrix, spectra[:, bins], out=filtered[:, bins])
                else:
                    filtered[:, bins] = 0

        for_chunks(multiply, len(self._bins), CHUNK_BANDS)
        return filtered

    def csd(self, spectra: Array, n_good: float) -> Array:
        """Return each band's CSD, scaled so that white noise of unit variance has the identity."""

        def products(bands: slice) -> list[Array]:
            parts = (spectra[:, bins] for bins in self._bins[bands])
            return [part @ adjoint(part) * (1 / (part.shape[1] * n_good)) for part in parts]

        return np.concatenate(for_chunks(products, len(self._bins), CHUNK_BANDS))


def regularize_csd(csd: Array, sfreq: float, duration: float) -> Array:
    """Smooth a CSD over frequency and load its diagonal, the more the shorter the data (in s)."""
    centres = band_centres(sfreq)
    rank = csd.shape[1]
    power = np.einsum("fcc->fc", csd).real
    power = np.maximum(power, 1e-10 * power.max() + 1e-30)
    # The level is smoothed less than the spatial structure: it is known better, and varies faster.
    level = np.exp(np.log(power).mean(1))
    widening = np.sqrt(max(1, _SECONDS_PER_COMPONENT * rank / duration))
    widths = (_POOLING_WIDTH + centres / _POOLING_QUALITY) * widening
    kernel = np.exp(-0.5 * ((centres[:, None] - centres) / widths[:, None]) ** 2)
    kernel /= kernel.sum(1, keepdims=True)
    # A real kernel weights real and imaginary parts alike, which needs no complex product.
    kernel *= gaussian_filter1d(level, 1)[:, None] / level
    parts = csd.astype(complex, copy=False).reshape(len(csd), -1).view(float)
    pooled = (kernel @ parts).view(complex).reshape(csd.shape)

    power = np.einsum("fcc->fc", pooled).real
    n_values = VALUES_PER_HZ_SECOND * widths * duration
    loading = _MAX_LOADING * rank / (rank + n_values)[:, None] * power + 1e-6 * power.mean() + 1e-20
    pooled[:, range(rank), range(rank)] += loading
    return pooled
