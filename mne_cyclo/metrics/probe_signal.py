"""The known test signal that ``probe`` adds to a recording: evoked responses in pink noise.

Both have the spatial covariance of the recording's own EEG, so that a spatial filter attenuates
them as it would brain activity. The method is this package's own; see ``docs/evaluation.md``.

The constants of this module were chosen by judgement, for the reasons given. They define the test,
so results are comparable only as long as they stay the same.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._typing import Array
from ..dsp.windows import Windows
from ..linalg.whitening import covariance
from ..rhythm.beats import Beats
from .picked_eeg import PickedEEG

#: The number of different default responses. With only one, the result would depend on how its
#: topography happens to align with the artifact's.
_N_RESPONSES = 12
#: Each response is added at least this often, so that its mean and variance can be estimated.
_MIN_REPETITIONS = 4
#: The duration of a default response, in seconds.
_RESPONSE_DURATION = 0.5
#: The latencies of its Gaussian peaks, in seconds: a P100, an N170 and a P300.
_PEAK_LATENCIES = (0.1, 0.17, 0.3)
#: The standard deviation of each peak as a fraction of its latency, so that late peaks are broad.
_PEAK_WIDTH = 0.17
#: The amplitude of each peak, relative to the RMS of the EEG.
_PEAK_AMPLITUDE = 0.7
#: The range of the interval between onsets, in durations of the response. Responses never overlap,
#: and the jitter keeps them from locking to the heartbeat.
_ONSET_INTERVAL = (1.4, 3.2)
#: The RMS of the noise relative to that of the EEG. It is low, so as to disturb the fit little.
_NOISE_AMPLITUDE = 0.3
#: The noise spectrum is flat below this frequency in Hz, and 1/f in power above it.
_NOISE_CORNER = 0.5

#: The mean artifact is subtracted only if there are more beats than this to average.
_MIN_BEATS = 8
#: The half-width of the window of that average, in cardiac periods. Neighbouring windows overlap
#: by 0.2 periods, which is one third of the half-width, and are cross-faded there.
_HALF_WINDOW = 0.6
#: The EEG covariance is estimated from this fraction of the samples, those with least artifact.
_QUIET_FRACTION = 0.4
#: Samples whose power exceeds this quantile are excluded as outliers.
_OUTLIER_QUANTILE = 0.95
#: The most principal components that the signal spans, which limits time and memory.
_MAX_COMPONENTS = 64


@dataclass(frozen=True)
class ProbeSignal:
    """A test signal and the responses in it.

    Attributes
    ----------
    data : ndarray, shape (n_channels, n_times)
        The sum of the responses and the noise, on the scale of ``PickedEEG.recording``.
    responses : ndarray, shape (n_responses, n_channels, n_lags)
        The different responses.
    onsets : ndarray, shape (n_trials,)
        The first sample of each trial.
    response_indices : ndarray, shape (n_trials,)
        Which of the responses each trial contains.
    """

    data: Array
    responses: Array
    onsets: Array
    response_indices: Array


def make_probe_signal(
    eeg: PickedEEG, beats: Beats, response: Array | None, rng: np.random.Generator
) -> ProbeSignal:
    """Return a test signal for a recording. If ``response`` is None, random ones are drawn."""
    sfreq = eeg.recording.sfreq
    mixing = _eeg_covariance_root(eeg, beats)
    if response is None:
        responses = np.array([_random_response(mixing, sfreq, rng) for _ in range(_N_RESPONSES)])
    elif response.ndim == 2 and len(response) == len(mixing) and response.any():
        responses = (response * eeg.units.factors[:, None])[None]
    else:
        raise ValueError(
            f"The response must have the shape ({len(mixing)}, n_times), a row for each good EEG "
            f"channel, and must not be all zero; got {response.shape}."
        )
    n_lags = responses.shape[2]
    onsets = _random_onsets(eeg, n_lags, rng)
    n_used = min(len(responses), len(onsets) // _MIN_REPETITIONS)
    response_indices = np.arange(len(onsets)) % n_used

    data = _pink_noise(mixing, len(eeg.recording.good), sfreq, rng)
    for onset, index in zip(onsets, response_indices, strict=True):
        data[:, onset : onset + n_lags] += responses[index]
    return ProbeSignal(data, responses, onsets, response_indices)


def _random_response(mixing: Array, sfreq: float, rng: np.random.Generator) -> Array:
    """Return a sum of Gaussian peaks, each with a topography drawn from the EEG's covariance."""
    times = np.arange(int(_RESPONSE_DURATION * sfreq)) / sfreq
    latencies = np.array(_PEAK_LATENCIES)[:, None]
    peaks = np.exp(-0.5 * ((times - latencies) / (_PEAK_WIDTH * latencies)) ** 2)
    topographies = mixing @ rng.normal(size=(mixing.shape[1], len(latencies)))
    amplitude = _PEAK_AMPLITUDE * np.linalg.norm(mixing)
    return amplitude * topographies / np.linalg.norm(topographies, axis=0) @ peaks


