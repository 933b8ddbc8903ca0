"""Step 4, the peak train: choose the beats among the peaks of the matched filter's output.

As in the beat tracker of Ellis (2007), dynamic programming maximises the rewards of the chosen
peaks less a cost for each interval. Here the reward is the log odds that a peak is a beat, and the
cost of an interval ``d``, where the period is ``T``, is::

    min(log(1 + (log(d / T) / spread) ** 2), ceiling)

This is the negative logarithm of a Cauchy density, where Ellis has a square. Its heavy tails and
its ceiling let a clear ectopic beat be taken, and a pause be left empty. While the rate is unknown,
``T`` is a hidden state that may jump at a fixed cost, and is chosen together with the peaks.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.signal import find_peaks

from ..._compile import compiled
from ..._physiology import LONGEST_INTERVAL, MAX_PERIOD, MIN_PERIOD, REFRACTORY_PERIOD
from ..._typing import Array
from ...dsp.peaks import parabolic_peak_offsets
from ..intervals import local_periods, typical_period
from .matched_filter import MatchedFilter

#: The mean height, in SDs, of the train that is picked out of noise. Empirical.
CHANCE_HEIGHT = 2.3
#: A height counts up to this multiple of the typical one, so that a blink gains little. Empirical.
_MAX_HEIGHT_RATIO = 1.3
#: A beat with this fraction of its neighbours' height loses no quality. Chosen by judgement.
_FULL_QUALITY_RATIO = 0.9
#: The running median of the heights spans this many beats. Empirical.
_HEIGHT_MEDIAN_BEATS = 21

#: The spread in the cost: the scale of the logarithm of an interval about the period. Empirical.
_INTERVAL_SPREAD = 0.08
#: It rises to this quantile of a previous train's deviations, for fibrillation and bigeminy.
_SPREAD_QUANTILE = 0.7
#: The ceiling of the cost, which is also the cost of starting a train. Empirical.
_MAX_COST = 5.0
#: The interval in periods, rounded, at which the cost reaches it: exp(spread sqrt(e^ceiling - 1)).
_PAUSE_RATIO = 2.6
#: No interval is shorter than this many periods. Empirical.
_MIN_INTERVAL_RATIO = 0.3
#: The number of periods that are tried when the rate is unknown. They are then 10% apart.
_N_TRIAL_PERIODS = 20
#: The cost of a jump from one of them to another: that of two intervals that do not fit. Empirical.
_RATE_CHANGE_COST = 2 * _MAX_COST

#: A peak lower than this many SDs is not a candidate. Empirical.
_MIN_PEAK_HEIGHT = 0.5
#: The lowest height in SDs that is expected of a beat, just above chance. Empirical.
_MIN_EXPECTED_HEIGHT = 2.5
#: The limit of the squared expected height in the log odds. Real beats vary in size, so a low peak
#: is weaker evidence against a beat than the Gaussian model says. Empirical.
_MAX_SQUARED_HEIGHT = 20.0
#: The prior log odds that a peak is a beat. Empirical.
_PRIOR_LOG_ODDS = -1.0

#: A previous train needs this many beats to give local heights and periods. Chosen by judgement.
_MIN_PREVIOUS_BEATS = 5
#: Without one, the expected height is a quantile of the highest output in a window of this many
#: seconds. Both are empirical.
_MAXIMUM_WINDOW = 1.5
_MAXIMUM_QUANTILE = 0.6
#: This quantile of the local heights stands for the clear stretches of a recording. Empirical.
_CLEAR_QUANTILE = 0.75
#: The expected height is at least this fraction of the height in the clear stretches. Empirical.
_MIN_EXPECTED_RATIO = 0.6
#: Low visibility lowers the expected height to no less than this fraction. Empirical.
_MIN_VISIBILITY = 0.3

#: A stretch is judged by the median height of this many beats. Empirical.
_STRETCH_BEATS = 11
#: It is kept if that lies this fraction of the way from chance to the clear stretches, or else
#: reaches the second fraction of their height. Both are empirical.
_STRETCH_LEAD_OVER_CHANCE = 0.25
_STRETCH_HEIGHT_RATIO = 0.75


@dataclass(frozen=True)
class PeakTrain:
    """Beats, as fractional samples in order, and their heights in SDs of the background."""

    samples: Array
    heights: Array

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, which: Array | slice) -> "PeakTrain":
        return PeakTrain(self.samples[which], self.heights[which])

    @property
    def mean_height(self) -> float:
        """The mean height, with outliers clipped; 0 with fewer than three beats."""
        if len(self) < 3:
            return 0.0
        return float(np.minimum(self.heights, _MAX_HEIGHT_RATIO * np.median(self.heights)).mean())

    @property
    def quality(self) -> Array:
        """From 0 to 1 for each beat: low if it is near chance, or lower than its neighbours."""
        if not len(self):
            return np.empty(0)
        local = median_filter(self.heights, _HEIGHT_MEDIAN_BEATS, mode="reflect")
        relative = np.clip(self.heights / np.maximum(_FULL_QUALITY_RATIO * local, 1e-9), 0, 1)
        return relative * (1 - np.exp(-0.5 * (self.heights / CHANCE_HEIGHT) ** 2))

    def shifted(self, shift: float) -> "PeakTrain":
        """Return the same beats, later by a number of samples."""
        return PeakTrain(self.samples + shift, self.heights)

    def within(self, span: slice) -> "PeakTrain":
        """Return the beats that lie in a span of samples."""
        return self[(self.samples >= span.start) & (self.samples < span.stop)]

    def merged(self, other: "PeakTrain") -> "PeakTrain":
        """Return the beats of both trains, in order."""
        return merge_trains([self, other])


EMPTY_TRAIN = PeakTrain(np.empty(0), np.empty(0))


def merge_trains(trains: Iterable[PeakTrain]) -> PeakTrain:
    """Return the beats of any number of trains, in order."""
    parts = [EMPTY_TRAIN, *trains]
    samples = np.concatenate([part.samples for part in parts])
    heights = np.concatenate([part.heights for part in parts])
    return PeakTrain(samples, heights)[np.argsort(samples)]


def pick_peak_train(
    output: Array, matched_filter: MatchedFilter, previous: PeakTrain = EMPTY_TRAIN
) -> PeakTrain:
    """Return the best train among the peaks of a matched filter's ``output``.

    A ``previous`` train tells which height and period to expect at each time. Without one, the
    height is taken to be constant, and the period to be constant between a few jumps.
    """
    sfreq = matched_filter.sfreq
    peaks = find_peaks(output, height=_MIN_PEAK_HEIGHT)[0]
    samples = peaks + parabolic_peak_offsets(output[peaks - 1], output[peaks], output[peaks + 1])
    times = samples / sfreq
    heights = output[peaks]
    spread = _INTERVAL_SPREAD
    if len(previous) < _MIN_PREVIOUS_BEATS:
        maxima = maximum_filter1d(output, int(_MAXIMUM_WINDOW * sfreq))[matched_filter.good]
        rewards = _log_odds(heights, np.full(len(peaks), np.quantile(maxima, _MAXIMUM_QUANTILE)))
        periods = _tracked_periods(times, rewards)
    else:
        local = median_filter(previous.heights, _HEIGHT_MEDIAN_BEATS, mode="reflect")
        local = np.maximum(local, _MIN_EXPECTED_RATIO * np.quantile(local, _CLEAR_QUANTILE))
        # A beat is expected to be lower during a movement, and at the edge of the data.
        visibility = np.maximum(matched_filter.visibility[peaks], _MIN_VISIBILITY)
        rewards = _log_odds(heights, np.interp(samples, previous.samples, local) * visibility)
        periods = _local_periods(previous.samples / sfreq, times)
        spread = max(spread, _interval_spread(previous.samples / sfreq))
    states, _ = best_train(times, rewards, periods[:, None], spread)
    return PeakTrain(samples, heights)[states >= 0]


def drop_chance_stretches(train: PeakTrain) -> PeakTrain:
    """Drop the stretches of a train whose beats are hardly higher than peaks of noise."""
    if len(train) < 3:
        return train
    local = median_filter(train.heights, _STRETCH_BEATS, mode="reflect")
    clear = np.quantile(local, _CLEAR_QUANTILE)
    above_chance = CHANCE_HEIGHT + _STRETCH_LEAD_OVER_CHANCE * (clear - CHANCE_HEIGHT)
    return train[local > min(above_chance, _STRETCH_HEIGHT_RATIO * clear)]


@compiled
def best_train(times: Array, rewards: Array, periods: Array, spread: float) -> tuple[Array, float]:
    """Choose the peaks that maximise their rewards less the costs of their intervals.

    Parameters
    ----------
    times : ndarray, shape (n_peaks,)
        Sorted times in seconds.
    rewards : ndarray, shape (n_peaks,)
        The log odds that each peak is a beat.
    periods : ndarray, shape (n_peaks, n_states)
        The interval before each peak that is expected in each state, in seconds.
    spread : float
        The scale of the logarithm of an interval about the period.

    Returns
    -------
    states : ndarray of int, shape (n_peaks,)
        The state at each peak of the train, and -1 at the other peaks.
    score : float
        The rewards of the train less its costs.
    """
    n_peaks, n_states = periods.shape
    states = np.full(n_peaks, -1)
    if n_peaks == 0:
        return states, 0.0
    # The score of the best train that ends at peak i and goes on in state k, the state that it had
    # at i, the peak before i or -1, and the peak with the highest such score among 0 to i.
    scores = np.empty((n_peaks, n_states))
    own_state = np.empty((n_peaks, n_states), np.int64)
    predecessor = np.full((n_peaks, n_states), -1)
    best_end = np.empty((n_peaks, n_states), np.int64)
    for i in range(n_peaks):
        for k in range(n_states):
            period = periods[i, k]
            best = -_MAX_COST
            for j in range(i - 1, -1, -1):
                interval = times[i] - times[j]
                if interval < max(REFRACTORY_PERIOD, _MIN_INTERVAL_RATIO * period):
                    continue
                highest = scores[best_end[j, k], k]
                if highest <= best:
                    break  # no earlier peak can do better, even at no cost
                if interval > _PAUSE_RATIO * period:
                    # All earlier peaks cost the same, so only the best of them matters.
                    if highest - _MAX_COST > best:
                        best = highest - _MAX_COST
                        predecessor[i, k] = best_end[j, k]
                    break
                if scores[j, k] > best:
                    squared_deviation = (np.log(interval / period) / spread) ** 2
                    score = scores[j, k] - min(np.log1p(squared_deviation), _MAX_COST)
                    if score > best:
                        best = score
                        predecessor[i, k] = j
            scores[i, k] = best + rewards[i]
        leader = np.argmax(scores[i])
        for k in range(n_states):
            own_state[i, k] = k
            if scores[i, leader] - _RATE_CHANGE_COST > scores[i, k]:
                own_state[i, k] = leader
                scores[i, k] = scores[i, leader] - _RATE_CHANGE_COST
            is_best = i == 0 or scores[i, k] > scores[best_end[i - 1, k], k]
            best_end[i, k] = i if is_best else best_end[i - 1, k]

    i, k = divmod(np.argmax(scores), n_states)
    total = scores[i, k]
    while i >= 0:
        k = own_state[i, k]
        states[i] = k
        i = predecessor[i, k]
    return states, total


def _tracked_periods(times: Array, rewards: Array) -> Array:
    """Return the period at each peak, in seconds, from the best train over all heart rates."""
    trial_periods = np.geomspace(MIN_PERIOD, MAX_PERIOD, _N_TRIAL_PERIODS)
    # A peak that costs more than a pause is never worth taking.
    is_useful = rewards > -_MAX_COST
    all_periods = np.tile(trial_periods, (is_useful.sum(), 1))
    states, _ = best_train(times[is_useful], rewards[is_useful], all_periods, _INTERVAL_SPREAD)
    beat_times = times[is_useful][states >= 0]
    states = states[states >= 0]
    if not len(states):
        return np.ones(len(times))
    periods = np.empty(len(states))
    for run in np.split(np.arange(len(states)), 1 + np.flatnonzero(np.diff(states))):
        periods[run] = typical_period(beat_times[run], trial_periods[states[run[0]]])
    return np.interp(times, beat_times, periods)


def _log_odds(heights: Array, expected: Array) -> Array:
    """Return the log odds that peaks are beats of the expected height, rather than noise.

    In Gaussian noise of unit variance, a height ``h`` has the log-likelihood ratio
    ``m**2 (h / m - 1/2)`` for a mean of ``m`` against one of 0. Both factors are limited here.
    """
    expected = np.maximum(expected, _MIN_EXPECTED_HEIGHT)
    relative = np.minimum(heights / expected, _MAX_HEIGHT_RATIO)
    return np.minimum(expected**2, _MAX_SQUARED_HEIGHT) * (relative - 0.5) + _PRIOR_LOG_ODDS


def _interval_spread(beat_times: Array) -> float:
    """Return how far the logarithm of an interval typically lies from that of the local period."""
    intervals = np.diff(beat_times)
    deviations = np.abs(np.log(intervals / _local_periods(beat_times, beat_times[1:])))
    deviations = deviations[intervals < LONGEST_INTERVAL]
    return float(np.quantile(deviations, _SPREAD_QUANTILE)) if len(deviations) else 0.0


def _local_periods(beat_times: Array, times: Array) -> Array:
    """Return the running median of the beat intervals at ``times``, all in seconds."""
    return local_periods(beat_times, times, sfreq=1.0, percentile=50)
