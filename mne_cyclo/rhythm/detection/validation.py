"""Step 5, validation: accept a template only if it finds a heart rhythm in held-out data.

Matching and averaging in turn finds an apparent rhythm in any noise, because the template comes to
fit that noise. So it is learned on one half of the data and scored on the other. Further tests
tell a heart from blinks, from bursts of noise and from machines. The tests are this package's own;
see ``docs/methods/beats.md``.
"""

from itertools import pairwise

import numpy as np

from ..._physiology import LONGEST_INTERVAL, MAX_PERIOD
from ..._typing import Array
from ...dsp.masks import true_spans
from ..intervals import typical_period
from .matched_filter import MatchedFilter
from .peak_train import CHANCE_HEIGHT, PeakTrain, drop_chance_stretches, pick_peak_train

#: The halves are made of alternate pieces of about this many seconds. Chosen by judgement.
_PIECE_DURATION = 10.0
#: A shorter piece than this, in seconds, is left out. Chosen by judgement.
_MIN_PIECE_DURATION = 1.0
#: Both halves together hold about this many seconds at most. Chosen by judgement, for speed.
_MAX_TOTAL_DURATION = 160.0

#: Added to the height of chance, in SDs: real EEG has bursts that Gaussian noise lacks. Empirical.
_NON_GAUSSIAN_ALLOWANCE = 0.6
#: Also added: this many standard errors of the mean of n heights, each taken as 1 / sqrt(n).
_N_STANDARD_ERRORS = 2
#: An interval is regular if its logarithm is this close to that of the period. Empirical.
_REGULAR_TOLERANCE = 0.3
#: Regular intervals must fill this fraction of the good data. Empirical.
_MIN_REGULAR_TIME = 0.2
#: They must also be this fraction of all intervals that are not gaps. Empirical.
_MIN_REGULAR_INTERVALS = 0.5

#: The highest margin, in SDs, that bursts of noise reach. Empirical.
_MAX_MARGIN_OF_BURSTS = 1.3
#: Below it, a train must be this many times as high as that of the inverted template. Empirical.
_MIN_POLARITY_RATIO = 1.3
#: A train is exempt if the logarithms of successive intervals differ by less than this, in the
#: median, since trains picked from noise are less even. Empirical.
_STEADY_INTERVAL_CHANGE = 0.04

#: The largest such median difference that a heart may have. Empirical.
_MAX_INTERVAL_CHANGE = 0.33
#: Only beats above this fraction of the mean height count for it. Empirical.
_MIN_CLEAR_HEIGHT_RATIO = 0.4
#: With fewer intervals than this, that test is passed. Chosen by judgement.
_MIN_TESTED_INTERVALS = 6

#: To tell a machine from a heart, the period is averaged over this many cycles. Empirical.
_AVERAGED_CYCLES = 10
#: The median absolute deviation of that mean period, in seconds, is lower for a machine. Empirical.
_MAX_MACHINE_JITTER = 5e-4


def split_in_halves(matched_filter: MatchedFilter) -> tuple[MatchedFilter, MatchedFilter] | None:
    """Return a training half and a held-out half, or None if there is too little signal.

    They take alternate pieces from all over the recording, and join them with masked gaps that are
    longer than any beat interval.
    """
    z = matched_filter.z
    sfreq = matched_filter.sfreq
    if not len(z):
        return None
    pieces = _cut_into_pieces(matched_filter.good, sfreq)
    if len(pieces) < 2:
        return None
    mean_length = np.mean([piece.stop - piece.start for piece in pieces])
    n_pieces = min(len(pieces), round(_MAX_TOTAL_DURATION * sfreq / mean_length))
    pieces = [pieces[i] for i in np.linspace(0, len(pieces) - 1, n_pieces).astype(int)]
    gap = np.zeros((len(z), int(LONGEST_INTERVAL * sfreq) + 1), np.float32)
    halves = []
    for own_pieces in (pieces[::2], pieces[1::2]):
        blocks = [gap]
        for piece in own_pieces:
            blocks += [z[:, piece], gap]
        joined = np.hstack(blocks)
        if not joined.any():
            return None
        halves.append(MatchedFilter(joined, np.asarray(joined.any(0)), sfreq))
    return halves[0], halves[1]


