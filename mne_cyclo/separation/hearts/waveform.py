"""The waveform that a heart repeats in the sensors, estimated beat by beat for subtraction.

Each beat is the mean of its neighbours, as in average beat subtraction, plus a correction of its
QRS complex, whose size and axis change with breathing. The details are this package's own; see
"Several hearts" in ``docs/methods/extraction.md``.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal.windows import tukey

from ..._physiology import MISSED_BEAT_RATIO
from ..._typing import Array
from ...containers.timeline import SampleMask
from ...dsp.filtering import raised_cosine
from ...dsp.windows import Windows
from ...rhythm.intervals import typical_period

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: This share of an interval belongs to the beat before it, which leaves the next one its P wave.
_SHARE_AFTER_BEAT = 0.65
#: An interval counts up to this many typical periods. The middle of a longer one is left alone.
_LONGEST_CYCLE = 1.25
#: One beat fades into the next over this many seconds.
_CROSSFADE = 0.06
#: The running mean spans this many beats. It takes that share of the noise with it.
_AVERAGED_BEATS = 41
#: The QRS complex is corrected within this many seconds of the beat.
_QRS_REACH = 0.08
#: The tapered share of that window.
_QRS_TAPER = 0.4
#: The heart's dipole has three dimensions, so its leads combine this many waveforms.
_N_DIPOLE_WAVEFORMS = 3
#: The noise of a correction is measured at these times after each beat, in typical periods.
_NOISE_PHASES = (0.3, 0.45, 0.6, 0.75)
#: A correction is limited to this multiple of their median size, so that it follows no pop.
_MAX_CORRECTION = 5
#: The frequencies of the mains and of their second harmonics, in Hz.
_MAINS = (50.0, 60.0, 100.0, 120.0)
#: Their amplitudes are smoothed by a Gaussian with this SD in seconds: a notch about 1 Hz wide.
_MAINS_SMOOTHING = 0.3
#: Only lines below this share of the sampling rate are removed.
_HIGHEST_LINE = 0.49
#: Guards against division by zero.
_TINY = 1e-30


def without_mains(x: Array, mask: SampleMask) -> Array:
    """Return signals without mains lines, which would otherwise enter the mean beat.

    Each line is demodulated, and averaged over good samples only, so the edges do not ring.
    """
    width = _MAINS_SMOOTHING * mask.sfreq
    weights = mask.good / (gaussian_filter1d(mask.good.astype(float), width) + _TINY)
    times = np.arange(x.shape[1]) / mask.sfreq
    for freq in _MAINS:
        if freq < _HIGHEST_LINE * mask.sfreq:
            carrier = np.exp(2j * np.pi * freq * times)
            amplitude = gaussian_filter1d(x * carrier.conj(), width) * weights
            x = x - 2 * (amplitude * carrier).real
    return x.astype(np.float32)


def _cycle_windows(samples: Array, sfreq: float) -> Windows:
    """Return windows that cover the cycle of each beat, from before its P to after its T wave."""
    longest = (_LONGEST_CYCLE * typical_period(samples / sfreq) + _CROSSFADE) * sfreq
    after = int(np.ceil(_SHARE_AFTER_BEAT * longest))
    return Windows(samples, after - int(np.ceil(longest + _CROSSFADE * sfreq)), after + 1)


def mean_qrs(x: Array, mask: SampleMask, samples: Array) -> Array:
    """Return the robust mean of the QRS complexes at ``samples``, detrended and tapered."""
    half = round(_QRS_REACH * mask.sfreq)
    mean = Windows(samples, -half, half + 1).robust_mean(x, mask.good)
    baseline = np.linspace(mean[:, 0], mean[:, -1], mean.shape[1], axis=1)
    return (mean - baseline) * tukey(mean.shape[1], _QRS_TAPER)


def repeating_waveform(x: Array, mask: SampleMask, samples: Array) -> Array:
    """Return the part of ``x`` that repeats with the beats at ``samples``, in the same shape."""
    if len(samples) < 2:
        return np.zeros_like(x)
    period = typical_period(samples / mask.sfreq) * mask.sfreq
    x = _without_baseline(x, mask, period)
    windows = _cycle_windows(_with_unseen_beats(samples, mask, period), mask.sfreq)
    shares = _shares(windows, mask.sfreq)
    mean, deviations, weights = windows.deviations(x, mask.good)
    weights = weights[..., None] * (shares * windows.at(mask.good))
    if len(samples) > _AVERAGED_BEATS:
        totals = uniform_filter1d(weights, _AVERAGED_BEATS, axis=1) * _AVERAGED_BEATS
        sums = uniform_filter1d(weights * deviations, _AVERAGED_BEATS, axis=1) * _AVERAGED_BEATS
    else:
        totals = weights.sum(1, keepdims=True)
        sums = (weights * deviations).sum(1, keepdims=True)
    beats = mean[:, None] + sums / np.maximum(totals, 1)
    waveform = windows.add(beats * shares, x.shape[1]) * mask.good
    qrs = mean_qrs(x, mask, samples)
    return waveform + _qrs_corrections(x - waveform, mask, samples, qrs) * mask.good


def _without_baseline(x: Array, mask: SampleMask, period: float) -> Array:
    """Subtract a moving average over one period, in samples, which holds none of the harmonics."""
    width = round(period) | 1
    sums = uniform_filter1d(uniform_filter1d(x, width), width)
    counts = uniform_filter1d(uniform_filter1d(mask.good.astype(np.float32), width), width)
    return x - np.divide(sums, counts, out=np.zeros_like(x), where=mask.good)


def _with_unseen_beats(samples: Array, mask: SampleMask, period: float) -> Array:
    """Add the beats just before each good span, whose T waves reach into it."""
    previous = samples[np.diff(samples, prepend=-np.inf) > MISSED_BEAT_RATIO * period] - period
    half = round(_QRS_REACH * mask.sfreq / 2)
    is_unseen = ~Windows(previous, -half, half + 1).at(mask.good).any(1)
    return np.union1d(samples, previous[is_unseen])


def _shares(windows: Windows, sfreq: float) -> Array:
    """Return the share of each beat in each of its lags. Those of two neighbours add up to 1."""
    longest = _LONGEST_CYCLE * typical_period(windows.samples / sfreq) * sfreq
    intervals = np.minimum(np.diff(windows.samples, prepend=-np.inf, append=np.inf), longest)
    starts = (_SHARE_AFTER_BEAT - 1) * intervals[:-1, None]
    stops = _SHARE_AFTER_BEAT * intervals[1:, None]
    half = _CROSSFADE * sfreq / 2
    rise = raised_cosine(windows.lags - starts, -half, half)
    return (rise - raised_cosine(windows.lags - stops, -half, half)).astype(np.float32)


def _qrs_corrections(residual: Array, mask: SampleMask, samples: Array, qrs: Array) -> Array:
    """Return what each QRS complex adds to the mean, as far as that exceeds the noise.

    The residual is regressed on the waveforms of the dipole, and on the slope of the first, which
    stands for a small delay. The same regression between the beats shows what noise alone gives,
    and sets a Wiener gain for each coefficient.
    """
    half = qrs.shape[1] // 2
    dipole = np.linalg.svd(qrs, full_matrices=False)[2][:_N_DIPOLE_WAVEFORMS]
    basis = np.linalg.qr(np.vstack([dipole[0], np.gradient(dipole[0]), *dipole[1:]]).T)[0].T
    baseline = np.vander(np.linspace(-1, 1, qrs.shape[1]), 2).T
    regression = np.linalg.pinv(np.vstack([basis, baseline]))[:, : len(basis)]

    def coefficients(at: Array) -> Array:
        return Windows(at, -half, half + 1).cut(residual) @ regression

    at_beats = coefficients(samples)
    limit = _MAX_CORRECTION * np.median(np.abs(at_beats), axis=1, keepdims=True)
    at_beats = np.clip(at_beats, -limit, limit)
    period = typical_period(samples / mask.sfreq) * mask.sfreq
    between = coefficients(np.add.outer(np.multiply(_NOISE_PHASES, period), samples).ravel())
    noise = np.mean(np.clip(between, -limit, limit) ** 2, axis=1, keepdims=True)
    gains = np.maximum(1 - noise / (np.mean(at_beats**2, axis=1, keepdims=True) + _TINY), 0)
    return Windows(samples, -half, half + 1).add(gains * at_beats @ basis, residual.shape[1])
