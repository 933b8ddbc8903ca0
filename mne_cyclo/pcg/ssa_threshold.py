"""Heart sound localization by SSA and an adaptive threshold: Ghaderi (2010), section 4.4.

This is ``SSALocalizer(method="threshold")``. Ghaderi reconstructs the signal from the first six
eigentriples, having seen that they are the heart's, and thresholds it at its mean plus one standard
deviation. Here the frequency of an eigentriple stands in for that inspection. The forming of
segments, the labels S1 and S2 and the confidence are this package's additions.
"""

import numpy as np
from scipy import signal

from .._physiology import MIN_PERIOD
from .._typing import Array
from ..dsp.masks import true_spans
from .features import heart_band_reconstruction
from .heart_sounds import HeartSounds, energy_centroids

#: The sampling rate of the analysis in Hz, from Ghaderi (2010), section 4.5.
ANALYSIS_RATE = 4000.0
#: The cutoff of the high-pass filter in Hz, from the same section.
_HIGHPASS = 50.0
#: Its order, which the thesis does not give. A steeper filter removes a low-pitched S1.
_HIGHPASS_ORDER = 1

# These three were set on simulated hearts in the training lungs, and on the training children.

#: Segments that are at most this far apart, in seconds, are merged into one sound.
_MAX_GAP = 0.02
#: Of two sounds that are closer than this, in seconds, the weaker is dropped. It is a little less
#: than systole at the fastest heart rate.
_MIN_INTERVAL = 0.47 * MIN_PERIOD
#: A sound with less than this fraction of the median sound's energy is dropped.
_MIN_ENERGY = 0.1

# The values below were chosen by judgement.

#: Labelling compares two intervals, and so needs this many sounds.
_MIN_SOUNDS = 3
#: A cycle is regular if its length is within this fraction of the median.
_CYCLE_TOLERANCE = 0.15
#: Confidence is 0 for a peak of this many times the median of the envelope.
_ZERO_CONFIDENCE_HEIGHT = 2
#: It rises with the logarithm of the peak, and is 1 for a peak this many times higher still.
_CONFIDENCE_RANGE = 3
#: The log odds of a sound's name, for each unit of the log ratio of the intervals around it. Chosen
#: by judgement: the names are sure if diastole is half as long again as systole.
_ODDS_PER_LOG_RATIO = 6.0


def highpass(x: Array, sfreq: float) -> Array:
    """Apply the high-pass of section 4.5, forwards and backwards."""
    return signal.sosfiltfilt(
        signal.butter(_HIGHPASS_ORDER, _HIGHPASS, "high", fs=sfreq, output="sos"), x
    )


def reconstruct(x: Array, sfreq: float, window: float, n_components: int) -> Array:
    """Return the analytic signal of the first eigentriples in the band of heart sounds.

    ``window`` is the SSA window in seconds. The pair test of section 4.4 is not applied: a heart
    sound is a brief burst, whose eigenvalues differ by more than the 5% that it allows, so it
    selects the lung. The experiments of section 4.5 take the first six eigentriples.
    """
    x = highpass(x, sfreq).astype(np.float32)
    return heart_band_reconstruction(x, sfreq, window, n_components)


def above_threshold(curve: Array, threshold: float, sfreq: float) -> Array:
    """Return the onset and offset, in seconds, of each sound in a curve that is not negative."""
    spans = true_spans(curve > threshold)
    if not len(spans):
        return np.empty((0, 2))
    is_gap = spans[1:, 0] - spans[:-1, 1] > _MAX_GAP * sfreq
    spans = np.column_stack([spans[np.r_[True, is_gap], 0], spans[np.r_[is_gap, True], 1]])
    energies = np.array([curve[start:stop] @ curve[start:stop] for start, stop in spans])
    centres = spans.mean(1) / sfreq
    neighbours = np.searchsorted(centres, centres[:, None] + [-_MIN_INTERVAL, _MIN_INTERVAL])
    is_strongest = energies == [energies[first:last].max() for first, last in neighbours]
    is_loud = energies > _MIN_ENERGY * np.median(energies[is_strongest])
    return spans[is_strongest & is_loud] / sfreq


def threshold_reconstruction(analytic: Array, sfreq: float) -> HeartSounds:
    """Find and label the heart sounds in the analytic signal of a reconstruction.

    The threshold is that of the waveform. Its envelope is compared with it, so that the peaks of
    one sound form one segment, whatever the polarity.

    Systole is taken to be shorter than diastole, so a sound is S1 if the interval after it is
    shorter than the one before. Its confidence grows with its height above the envelope's median,
    and with the fraction of all cycles that are regular.
    """
    envelope = np.abs(analytic)
    segments = above_threshold(envelope, analytic.real.mean() + analytic.real.std(), sfreq)
    if len(segments) < _MIN_SOUNDS:
        return HeartSounds.empty()
    times = energy_centroids(envelope, segments, sfreq)
    intervals = np.diff(times)
    # The intervals alternate, so the one beyond either end is taken from a cycle further in.
    interval_after = np.r_[intervals, intervals[-2]]
    interval_before = np.r_[intervals[1], intervals]

    cycles = intervals[1:] + intervals[:-1]
    is_regular = np.abs(cycles / np.median(cycles) - 1) < _CYCLE_TOLERANCE
    samples = np.rint(segments * sfreq).astype(int)
    peaks = np.array([envelope[start:stop].max() for start, stop in samples])
    heights = peaks / np.median(envelope)
    salience = np.log(heights / _ZERO_CONFIDENCE_HEIGHT) / np.log(_CONFIDENCE_RANGE)
    confidence = np.clip(salience, 0, 1) * np.mean(is_regular) ** 2
    naming_odds = _ODDS_PER_LOG_RATIO * np.abs(np.log(interval_before / interval_after))
    return HeartSounds(segments, interval_after < interval_before, confidence, times, naming_odds)
