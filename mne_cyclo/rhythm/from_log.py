"""The beats of a scanner's log, placed on the clock of the EEG.

The volumes say where the log should lie. Dummy volumes, a second scan or another run's log would
make that wrong without a sign, so the heart has the last word: the recording's own beats or, if
they are too faint to find, the artifact that shows in the average at the log's beats.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from .._log import held_warnings, log_level, logger
from .._typing import Array
from ..containers.recording import Recording
from ..gradient.remover import GradientRemover
from ..gradient.survey import Survey
from .beats import Beats, beats_with
from .clocks import (
    MAX_MISMATCH,
    MIN_SHARED_BEATS,
    Clock,
    Match,
    clocks_by_volumes,
    match_beats,
    match_near,
    split_scans,
)
from .detection.ecg import detect_in_ecg
from .detection.fusion import are_missed, is_beyond_chance, locked_power
from .detection.prepared import PreparedEEG
from .from_finger import UPSTROKE, finger_beats
from .intervals import offsets_from_nearest, typical_period
from .limits import MIN_DURATION, MIN_SFREQ
from .physio_log import PhysioLog

# Unless its comment says more, each constant was chosen by judgement.

#: By ``Beats.reference``, the usual seconds after the R peak, and how far people and sensors differ
#: from that. The artifact's delay is that of Allen et al. (1998).
_DELAYS = {"R peak": (0.0, 0.05), "artifact peak": (0.21, 0.25), UPSTROKE: (0.3, 0.25)}
#: An interval is a whole cycle if its logarithm is this close to that of the typical one.
_REGULAR_TOLERANCE = 0.3
#: The log has slipped where the median of this many beats misses the recording's own.
_SLIP_BEATS = 21
#: The power that is locked at the right lag rises this many times as far above chance as at any lag
#: that is this many seconds away. Another run's beats keep step for a while, at many lags.
_MIN_LOCKED_LEAD = 1.5
_FAR_LAG = 10.0

_NO_WITNESS = "the recording's own heartbeats are too faint or too regular"
_CURE = "Check that it is the log of this run, or use another source of beats."


def beats_from_log(
    log: PhysioLog, own: Beats, eeg: PreparedEEG, survey: Survey
) -> tuple[Beats, str | None]:
    """Return a log's beats on the EEG's clock, completed by its ``own``, and any doubt."""
    logged = _detect(log)
    clock, match, doubts = _settle(log, logged, own, eeg, survey)
    if match is not None and clock is match.clock:
        # Placed by the heart alone, the beats mark what the recording's own mark.
        logged = beats_with(logged, reference=own.reference)
    # The heart gives the rate, unless the volumes have given one that it agrees with.
    if match is not None and (
        clock.rate == 1 or abs(clock.rate - match.clock.rate) * log.duration > MAX_MISMATCH / 2
    ):
        clock = replace(clock, rate=match.clock.rate)
    beats = beats_with(logged, times=clock(logged.times))
    if match is not None:
        beats, slipped = _completed(beats, own, match.clock.eeg - float(clock(match.clock.log)))
        if len(slipped):
            doubts.append(
                f"{log.name} does not fit the recording's heartbeats between {slipped[0]:.0f} and "
                f"{slipped[-1]:.0f} s, as if it had lost samples. Those were used there instead."
            )
    logger.info(
        f"{log.name} starts at {clock(0.0):.3f} s of the recording, and its clock is "
        f"{abs(clock.rate - 1) * 1e6:.0f} ppm {'slow' if clock.rate > 1 else 'fast'}."
    )
    duration = eeg.recording.duration
    inside = (beats.times >= 0) & (beats.times < duration)
    if not inside.any():
        raise ValueError(f"By its own timing, {log.name} lies outside the recording. {_CURE}")
    beats = beats_with(
        beats, times=beats.times[inside], quality=beats.quality[inside], duration=duration
    )
    return beats, " ".join(doubts) or None


def _settle(
    log: PhysioLog, logged: Beats, own: Beats, eeg: PreparedEEG, survey: Survey
) -> tuple[Clock, Match | None, list[str]]:
    """Return the log's clock, its match with the recording's beats, and any doubts. Or refuse."""
    stated, is_plain = _stated_clocks(log, survey)
    best, is_unique = match_beats(logged.times, own.times)
    if best is not None and is_unique:
        usual, tolerance = _delay(logged.reference, own.reference)
        errors = [float(best.clock(clock.log)) - usual - clock.eeg for clock in stated]
        if clock := _nearest(stated, errors, tolerance):
            return clock, best, []
        return best.clock, best, [_describe_shift(log, errors[0])] if stated else []

    confirmed = _locked_clock(stated, logged, eeg)
    clock = confirmed or (stated[0] if stated else None)
    match = None if clock is None else match_near(clock, logged.times, own.times)
    if len(own) >= MIN_SHARED_BEATS and match is None and (stated or best is None):
        raise ValueError(
            f"The heartbeats in {log.name} ({logged.rate:.0f} a minute) are not those of the "
            f"recording ({own.rate:.0f} a minute): their intervals do not agree. {_CURE}"
        )
    if clock is None or not (confirmed or is_plain):
        raise ValueError(_describe_unplaced(log))
    doubt = (
        f"{log.name} was placed by its own timing alone, for {_NO_WITNESS} to confirm it. Dummy "
        "volumes, or the log of another run, would go unnoticed. Check that it is this run's, and "
        "where it starts."
    )
    return clock, match, [] if confirmed else [doubt]


def _detect(log: PhysioLog) -> Beats:
    """Return the beats on the log's own clock, from the signal that gives the most whole cycles."""
    good = np.isfinite(log.signals.sum(0))
    whole = replace(Recording.from_array(np.nan_to_num(log.signals), log.sfreq), good=good)
    if whole.good_duration < MIN_DURATION:
        raise ValueError(
            f"{log.name} holds only {whole.good_duration:.1f} s of signal. Use the whole log, or "
            "another source of beats."
        )
    fingers = [finger_beats(whole.select(row[None])) for row in whole.rows]
    found = [beats_with(beats, source="ppg-log") for beats in fingers]
    leads = whole.select(np.flatnonzero([not len(beats) for beats in fingers]))
    if len(leads.rows) and log.sfreq >= MIN_SFREQ:
        found += [_r_peaks(version) for version in _with_and_without_gradient(leads)]
    best = max(found, key=_time_in_whole_cycles)
    if len(best) < MIN_SHARED_BEATS:
        raise ValueError(
            f"{log.name} shows {len(best) or 'no'} heartbeats, as a finger pulse or as an ECG, and "
            f"{MIN_SHARED_BEATS} are needed. Check that the sensor was on, or use another source "
            "of beats."
        )
    return best


