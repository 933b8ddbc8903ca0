"""Heart sound detection from the coefficients of a TVAR model: Tsalaile (2008), chapter 5.

``track`` estimates the coefficients, whose norm peaks at each heart sound. Tsalaile leaves peak
picking open, so ``pick_sounds`` is this package's own, as are ``align_sounds`` and the
normalisation of the audio. docs/methods/heart-sounds.md describes them.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

from .._compile import compiled
from .._physiology import MAX_PERIOD, MIN_PERIOD, MISSED_BEAT_RATIO, NOMINAL_SYSTOLE
from .._typing import Array
from ..containers.recording import Recording
from ..containers.timeline import DecimatedData, Timeline
from ..dsp.filtering import bandpass
from ..dsp.masks import true_spans
from ..dsp.peaks import parabolic_peak_offsets
from . import tvar
from .heart_sounds import check_audio

#: The lowest working rate in Hz. S1 and S2 lie mostly below 200 Hz.
MIN_TVAR_RATE = 500.0
#: The least good audio that is tracked, in seconds. Chosen by judgement: three cycles at rest.
MIN_TRACKED_SECONDS = 3.0

#: The variance of the random walk's state noise for each filter, from Tsalaile (2008), section
#: 5.4.1. The driving noise has the variance 0.01 or 0.1 there, in the unit of the audio, which is
#: not given. So the audio is scaled to its driving noise, and that variance drops out.
_RANDOM_WALK_VARIANCE = {"kalman": 1.0, "particle": 0.1}

# None of the values below is from Tsalaile (2008). They were set empirically, and are scored on the
# simulations of benchmarks/periodic.py and the recordings of benchmarks/localization.py.

# Normalisation and tracking.
#: The pass band, in Hz.
_BAND = (30.0, 200.0)
#: The upper edge of the band is at most this fraction of the working rate.
_MAX_BAND_FRACTION = 0.4
#: The window of the short-time power, in seconds.
_POWER_WINDOW = 0.03
#: The rate at which that power is sampled, in Hz. The next three lengths are in its frames.
_POWER_RATE = 50
#: Frames (1.2 s) over which the peak power is taken, so that it usually includes a heart sound.
_PEAK_FRAMES = 60
#: Frames (4 s) of the running median of the peak power.
_PEAK_MEDIAN_FRAMES = 200
#: Frames (3 s) of the running median of the power, which is the background.
_BACKGROUND_FRAMES = 150
#: The variance of the driving noise is this many times the background power.
_NOISE_TO_BACKGROUND = 6
#: In clean audio, it is at least this fraction of the peak power.
_NOISE_TO_PEAK = 0.4
#: In silence, it is at least this fraction of the largest power.
_NOISE_FLOOR = 1e-12
#: The stationary standard deviation of a coefficient, from which the state noise follows.
_COEFFICIENT_SD = 0.35
#: The default time constant of the coefficients in seconds.
_DEFAULT_MEMORY = 0.02
#: The standard deviation of the white noise that is added for a random walk, over that of the
#: driving noise. On the training children, 0.1 to 0.2 score alike.
_WHITE_NOISE = 0.15

# Candidate peaks.
#: The standard deviation of the Gaussian that smooths the norm, in seconds.
_NORM_SMOOTHING = 0.012
#: The quantile of the norm that is its baseline.
_BASELINE_QUANTILE = 0.3
#: The window, in seconds, whose median maximum is the typical height of a peak.
_TYPICAL_PEAK_WINDOW = 1.2
#: The least distance between candidates, in seconds.
_MIN_PEAK_DISTANCE = 0.06
#: The window in which a peak's prominence is measured, in seconds.
_PROMINENCE_WINDOW = 0.5
#: A peak's height counts up to this many times its prominence.
_MAX_HEIGHT_TO_PROMINENCE = 1.5
#: The height, relative to the typical one, at which a peak is as likely to be noise as a sound.
_NEUTRAL_HEIGHT = 0.15
#: Relative heights are clipped to this range before they are scored.
_HEIGHT_RANGE = (0.01, 0.8)
#: The weight of the log height in a path's score.
_HEIGHT_WEIGHT = 3
#: The relative height at which a sound's quality reaches 1.
_FULL_QUALITY_HEIGHT = 0.6

# The Viterbi search. An interval costs weight * log(1 + (deviation / tolerance)**2).
#: The number of heart periods that are tried, evenly spaced in their logarithm.
_N_PERIODS = 24
#: The durations of systole that are tried, relative to the nominal one.
_SYSTOLE_FACTORS = np.array([0.82, 0.91, 1, 1.1])
#: Systole is at most this fraction of the period, which is what tells S1 from S2.
_MAX_SYSTOLE_FRACTION = 0.49
#: The least interval between two sounds, in seconds.
_MIN_INTERVAL = 0.1
#: The weight of the interval from S1 to S2.
_SYSTOLE_WEIGHT = 3
#: Its tolerance, as a fraction of systole.
_SYSTOLE_TOLERANCE = 0.11
#: The weight of the interval from S2 to S1.
_DIASTOLE_WEIGHT = 2
#: Its tolerance, as a fraction of the period.
_DIASTOLE_TOLERANCE = 0.11
#: The weight of the interval between two sounds of one kind, when the one between is missed.
_CYCLE_WEIGHT = 2
#: Its tolerance, as a fraction of the period.
_CYCLE_TOLERANCE = 0.1
#: The fixed cost of that missed sound.
_MISSED_SOUND_COST = 3
#: The cost of starting a new sequence of sounds.
_RESTART_COST = 6.0

# The test for a heartbeat, whose threshold was chosen with the CirCor recordings in view.
#: The correlation between cycles that arises in noise, merely because their peaks were selected.
_CHANCE_CORRELATION = 0.28
#: The same for the envelope of the audio at a random walk's peaks, which follow it only loosely.
#: Set on synthetic noise, the manikin's lungs and the training children.
_CHANCE_ENVELOPE_CORRELATION = 0.12
#: The correlation must exceed that by this margin, divided by the root of the number of cycles.
_CORRELATION_MARGIN = 0.7
#: The fewest cycles that are compared.
_MIN_CYCLES = 3
#: The compared window starts this many seconds before S1.
_CYCLE_LEAD = 0.06
#: It ends after this fraction of the median period.
_CYCLE_FRACTION = 0.8
#: It ends no later than this many seconds after S1.
_MAX_CYCLE_WINDOW = 0.5

# The alignment of the sounds, chosen by judgement.
#: Half the length of the waveform that is matched, in seconds: about half of S1.
_MATCH_HALF_WINDOW = 0.05
#: The farthest that a sound is sought from its peak, in seconds: over half a period at 30 Hz.
_MAX_SHIFT = 0.02
#: The times that the mean waveform is formed and matched.
_MATCH_ROUNDS = 3

#: The labels of candidate peaks.
_REJECTED, _S1, _S2 = -1, 0, 1


@dataclass(frozen=True)
class TVARSettings:
    """The parameters of ``TVARTracker`` that the computations need, as it documents them.

    The number of particles is that of Tsalaile (2008), section 5.4.3. The order, the memory and the
    smoothing constant were set empirically.
    """

    method: str = "kalman"
    order: int = 4
    memory: float | None = _DEFAULT_MEMORY
    noise: str = "mixture"
    n_particles: int = 500
    smoothing: float = 20.0


@dataclass(frozen=True)
class TVARSounds:
    """The heart sounds that were picked from the norm of the coefficients.

    Attributes
    ----------
    samples : ndarray, shape (n_sounds,)
        The peaks, in fractional samples at the working rate.
    is_first : ndarray of bool, shape (n_sounds,)
        True for S1, and False for S2.
    quality : ndarray, shape (n_sounds,)
        From 0 to 1, by the height of the peak.
    likeness : float
        The mean correlation between the cycles.
    """

    samples: Array
    is_first: Array
    quality: Array
    likeness: float


@dataclass(frozen=True)
class TrackedChannel:
    """The result of tracking one channel.

    Attributes
    ----------
    index : int
        The channel's index in the recording's ``rows``.
    timeline : Timeline
        The time axis at the working rate.
    coefficients : ndarray, shape (order, n_samples)
        The smoothed coefficients on that axis.
    sounds : TVARSounds
        The heart sounds.
    """

    index: int
    timeline: Timeline
    coefficients: Array
    sounds: TVARSounds


def track_clearest_channel(
    recording: Recording, settings: TVARSettings, rng: np.random.Generator
) -> TrackedChannel:
    """Track every channel, and return the one whose cycles correlate best."""
    check_audio(recording, 0, "Finding heart sounds")
    if recording.good_duration < MIN_TRACKED_SECONDS:
        raise ValueError(
            f"The recording is too short: it has {recording.good_duration:.1f} s outside BAD_ "
            f"spans. Finding heart sounds needs at least {MIN_TRACKED_SECONDS:g} s."
        )
    decimated = DecimatedData.load(recording, MIN_TVAR_RATE)
    timeline = decimated.timeline
    good, sfreq = timeline.good, timeline.sfreq
    channels = []
    for index, x in enumerate(decimated.data):
        y = _normalise(x, good, sfreq)
        coefficients = track(y, good, sfreq, settings, rng)
        norm = np.linalg.norm(coefficients, axis=0)
        if settings.memory is None:
            # A random walk wanders, so the audio must confirm its peaks, and give their times.
            sounds = align_sounds(pick_sounds(norm, good, sfreq, y), y, good, sfreq)
        else:
            sounds = pick_sounds(norm, good, sfreq)
        channels.append(TrackedChannel(index, timeline, coefficients, sounds))
    return max(channels, key=lambda channel: channel.sounds.likeness)


def track(
    y: Array, good: Array, sfreq: float, settings: TVARSettings, rng: np.random.Generator
) -> Array:
    """Return the smoothed TVAR coefficients of one channel, shape (order, n_samples).

    The driving noise of ``y`` has unit variance. The coefficients are zero where ``good`` is False.
    """
    if settings.memory is None:
        coefficients = _track_random_walk(y, good, settings, rng)
    else:
        n = settings.memory * sfreq
        # The stationary variance is state_sd**2 / (1 - decay**2), and 1 - decay**2 is about 2 / n
        # for a memory of n samples.
        coefficients = _filter(y, np.exp(-1 / n), _COEFFICIENT_SD * np.sqrt(2 / n), settings, rng)
    return np.where(good, tvar.smooth(coefficients, settings.smoothing), 0.0)


def _track_random_walk(
    y: Array, good: Array, settings: TVARSettings, rng: np.random.Generator
) -> Array:
    """Track the published model, in white noise as in Tsalaile (2008), section 5.4.1.

    White noise has coefficients of zero, and nothing else brings a random walk back to zero after
    a sound. The background of a real recording is coloured, and has a norm as large as a sound's.
    """
    state_sd = np.sqrt(_RANDOM_WALK_VARIANCE[settings.method])
    coefficients = np.zeros((settings.order, len(y)))
    # Each span starts afresh, since the walk would stray without bound in a gap.
    for start, stop in true_spans(good):
        noisy = y[start:stop] + _WHITE_NOISE * rng.standard_normal(stop - start)
        coefficients[:, start:stop] = _filter(noisy, 1.0, state_sd, settings, rng)
    return coefficients


def _filter(
    y: Array, decay: float, state_sd: float, settings: TVARSettings, rng: np.random.Generator
) -> Array:
    if settings.method == "kalman":
        return tvar.kalman_filter(y, settings.order, decay, state_sd)
    noise = tvar.NOISES.index(settings.noise)
    return tvar.particle_filter(
        y, settings.order, decay, state_sd, settings.n_particles, noise, rng
    )


def _normalise(x: Array, good: Array, sfreq: float) -> Array:
    """Return the band of heart sounds, scaled so that the driving noise has unit variance."""
    low, high = _BAND
    y = bandpass(x.astype(float), sfreq, low, min(high, _MAX_BAND_FRACTION * sfreq))
    y = np.where(good, y, 0.0)
    return y / np.sqrt(_driving_noise_variance(y, good, sfreq))


def _driving_noise_variance(y: Array, good: Array, sfreq: float) -> Array:
    """Return the variance of the model's driving noise at each sample.

    It is a few times the background power, so that the coefficients move only when a sound rises
    above the background. In Tsalaile (2008), section 5.4.1, it is fixed.
    """
    samples = np.flatnonzero(good)
    hop = int(sfreq / _POWER_RATE)
    power = uniform_filter1d(y[samples] ** 2, int(_POWER_WINDOW * sfreq))[::hop]
    peak = median_filter(maximum_filter1d(power, _PEAK_FRAMES), _PEAK_MEDIAN_FRAMES, mode="mirror")
    background = median_filter(power, _BACKGROUND_FRAMES, mode="mirror")
    variance = np.maximum(_NOISE_TO_BACKGROUND * background, _NOISE_TO_PEAK * peak)
    variance = np.interp(np.arange(len(y)), samples[::hop], np.maximum(variance, 0))
    return variance + _NOISE_FLOOR * power.max() + 1e-300


def pick_sounds(norm: Array, good: Array, sfreq: float, audio: Array | None = None) -> TVARSounds:
    """Select and label the peaks of the coefficients' norm that are spaced like S1 and S2.

    No sounds are returned if the cycles correlate no better than those selected from noise. These
    are the cycles of the envelope of ``audio`` if it is given, and otherwise those of the norm.
    """
    curve = gaussian_filter1d(norm, _NORM_SMOOTHING * sfreq)
    baseline = np.quantile(curve[good], _BASELINE_QUANTILE)
    typical_peak = _typical_peak(curve, good, sfreq)
    peaks, properties = find_peaks(
        curve,
        distance=int(_MIN_PEAK_DISTANCE * sfreq),
        prominence=0,
        wlen=int(_PROMINENCE_WINDOW * sfreq),
    )
    max_heights = _MAX_HEIGHT_TO_PROMINENCE * properties["prominences"]
    heights = np.minimum(curve[peaks] - baseline, max_heights) / (typical_peak - baseline + 1e-30)
    samples = peaks + parabolic_peak_offsets(curve[peaks - 1], curve[peaks], curve[peaks + 1])

    labels = _label_peaks(samples / sfreq, heights)
    s1_samples = samples[labels == _S1]
    if audio is None:
        compared, chance = curve, _CHANCE_CORRELATION
    else:
        compared = np.sqrt(gaussian_filter1d(audio**2, _NORM_SMOOTHING * sfreq))
        chance = _CHANCE_ENVELOPE_CORRELATION
    compared = np.minimum(compared, _typical_peak(compared, good, sfreq))
    correlation = _cycle_correlation(compared, s1_samples, sfreq)
    threshold = chance + _CORRELATION_MARGIN / np.sqrt(max(1, len(s1_samples)))
    accepted = (labels != _REJECTED) & (correlation > threshold)
    quality = np.clip(heights[accepted] / _FULL_QUALITY_HEIGHT, 0, 1)
    return TVARSounds(samples[accepted], labels[accepted] == _S1, quality, correlation)


def align_sounds(sounds: TVARSounds, y: Array, good: Array, sfreq: float) -> TVARSounds:
    """Move each sound to where ``y`` best matches the mean waveform of its kind.

    A random walk peaks anywhere within a sound. The extraction of Tsalaile (2008), chapter 6,
    compares the waveforms of different beats, which cancel if these are a few milliseconds off.
    """
    samples = sounds.samples.copy()
    for kind in (sounds.is_first, ~sounds.is_first):
        if kind.any():
            samples[kind] = _align(y, samples[kind], sfreq)
    samples = np.where(good[np.rint(samples).astype(int)], samples, sounds.samples)
    order = np.argsort(samples)
    return replace(
        sounds,
        samples=samples[order],
        is_first=sounds.is_first[order],
        quality=sounds.quality[order],
    )


def _align(y: Array, samples: Array, sfreq: float) -> Array:
    """Align sounds of one kind. The timeline's gaps keep every window inside ``y``."""
    half, reach = round(_MATCH_HALF_WINDOW * sfreq), round(_MAX_SHIFT * sfreq)
    starts = np.rint(samples).astype(int) - reach
    excerpts = y[starts[:, None] + np.arange(-half, 2 * reach + half + 1)]
    windows = sliding_window_view(excerpts, 2 * half + 1, axis=1)  # (n_sounds, n_shifts, n_lags)
    rows = np.arange(len(samples))
    best = np.abs(windows[..., half]).argmax(1)
    for _ in range(_MATCH_ROUNDS):
        match = windows @ windows[rows, best].mean(0)
        best = match[:, 1:-1].argmax(1) + 1
    aligned = starts + best + parabolic_peak_offsets(*(match[rows, best + i] for i in (-1, 0, 1)))
    # The matched point of the waveform is arbitrary, so the sounds keep their median position.
    return aligned - np.median(aligned - samples)


