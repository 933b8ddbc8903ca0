"""Missed and extra beats, as far as the intervals between the beats show them.

A single one stands out from the intervals around it. A long run does not, for it is the local
rhythm, and is known by how it begins and ends: the period doubles or halves from one beat to the
next, which a heart's hardly does. The method is this package's own.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._physiology import LONGEST_CYCLE, MISSED_BEAT_RATIO, REFRACTORY_PERIOD
from .._typing import Array

#: The local rhythm is judged from this many pairs of intervals. Chosen by judgement.
_LOCAL_PAIRS = 21
#: An extra beat splits one period in two, and a premature beat with its pause fills about two. So
#: two intervals that sum to fewer periods than this hold an extra beat. Chosen by judgement.
_EXTRA_BEAT_RATIO = 1.3
#: A missed or an extra beat must also depart from the local rhythm by this many median absolute
#: deviations of the pairs, which spares the irregular cycles of fibrillation. Chosen by judgement.
_MIN_DEVIATIONS = 4.0

# The costs below are negative log-likelihoods.
#: Breathing changes the log period by up to this much from one cycle to the next, which costs
#: nothing. A real heart with a strong sinus arrhythmia stays within it in 95% of its cycles.
_FREE_CHANGE = 0.17
#: Each further change of this size costs 1 in a sinus rhythm, and in fibrillation, whose intervals
#: are independent and vary by about a quarter. Chosen by judgement.
_SINUS_CHANGE = 0.06
_FIBRILLATION_CHANGE = 0.2
#: The cost of passing from one kind of stretch to another. At this cost, a step in the period is
#: read as missed beats if it is by more than ``MISSED_BEAT_RATIO``.
_SWITCH_COST = (np.log(MISSED_BEAT_RATIO) - _FREE_CHANGE) / _SINUS_CHANGE
#: The cost of a whole cycle amid faulty or ectopic ones, which ends such a stretch once a few dozen
#: have passed. A premature beat with its pause costs the same. Chosen by judgement.
_WHOLE_CYCLE_COST = 0.4
#: A run is read as faulty only if that brings its period within this factor of the recording's
#: usual one. It lies halfway to a double period, on a log scale.
_USUAL_RANGE = np.sqrt(2)
#: The usual period is this quantile over time. It is below the median since beats are more often
#: missed than added. Chosen by judgement.
_USUAL_QUANTILE = 0.4


class _Reading(NamedTuple):
    """A way to read some intervals as some cycles, within one kind of stretch."""

    stretch: str
    n_intervals: int
    n_cycles: int
    cost: float = 0.0
    change: float = _SINUS_CHANGE


_READINGS = (
    _Reading("sinus", 1, 1),
    _Reading("fibrillation", 1, 1, change=_FIBRILLATION_CHANGE),
    _Reading("ectopic", 1, 1, _WHOLE_CYCLE_COST),
    _Reading("ectopic", 2, 2, _WHOLE_CYCLE_COST),  # A premature beat and its pause.
    _Reading("missed", 1, 1, _WHOLE_CYCLE_COST),
    *(_Reading("missed", 1, n_cycles) for n_cycles in (2, 3, 4)),
    _Reading("extra", 1, 1, _WHOLE_CYCLE_COST),
    *(_Reading("extra", n_intervals, 1) for n_intervals in (2, 3)),
)


def interval_faults(beats: Array, shortest: float = REFRACTORY_PERIOD) -> tuple[Array, Array]:
    """Return whether each interval spans a missed beat, and whether it is cut by an extra one.

    No whole cycle is shorter than ``shortest`` seconds.
    """
    intervals = np.diff(beats)
    is_missed, is_extra = intervals > LONGEST_CYCLE, intervals < shortest
    if len(intervals) < 3:
        return is_missed, is_extra
    cycles = _cycles_in_intervals(beats)
    # The runs are mended first, so that they do not pass for the rhythm of their neighbours.
    is_long, is_split = _single_faults(intervals / cycles)
    return is_missed | is_long | (cycles > 1), is_extra | is_split | (cycles < 1)


def _single_faults(intervals: Array) -> tuple[Array, Array]:
    """Return which intervals are too long, and which too short, for the local rhythm.

    The local period is taken from sums of two intervals, which ectopic beats and bigeminy hardly
    change.
    """
    pairs = intervals[:-1] + intervals[1:]
    usual_pairs = _local_median(pairs)
    scatter = _MIN_DEVIATIONS * _local_median(np.abs(pairs - usual_pairs))
    is_split = (pairs < _EXTRA_BEAT_RATIO * usual_pairs / 2) & (usual_pairs - pairs > scatter)

    periods = np.r_[usual_pairs, usual_pairs[-1]] / 2
    is_long = intervals > MISSED_BEAT_RATIO * periods
    is_long &= intervals - periods > np.r_[scatter, scatter[-1]]
    return is_long, np.r_[is_split, False] | np.r_[False, is_split]


def _local_median(values: Array) -> Array:
    if len(values) < _LOCAL_PAIRS:
        return np.full(len(values), np.median(values))
    return median_filter(values, _LOCAL_PAIRS, mode="mirror")


def _usual_period(beats: Array) -> float:
    """Return the period that holds for most of the time, from pairs of intervals, without gaps."""
    periods = np.sort(beats[2:] - beats[:-2]) / 2
    elapsed = np.cumsum(periods * (periods <= LONGEST_CYCLE))
    return float(periods[np.searchsorted(elapsed, _USUAL_QUANTILE * elapsed[-1])])


def _cycles_in_intervals(beats: Array) -> Array:
    """Return the number of cycles in each interval, such as 2 or 1/2, by the likeliest readings.

    The log period changes from one reading to the next by a Laplace variable. Viterbi's algorithm
    finds the best sequence: ``totals[beat, reading]`` is the least cost of one that ends so.
    """
    stretches, n_intervals, n_cycles, costs, changes = map(np.array, zip(*_READINGS, strict=True))
    starts = np.arange(len(beats))[:, None] - n_intervals
    durations = beats[:, None] - beats[starts]
    durations[starts < 0] = 1.0
    usual = np.log(_usual_period(beats))
    periods = np.log(durations / n_cycles)
    # A gap may hold any number of cycles, so it is taken to have the usual period.
    periods[(durations > LONGEST_CYCLE) & (n_intervals == 1)] = usual
    is_unusual = np.abs(periods - usual) > np.log(_USUAL_RANGE)
    is_barred = (starts < 0) | (is_unusual & (n_intervals != n_cycles))
    own_costs = np.where(is_barred, np.inf, costs + np.log(changes / _SINUS_CHANGE))
    # One kind of stretch passes into another only by way of the sinus rhythm.
    to_sinus = _SWITCH_COST * (stretches != "sinus")
    switches = (to_sinus[:, None] + to_sinus) * (stretches[:, None] != stretches)

    # Each interval pays for a change, or else reading two as one would halve the costs.
    steps = np.maximum(np.abs(periods[:, :, None] - periods[starts]) - _FREE_CHANGE, 0)
    steps *= (n_intervals / changes)[:, None]
    steps[starts == 0] = 0
    steps += switches + own_costs[:, :, None]
    totals = np.full(periods.shape, np.inf)
    totals[0] = 0
    for beat in range(1, len(beats)):
        totals[beat] = (steps[beat] + totals[starts[beat]]).min(1)

    cycles = np.ones(len(beats) - 1)
    beat, reading = len(beats) - 1, np.argmin(totals[-1])
    while beat > 0:
        start = starts[beat, reading]
        cycles[start:beat] = n_cycles[reading] / n_intervals[reading]
        beat, reading = start, np.argmin(steps[beat, reading] + totals[start])
    return cycles
