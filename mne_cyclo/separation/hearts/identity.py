"""Whether two trains of beats are of one heart. The rules are this package's own."""

import numpy as np

from ..._typing import Array
from ...rhythm.intervals import typical_period
from ...rhythm.phase import phase_locking

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The fewest beats that make a rhythm.
MIN_RHYTHM_BEATS = 4
#: Two trains are of one heart if this share of the shorter one's beats keep one delay from beats of
#: the other, within a window of this many seconds.
_LOCKED_SHARE = 0.75
_LOCKED_WINDOW = 0.03
#: What subtraction leaves of a heart lies anywhere in a wave, which lasts this many seconds. Such
#: remains kept to one wave in 0.75 or more of their beats, and real foetuses in at most 0.41.
_WAVE_DURATION = 0.12
_FOLLOWING_SHARE = 0.7
#: Trains whose periods differ by less than this factor are of one heart if their phases are locked,
#: which takes a phase-locking value above the second number.
_SAME_PERIOD_RATIO = 1.1
_SAME_HEART_LOCKING = 0.8


def are_one_heart(first: Array, second: Array) -> bool:
    """Return whether two series of times in seconds mark one heart.

    They do if one marks another wave of the same beats, every other beat, or two waves of each. A
    foetus at about twice its mother's rate keeps nearly the same phase, but not the same delay.
    """
    fewer, more = sorted((first, second), key=len)
    if len(fewer) < MIN_RHYTHM_BEATS:
        return False
    if _locked_share(fewer, more, _LOCKED_WINDOW) > _LOCKED_SHARE:
        return True
    shorter, longer = sorted((typical_period(first), typical_period(second)))
    return longer < _SAME_PERIOD_RATIO * shorter and _are_phase_locked(first, second)


def follows_loosely(beats: Array, reference: Array) -> bool:
    """Return whether most beats lie within one wave of the cycles of ``reference``, in seconds."""
    return _locked_share(beats, reference, _WAVE_DURATION) > _FOLLOWING_SHARE


def _locked_share(beats: Array, reference: Array, window: float) -> float:
    """Return the largest share of beats that keep one delay from ``reference``, within a window."""
    following = np.searchsorted(reference, beats)[:, None] + np.arange(-2, 2)
    is_valid = (following >= 0) & (following < len(reference))
    delays = np.sort((reference.take(following, mode="clip") - beats[:, None])[is_valid])
    n_locked = np.searchsorted(delays, delays + window) - np.arange(len(delays))
    return float(n_locked.max() / len(beats))


def _are_phase_locked(first: Array, second: Array) -> bool:
    """Return whether the beats of either train fall at a fixed phase of the other's cycles."""
    for beats, reference in ((first, second), (second, first)):
        inside = beats[(beats > reference[0]) & (beats < reference[-1])]
        phases = np.interp(inside, reference, np.arange(len(reference)))
        if len(phases) > 2 and phase_locking(phases) > _SAME_HEART_LOCKING:
            return True
    return False