def _random_onsets(eeg: PickedEEG, n_lags: int, rng: np.random.Generator) -> Array:
    """Return the first samples of jittered trials that lie entirely in good data."""
    recording = eeg.recording
    shortest = max(n_lags, _RESPONSE_DURATION * recording.sfreq)
    intervals = rng.uniform(*_ONSET_INTERVAL, len(recording.good) // n_lags + 1) * shortest
    onsets = np.cumsum(intervals).astype(int)
    spans = recording.spans()
    enclosing = spans[np.maximum(np.searchsorted(spans[:, 0], onsets, "right") - 1, 0)]
    onsets = onsets[(onsets >= enclosing[:, 0]) & (onsets + n_lags <= enclosing[:, 1])]
    if len(onsets) < _MIN_REPETITIONS:
        raise ValueError("The recording has too little good data for a probe. It needs 10 s.")
    return onsets


def _pink_noise(mixing: Array, n_times: int, sfreq: float, rng: np.random.Generator) -> Array:
    """Return 1/f noise with the spatial covariance of the EEG, shape (n_channels, n_times)."""
    gain = np.maximum(fft.rfftfreq(n_times, 1 / sfreq), _NOISE_CORNER) ** -0.5
    sources = np.empty((mixing.shape[1], n_times), np.float32)
    for source in sources:
        source[:] = fft.irfft(fft.rfft(rng.normal(size=n_times)) * gain, n_times)
    return (_NOISE_AMPLITUDE / sources.std() * mixing).astype(np.float32) @ sources


def _eeg_covariance_root(eeg: PickedEEG, beats: Beats) -> Array:
    """Return A, shape (n_channels, n_components), such that ``A @ A.T`` is the EEG's covariance.

    To keep the pulse artifact out of the estimate, its average is subtracted, and only the cardiac
    phases in which it is weakest are used.
    """
    bandpassed = eeg.bandpassed()
    good = bandpassed.timeline.good
    weights = good.astype(float)
    x = bandpassed.data
    beat_samples = bandpassed.timeline.to_samples(beats.times)
    if len(beat_samples) > _MIN_BEATS:
        half_width = int(np.median(np.diff(beat_samples)) * _HALF_WINDOW)
        windows = Windows(beat_samples, -half_width, half_width)
        template = windows.robust_mean(x, good) * _crossfade_taper(half_width)
        x = x - windows.add(template, x.shape[1])
        artifact_power = np.sum((bandpassed.data - x) ** 2, axis=0)
        envelope = np.convolve(artifact_power, np.hanning(half_width), "same")
        weights *= envelope <= np.quantile(envelope[good], _QUIET_FRACTION)
    power = np.sum(x**2, axis=0)
    weights *= power <= np.quantile(power[weights > 0], _OUTLIER_QUANTILE)

    eigenvalues, eigenvectors = np.linalg.eigh(covariance(x, weights))
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    return root[:, ::-1][:, :_MAX_COMPONENTS] * bandpassed.scale


def _crossfade_taper(half_width: int) -> Array:
    """Return a trapezoid whose overlapping copies, one cardiac period apart, sum to about 1."""
    distance_to_edge = half_width - np.abs(np.arange(-half_width, half_width))
    return np.clip(distance_to_edge / (half_width / 3), 0, 1)