def held_out_margin(template: Array, held_out: MatchedFilter) -> float:
    """Return by how many SDs a template's beats in held-out data exceed chance.

    The template is valid if this margin is positive.
    """
    output = held_out.match(template)
    train = pick_peak_train(output, held_out)
    train = train[held_out.good[np.rint(train.samples).astype(int)]]
    margin = _margin_over_chance(drop_chance_stretches(train), held_out)
    if 0 < margin < _MAX_MARGIN_OF_BURSTS and not _is_steady(train):
        # Bursts of noise give high peaks too, but they are as high for the inverted template.
        inverted = pick_peak_train(-output, held_out)
        margin = min(margin, train.mean_height - _MIN_POLARITY_RATIO * inverted.mean_height)
    return margin


def height_over_chance(train: PeakTrain) -> float:
    """Return the mean height, in SDs, less what chance explains if the template is held out."""
    uncertainty = _N_STANDARD_ERRORS / np.sqrt(max(len(train), 1))
    return train.mean_height - CHANCE_HEIGHT - _NON_GAUSSIAN_ALLOWANCE - uncertainty


def has_cardiac_intervals(train: PeakTrain, good: Array) -> bool:
    """Return whether the intervals are as even as a heart's, and not random like those of blinks.

    The limit is wide, to allow for fibrillation. To allow for bigeminy, in which long and short
    intervals alternate, an interval may resemble the next one or the one after that.
    """
    clear = train.samples[train.heights > _MIN_CLEAR_HEIGHT_RATIO * train.mean_height]
    n_masked_before = np.cumsum(~good).take(clear.astype(int), mode="clip")
    is_unbroken = np.diff(n_masked_before) == 0
    log_intervals = np.log(np.diff(clear)[is_unbroken])
    if len(log_intervals) < _MIN_TESTED_INTERVALS:
        return True
    changes = [np.median(np.abs(log_intervals[lag:] - log_intervals[:-lag])) for lag in (1, 2)]
    return bool(min(changes) < _MAX_INTERVAL_CHANGE)


def is_strictly_periodic(times: Array) -> bool:
    """Return whether times in seconds have the fixed period of a machine, unlike a heart's."""
    if len(times) < _AVERAGED_CYCLES + 2:
        return False
    periods = (times[_AVERAGED_CYCLES:] - times[:-_AVERAGED_CYCLES]) / _AVERAGED_CYCLES
    return bool(np.median(np.abs(periods - np.median(periods))) < _MAX_MACHINE_JITTER)


def _cut_into_pieces(good: Array, sfreq: float) -> list[slice]:
    """Cut each good span into pieces of equal length."""
    length = min(_PIECE_DURATION * sfreq, good.sum() / 2)
    pieces = []
    for start, stop in true_spans(good):
        n_pieces = max(1, round((stop - start) / length))
        cuts = np.linspace(start, stop, n_pieces + 1).astype(int)
        pieces += [slice(a, b) for a, b in pairwise(cuts) if b - a > _MIN_PIECE_DURATION * sfreq]
    return pieces


def _margin_over_chance(train: PeakTrain, held_out: MatchedFilter) -> float:
    """Return the mean height less what chance explains, in SDs; 0 if there is no rhythm."""
    if len(train) < 3:
        return 0.0
    sfreq = held_out.sfreq
    period = typical_period(train.samples / sfreq, default=np.inf)
    if period > MAX_PERIOD:
        return 0.0
    # Blinks repeat a waveform too, but at irregular intervals.
    intervals = np.diff(train.samples) / sfreq
    n_regular = np.sum(np.abs(np.log(intervals / period + 1e-9)) < _REGULAR_TOLERANCE)
    if n_regular * period < _MIN_REGULAR_TIME * held_out.good.sum() / sfreq:
        return 0.0
    if n_regular < _MIN_REGULAR_INTERVALS * np.sum(intervals < LONGEST_INTERVAL):
        return 0.0
    return height_over_chance(train)


def _is_steady(train: PeakTrain) -> bool:
    """Return whether successive intervals are more alike than those picked from noise."""
    changes = np.abs(np.diff(np.log(np.diff(train.samples))))
    return bool(np.median(changes) < _STEADY_INTERVAL_CHANGE)
