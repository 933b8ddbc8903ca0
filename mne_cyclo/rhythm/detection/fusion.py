"""Fusion: the beats of the EEG in place of an ECG's, in its gaps, or to time a finger pulse's.

The method is this package's own; see "Fusion" in ``docs/methods/beats.md``.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import oaconvolve

from ..._physiology import LONG_INTERVAL_RATIO
from ..._typing import Array
from ..intervals import local_periods, offsets_from_nearest, typical_period
from .cardiac import RhythmEvidence, measure_timing, weigh_rhythm
from .eeg import MARKED_BAND, ArtifactSearch, detect_in_eeg
from .following import follow_changes
from .loose_lead import CLEAR_ECG_HEIGHT
from .matched_filter import MatchedFilter
from .peak_train import CHANCE_HEIGHT, EMPTY_TRAIN, PeakTrain, merge_trains
from .prepared import PreparedEEG
from .refinement import refine_beat_times, shift_to_mean_peak
from .search import detect_with_template

#: To fill gaps, the pulse artifacts must exceed chance by this many SDs. Empirical.
_MIN_LEAD_OVER_CHANCE = 1
#: They must also have this height after R peaks that gave no template. Chance is 0 there.
_MIN_HELD_OUT_HEIGHT = 1.5
#: Each R peak is paired with the artifact nearest to this many seconds after it, the delay of
#: Allen et al. (1998).
_USUAL_DELAY = 0.21
#: The median absolute deviation of the delay after the R peak must not exceed this many seconds.
#: Empirical.
_MAX_DELAY_DEVIATION = 0.03
#: A pulse artifact is a missed beat if no R peak is within this many seconds, nor within this many
#: periods. Both are empirical.
_SAME_BEAT_DISTANCE = 0.25
_SAME_BEAT_CYCLES = 0.4
#: The artifact peaks between these seconds after the upstroke of a finger pulse. The range allows
#: for an oximeter whose filters delay the wave by half a second. Chosen by judgement.
_LAGS_AFTER_FINGER = (-0.8, 0.3)
#: An artifact belongs to a finger's beat within this many seconds of the usual delay. Empirical.
_MAX_FINGER_JITTER = 0.15
#: The SD in seconds over which locked power is smoothed, about a lobe of the artifact.
_POWER_SMOOTHING = 0.1
#: It shows an artifact from this multiple of its median over all lags. Empirical.
_MIN_LOCKED_POWER = 2.0


def fuse_with_eeg(
    from_ecg: PeakTrain, eeg: PreparedEEG, is_expected: bool, any_rhythm: bool
) -> tuple[PeakTrain, str, RhythmEvidence | None]:
    """Use the EEG in place of a weak or absent ECG, and in the gaps of a good one.

    Return the beats and their ``Beats.source``. If there are none, also return the evidence on any
    rhythm that was not taken for the heart's. The flags are as in ``detect_in_eeg``.
    """
    good, sfreq = eeg.timeline.good, eeg.timeline.sfreq
    if from_ecg.mean_height < CLEAR_ECG_HEIGHT:
        from_eeg = detect_in_eeg(eeg.decimated, eeg.matched_filter, is_expected, any_rhythm)
        if not len(from_ecg):
            return from_eeg.train, "eeg", from_eeg.rejected
        # However faint, an ECG with a heart's timing says when the heart beats.
        if from_eeg.train.mean_height > from_ecg.mean_height and (
            measure_timing(from_ecg.samples, good, sfreq).objections
            or _steady_delay(from_ecg, from_eeg.train, sfreq) is not None
        ):
            return from_eeg.train, "eeg", None
    if len(from_ecg) > 2 and _has_gaps(from_ecg, good, sfreq):
        missed = _missed_beats(from_ecg, eeg, is_expected)
        missed = missed[good.take(np.rint(missed.samples).astype(int), mode="clip")]
        if len(missed):
            return from_ecg.merged(missed), "ecg+eeg", None
    return from_ecg, "ecg", None


def _has_gaps(train: PeakTrain, good: Array, sfreq: float) -> bool:
    """Return whether the good data between two beats, or at either end, could hold another."""
    last = len(good) - 1
    edges = np.clip(np.r_[0, train.samples, last].astype(int), 0, last)
    periods = local_periods(train.samples, (edges[1:] + edges[:-1]) / 2, sfreq)
    return bool(np.any(np.diff(np.cumsum(good)[edges]) > LONG_INTERVAL_RATIO * periods))


def time_by_artifact(
    pulses: PeakTrain, eeg: PreparedEEG, is_expected: bool
) -> tuple[PeakTrain, bool] | None:
    """Move the beats of a finger pulse to their artifacts, and add those that the finger missed.

    The pulse reaches the finger after the artifact has begun, by a delay that varies from beat to
    beat. Also return whether single artifacts showed. If only their average does, all beats move
    alike. Return None if that shows none either.
    """
    if len(pulses) < 3 or not len(eeg.recording.rows) or not len(eeg.matched_filter.z):
        return None
    sfreq = eeg.timeline.sfreq
    lags, power = locked_power(eeg.matched_filter, pulses.samples)
    is_plausible = (lags > _LAGS_AFTER_FINGER[0] * sfreq) & (lags < _LAGS_AFTER_FINGER[1] * sfreq)
    lag = lags[is_plausible][np.argmax(power[is_plausible])]
    if not is_beyond_chance(power[lags == lag][0], power):
        return None
    as_r_peaks = pulses.shifted(lag - _USUAL_DELAY * sfreq)
    artifacts, delay = _artifacts_after(as_r_peaks, eeg, is_expected)
    if not len(artifacts):
        return pulses.shifted(lag), False
    artifacts = PeakTrain(
        refine_beat_times(eeg.matched_filter, artifacts.samples), artifacts.heights
    )
    expected = as_r_peaks.shifted(delay)
    offsets = offsets_from_nearest(expected.samples, artifacts.samples)
    offsets[np.abs(offsets) > _MAX_FINGER_JITTER * sfreq] = 0
    timed = PeakTrain(expected.samples - offsets, expected.heights)
    return timed.merged(_not_among(artifacts, timed, sfreq)), True


def locked_power(matched_filter: MatchedFilter, samples: Array) -> tuple[Array, Array]:
    """Return every lag in samples, and the power that is locked to the beats at about that lag.

    The next beat's artifact is locked too, but less sharply, since the intervals vary.
    """
    first = int(np.floor(samples[0]))
    impulses = np.bincount(np.rint(samples - first).astype(int))[::-1].astype(np.float32)
    counts = oaconvolve(matched_filter.good.astype(np.float32), impulses)
    power = sum(oaconvolve(component, impulses) ** 2 for component in matched_filter.z)
    power = gaussian_filter1d(
        power / np.maximum(counts, 1), _POWER_SMOOTHING * matched_filter.sfreq
    )
    return np.arange(len(power)) - (len(impulses) - 1) - first, power


def is_beyond_chance(value: float, power: Array) -> bool:
    """Return whether a value of ``locked_power`` shows an artifact."""
    return bool(value > _MIN_LOCKED_POWER * np.median(power))


def _missed_beats(from_ecg: PeakTrain, eeg: PreparedEEG, is_expected: bool) -> PeakTrain:
    """Return the beats that only the pulse artifact reveals, timed as R peaks."""
    artifacts, delay = _artifacts_after(from_ecg, eeg, is_expected)
    return _not_among(artifacts.shifted(-delay), from_ecg, eeg.timeline.sfreq)


def _artifacts_after(
    r_peaks: PeakTrain, eeg: PreparedEEG, is_expected: bool
) -> tuple[PeakTrain, float]:
    """Average the artifact at R peaks. Return all that match, and their delay in samples."""
    matched_filter = eeg.matched_filter
    if not len(matched_filter.z) or not _follows_r_peaks(matched_filter, r_peaks.samples):
        return EMPTY_TRAIN, 0.0
    artifacts = detect_with_template(matched_filter.template(r_peaks.samples), matched_filter)
    if len(artifacts) < 3 or artifacts.mean_height < CHANCE_HEIGHT + _MIN_LEAD_OVER_CHANCE:
        return EMPTY_TRAIN, 0.0
    artifacts = shift_to_mean_peak(artifacts, eeg.decimated, MARKED_BAND)
    # Outside a scanner the mean holds only the QRS complex, which any spike of the brain matches.
    if weigh_rhythm(eeg.decimated, matched_filter, artifacts.samples).objections(is_expected=True):
        return EMPTY_TRAIN, 0.0
    search = ArtifactSearch(eeg.decimated, matched_filter, is_expected)
    artifacts = merge_trains(follow_changes(artifacts, search))
    delay = _steady_delay(r_peaks, artifacts, matched_filter.sfreq)
    if delay is None:
        return EMPTY_TRAIN, 0.0
    # On the scale of the ECG's heights, these beats get a quality comparable to their neighbours'.
    heights = artifacts.heights * r_peaks.mean_height / artifacts.mean_height
    return PeakTrain(artifacts.samples, heights), delay


def _not_among(train: PeakTrain, known: PeakTrain, sfreq: float) -> PeakTrain:
    """Return the beats of a train that are not those of the ``known`` one."""
    return train[are_missed(train.samples, known.samples, sfreq)]


def are_missed(samples: Array, known: Array, sfreq: float) -> Array:
    """Mark the beats that are too far from any ``known`` one to be the same."""
    distances = np.abs(offsets_from_nearest(samples, known))
    periods = local_periods(known, samples, sfreq)
    return distances > np.maximum(_SAME_BEAT_DISTANCE * sfreq, _SAME_BEAT_CYCLES * periods)


def _follows_r_peaks(matched_filter: MatchedFilter, r_peaks: Array) -> bool:
    """Return whether the mean after every second R peak matches the EEG after the others.

    The mean of any windows matches those very windows, and then whatever else is large.
    """
    sfreq = matched_filter.sfreq
    samples = r_peaks + _USUAL_DELAY * sfreq
    period = typical_period(samples / sfreq)
    output = matched_filter.match(matched_filter.template(samples[::2], False, period))
    heights = np.interp(samples[1::2], np.arange(len(output)), output)
    return bool(np.median(heights) > _MIN_HELD_OUT_HEIGHT)


def _steady_delay(from_ecg: PeakTrain, artifacts: PeakTrain, sfreq: float) -> float | None:
    """Return the samples from an R peak to its artifact, or None if the two are not in step."""
    usual = _USUAL_DELAY * sfreq
    delays = usual - offsets_from_nearest(from_ecg.samples + usual, artifacts.samples)
    delay = float(np.median(delays))
    return delay if np.median(np.abs(delays - delay)) <= _MAX_DELAY_DEVIATION * sfreq else None
