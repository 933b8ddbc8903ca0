"""Checking whether two sources have been unmixed, and identifying the heart among them.

``HeartLungSeparator`` applies these tests to the output of ``ConvolutiveBSS``. They are this
package's own; docs/methods/heart-sounds.md describes them. An image is one source as one sensor
records it. The check does not consult the mask, which errs most where unmixing is most needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from .._typing import Array
from ..dsp.channels import frame_powers, is_steady
from ..dsp.stft import stft
from .mask import extract_heart_sound
from .segmentation import segment

#: Confident sounds a second that score 1 for rhythm: S1 and S2 at 60 beats a minute.
_SOUNDS_PER_SECOND = 2
#: The hop of the sources' spectrograms in seconds, which is a quarter of their window.
_SPECTROGRAM_HOP = 0.016
#: The longest lag between the sources, in seconds, which reaches from S1 to S2.
_MAX_LAG = 0.5

# These were set on the scenes of benchmarks/sensor_scenes.py, made from the training recordings.

#: Above this dependence, the mask is on average better than unmixing.
_MAX_DEPENDENCE = 0.2
#: Above this one, either can be the better. Good separations of point sources seldom reach it.
_DOUBTFUL_DEPENDENCE = 0.12
#: A steady source with less than this share of the sensor's power (-10 dB) is the sensors' noise.
_NOISE_SHARE = 0.1
#: The score of a source that the mask keeps whole. It outweighs the rhythm of a resting heart,
#: which is often heard faintly in a lung's recording.
_MASK_SCORE = 3


@dataclass(frozen=True)
class UnmixingCheck:
    """Whether two sources have been unmixed.

    Attributes
    ----------
    failure : str | None
        Why the mask on one sensor is likely to do better, or None.
    is_doubtful : bool
        Whether each source seems to hold some of the other.
    """

    failure: str | None
    is_doubtful: bool


def check_unmixing(pair: Array, sfreq: float) -> UnmixingCheck:
    """Check the two images at one sensor, which have zero mean and the shape (2, n_times)."""
    dependence = _dependence(pair, sfreq)
    failure = None
    if _is_one_source(pair, sfreq):
        failure = "the sensors record the same signal"
    elif dependence > _MAX_DEPENDENCE:
        failure = "short mixing filters do not separate the sounds"
    return UnmixingCheck(failure, is_doubtful=dependence > _DOUBTFUL_DEPENDENCE)


def _is_one_source(pair: Array, sfreq: float) -> bool:
    """Return whether the weaker source is faint, and has no bursts while the other is quiet."""
    powers = pair.var(1)
    weak, strong = (frame_powers(x, sfreq) for x in pair[powers.argsort()])
    is_faint = bool(powers.min() < _NOISE_SHARE * powers.sum())
    return is_faint and is_steady(weak, counted=strong < np.median(strong, axis=0))


def _dependence(pair: Array, sfreq: float) -> float:
    """Return the peak correlation of two magnitude spectrograms: about 0 if they are independent.

    A sound that is in both sources correlates at lag 0. If S1 has gone to one source and S2 to the
    other, as their different valves allow, they correlate at the lag of systole.
    """
    hop = round(_SPECTROGRAM_HOP * sfreq)
    magnitudes = np.abs(stft(pair, 4 * hop, hop))[..., 1:]
    # Compressing the loud frames keeps two knocks from correlating by chance.
    magnitudes /= np.sqrt(np.linalg.norm(magnitudes, axis=2, keepdims=True)) + 1e-300
    magnitudes -= magnitudes.mean(1, keepdims=True)
    first, second = magnitudes
    covariance = signal.fftconvolve(first, second[::-1], axes=0).sum(1)
    lags = signal.correlation_lags(len(first), len(second)) * hop / sfreq
    scale = np.linalg.norm(first) * np.linalg.norm(second) + 1e-300
    return float(covariance[np.abs(lags) <= _MAX_LAG].max() / scale)


def heart_scores(images: Array, sfreq: float) -> list[float]:
    """Score each source of ``images``, (2, n_channels, n_times), where its share is largest."""
    power = images.var(2)
    best_sensors = (power / (power.sum(0) + 1e-300)).argmax(1)
    return [_heart_score(images[j, sensor], sfreq) for j, sensor in enumerate(best_sensors)]


def _heart_score(x: Array, sfreq: float) -> float:
    """Score a signal by its rate of confident S1 and S2, and the amplitude that the mask keeps."""
    rhythm = np.sum(segment(x, sfreq).confidence ** 2) * sfreq / len(x) / _SOUNDS_PER_SECOND
    kept_by_mask = extract_heart_sound(x, sfreq) @ x / (x @ x + 1e-300)
    return float(rhythm + _MASK_SCORE * np.sqrt(max(kept_by_mask, 0)))
