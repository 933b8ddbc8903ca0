"""From heart sounds to cardiac cycles: the four states, and a row of measures for each beat.

The states are those of Springer et al. (2016): systole lasts from the end of S1 to the start of S2,
and diastole from the end of S2 to the start of the next S1.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from .._physiology import LONGEST_CYCLE, MISSED_BEAT_RATIO
from .._typing import Array

#: The names of the states. In an array of codes they are 1 to 4, as in CirCor, and 0 is unknown.
STATES = ("S1", "systole", "S2", "diastole")
#: A cycle is compared with the median of this many around it. Chosen by judgement.
_LOCAL_CYCLES = 11


def follows_directly(segments: Array, is_first: Array, span_onsets: ArrayLike = ()) -> Array:
    """Return whether each sound but the last is followed by the other, with no beat missing.

    ``span_onsets`` are the times at which the recording resumes: with another epoch or run, or
    after a bad span. No sound follows one of another span, and each span has a rhythm of its own.
    """
    is_joined = np.zeros(len(segments), bool)
    firsts = np.searchsorted(segments[:, 0], span_onsets)
    for sounds in np.split(np.arange(len(segments)), firsts):
        if len(sounds) > 1:
            is_joined[sounds[:-1]] = _follows_within_span(segments[sounds], is_first[sounds])
    return is_joined[:-1]


def _follows_within_span(segments: Array, is_first: Array) -> Array:
    gaps = np.diff(segments[:, 0])
    cycles = gaps[1:] + gaps[:-1]
    longest = np.full(len(gaps), LONGEST_CYCLE)
    if len(cycles):
        usual = median_filter(cycles, _LOCAL_CYCLES, mode="mirror")
        # A gap that holds a missed beat is longer than a whole cycle by one of its parts.
        shorter_part = median_filter(np.minimum(gaps[1:], gaps[:-1]), _LOCAL_CYCLES, mode="mirror")
        limit = np.where(is_first[:-2], usual, MISSED_BEAT_RATIO * usual - shorter_part)
        longest = np.minimum(longest, np.r_[limit, limit[-2:][0]])
    return (is_first[1:] != is_first[:-1]) & (gaps < longest)


def state_spans(
    segments: Array, is_first: Array, span_onsets: ArrayLike = ()
) -> tuple[Array, Array]:
    """Return the start and stop in seconds of each known state, and its index in ``STATES``."""
    is_joined = follows_directly(segments, is_first, span_onsets)
    pauses = np.column_stack([segments[:-1, 1], segments[1:, 0]])[is_joined]
    spans = np.vstack([segments, pauses])
    sounds = np.where(is_first, 0, 2)
    states = np.r_[sounds, sounds[:-1][is_joined] + 1]
    order = np.lexsort(spans.T[::-1])
    return spans[order], states[order]


def beat_measures(
    segments: Array, is_first: Array, amplitudes: Array, span_onsets: ArrayLike = ()
) -> dict[str, Array]:
    """Return the times, durations, rate and amplitudes of the cycle that each S1 begins."""
    s1 = np.flatnonzero(is_first)
    is_joined = np.r_[follows_directly(segments, is_first, span_onsets), False, False]
    has_s2 = is_joined[s1]
    is_whole = has_s2 & is_joined[s1 + 1]
    # Two rows of NaN stand for the sounds that would follow the last one.
    onsets, offsets, peaks = np.pad(
        np.vstack([segments.T, amplitudes]), ((0, 0), (0, 2)), constant_values=np.nan
    )
    s2 = np.where(has_s2, s1 + 1, -1)
    next_s1 = np.where(is_whole, s1 + 2, -1)
    return {
        "onset": onsets[s1],
        "s1_duration": offsets[s1] - onsets[s1],
        "systole": onsets[s2] - offsets[s1],
        "s2_onset": onsets[s2],
        "s2_duration": offsets[s2] - onsets[s2],
        "diastole": onsets[next_s1] - offsets[s2],
        "heart_rate": 60 / (onsets[next_s1] - onsets[s1]),
        "s1_amplitude": peaks[s1],
        "s2_amplitude": peaks[s2],
    }
