"""Where, by lag and frequency, a mean cycle stands above chance.

Chance is measured by means in which the beats have random signs. They hold whatever is not locked
to the beats, discharges included, at the size that it has in the true mean. The tests are this
package's own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import binary_propagation, maximum_filter1d, minimum_filter1d, uniform_filter1d

from ..._threads import for_each
from ..._typing import Array
from ...dsp.filtering import raised_cosine
from ..alignment import MIN_BEATS

#: The lowest octave is centred on this frequency in Hz. Slower waves are left to the decimated
#: stages, which allow for the overlap of successive beats.
_LOWEST_CENTRE = 12.0
#: The number of means with random signs. By judgement.
_N_CHANCE_MEANS = 32
#: Power is pooled over a cycle of an octave's centre, but over at least this many seconds.
_MIN_POOLING = 0.012
#: The power of chance is smoothed over this many seconds. By judgement.
_CHANCE_SMOOTHING = 0.1
#: This share of each channel's power is added to the covariance of chance, which may lack rank.
_LOADING = 0.02
#: An octave is taken where its z-score passes the first value, and for as long as it stays above
#: the second. With false beats in real recordings, chance passed in 2 of 315 trials.
_Z_TO_OPEN = 5.0
_Z_TO_CLOSE = 2.0
#: The SDs in seconds of the Gaussian spikes that are sought: a narrow and a wide QRS complex.
_SPIKE_WIDTHS = (0.006, 0.015)
#: The spectrum of chance is smoothed over this many Hz, and this share of its mean is added.
_SPECTRUM_SMOOTHING = 8.0
_SPECTRUM_FLOOR = 1e-3


@dataclass(frozen=True)
class Octaves:
    """Overlapping bands an octave apart, of a mean cycle. Above the lowest their gains sum to 1.

    Attributes
    ----------
    is_covered : ndarray of bool, shape (n_lags,)
        The lags at which the mean is known.
    sfreq : float
        The sampling rate in Hz.
    """

    is_covered: Array
    sfreq: float

    @cached_property
    def centres(self) -> Array:
        """The centre of each band, in Hz."""
        n_bands = 1 + round(np.log2(0.4 * self.sfreq / _LOWEST_CENTRE))
        return _LOWEST_CENTRE * 2.0 ** np.arange(n_bands)

    @cached_property
    def n_fft(self) -> int:
        """The length of the transforms, with room for the lowest band to ring."""
        return fft.next_fast_len(len(self.is_covered) + round(2 * self.sfreq / _LOWEST_CENTRE))

    @cached_property
    def gains(self) -> Array:
        """The gain of each band at each frequency, shape (n_bands, n_fft // 2 + 1)."""
        freqs = fft.rfftfreq(self.n_fft, 1 / self.sfreq)
        above = np.array([raised_cosine(freqs, centre / 2, centre) for centre in self.centres])
        return -np.diff(above, axis=0, append=0)

    def spectra(self, means: Array) -> Array:
        """Transform means, with straight lines across unknown lags, for a step is in every band."""
        known = np.flatnonzero(self.is_covered)
        places = np.interp(
            np.arange(self.n_fft),
            np.r_[known[-1] - self.n_fft, known, known[0] + self.n_fft],
            np.arange(-1, len(known) + 1),
        )
        below = np.floor(places).astype(int)
        left, right = (means[..., known.take(at, mode="wrap")] for at in (below, below + 1))
        return fft.rfft(left + (right - left) * (places - below).astype(means.dtype))

    def gated(self, means: Array, gates: Array) -> Array:
        """Return the sum of the bands of means, each multiplied by its gate at each lag."""
        bands = fft.irfft(self.spectra(means)[:, None] * self.gains, self.n_fft)
        return np.einsum("ckl,kl->cl", bands[..., : gates.shape[1]], gates)

    def width(self, seconds: float) -> int:
        """Return an odd number of samples that lasts about so long."""
        return round(seconds * self.sfreq) | 1


def chance_means(deviations: Array, weights: Array) -> Array:
    """Return means with random signs, shape (n_channels, n_means, n_lags), the same every time."""
    signs = np.random.default_rng(0).choice(
        np.array([-1, 1], np.float32), (len(weights), _N_CHANCE_MEANS)
    )
    # Deviations from a mean are smaller than the noise, by the share that went into that mean.
    weights = weights / np.sqrt(np.maximum(1 - np.sum(weights**2, axis=0), 1 / MIN_BEATS))
    return np.array(for_each(lambda channel: signs.T @ (channel * weights), deviations))


def find_gates(mean: Array, chance: Array, octaves: Octaves) -> Array:
    """Return the share of each band to subtract at each lag: 1 where it stands above chance.

    The channels are pooled once they are whitened, so a field counts most where the rest is weak.
    """
    spectra = octaves.spectra(np.concatenate([mean[:, None], chance], axis=1))
    gates = np.zeros((len(octaves.centres), mean.shape[1]))
    for gate, centre, gain in zip(gates, octaves.centres, octaves.gains, strict=True):
        power = _envelope_power(_whitened(_band(spectra, gain)), octaves)
        power = uniform_filter1d(power, octaves.width(max(1 / centre, _MIN_POOLING)))
        width = octaves.width(1 / centre)
        # A band is not known within half of its cycle from an unknown lag.
        is_known = minimum_filter1d(octaves.is_covered, width, mode="constant")
        scores = _z_scores(power, octaves) * is_known
        is_open = binary_propagation(scores > _Z_TO_OPEN, mask=scores > _Z_TO_CLOSE)
        gate[:] = np.convolve(maximum_filter1d(is_open, width), np.ones(width) / width, "same")
    return gates * octaves.is_covered


def spike_scores(mean: Array, chance: Array, octaves: Octaves) -> Array:
    """Return at each lag the z-score of a spike, such as a QRS complex, whose bands are in phase.

    The channels are whitened, and also simply added: in a referential montage most of a weak field
    comes in through the reference, and is the same everywhere.
    """
    spectra = octaves.spectra(np.concatenate([mean[:, None], chance], axis=1))
    noise = np.mean(np.abs(spectra[:, 1:]) ** 2, axis=1)
    noise = smoothed_spectrum(noise / (noise.sum(1, keepdims=True) + 1e-30), octaves.sfreq)
    freqs = fft.rfftfreq(octaves.n_fft, 1 / octaves.sfreq)
    scores = []
    for width in _SPIKE_WIDTHS:
        spike = np.exp(-2 * (np.pi * width * freqs) ** 2) * octaves.gains.sum(0)
        matched = spike / noise * (spike > 0.01 * spike.max())
        band = _band(spectra, matched / matched.max())
        for part in (_whitened(band), band.sum(0, keepdims=True)):
            scores.append(_z_scores(_envelope_power(part, octaves), octaves))
    return np.max(scores, axis=0)


def smoothed_spectrum(power: Array, sfreq: float) -> Array:
    """Return the mean of the channels' spectra of chance, fit to be divided by."""
    size = round(2 * _SPECTRUM_SMOOTHING * power.shape[1] / sfreq) | 1
    smooth = np.convolve(np.pad(power.mean(0), size // 2, "reflect"), np.ones(size) / size, "valid")
    return smooth + _SPECTRUM_FLOOR * smooth.mean() + 1e-30


def spatial_whitener(noise: Array) -> Array:
    """Return the matrix that whitens real or complex noise whose first axis is the channels."""
    noise = noise.reshape(len(noise), -1)
    cov = (noise @ noise.conj().T).real.astype(float)
    sizes = np.sqrt(np.diag(cov))
    scales = np.divide(1, sizes, out=np.zeros(len(cov)), where=sizes > 0)
    values, vectors = np.linalg.eigh(scales[:, None] * cov * scales)
    return (vectors.T * scales / np.sqrt(values + _LOADING)[:, None]).astype(np.float32)


def _band(spectra: Array, gain: Array) -> Array:
    """Return filtered spectra, without the frequencies on both sides that have no gain."""
    first, last = np.flatnonzero(gain)[[0, -1]]
    return spectra[..., first : last + 1] * gain[first : last + 1].astype(np.float32)


def _whitened(band: Array) -> Array:
    return np.tensordot(spatial_whitener(band[:, 1:]), band, 1)


def _envelope_power(band: Array, octaves: Octaves) -> Array:
    """Return the power of each mean in a band, summed over the channels, at each lag."""
    n_samples = fft.next_fast_len(3 * band.shape[2])  # An envelope needs few samples.
    power = np.sum(np.abs(fft.ifft(band, n_samples)) ** 2, axis=0)
    at = np.arange(len(octaves.is_covered)) * n_samples / octaves.n_fft
    return np.array([np.interp(at, np.arange(n_samples), row) for row in power])


def _z_scores(power: Array, octaves: Octaves) -> Array:
    """Compare the power of the true mean, in the first row, with that of the means by chance."""
    # A spike in one beat is as brief in the means by chance, so smoothing must not lower the level.
    level = power[1:].mean(0)
    level = np.maximum(level, uniform_filter1d(level, octaves.width(_CHANCE_SMOOTHING)))
    level = np.maximum(level, np.median(level[octaves.is_covered]))
    if not level.all():
        return np.zeros(len(level))
    # The cube root of a sum of squares is nearly normal.
    roots = np.cbrt(np.maximum(power, 0) / level)
    variance = roots[1:, octaves.is_covered].var(0).mean()
    return (roots[0] - (1 - variance)) / np.sqrt(variance) * octaves.is_covered