def _time_in_whole_cycles(beats: Beats) -> float:
    """Return the seconds in usual intervals, which both a false and a missed beat lessen."""
    intervals = np.diff(beats.times)
    deviations = np.abs(np.log(intervals / typical_period(beats.times)))
    return float(intervals @ ((deviations < _REGULAR_TOLERANCE) * beats.quality[1:]))


def _with_and_without_gradient(leads: Recording) -> list[Recording]:
    """Return ECG leads as they are and, if a scan shows in them, with its artifact removed."""
    remover = GradientRemover(sfreq=leads.sfreq, verbose="error")
    with held_warnings(), log_level("error"):  # Only the beats matter, and they are verified.
        cleaned = np.asarray(remover.fit_transform(leads.read()))
    if not remover.scans_:
        return [leads]
    return [leads, replace(Recording.from_array(cleaned, leads.sfreq), good=leads.good)]


def _r_peaks(leads: Recording) -> Beats:
    prepared = PreparedEEG(leads)
    train = detect_in_ecg(leads, prepared, is_trusted=True)
    times, _ = prepared.timeline.to_times(train.samples)
    return Beats(times, quality=train.quality, reference="R peak", source="ecg-log")


def _stated_clocks(log: PhysioLog, survey: Survey) -> tuple[list[Clock], bool]:
    """Return the clocks that the log's timing allows, and whether the first is the plain one."""
    if log.eeg_start is not None:
        return [Clock(log.eeg_start, 0.0)], True
    if not len(log.volumes):
        return [], False
    scans = split_scans(survey.volumes)
    clocks = []
    is_plain = len(scans) == 1
    for scan in scans:
        # Dummy volumes leave an artifact, but the scanner neither marks nor logs them.
        is_marked = ~np.isin(scan, survey.check.missing / survey.sfreq)
        first = 0 if len(log.volumes) == len(scan) else int(np.argmax(is_marked))
        clocks += clocks_by_volumes(log.volumes, log.duration, scan, first)
        is_plain &= len(log.volumes) in (1, len(scan) - first)
    return clocks, is_plain


