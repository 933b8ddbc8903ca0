"""Intervals and distances between beats."""

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from .._physiology import LONGEST_INTERVAL, MISSED_BEAT_RATIO
from .._typing import Array
from ..dsp.masks import true_spans

#: The local period is this percentile of this many intervals. Chosen by judgement, so that it is
#: the longer of the two in bigeminy.
_LOCAL_PERCENTILE = 70
PERIOD_BEATS = 15
#: An interval is compared with the median of this many. Chosen by judgement, and checked on real
#: foetal beats.
_LOCAL_INTERVALS = 7
#: The fewest good seconds that count as a stretch without beats. Chosen by judgement: a heart may
#: pause for 3 s, of which 1.5 s or more are within reach of the beats on both sides.
_MIN_BEATLESS_DURATION = 2.0


def typical_period(times: Array, default: float = 1.0) -> float:
    """Return the median interval in seconds, leaving out gaps; ``default`` if there is none."""
    intervals = np.diff(times)
    intervals = intervals[(intervals > 0) & (intervals < LONGEST_INTERVAL)]
    return float(np.median(intervals)) if len(intervals) else default


def local_periods(
    beats: Array, samples: Array, sfreq: float, percentile: float = _LOCAL_PERCENTILE
) -> Array:
    """Return a running percentile of the beats' intervals at some samples, leaving out gaps.

    The beats and the result are in samples too.
    """
    intervals = np.diff(beats)
    is_cycle = intervals < LONGEST_INTERVAL * sfreq
    if not is_cycle.any():
        return np.full(len(samples), sfreq)
    periods = percentile_filter(intervals[is_cycle], percentile, PERIOD_BEATS)
    return np.interp(samples, beats[1:][is_cycle], periods)


def departures_from_local(intervals: Array) -> Array:
    """Return how far the logarithm of each interval lies from that of the median around it."""
    return np.abs(np.log(intervals / median_filter(intervals, _LOCAL_INTERVALS, mode="mirror")))


def nearest_indices(samples: Array, others: Array) -> Array:
    """Return for each of ``samples`` the index of the nearest of the sorted ``others``."""
    return np.searchsorted((others[1:] + others[:-1]) / 2, samples)


def offsets_from_nearest(samples: Array, others: Array) -> Array:
    """Return each of ``samples`` minus the nearest of the sorted ``others``."""
    return samples - others[nearest_indices(samples, others)]


def beatless_spans(samples: Array, good: Array, sfreq: float) -> Array:
    """Return the start and stop of each stretch of good data that no beat's cycle reaches into.

    The shape is (n_spans, 2). A span goes on through masked samples, and begins and ends in good
    ones.
    """
    reach = max(typical_period(samples / sfreq), 1.0) * sfreq * MISSED_BEAT_RATIO / 2
    starts = np.clip(np.r_[0, samples + reach], 0, len(good)).astype(int)
    stops = np.clip(np.r_[samples - reach, len(good)], 0, len(good)).astype(int)
    spans = []
    for start, stop in zip(starts[stops > starts], stops[stops > starts], strict=True):
        if good[start:stop].sum() >= _MIN_BEATLESS_DURATION * sfreq:
            spans.append(start + true_spans(good[start:stop]).ravel()[[0, -1]])
    return np.array(spans, int).reshape(-1, 2)
