"""Detection of heartbeats in a finger pulse, or photoplethysmogram (PPG).

A pulse wave is smooth and fills its cycle, so prewhitening would leave little of it but noise. Its
beats are picked from its slope instead. The method is this package's own; see "Finger pulse" in
``docs/methods/beats.md``.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from ..._physiology import LONG_INTERVAL_RATIO, MAX_PERIOD, REFRACTORY_PERIOD
from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.filtering import bandpass
from ...dsp.masks import true_spans
from ...dsp.peaks import parabolic_peak_offsets
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from ..intervals import local_periods, typical_period
from .matched_filter import MatchedFilter
from .peak_train import EMPTY_TRAIN, PeakTrain, pick_peak_train
from .validation import has_cardiac_intervals

# Unless its comment says more, each constant is empirical.

#: The band of a pulse wave in Hz. It leaves out most of the breathing.
_BAND = (0.7, 8.0)
#: With less than this share of the channel's amplitude, that band holds only the filter's ringing.
_MIN_BAND_SHARE = 0.02
#: The size of the wave is its largest value within the longest period. It is measured in steps of
#: this many seconds, and smoothed by a median of this many steps.
_SIZE_STEP = 0.25
_SIZE_STEPS = 21
#: It counts as at least this share of this quantile of all sizes, so that a lost sensor stays flat.
_MIN_SIZE_RATIO = 0.2
_LARGE_QUANTILE = 0.75
#: For the polarity, the skewness of the wave has this weight beside that of its slope.
_WAVE_SKEWNESS_WEIGHT = 0.15
#: A beat of the usual size is given this height, which is that of a clear beat in SDs.
USUAL_HEIGHT = 6.0
#: The most beats in a mean. More would only cost time.
_MAX_AVERAGED_BEATS = 300
#: A beat is matched over this many periods to each side of its upstroke, and at most these seconds.
_MATCHED_CYCLES = 0.4
_MAX_MATCHED_DURATION = 0.25

#: A beat's shape is compared from this many periods before its upstroke to this many after it.
_COMPARED_CYCLES = (0.35, 0.65)
#: The period is this quantile of the intervals, so that in fibrillation the next beat stays out.
_SHORT_QUANTILE = 0.2
#: It counts up to this many seconds, and the slope is compared in this band in Hz.
_MAX_COMPARED_PERIOD = 1.2
_COMPARED_BAND = (0.5, 6.0)
#: A beat is compared with this many on each side. A stretch goes on while the median of as many
#: correlations exceeds this, and has at least this many beats.
_N_NEIGHBOURS = 9
_MIN_STEADY_CORRELATION = 0.8
_MIN_STRETCH_BEATS = 6
#: It has a pulse if 1 less its median correlation is below the first limit, where one interval
#: differs from the next by the first share, or below the second however uneven the rhythm is.
_MAX_UNLIKENESS = (0.2, 0.05)
_INTERVAL_CHANGES = (0.08, 0.2)
#: In a stretch of n beats, both measures count as larger by this share over the root of n.
_CHANCE_ALLOWANCE = 3.0
#: A beat splits a cycle if its neighbours are less than this many periods apart.
_SPLIT_RATIO = 1.3
#: A single beat needs this correlation, and this share of the usual height. An ectopic beat ejects
#: little blood, so its pulse is weak.
_MIN_BEAT_CORRELATION = 0.3
_MIN_WEAK_RATIO = 0.2
#: A weak beat also stands this many times above the median size of what the mean beat leaves.
_MIN_WEAK_TO_NOISE = 6.0
#: An interval of this many periods or more is a gap, and is not searched for one.
_MAX_SEARCHED_RATIO = 2.6

#: The slope of an upstroke stays above half its peak for at most this many seconds. That of a
#: breath does so for a third of its period, which is twice as long even at 33 breaths a minute.
_MAX_UPSTROKE_DURATION = 0.33
#: The mean beat has this share of its power below this many Hz, or in its first two harmonics.
_MIN_SLOW_SHARE = 0.75
_SLOW_EDGE = 5.0
#: Its slope has at most this share of its power above this many Hz. Real finger pulses have under
#: 0.01 there, and real ECGs 0.25 or more.
_MAX_SHARP_SHARE = 0.1
_SHARP_EDGE = 14.0


def detect_in_finger_pulse(decimated: DecimatedData) -> PeakTrain:
    """Return the steepest point of each upstroke in one channel, if that is a pulse wave."""
    sfreq, good = decimated.timeline.sfreq, decimated.timeline.good
    wave = bandpass(decimated.data[0].astype(float), sfreq, *_BAND) * good
    sizes = np.quantile(np.abs([wave[good], decimated.data[0, good]]), _LARGE_QUANTILE, axis=1)
    if sizes[0] <= _MIN_BAND_SHARE * sizes[1]:
        return EMPTY_TRAIN
    slope = _of_unit_size(np.gradient(wave), sfreq) * good
    slope *= _polarity(_of_unit_size(wave, sfreq), slope)
    signals = MatchedFilter(slope[None], good, sfreq)

    train = pick_peak_train(USUAL_HEIGHT * slope, signals)
    if len(train) < 3:
        return EMPTY_TRAIN
    output = USUAL_HEIGHT * _matched(slope, train.samples, sfreq)
    for _ in range(2):
        train = pick_peak_train(output, signals, previous=train)
    train = _alike(train, slope, sfreq)
    if len(train) < 3 or not has_cardiac_intervals(train, good):
        return EMPTY_TRAIN
    if not _is_pulse_wave(decimated, slope, train.samples):
        return EMPTY_TRAIN
    train = train.merged(_weak_beats(train, output, sfreq))
    return train[good.take(np.rint(train.samples).astype(int), mode="clip")]


def _of_unit_size(x: Array, sfreq: float) -> Array:
    """Divide by the local size, which changes manyfold with the blood flow of the finger."""
    step = round(_SIZE_STEP * sfreq)
    sizes = maximum_filter1d(np.abs(x), round(MAX_PERIOD * sfreq))[::step]
    sizes = median_filter(sizes, _SIZE_STEPS)
    sizes = np.maximum(sizes, _MIN_SIZE_RATIO * np.quantile(sizes, _LARGE_QUANTILE) + 1e-30)
    return x / np.interp(np.arange(len(x)), np.arange(len(sizes)) * step, sizes)


def _polarity(wave: Array, slope: Array) -> int:
    """Return 1 or -1. A pulse rises faster than it falls, and its peaks are its narrower side."""
    of_wave, of_slope = (np.sum(np.clip(x, -1, 1) ** 3) for x in (wave, slope))
    return 1 if of_slope + _WAVE_SKEWNESS_WEIGHT * of_wave >= 0 else -1


def _mean_beat(x: Array, samples: Array, start: int, stop: int) -> Array:
    """Return the median of the windows around some beats, which movements do not disturb."""
    windows = Windows(subsample(samples, _MAX_AVERAGED_BEATS), start, stop)
    return np.median(windows.cut(x[None])[0], axis=0)


def _matched(slope: Array, samples: Array, sfreq: float) -> Array:
    """Correlate the slope with that of the mean upstroke, to give about 1 at each beat."""
    period = typical_period(samples / sfreq)
    half = round(min(_MATCHED_CYCLES * period, _MAX_MATCHED_DURATION) * sfreq)
    mean = _mean_beat(slope, samples, -half, half + 1)
    template = mean * np.hanning(len(mean))
    return np.correlate(slope, template, "same") / (template @ mean + 1e-30)


def _alike(train: PeakTrain, slope: Array, sfreq: float) -> PeakTrain:
    """Keep the stretches whose beats have one shape. Noise and a lost sensor give none."""
    if len(train) < _MIN_STRETCH_BEATS:
        return EMPTY_TRAIN
    correlations = _correlations(bandpass(slope, sfreq, *_COMPARED_BAND), train.samples, sfreq)
    local = median_filter(correlations, _N_NEIGHBOURS)
    has_pulse = np.zeros(len(train), bool)
    for start, stop in true_spans(local > _MIN_STEADY_CORRELATION):
        if stop - start >= _MIN_STRETCH_BEATS:
            change = np.median(np.abs(np.diff(np.log(np.diff(train.samples[start:stop])))))
            # Noise is picked as a steady train, or as beats that are alike, but seldom as both.
            unlikeness = 1 - np.median(correlations[start:stop])
            certainty = 1 + _CHANCE_ALLOWANCE / np.sqrt(stop - start)
            has_pulse[start:stop] = certainty * unlikeness < np.interp(
                certainty * change, _INTERVAL_CHANGES, _MAX_UNLIKENESS
            )
    # A beat of another shape, as in a movement, is doubtful however large it is.
    likeness = np.clip(correlations / _MIN_STEADY_CORRELATION, 0, 1) ** 2
    weighed = PeakTrain(train.samples, np.minimum(train.heights, USUAL_HEIGHT) * likeness)
    periods = local_periods(train.samples, train.samples[1:-1], sfreq, percentile=50)
    splits_a_cycle = np.pad(train.samples[2:] - train.samples[:-2] < _SPLIT_RATIO * periods, 1)
    is_stray = splits_a_cycle & (correlations < local) & (correlations < 1 - _MAX_UNLIKENESS[1])
    return weighed[has_pulse & ~is_stray & (correlations > _MIN_BEAT_CORRELATION)]


def _correlations(x: Array, samples: Array, sfreq: float) -> Array:
    """Correlate each cycle with the mean of its neighbours, which follows a change of the rate."""
    period = min(np.quantile(np.diff(samples), _SHORT_QUANTILE), _MAX_COMPARED_PERIOD * sfreq)
    before, after = (round(cycles * period) for cycles in _COMPARED_CYCLES)
    shapes = Windows(samples, -before, after).cut(x[None])[0]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    width = 2 * _N_NEIGHBOURS + 1
    others = width * uniform_filter1d(shapes, width, axis=0, mode="constant") - shapes
    return np.sum(shapes * others, axis=1) / (np.linalg.norm(others, axis=1) + 1e-30)


def _is_pulse_wave(decimated: DecimatedData, slope: Array, samples: Array) -> bool:
    """Tell the mean beat from a breath, which is slower, and from an ECG or a pulse artifact."""
    sfreq = decimated.timeline.sfreq
    period = typical_period(samples / sfreq, default=np.inf)
    if period > MAX_PERIOD:
        return False
    half = round(period * sfreq / 2)
    upstroke = np.maximum(_mean_beat(slope, samples, -half, half + 1), 0)
    duration = np.sum(upstroke > upstroke.max() / 2) / sfreq

    windows = Windows(subsample(samples, _MAX_AVERAGED_BEATS), -half, half + 1)
    spectra = fft.rfft(np.diff(windows.cut(decimated.data)[0]))[:, 1:]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30
    freqs = fft.rfftfreq(2 * half, 1 / sfreq)[1:]
    # The power of the mean slope, less twice what noise leaves in it.
    of_slope = np.maximum(np.abs(spectra.mean(0)) ** 2 - 2 * spectra.var(0) / len(spectra), 0)
    of_wave = of_slope / freqs**2
    is_slow = freqs < max(_SLOW_EDGE, 2.5 / period)
    return bool(
        duration <= _MAX_UPSTROKE_DURATION
        and of_wave[is_slow].sum() > _MIN_SLOW_SHARE * of_wave.sum()
        and of_slope[freqs > _SHARP_EDGE].sum() < _MAX_SHARP_SHARE * of_slope.sum()
    )


def _weak_beats(train: PeakTrain, output: Array, sfreq: float) -> PeakTrain:
    """Return the highest peak of each long interval, if the beats around do not explain it."""
    samples = train.samples
    periods = local_periods(samples, samples[1:], sfreq)
    intervals = np.diff(samples)
    is_long = (intervals > LONG_INTERVAL_RATIO * periods) & (
        intervals < _MAX_SEARCHED_RATIO * periods
    )
    period = round(typical_period(samples / sfreq) * sfreq)
    before, after = (round(cycles * period) for cycles in _COMPARED_CYCLES)
    mean = _mean_beat(output, samples, -before, after)
    residual = output - Windows(samples, -before, after).add(mean[None], len(output))[0]
    noise = np.median(np.abs(Windows(samples, -before, after).cut(residual[None])))
    least = max(_MIN_WEAK_RATIO * USUAL_HEIGHT, _MIN_WEAK_TO_NOISE * noise)
    peaks = find_peaks(output, height=_MIN_WEAK_RATIO * USUAL_HEIGHT)[0]
    peaks = peaks[residual[peaks] > least]
    found = []
    margin = REFRACTORY_PERIOD * sfreq
    for start, stop in zip(samples[:-1][is_long], samples[1:][is_long], strict=True):
        inside = peaks[slice(*np.searchsorted(peaks, [start + margin, stop - margin]))]
        if len(inside):
            found.append(inside[np.argmax(residual[inside])])
    peaks = np.array(found, int)
    offsets = parabolic_peak_offsets(output[peaks - 1], output[peaks], output[peaks + 1])
    return PeakTrain(peaks + offsets, np.minimum(output[peaks], USUAL_HEIGHT / 2))
