"""The fitted convolutive mixture: from sensors to sources, and from sources to sensors.

The mixture is equation 5 of Makkiabadi et al. (2012), with a gain and a bulk delay for each sensor.
Its inversion is this package's own; see docs/methods/convolutive.md.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...dsp.stft import stft
from . import filters
from .preprocessing import TrainingAudio, remove_delays

#: The mean square of a Hann window, 3/8. It is also the share of a signal's energy in a one-sided
#: STFT whose windows overlap by half: they hold 3/4 of the energy, and one side half of that.
_STFT_ENERGY_SHARE = 0.375

# All other values are chosen by judgement.

#: The length of the inverse filters in STFT windows. They ring where the mixing is nearly singular.
_INVERSE_LENGTH = 32
#: The order of the linear predictor that continues the sensors beyond their ends.
_PREDICTOR_ORDER = 32
#: The length, in STFT windows, of the frames in which the sources' spectra are measured.
_SPECTRUM_LENGTH = 8
#: The lowest of this many equal bands holds residual drift, and is left out of the centroid.
_N_CENTROID_BANDS = 100
#: Guard against division by zero in single and in double precision.
_TINY_SINGLE = 1e-30
_TINY = 1e-60


@dataclass(frozen=True)
class Solution:
    """The result of a solver.

    Attributes
    ----------
    mixing : ndarray, shape (n_channels, 2, n_taps)
        The taps, to sensors of unit variance. The scale and order of the sources are arbitrary.
    noise_ratio : ndarray, shape (2, n_freqs)
        The noise-to-signal power ratio of each source, from 0 Hz to half the sampling rate.
    costs : ndarray, shape (n_iter,)
        The cost at each iteration.
    converged : bool
        Whether the cost had stopped falling.
    is_ambiguous : bool
        Whether other taps fit about as well, and give very different sources.
    """

    mixing: Array
    noise_ratio: Array
    costs: Array
    converged: bool
    is_ambiguous: bool = False


@dataclass(frozen=True)
class MixingFilters:
    """The filters from two sources to the sensors. All signals are centred, and at the taps' rate.

    Attributes
    ----------
    mixing : ndarray, shape (n_channels, 2, n_taps)
        The taps, to sensors of unit variance.
    noise_ratio : ndarray, shape (2, n_freqs)
        The noise-to-signal power ratio of each source, from 0 Hz to half the sampling rate.
    sensor_std : ndarray, shape (n_channels,)
        The standard deviation of each sensor.
    sensor_delays : ndarray, shape (n_channels,)
        The samples by which each sensor lags, in addition to its taps.
    """

    mixing: Array
    noise_ratio: Array
    sensor_std: Array
    sensor_delays: Array

    @property
    def _window_length(self) -> int:
        return 2 * (self.noise_ratio.shape[1] - 1)

    def unmix(self, x: Array) -> Array:
        """Return the sources, shape (2, n_times). They end in zeros if a sensor is delayed."""
        sources = self._padded_sources(x)[:, self._window_length : -self._window_length]
        return np.pad(sources, ((0, 0), (0, x.shape[1] - sources.shape[1])))

    def mix(self, sources: Array) -> Array:
        """Return the sensor signals that two sources produce."""
        undelayed = filters.convolve(self.mixing, sources, 0) * self.sensor_std[:, None]
        sensors = np.zeros(undelayed.shape)
        for sensor, delay, signal in zip(sensors, self.sensor_delays, undelayed, strict=True):
            sensor[delay:] = signal[: len(sensor[delay:])]
        return sensors

    def image(self, x: Array, source: int, n_sensors: int) -> Array:
        """Return the image of one source at the first ``n_sensors`` sensors.

        It is (x + this source - the other source) / 2. So the two images sum to x, and share
        equally what the model does not explain.
        """
        signs = np.where(np.arange(2) == source, 1, -1)[:, None]
        differences = filters.convolve(self.mixing[:n_sensors] * signs, self._padded_sources(x), 0)
        image = x[:n_sensors] / 2
        for row, difference in enumerate(
            differences[:, self._window_length : -self._window_length]
        ):
            delayed = image[row, self.sensor_delays[row] :]
            delayed[: len(difference)] += difference * (self.sensor_std[row] / 2)
        return image

    def _padded_sources(self, x: Array) -> Array:
        """Return the sources by the Wiener inverse, with one window more at either end."""
        x = remove_delays(x, self.sensor_delays) / self.sensor_std[:, None]
        n_pad = self._window_length
        n_fft = _INVERSE_LENGTH * n_pad
        response = filters.frequency_response(self.mixing, n_fft)
        inverse = filters.centred_taps(filters.wiener_inverse(response, self.noise_ratio))
        origin = n_fft // 2
        padded = np.pad(x.astype(np.float32), ((0, 0), (n_pad, n_pad)))
        sources = filters.convolve(inverse, padded, origin)

        # The sound may continue beyond an end, or stop there, and the wrong assumption makes the
        # inverse ring. So add as much of a predicted continuation as minimises the sources' energy.
        # The second pass treats the start, by reversing time.
        n_affected = min(x.shape[1], origin)
        for direction in (slice(None), slice(None, None, -1)):
            continuation = np.zeros((len(x), n_affected + n_pad), np.float32)
            predicted = filters.extrapolate(x[:, direction], _PREDICTOR_ORDER, n_pad)
            continuation[:, n_affected:] = predicted
            correction = filters.convolve(inverse, continuation[:, direction], origin)[:, direction]
            end = sources[:, direction][:, -n_affected - n_pad :]
            inside = correction[:, :n_affected]
            weight = -np.sum(end[:, :n_affected] * inside) / (np.sum(inside**2) + _TINY_SINGLE)
            end += np.clip(weight, 0, 1) * correction
        return sources


def standardize_sources(solution: Solution, training: TrainingAudio) -> MixingFilters:
    """Return filters from sources of unit variance, in the order of their spectral centroids."""
    window_length = 2 * (solution.noise_ratio.shape[1] - 1)
    n_fft = _SPECTRUM_LENGTH * window_length
    response = filters.frequency_response(solution.mixing, n_fft)
    inverse = filters.wiener_inverse(response, solution.noise_ratio)
    power = np.zeros((n_fft // 2 + 1, 2))
    for excerpt in training.excerpts:
        spectra = stft(excerpt.astype(np.float32), n_fft, n_fft // 2).transpose(2, 0, 1)
        power += np.sum(np.abs(inverse.astype(np.complex64) @ spectra) ** 2, axis=2)
    n_times = sum(excerpt.shape[1] for excerpt in training.excerpts)
    variances = power.sum(0) / (_STFT_ENERGY_SHARE * n_fft * n_times) + _TINY
    above_drift = power[len(power) // _N_CENTROID_BANDS :]
    centroids = np.arange(len(above_drift)) @ above_drift / (above_drift.sum(0) + _TINY)
    order = np.argsort(centroids)
    mixing = solution.mixing * np.sqrt(variances)[:, None]
    return MixingFilters(
        mixing[:, order], solution.noise_ratio[order], training.sensor_std, training.sensor_delays
    )
