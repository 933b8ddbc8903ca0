"""The gradient artifact of one volume, as a running mean that is shrunk to what is not EEG.

A mean of past volumes (Allen et al. 2000) also holds their EEG and pulse artifact. So each harmonic
of the volume rate is kept only as far as it stands above what those leave in the mean. The mean is
taken of first differences, on a grid that divides the repetition time evenly.

What the amplifier aliases depends on where a volume begins between two samples. It is regressed on
that fraction, and put back at its true frequency in a finer table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft
from scipy.ndimage import convolve1d, uniform_filter1d

from ..._compile import compiled
from ..._typing import Array
from ...dsp.interpolation import sinc_taps
from ...gradient.shrinkage import wiener_gain
from ...gradient.template import OUTLIER_RATIO
from ..jobs import Job, Pausing

# These values were chosen by judgement, and checked on simulated scans and on the FMRIB recording.

#: The interpolator: its taps, the beta of its window, and the positions between two samples.
N_TAPS = 32
_KAISER_BETA = 7.0
_N_FRACTIONS = 4096
_TAPS = sinc_taps(np.arange(_N_FRACTIONS) / _N_FRACTIONS, N_TAPS, _KAISER_BETA).astype(np.float32)
#: The central difference, which is blind near the Nyquist frequency, where aliases move backwards.
_SMOOTH_DERIVATIVE = np.array([0.5, 0, -0.5])
#: The mean forgets over this many volumes.
_MEMORY = 20
#: A volume is an outlier if most channels have less than this weight.
_OUTLIER_WEIGHT = 0.7
#: The belief that nothing is aliased is worth this many volumes.
_ALIAS_PRIOR = np.diag([0, 0.1, 0.1])
#: The finer table has this many values for each sample, and reaches this many times the rate.
_OVERSAMPLING = 3
_HIGHEST_ALIAS = 1.25
#: The clocks are locked if the onsets' fractions, as unit vectors, have a mean of this length.
_LOCKED = 0.9999
#: The EEG and the pulse of all channels are worth this many independent values at a harmonic.
_N_INDEPENDENT = 3
#: Their spectrum is smoothed over this many harmonics.
_NOISE_SMOOTHING = 3
#: The principal waveforms whose gains follow the head: three gradient axes, and the RF pulse.
_N_WAVEFORMS = 4
#: The values that one piece of a job transforms or interpolates.
_PIECE_VALUES = 50_000


@dataclass
class VolumeMean:
    """What is known of one sequence. Times are in samples.

    Attributes
    ----------
    period : float
        The repetition time.
    onset : float
        The start of the next volume to learn from.
    mean : ndarray, shape (n_phases, n_channels)
        The mean of the differences.
    aliases : ndarray, shape (2, n_phases, n_channels)
        What is added to it, times the cosine and the sine of the onset's fraction of a sample.
    gram : ndarray, shape (3, 3)
        The summed products of 1, that cosine and that sine.
    usual : ndarray, shape (n_channels,)
        The usual energy of a volume's differences from that mean.
    noise : ndarray, shape (n_phases // 2 + 1,)
        The spectrum of those differences, each channel divided by its energy.
    count : int
        The volumes that have been learned from.
    was_outlier : bool
        Whether the last of them was far from the mean in most channels.
    """

    period: float
    onset: float
    mean: Array
    aliases: Array
    gram: Array
    usual: Array
    noise: Array
    count: int
    was_outlier: bool = False

    @classmethod
    def empty(cls, period: float, onset: float, n_channels: int) -> "VolumeMean":
        """Return the state before the first volume."""
        n_phases = round(period)
        mean = np.zeros((n_phases, n_channels), np.float32)
        aliases = np.zeros((2, *mean.shape), np.float32)
        noise = np.zeros(n_phases // 2 + 1)
        return cls(period, onset, mean, aliases, np.zeros((3, 3)), np.zeros(n_channels), noise, 0)

    def set_clock(self, onset: float) -> None:
        """Have the next volume start at ``onset``."""
        self.onset = onset

    def skip(self) -> None:
        """Pass over the next volume."""
        self.onset += self.period

    def learn(self, ring: Array, is_good: Array) -> Job:
        """Take in the volume at ``onset`` of a ring of differences, and time the next by it."""
        volume = yield from self._read_volume(ring)
        self.count += 1
        if self.count == 1:
            self.mean = volume
            self.gram = np.outer(_design(self.onset), _design(self.onset))
            self.skip()
            return
        rate = max(1 / self.count, 1 / _MEMORY)
        error, delay = yield from self._error_and_delay(volume, is_good)
        weights = self._update_usual(error, is_good, rate)
        yield
        yield from self._update_mean(error, weights, delay)
        yield from self._update_noise(error, weights, rate)
        # A phase-locked loop, whose gain falls as the period becomes known.
        self.period += delay * rate
        self.onset += self.period + delay

    def _read_volume(self, ring: Array) -> Pausing[Array]:
        """Return the volume at ``onset``, on the grid of the mean."""
        n_phases, n_channels = self.mean.shape
        positions = self.onset + np.arange(n_phases) * self.period / n_phases
        volume = np.empty_like(self.mean)
        for rows in _pieces(n_phases, n_channels):
            volume[rows] = interpolate(ring, positions[rows])
            yield
        return volume

    def _error_and_delay(self, volume: Array, is_good: Array) -> Pausing[tuple[Array, float]]:
        """Return a volume's error once it is aligned, and the samples by which it is late."""
        aliased = np.tensordot(_design(self.onset)[1:].astype(np.float32), self.aliases, 1)
        error = (volume - self.mean - aliased) * is_good
        yield
        slope = yield from _slope(self.mean)
        smooth = convolve1d(self.mean, _SMOOTH_DERIVATIVE, axis=0, mode="wrap")
        yield
        slope_energies = np.einsum("pc,pc->c", slope, smooth) + 1e-30
        delays = -np.einsum("pc,pc->c", error, smooth) / slope_energies
        # The median is unmoved by a bad channel.
        delay = float(np.median(delays[is_good])) if is_good.any() else 0.0
        error += np.float32(delay) * slope * is_good
        return error, delay

    def _update_usual(self, error: Array, is_good: Array, rate: float) -> Array:
        """Update the usual energies, and return each channel's weight, which an outlier lowers."""
        energies = np.einsum("pc,pc->c", error, error).astype(float) + 1e-30
        if self.count == 2:
            self.usual = energies
        weights = np.minimum(1, OUTLIER_RATIO * self.usual / energies)
        self.usual = self.usual + rate * is_good * (weights * energies - self.usual)
        return weights

    def _update_mean(self, error: Array, weights: Array, delay: float) -> Job:
        """Take a step of recursive least squares. An outlier counts little, unless it lasts."""
        typical = float(np.median(weights))
        share = 1.0 if self.was_outlier else typical
        self.was_outlier = typical < _OUTLIER_WEIGHT
        design = _design(self.onset + delay)
        kept = 1 - share / _MEMORY if self.count > _MEMORY else 1.0
        self.gram = kept * self.gram + share * np.outer(design, design)
        step = share * np.linalg.solve(self.gram + _ALIAS_PRIOR, design)
        steps = np.outer(step, np.minimum(1, weights / typical)).astype(np.float32)
        self.mean = self.mean + steps[0] * error
        yield
        self.aliases = self.aliases + steps[1:, None] * error
        yield

    def _update_noise(self, error: Array, weights: Array, rate: float) -> Job:
        powers = yield from _by_columns(
            lambda part: np.abs(fft.rfft(part, axis=0)) ** 2, error, len(self.noise), np.float32
        )
        power = powers @ (weights / self.usual) / len(weights)
        self.noise = self.noise + max(1 / (self.count - 1), rate) * (power - self.noise)

    def tabulate(self) -> Pausing[Array]:
        """Return the artifact of each channel, then its principal waveforms and their slopes."""
        n_phases, n_channels = self.mean.shape
        noise = uniform_filter1d(self.noise, _NOISE_SMOOTHING)
        # The plain mean holds the aliases at the average onset. Those that are modelled move out.
        average = (self.gram[0, 1:] / self.gram[0, 0]).astype(np.float32)
        spectra = yield from _spectra(self.mean + np.tensordot(average, self.aliases, 1))
        spectra *= self._wiener_gains(spectra, noise / min(self.count, 2 * _MEMORY))
        yield
        if np.hypot(*average) < _LOCKED:
            high, folded = yield from self._aliased_spectra(noise, complex(*average))
            spectra = np.vstack([spectra - (yield from _spectra(folded)), high])
        oversampling = 1 if len(spectra) == len(noise) else _OVERSAMPLING
        angles = 2 * np.pi * np.arange(len(spectra)) / self.period
        differencing = 1 - np.exp(-1j * angles)
        # 0 Hz, aliased or not, cannot be summed.
        is_kept = np.abs(differencing) > np.pi / self.period
        gains = oversampling * is_kept / np.where(is_kept, differencing, 1)
        spectra *= gains[:, None].astype(np.complex64)
        yield
        axes = np.linalg.eigh((spectra.conj().T @ spectra).real)[1][:, ::-1][:, :_N_WAVEFORMS]
        yield
        waveforms = spectra @ axes / np.float32(np.sqrt(n_channels))
        slopes = waveforms * (1j * angles[:, None]).astype(np.complex64)
        spectra = np.hstack([spectra, waveforms, slopes])
        length = oversampling * n_phases
        inverse = partial(fft.irfft, n=length, axis=0)
        return (yield from _by_columns(inverse, spectra, length, np.float32))

    def _wiener_gains(self, spectra: Array, chance: Array) -> Array:
        """Return the gain of each harmonic, given the power that chance gives it."""
        power = np.abs(spectra) ** 2 @ (1 / self.usual) / len(self.usual)
        gains = wiener_gain(power / np.maximum(chance, 1e-30), _N_INDEPENDENT)
        return gains[:, None].astype(np.float32)

    def _aliased_spectra(self, noise: Array, average: complex) -> Pausing[tuple[Array, Array]]:
        """Return the harmonics above the Nyquist frequency, and their alias at an average onset."""
        n_phases, n_channels = self.mean.shape
        offsets = np.arange(len(noise), int(_HIGHEST_ALIAS * n_phases)) - n_phases
        twist = np.exp(2j * np.pi * (self.period / n_phases - 1) * np.arange(n_phases))
        twist = twist[:, None].astype(np.complex64)
        spectra = np.empty((len(offsets), n_channels), np.complex64)
        for columns in _pieces(n_channels, 2 * n_phases):
            cosine, sine = self.aliases[:, :, columns]
            spectra[:, columns] = fft.fft((cosine + 1j * sine) * twist, axis=0)[offsets] / 2
            yield
        inverse = np.linalg.inv(self.gram + _ALIAS_PRIOR)
        variance = np.trace((inverse @ self.gram @ inverse)[1:, 1:]) / 4
        spectra *= self._wiener_gains(spectra, variance * noise[np.abs(offsets)])
        folded = np.empty_like(self.mean)
        for columns in _pieces(n_channels, 2 * n_phases):
            yield
            whole = np.zeros(folded[:, columns].shape, np.complex64)
            whole[offsets] = spectra[:, columns]
            folded[:, columns] = (fft.ifft(whole, axis=0) * np.conj(2 * average * twist)).real
        return spectra, folded


def _by_columns(
    transform: Callable[[Array], Array], x: Array, n_rows: int, dtype: DTypeLike
) -> Pausing[Array]:
    """Transform a few columns at a time, each to ``n_rows`` values."""
    out = np.empty((n_rows, x.shape[1]), dtype)
    for columns in _pieces(x.shape[1], max(len(x), n_rows)):
        yield
        out[:, columns] = transform(x[:, columns])
    return out


def _spectra(volume: Array) -> Pausing[Array]:
    return _by_columns(partial(fft.rfft, axis=0), volume, len(volume) // 2 + 1, np.complex64)


def _slope(volume: Array) -> Pausing[Array]:
    """Return the exact derivative of a periodic signal."""
    n_phases = len(volume)
    derivative = (2j * np.pi * fft.rfftfreq(n_phases)[:, None]).astype(np.complex64)

    def differentiate(part: Array) -> Array:
        return fft.irfft(derivative * fft.rfft(part, axis=0), n_phases, axis=0)

    return _by_columns(differentiate, volume, n_phases, np.float32)


def _design(onset: float) -> Array:
    """Return 1, and the cosine and sine of an onset's place between two samples."""
    return np.array([1, np.cos(2 * np.pi * onset), np.sin(2 * np.pi * onset)])


def _pieces(length: int, width: int) -> list[slice]:
    size = max(1, _PIECE_VALUES // width)
    return [slice(start, start + size) for start in range(0, length, size)]


def interpolate(ring: Array, positions: Array) -> Array:
    """Read a periodic signal, shape (n_times, n_channels), at fractional positions."""
    return _interpolate(ring, positions, _TAPS)


@compiled
def _interpolate(ring: Array, positions: Array, taps: Array) -> Array:
    out = np.zeros((len(positions), ring.shape[1]), np.float32)
    for index in range(len(positions)):
        whole, fraction = divmod(round(positions[index] * len(taps)), len(taps))
        row = (whole - taps.shape[1] // 2 + 1) % len(ring)
        total = out[index]
        for weight in taps[fraction]:
            source = ring[row]
            for c in range(len(total)):
                total[c] += weight * source[c]
            row = row + 1 if row + 1 < len(ring) else 0
    return out
