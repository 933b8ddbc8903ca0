"""Whether two trains of beats are of one heart. The rules are this package's own."""

import numpy as np

from ..._typing import Array
from ...rhythm.intervals import typical_period

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The fewest beats that make a rhythm.
MIN_RHYTHM_BEATS = 4
#: Two trains are of one heart if this share of the shorter one's beats keep one delay from beats of
#: the other, within a window of this many seconds.
_LOCKED_SHARE = 0.75
_LOCKED_WINDOW = 0.03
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
    following = np.searchsorted(more, fewer)[:, None] + np.arange(-2, 2)
    is_valid = (following >= 0) & (following < len(more))
    delays = np.sort((more.take(following, mode="clip") - fewer[:, None])[is_valid])
    n_locked = np.searchsorted(delays, delays + _LOCKED_WINDOW) - np.arange(len(delays))
    if n_locked.max() > _LOCKED_SHARE * len(fewer):
        return True
    shorter, longer = sorted((typical_period(first), typical_period(second)))
    return longer < _SAME_PERIOD_RATIO * shorter and _are_phase_locked(first, second)


def _are_phase_locked(first: Array, second: Array) -> bool:
    """Return whether the beats of either train fall at a fixed phase of the other's cycles."""
    for beats, reference in ((first, second), (second, first)):
        inside = beats[(beats > reference[0]) & (beats < reference[-1])]
        phases = np.interp(inside, reference, np.arange(len(reference)))
        if len(phases) > 2 and abs(np.exp(2j * np.pi * phases).mean()) > _SAME_HEART_LOCKING:
            return True
    return False