def _typical_peak(curve: Array, good: Array, sfreq: float) -> float:
    return float(np.median(maximum_filter1d(curve, int(_TYPICAL_PEAK_WINDOW * sfreq))[good]))


def _label_peaks(times: Array, heights: Array) -> Array:
    """Return the best labels over a grid of heart periods and durations of systole."""
    rewards = _HEIGHT_WEIGHT * np.log(np.clip(heights, *_HEIGHT_RANGE) / _NEUTRAL_HEIGHT)
    best_score = -np.inf
    best_labels = np.full(len(times), _REJECTED)
    for period in np.geomspace(MIN_PERIOD, MAX_PERIOD, _N_PERIODS):
        systoles = NOMINAL_SYSTOLE(period) * _SYSTOLE_FACTORS
        for systole in np.minimum(systoles, _MAX_SYSTOLE_FRACTION * period):
            labels, score = _viterbi(times, rewards, period, systole)
            if score > best_score:
                best_score = score
                best_labels = labels
    return best_labels


def _cycle_correlation(curve: Array, s1_samples: Array, sfreq: float) -> float:
    """Return the mean correlation between all pairs of cycles, aligned at S1."""
    n_cycles = len(s1_samples)
    if n_cycles < _MIN_CYCLES:
        return 0.0
    stop = min(np.median(np.diff(s1_samples)) * _CYCLE_FRACTION, _MAX_CYCLE_WINDOW * sfreq)
    lags = np.arange(-int(_CYCLE_LEAD * sfreq), int(stop))
    cycles = curve.take(s1_samples.astype(int)[:, None] + lags, mode="clip")
    cycles -= cycles.mean(1, keepdims=True)
    cycles /= np.linalg.norm(cycles, axis=1, keepdims=True) + 1e-30
    # The squared norm of the sum is the sum of all correlations, including n_cycles ones.
    return float(np.sum(cycles.sum(0) ** 2) - n_cycles) / (n_cycles * (n_cycles - 1))