def _delay(first: str, second: str) -> tuple[float, float]:
    """Return the usual seconds between two references of a beat, and their tolerance."""
    (start, one), (stop, other) = _DELAYS[first], _DELAYS[second]
    return stop - start, float(np.hypot(one, other))


def _nearest(stated: list[Clock], errors: list[float], tolerance: float) -> Clock | None:
    """Return the first clock if its error is tolerable, or else the best one whose error is."""
    sizes = np.abs(errors)
    if not stated or sizes.min() > tolerance:
        return None
    return stated[0 if sizes[0] <= tolerance else int(np.argmin(sizes))]


def _completed(logged: Beats, own: Beats, delay: float) -> tuple[Beats, Array]:
    """Add the recording's beats where the log has none. Also return the times where it slipped."""
    placed, others = logged.times, own.times - delay
    distances = np.abs(offsets_from_nearest(placed, others))
    is_shared = distances < typical_period(others)
    has_slipped = np.zeros(len(placed), bool)
    has_slipped[is_shared] = median_filter(distances[is_shared], _SLIP_BEATS) > MAX_MISMATCH
    is_added = are_missed(others, placed[~has_slipped], sfreq=1.0)
    beats = beats_with(
        logged,
        times=np.r_[placed[~has_slipped], others[is_added]],
        quality=np.r_[logged.quality[~has_slipped], own.quality[is_added]],
        source=f"{logged.source}+recording" if is_added.any() else logged.source,
    )
    return beats, placed[has_slipped]


def _locked_clock(stated: list[Clock], logged: Beats, eeg: PreparedEEG) -> Clock | None:
    """Return the stated clock at which the EEG is more locked to the beats than at any other."""
    if not stated or not len(eeg.recording.rows) or not len(eeg.matched_filter.z):
        return None
    if len(eeg.recording.edges) > 2:  # Across a join, one lag is not one time.
        return None
    timeline = eeg.timeline
    lags, power = locked_power(eeg.matched_filter, timeline.to_samples(stated[0](logged.times)))
    usual, tolerance = _delay(logged.reference, "artifact peak")
    shift = lags[np.argmax(power)] / timeline.sfreq - usual
    errors = [float(stated[0](clock.log)) + shift - clock.eeg for clock in stated]
    rise = power - np.median(power)
    far = rise[np.abs(lags - lags[np.argmax(power)]) > _FAR_LAG * timeline.sfreq]
    stands_out = is_beyond_chance(power.max(), power) and rise.max() > _MIN_LOCKED_LEAD * far.max()
    return _nearest(stated, errors, tolerance) if stands_out else None


def _describe_shift(log: PhysioLog, shift: float) -> str:
    return (
        f"By the heartbeats of the recording, {log.name} lies {abs(shift):.1f} s "
        f"{'later' if shift > 0 else 'earlier'} than its own timing says, and was placed by them. "
        "Check its StartTime or its triggers."
    )


def _describe_unplaced(log: PhysioLog) -> str:
    cause = "it does not say when the scan began"
    if len(log.volumes) or log.eeg_start is not None:
        cause = "its timing fits no single scan of the recording"
    return f"{log.name} cannot be placed in time: {cause}, and {_NO_WITNESS} to settle it. {_CURE}"
