"""Checks of beats that were not found in this recording's own ECG or EEG."""

from dataclasses import replace

import numpy as np

from .._physiology import PLAUSIBLE_PERIODS
from .._typing import Array
from ..containers.base import join_names
from .beats import beats_with
from .detection.eeg import detect_in_eeg
from .detection.prepared import PreparedEEG
from .found_beats import FoundBeats
from .intervals import typical_period
from .limits import check_beats_can_be_found
from .phase import fractional_phase, phase_locking

#: Marks within these seconds are one beat that was entered twice, which needs no warning. It is the
#: precision that the manual asks of a beat.
_SAME_BEAT = 0.05
#: Two trains are one heart's if the phase-locking value of one in the other's cycles exceeds this.
#: By judgement: it is over 0.9 for one heart, and about 0.2 for 25 unrelated beats.
_MIN_PHASE_LOCKING = 0.5


def without_doubles(found: FoundBeats) -> FoundBeats:
    """Keep the first of marks that are too close to be two beats, so none is subtracted twice."""
    order = np.argsort(found.positions, kind="stable")
    if found.runs is not None:
        order = order[np.argsort(found.runs[order], kind="stable")]
    times = found.positions[order]
    gaps = np.diff(times, prepend=-np.inf)
    if found.runs is not None:  # A beat between two epochs is listed with both.
        gaps[np.diff(found.runs[order], prepend=-1) != 0] = np.inf
    is_double = gaps < PLAUSIBLE_PERIODS[0]
    if not is_double.any():
        return found
    given, kept = found.beats, order[~is_double]
    is_kept = np.isin(given.times, times[~is_double]) | ~np.isin(given.times, times)
    beats = beats_with(given, times=given.times[is_kept], quality=given.quality[is_kept])
    unclear = join_names(f"{time:.2f}" for time in times[is_double & (gaps > _SAME_BEAT)])
    doubt = (
        f"The beats at {unclear} s come less than {PLAUSIBLE_PERIODS[0]:g} s after another, as no "
        "heartbeat does, and were left out. Delete the wrong one of each pair."
    )
    return replace(
        found,
        beats=beats,
        positions=found.positions[kept],
        runs=None if found.runs is None else found.runs[kept],
        doubt=doubt if unclear else found.doubt,
    )


def describe_other_pulse(beat_samples: Array, eeg: PreparedEEG) -> str | None:
    """Return a warning if the EEG has a pulse artifact that does not follow some beats."""
    if not len(eeg.recording.rows) or not len(beat_samples):
        return None
    try:
        check_beats_can_be_found(eeg.recording)
    except ValueError:  # Beats are given for just such data.
        return None
    own = detect_in_eeg(eeg.decimated, eeg.matched_filter, False, False).train.samples
    phases, _ = fractional_phase(beat_samples, own)
    if np.isnan(phases).all() or phase_locking(phases) > _MIN_PHASE_LOCKING:
        return None
    return (
        "The EEG has what looks like a pulse artifact, "
        f"{60 / typical_period(own / eeg.timeline.sfreq):.0f} times a minute, but it does not "
        "follow the beats that were used. Check that their table, markers or channel are this "
        "recording's heartbeats, or use beats='eeg' (--beats eeg)."
    )