@compiled
def _viterbi(times: Array, rewards: Array, period: float, systole: float) -> tuple[Array, float]:
    """Return the best labels of the peaks for one period and systole, and the score of that path.

    A path earns the reward of each peak on it, and pays for each interval between them. A state is
    ``2 * peak + label``, and -1 stands for the start of the path.
    """
    n_peaks = len(times)
    labels = np.full(n_peaks, _REJECTED, np.int64)
    if n_peaks == 0:
        return labels, 0.0
    scores = np.full((n_peaks, 2), -np.inf)
    previous_state = np.full((n_peaks, 2), -1)
    # Peaks before ``first_near`` are too far back to continue from. A new sequence follows the best
    # path that ends among them.
    first_near = 0
    best_far_state = -1
    best_far_score = 0.0
    for i in range(n_peaks):
        while times[i] - times[first_near] > MISSED_BEAT_RATIO * period:
            for label in range(2):
                if scores[first_near, label] > best_far_score:
                    best_far_state = 2 * first_near + label
                    best_far_score = scores[first_near, label]
            first_near += 1
        for label in range(2):
            best = best_far_score - _RESTART_COST
            previous_state[i, label] = best_far_state
            for j in range(first_near, i):
                interval = times[i] - times[j]
                if interval < _MIN_INTERVAL:
                    break
                for earlier_label in range(2):
                    if earlier_label == label:
                        z = (interval - period) / (_CYCLE_TOLERANCE * period)
                        cost = _MISSED_SOUND_COST + _CYCLE_WEIGHT * np.log1p(z**2)
                    elif label == _S2:
                        z = (interval - systole) / (_SYSTOLE_TOLERANCE * systole)
                        cost = _SYSTOLE_WEIGHT * np.log1p(z**2)
                    else:
                        z = (interval - period + systole) / (_DIASTOLE_TOLERANCE * period)
                        cost = _DIASTOLE_WEIGHT * np.log1p(z**2)
                    if scores[j, earlier_label] - cost > best:
                        best = scores[j, earlier_label] - cost
                        previous_state[i, label] = 2 * j + earlier_label
            scores[i, label] = best + rewards[i]
    state = np.argmax(scores)
    total = scores.ravel()[state]
    while state >= 0:
        labels[state // 2] = state % 2
        state = previous_state[state // 2, state % 2]
    return labels, total
