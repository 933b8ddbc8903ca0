"""Beats from an ECG, from the EEG, and from the EEG where the ECG fails."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.signal import find_peaks

from .._typing import Array
from ..dsp.spectra import bandpass, peak_position
from ..dsp.thinning import at_most
from ..dsp.timeline import Working
from ..dsp.windows import Windows
from .discovery import find_train
from .matching import CHANCE, NO_TRAIN, Matcher, Train
from .sharpening import ECG_BAND
from .tracking import typical_period

_NO_CHANCE_MATCHES = 7.0  # SDs; among beats this clear, the tracker takes no noise
_LONG = 1.4  # an interval of this many periods may hide a beat


def eeg_beats(working: Working, matcher: Matcher) -> Train:
    """Find the pulse artifacts, and mark each where their mean is strongest over the scalp."""
    train = mark_peak(find_train(matcher), working, (1.5, 25.0))
    is_pulse = train.strength > _NO_CHANCE_MATCHES or (len(train) and _all_alike(train, working))
    return train if is_pulse else NO_TRAIN


def _all_alike(train: Train, working: Working) -> bool:
    """Tell a pulse, which is there at every beat, from blinks with chance matches between them."""
    half = int(0.25 * working.timeline.sfreq)
    stack = Windows(at_most(train.samples, 150), -half, half).cut(working.data)
    stack = np.diff(stack[..., ::2], axis=2)
    sizes = np.einsum("cel,cl->e", stack, stack.mean(1))
    return bool(np.quantile(sizes, 0.3) > 0.25 * np.quantile(sizes, 0.7))


def ecg_beats(working: Working) -> Train:
    """Find the heartbeats in ECG leads, and mark each at its R peak.

    The R wave is told from a T wave that the magnet has made taller by being the faster one.
    """
    matcher = Matcher.of(working, ECG_BAND)
    train = mark_peak(find_train(matcher), working, (14.0, 40.0))
    return train.merged(_other_shapes(train, matcher)) if len(train) else train


def has_holes(train: Train, good: Array, sfreq: float) -> bool:
    """Tell whether a stretch of good data is long enough to hold a beat that was missed."""
    limits = np.clip(np.r_[0, train.samples, len(good) - 1].astype(int), 0, len(good) - 1)
    seconds = np.diff(np.cumsum(good)[limits]) / sfreq
    return bool(seconds.max() > _LONG * typical_period(train.samples / sfreq))


def missed_beats(train: Train, matcher: Matcher) -> Train:
    """Learn the pulse artifact at known beats, and find those that are not among them."""
    if not len(matcher.z):
        return NO_TRAIN
    # The template is centred on the artifact; the constant delay is taken off again below.
    found = matcher.follow(matcher.template(train.samples))
    if len(found) < 3:
        return NO_TRAIN
    delays = _from_nearest(train.samples, found.samples)
    delay, period = -np.median(delays), typical_period(train.samples / matcher.sfreq)
    if np.median(np.abs(delays + delay)) > 0.03 * matcher.sfreq or found.strength < CHANCE + 1:
        return NO_TRAIN
    found = Train(found.samples - delay, found.heights * train.strength / found.strength)
    distances = np.abs(_from_nearest(found.samples, train.samples)) / matcher.sfreq
    return found[distances > max(0.25, 0.4 * period)]


def _from_nearest(samples: Array, others: Array) -> Array:
    """Give each sample less the nearest of the sorted ``others``."""
    return samples - others[np.searchsorted((others[1:] + others[:-1]) / 2, samples)]


def mark_peak(train: Train, working: Working, band: tuple[float, float]) -> Train:
    """Shift all beats to where their mean is strongest within a band, in Hz."""
    if not len(train):
        return train
    sfreq = working.timeline.sfreq
    half = round(min(0.5 * typical_period(train.samples / sfreq), 0.45) * sfreq)
    pad = round(0.5 * sfreq)
    some = Windows(at_most(train.samples, 150), -half - pad, half + pad + 1)
    mean = bandpass(some.robust_mean(working.data, working.timeline.good), sfreq, *band)
    lag = peak_position(mean, slice(pad, -pad)) - half - pad
    return Train(train.samples + lag, train.heights)


def _other_shapes(train: Train, matcher: Matcher) -> Train:
    """Find ventricular beats, which the usual beat's template does not match.

    They are bursts as strong as a QRS that sit in a long interval, or that resemble each other.
    """
    sfreq, left = matcher.sfreq, matcher.without(train.samples).z
    usual, power = (gaussian_filter1d(np.sum(z**2, 0), 0.03 * sfreq) for z in (matcher.z, left))
    qrs = np.median(usual[np.rint(train.samples).astype(int)])
    height = max(0.2 * qrs, 8 * np.median(power[matcher.good]))
    peaks = find_peaks(power, height=height, distance=int(0.3 * sfreq))[0]
    after = np.searchsorted(train.samples, peaks)
    inside = (after > 0) & (after < len(train))
    peaks, after = peaks[inside], after[inside]
    intervals = np.diff(train.samples)
    periods = median_filter(intervals, 15, mode="reflect")[after - 1]
    ratios = intervals[after - 1] / periods
    clear = np.abs(_from_nearest(peaks, train.samples)) > 0.28 * sfreq
    peaks, ratios = peaks[clear & (ratios < 2.6)], ratios[clear & (ratios < 2.6)]
    if not len(peaks):
        return NO_TRAIN
    shapes = Windows(peaks.astype(float), -int(0.12 * sfreq), int(0.12 * sfreq)).cut(left)
    shapes = shapes.transpose(1, 0, 2).reshape(len(peaks), -1)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    n_alike = np.sum(shapes @ at_most(shapes, 200).T > 0.85, axis=1)
    peaks = peaks[(ratios > _LONG) | (n_alike > 3)]
    return Train(peaks.astype(float), np.full(len(peaks), 0.5 * train.strength))
