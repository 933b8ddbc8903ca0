"""The gradient artifact of one volume, as a running mean that is shrunk to what is not EEG.

A mean of past volumes (Allen et al. 2000) also holds their EEG and pulse artifact. So each harmonic
of the volume rate is kept only as far as it stands above what those leave in the mean. The mean is
taken of first differences, on a grid that divides the repetition time evenly.

What the amplifier aliases depends on where a volume begins between two samples. It is regressed on
that fraction, and put back at its true frequency in a finer table.
"""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import convolve1d, uniform_filter1d

from ..._compile import compiled
from ..._typing import Array
from ...dsp.interpolation import sinc_taps
from ...gradient.shrinkage import wiener_gain
from ...gradient.template import OUTLIER_RATIO
from ..jobs import Job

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
N_WAVEFORMS = 4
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

    def learn(self, ring: Array, is_good: Array) -> Job:
        """Take in the volume at ``onset`` of a ring of differences, and time the next by it."""
        n_phases, n_channels = self.mean.shape
        positions = self.onset + np.arange(n_phases) * self.period / n_phases
        volume = np.empty_like(self.mean)
        for rows in _pieces(n_phases, n_channels):
            volume[rows] = interpolate(ring, positions[rows])
            yield
        self.count += 1
        if self.count == 1:
            self.mean = volume
            self.gram = np.outer(_design(self.onset), _design(self.onset))
            self.onset += self.period
            return

        aliased = np.tensordot(_design(self.onset)[1:].astype(np.float32), self.aliases, 1)
        error = (volume - self.mean - aliased) * is_good
        yield
        slope = np.empty_like(self.mean)
        derivative = (2j * np.pi * fft.rfftfreq(n_phases)[:, None]).astype(np.complex64)
        for columns in _pieces(n_channels, n_phases):
            spectra = fft.rfft(self.mean[:, columns], axis=0)
            slope[:, columns] = fft.irfft(derivative * spectra, n_phases, axis=0)
            yield
        smooth = convolve1d(self.mean, _SMOOTH_DERIVATIVE, axis=0, mode="wrap")
        yield
        slope_energies = np.einsum("pc,pc->c", slope, smooth) + 1e-30
        delays = -np.einsum("pc,pc->c", error, smooth) / slope_energies
        # The median is unmoved by a bad channel.
        delay = float(np.median(delays[is_good])) if is_good.any() else 0.0
        error += np.float32(delay) * slope * is_good
        energies = np.einsum("pc,pc->c", error, error).astype(float) + 1e-30
        rate = max(1 / self.count, 1 / _MEMORY)
        if self.count == 2:
            self.usual = energies
        weights = np.minimum(1, OUTLIER_RATIO * self.usual / energies)
        self.usual = self.usual + rate * is_good * (weights * energies - self.usual)
        yield
        # This is a step of recursive least squares. An outlier counts little, unless it lasts.
        typical = float(np.median(weights))
        share = 1.0 if self.was_outlier else typical
        self.was_outlier = typical < _OUTLIER_WEIGHT
        design = _design(self.onset + delay)
        kept = 1 - share * (self.count > _MEMORY) / _MEMORY
        self.gram = kept * self.gram + share * np.outer(design, design)
        step = share * np.linalg.solve(self.gram + _ALIAS_PRIOR, design)
        steps = np.outer(step, np.minimum(1, weights / typical))
        steps = steps.astype(np.float32)
        self.mean = self.mean + steps[0] * error
        yield
        self.aliases = self.aliases + steps[1:, None] * error
        yield
        power = np.zeros_like(self.noise)
        for columns in _pieces(n_channels, n_phases):
            spectra = fft.rfft(error[:, columns], axis=0)
            power += np.abs(spectra) ** 2 @ (weights / self.usual)[columns] / n_channels
            yield
        self.noise = self.noise + max(1 / (self.count - 1), rate) * (power - self.noise)
        # A phase-locked loop, whose gain falls as the period becomes known.
        self.period += delay * rate
        self.onset += self.period + delay

    def tabulate(self) -> Generator[None, None, Array]:
        """Return the artifact of each channel, then its principal waveforms and their slopes."""
        n_phases, n_channels = self.mean.shape
        noise = uniform_filter1d(self.noise, _NOISE_SMOOTHING)
        # The plain mean holds the aliases at the average onset. Those that are modelled move out.
        average = (self.gram[0, 1:] / self.gram[0, 0]).astype(np.float32)
        spectra = yield from _spectra(self.mean + np.tensordot(average, self.aliases, 1))
        self._shrink(spectra, noise / min(self.count, 2 * _MEMORY))
        yield
        if np.hypot(*average) < _LOCKED:
            high, folded = yield from self._aliased_spectra(noise, complex(*average))
            spectra = np.vstack([spectra - (yield from _spectra(folded)), high])
        oversampling = 1 if len(spectra) == len(noise) else _OVERSAMPLING
        angles = 2 * np.pi * np.arange(len(spectra)) / self.period
        differencing = 1 - np.exp(-1j * angles)
        is_kept = (
            np.abs(differencing) > np.pi / self.period
        )  # 0 Hz, aliased or not, cannot be summed
        gains = oversampling * is_kept / np.where(is_kept, differencing, 1)
        spectra *= gains[:, None].astype(np.complex64)
        yield
        axes = np.linalg.eigh((spectra.conj().T @ spectra).real)[1][:, ::-1][:, :N_WAVEFORMS]
        yield
        waveforms = spectra @ axes / np.float32(np.sqrt(n_channels))
        slopes = waveforms * (1j * angles[:, None]).astype(np.complex64)
        spectra = np.hstack([spectra, waveforms, slopes])
        length = oversampling * n_phases
        table = np.empty((length, spectra.shape[1]), np.float32)
        for columns in _pieces(spectra.shape[1], length):
            yield
            table[:, columns] = fft.irfft(spectra[:, columns], length, axis=0)
        return table

    def _shrink(self, spectra: Array, chance: Array) -> None:
        """Scale each harmonic in place by its Wiener gain, given the power that chance gives it."""
        power = np.abs(spectra) ** 2 @ (1 / self.usual) / len(self.usual)
        gains = wiener_gain(power / np.maximum(chance, 1e-30), _N_INDEPENDENT)
        spectra *= gains[:, None].astype(np.float32)

    def _aliased_spectra(
        self, noise: Array, average: complex
    ) -> Generator[None, None, tuple[Array, Array]]:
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
        self._shrink(spectra, variance * noise[np.abs(offsets)])
        folded = np.empty_like(self.mean)
        for columns in _pieces(n_channels, 2 * n_phases):
            yield
            whole = np.zeros(folded[:, columns].shape, np.complex64)
            whole[offsets] = spectra[:, columns]
            folded[:, columns] = (fft.ifft(whole, axis=0) * np.conj(2 * average * twist)).real
        return spectra, folded


def _spectra(volume: Array) -> Generator[None, None, Array]:
    n_phases, n_channels = volume.shape
    spectra = np.empty((n_phases // 2 + 1, n_channels), np.complex64)
    for columns in _pieces(n_channels, n_phases):
        yield
        spectra[:, columns] = fft.rfft(volume[:, columns], axis=0)
    return spectra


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
