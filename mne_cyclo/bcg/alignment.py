"""Aligning beats with their pulse artifacts, whatever point of the cycle the beats mark.

The mean delay from the beats to the artifact is found by matching a known artifact shape. Single
beats are then aligned by iterated cross-correlation with their average, as in Woody (1967). The
other steps are this package's own: see "Beat alignment" in docs/methods/bcg-remover.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.signal import fftconvolve
from scipy.signal.windows import tukey

from .._typing import Array
from ..containers.timeline import DecimatedData
from ..dsp.filtering import bandpass
from ..dsp.masks import true_spans
from ..dsp.peaks import parabolic_peak_offsets
from ..dsp.subsampling import subsample
from ..dsp.windows import Windows
from ..rhythm.detection.matched_filter import MatchedFilter
from ..rhythm.intervals import local_periods, offsets_from_nearest, typical_period

# Unless its comment derives it, each constant was tuned or chosen by judgement.

#: The least number of beats from which the artifact is estimated.
MIN_BEATS = 8
#: The most beats that enter a mean or a test. More would only cost time.
_MAX_BEATS = 300
#: The band in Hz in which artifacts are matched. It leaves out drift and most muscle activity.
_BAND = (1.5, 25.0)

# The signature and its delay. Times are in seconds.
#: The beat average takes at most this many beats.
_AVERAGE_BEATS = 120
#: It reaches this far either side of a beat, plus the half length of a signature, ...
_MAX_DELAY = 1
_SIGNATURE_HALF_LENGTH = 0.5
#: ... and is filtered with this padding.
_FILTER_PADDING = 0.3
#: The SD over which its power is smoothed to find the peak.
_PEAK_SMOOTHING = 0.03
#: The peak is sought around this delay, between that of beats from the EEG (0) and from an ECG, ...
_EXPECTED_DELAY = 0.15
#: ... within this share of the beat interval, and within this time.
_SEARCH_SHARE = 0.55
_MAX_SEARCH = 0.8

# The test for an artifact.
#: Its windows reach this share of the beat interval either side, so that they do not overlap, ...
_TEST_HALF_SHARE = 0.45
#: ... and at most this many seconds.
_TEST_MAX_HALF_LENGTH = 0.4
#: The threshold of its z-score.
_TEST_THRESHOLD = 4.5

# The alignment of single beats.
#: How far a beat may move, in seconds.
_MAX_SHIFT = 0.06
#: How often the average is renewed.
_N_ITERATIONS = 3
#: A beat moves only if its match is this high, in SDs of the background.
_MIN_MATCH = 2
#: The shifts' predicted error variance is multiplied by this, so that exact beats are not moved.
_ERROR_MARGIN = 2
#: The median absolute value of a standard normal variable.
_MEDIAN_ABS_NORMAL = 0.6745

# Beats beyond the edges of the good data.
#: Their template reaches this share of the beat interval either side, and at most these seconds.
_EDGE_HALF_SHARE = 0.6
_EDGE_MAX_HALF_LENGTH = 0.6
#: It has this many principal components, from this many beats, and this share of it is tapered.
_EDGE_COMPONENTS = 4
_EDGE_COMPONENT_BEATS = 60
_EDGE_TAPER = 0.35
#: They are sought outside the first window around each known beat and inside the second. The
#: windows' lengths are in beat intervals.
_EDGE_EXCLUDED_WINDOW = 1.3
_EDGE_SEARCH_WINDOW = 3
#: One is added if it lowers the squared error by this many seconds of the residual's power, ...
_EDGE_MIN_NOISE_SECONDS = 0.3
#: ... and by this share of the energy that the template has within the good data.
_EDGE_MIN_ENERGY_SHARE = 0.3


@dataclass(frozen=True)
class ArtifactSignature:
    """The shape by which the artifact is recognised in another run, whatever its beats mark.

    Attributes
    ----------
    shape : ndarray, shape (n_channels, n_lags)
        The mean artifact, with its peak in the middle.
    delay : float
        Seconds from the fitted beats to that peak.
    centre : float
        Seconds from the peak to the centroid of the artifact's energy.
    reference : str
        What the fitted beats marked, as in ``Beats.reference``.
    """

    shape: Array
    delay: float
    centre: float
    reference: str


def _is_plausible_delay(lags: Array, period: float) -> Array:
    """Mark about one cycle of lags, since a regular rhythm repeats the artifact in an average."""
    return np.abs(lags - _EXPECTED_DELAY) <= min(_SEARCH_SHARE * period, _MAX_SEARCH)


def beat_average(decimated: DecimatedData, samples: Array) -> Array:
    """Return a robust, band-passed average around the beats, with the beat in the middle."""
    sfreq = decimated.timeline.sfreq
    half = round((_MAX_DELAY + _SIGNATURE_HALF_LENGTH) * sfreq)
    padding = round(_FILTER_PADDING * sfreq)
    windows = Windows(subsample(samples, _AVERAGE_BEATS), -half - padding, half + padding + 1)
    average = windows.robust_mean(decimated.data, decimated.timeline.good)
    return bandpass(average, sfreq, *_BAND)[:, padding:-padding]


def find_signature(
    average: Array, sfreq: float, period: float, reference: str
) -> ArtifactSignature:
    """Return the signature around the peak of the power of a ``beat_average``."""
    lags = (np.arange(average.shape[1]) - average.shape[1] // 2) / sfreq
    power = np.sum(average**2, axis=0)
    smoothed = gaussian_filter1d(power, _PEAK_SMOOTHING * sfreq)
    peak = int(np.argmax(np.where(_is_plausible_delay(lags, period), smoothed, 0)))
    # The centroid is a circular mean, so that it does not depend on where the cycle is cut.
    in_cycle = np.abs(lags - lags[peak]) <= period / 2
    resultant = np.sum((power * np.exp(2j * np.pi * (lags - lags[peak]) / period))[in_cycle])
    centre = float(np.angle(resultant) * period / (2 * np.pi))
    half = round(_SIGNATURE_HALF_LENGTH * sfreq)
    shape = average[:, peak - half : peak + half + 1] * np.hanning(2 * half + 1)
    return ArtifactSignature(shape, float(lags[peak]), centre, reference)


def measure_delay(
    average: Array, sfreq: float, period: float, signature: ArtifactSignature
) -> float:
    """Return the lag in seconds at which a signature best matches a ``beat_average``."""
    correlation = fftconvolve(average, signature.shape[:, ::-1], "valid", axes=1).sum(0)
    lags = (np.arange(len(correlation)) - len(correlation) // 2) / sfreq
    peak = int(np.argmax(np.where(_is_plausible_delay(lags, period), correlation, -np.inf)))
    return float(lags[peak] + parabolic_peak_offsets(*correlation[peak - 1 : peak + 2]) / sfreq)


def is_locked(matched_filter: MatchedFilter, samples: Array) -> bool:
    """Return whether the EEG repeats at these beats more than it would by chance.

    Without an artifact, the correlation between two beats' windows is as often negative as
    positive. The sum of all correlations over their root sum of squares is then about a z-score.
    """
    if not len(matched_filter.z):
        return False
    sfreq = matched_filter.sfreq
    period = typical_period(samples / sfreq)
    half = round(min(_TEST_MAX_HALF_LENGTH, _TEST_HALF_SHARE * period) * sfreq)
    windows = Windows(subsample(samples, _MAX_BEATS), -half, half).cut(matched_filter.z)
    vectors = windows.transpose(1, 0, 2).reshape(windows.shape[1], -1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30
    correlations = np.triu(vectors @ vectors.T, 1)
    return bool(correlations.sum() > _TEST_THRESHOLD * np.sqrt(np.sum(correlations**2)))


def realign(matched_filter: MatchedFilter, samples: Array) -> tuple[Array, float]:
    """Shift each beat towards its own artifact, as in Woody (1967), but with shrinkage.

    Return the new samples, and the share of the measured shifts that was applied: the part of their
    variance that the error of the measurement does not explain.
    """
    if not len(matched_filter.z):
        return samples, 0.0
    max_shift = round(_MAX_SHIFT * matched_filter.sfreq)
    candidates = np.rint(samples).astype(int)[:, None] + np.arange(-max_shift, max_shift + 1)
    aligned = samples
    for _ in range(_N_ITERATIONS):
        match = matched_filter.match(matched_filter.template(aligned, centre=False))
        peaks = candidates[:, 0] + match.take(candidates, mode="clip").argmax(1)
        before, height, after = (match.take(peaks + step, mode="clip") for step in (-1, 0, 1))
        is_clear = (
            (height > _MIN_MATCH)
            & (height > np.maximum(before, after))
            & matched_filter.good.take(peaks, mode="clip")
        )
        if is_clear.sum() < MIN_BEATS:
            return samples, 0.0
        shifts = peaks + parabolic_peak_offsets(before, height, after) - samples
        shifts = np.where(is_clear, shifts - np.median(shifts[is_clear]), 0)
        # In noise of unit SD, a peak's position has a variance of 1 / (height * curvature).
        error_variance = np.median(1 / (height * (2 * height - before - after))[is_clear])
        variance = (np.median(np.abs(shifts[is_clear])) / _MEDIAN_ABS_NORMAL) ** 2
        share = float(np.clip(1 - _ERROR_MARGIN * error_variance / max(variance, 1e-12), 0, 1))
        aligned = samples + share * shifts
    return aligned, share


def add_edge_beats(decimated: DecimatedData, samples: Array) -> Array:
    """Add the beats just outside the good data whose artifacts reach into it."""
    sfreq = decimated.timeline.sfreq
    good = decimated.timeline.good
    period = typical_period(samples / sfreq)
    half = round(min(_EDGE_HALF_SHARE * period, _EDGE_MAX_HALF_LENGTH) * sfreq)

    def windows(n_beats: int) -> Windows:
        return Windows(subsample(samples, n_beats), -half, half + 1)

    average = windows(_EDGE_COMPONENT_BEATS).mean(decimated.data, good)
    axes = np.linalg.svd(average, full_matrices=False)[0][:, :_EDGE_COMPONENTS]
    components = bandpass(axes.T @ decimated.data, sfreq, *_BAND) * good
    template = windows(_MAX_BEATS).robust_mean(components, good)
    template *= tukey(2 * half + 1, _EDGE_TAPER)
    residual = (components - windows(len(samples)).add(template, len(good))) * good
    noise_power = np.median(np.mean(residual[:, good] ** 2, axis=0))
    min_for_noise = _EDGE_MIN_NOISE_SECONDS * sfreq * noise_power

    reversed_template = template[:, ::-1]
    added = []
    for start, stop in true_spans(_edge_search_mask(good, samples, half, sfreq)):
        span = slice(max(0, start - half), stop + half)
        correlation = fftconvolve(residual[:, span], reversed_template, "valid", axes=1).sum(0)
        energy = np.convolve(good[span], np.sum(reversed_template**2, axis=0), "valid")
        error_reduction = 2 * correlation - energy
        best = int(np.argmax(error_reduction))
        threshold = max(min_for_noise, _EDGE_MIN_ENERGY_SHARE * energy[best])
        if 0 < best < len(error_reduction) - 1 and error_reduction[best] > threshold:
            offset = parabolic_peak_offsets(*error_reduction[best - 1 : best + 2])
            added.append(span.start + half + best + offset)
    return np.sort(np.r_[samples, added])


def _edge_search_mask(good: Array, samples: Array, half: int, sfreq: float) -> Array:
    """Mark the samples near an edge of the good data that lie about one interval from a beat."""
    near_bad_data = maximum_filter1d(~good, 3 * half)
    reaches_good_data = maximum_filter1d(good, 2 * half)
    candidates = np.flatnonzero(near_bad_data & reaches_good_data)
    windows = 2 * np.abs(offsets_from_nearest(candidates, samples))
    windows /= local_periods(samples, candidates, sfreq)
    mask = np.zeros(len(good), bool)
    mask[candidates] = (windows > _EDGE_EXCLUDED_WINDOW) & (windows <= _EDGE_SEARCH_WINDOW)
    return mask
