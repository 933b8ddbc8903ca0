"""Finding the moments at which the artifact changes by more than one model can follow.

Each beat is described by its cosine coefficients in every channel. Short blocks of beats are merged
from the bottom up (Keogh et al. 2001) until all neighbours differ by more than a model of their own
would cost. See "Changes" in docs/methods/bcg-remover.md.
"""

import heapq
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, pairwise
from operator import add
from typing import TypeAlias

import numpy as np

from ..._physiology import LONGEST_INTERVAL
from ..._typing import Array
from ...containers.base import join_names
from ...containers.timeline import SampleMask
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from ...rhythm.intervals import typical_period
from ..beat_features import beat_features, whole_beats
from .regressors import N_COMPONENTS

#: The fewest beats in a stretch. The template of fewer would hold as much EEG as a change leaves.
MIN_STRETCH_BEATS = 4
#: What one more model costs, as an error in units of one beat's noise. Measured by cleaning a
#: steady recording, with real EEG and a real artifact's shape, in pieces of 15 to 90 s: 1.6 for
#: pieces that share nothing, and a little less if they borrow from each other.
_STRETCH_COST = 1.4
#: Within the artifact's own topographies, stage 3 follows a change of up to this share of the
#: artifact's power, and leaves this share of what exceeds it. Both were tuned on such recordings.
_FOLLOWED_CHANGE = 0.15
_UNFOLLOWED_SHARE = 0.5
#: At another heart rate a beat overlaps its neighbours differently, which stage 1 models. That
#: share of its power may change too, for each unit of the rates' log ratio. Tuned on a rate that
#: doubles.
_OVERLAP_CHANGE = 0.5
#: The typical noise of a beat is this quantile, so that it holds if half of the data are flat. A
#: beat with more than this multiple of it is down-weighted. Both were chosen by judgement.
_NOISE_QUANTILE = 0.65
_NOISE_LIMIT = 1.5
#: The scatter along a change is measured in this many beats on each side of it, and the change must
#: be this many standard errors. Both were tuned on simulated discharges at the heart's rate.
_SCATTER_BEATS = 12
_MIN_STEP_SCORE = 6.0
#: A stretch of fewer beats than this must not differ by one topography with this share of the
#: power, if there are this many channels to tell. All were chosen by judgement.
_BRIEF_BEATS = 16
_MAX_LEADING_SHARE = 0.92
_MIN_CHANNELS_FOR_SHARE = 4
#: A beat is loud at this multiple of the typical beat's power. It then stays out of the search for
#: changes, unless the beats this many before it, or those after it, differ from it by less than
#: this share of its power. A seizure does not keep step with the heart so well. Chosen by
#: judgement.
_LOUD_RATIO = 2.0
_REPEAT_DISTANCES = (1, 4, 8)
_MAX_LOUD_SCATTER = 0.2
#: A turn of the head takes from the old artifact half as much power as the difference has, and
#: added activity takes none. This is the limit between them.
_MIN_DISPLACED_SHARE = 0.25
#: The most channels that are compared, evenly spread, which bounds the cost.
_MAX_CHANNELS = 32
#: The moment of a change is sought with the means of this many beats on each side of it.
_CUT_BEATS = 16

#: The start and stop of some ranges of beats.
Ranges: TypeAlias = list[tuple[int, int]]


@dataclass(frozen=True)
class ArtifactChange:
    """A change of the artifact.

    Attributes
    ----------
    sample : int
        The first sample after it.
    size : float
        The RMS difference between the artifacts on its two sides, over their own RMS.
    position : int
        A label of the head's position after it. The first is 0, and one that returns has its old
        label.
    """

    sample: int
    size: float
    position: int


class BeatComparison:
    """The beats of one recording, and the measure by which means of them are compared.

    Parameters
    ----------
    features : ndarray, shape (n_beats, n_channels, n_coefficients)
        The ``beat_features`` of two or more artifacts.
    peaks : ndarray, shape (n_beats,)
        Their peaks, in samples.
    sfreq : float
        The sampling rate in Hz.
    reference : ndarray, shape (n_channels, n_coefficients) | None
        The artifact whose topographies count as its own. None takes the mean beat.

    Attributes
    ----------
    noise : list of float
        The typical power of what differs from beat to beat, within and outside those topographies.
        A beat with much more has less weight in the means.
    """

    def __init__(
        self, features: Array, peaks: Array, sfreq: float, reference: Array | None = None
    ) -> None:
        self._features = features
        intervals = np.minimum(np.gradient(peaks), LONGEST_INTERVAL * sfreq) + 1
        self._log_intervals = np.r_[0, np.cumsum(np.log(intervals))].tolist()
        steps = np.diff(features, axis=0)
        step_power = np.einsum("ecl,ecl->e", steps, steps).astype(float) / 2
        # A change makes one step large, and an outlying beat makes two.
        power = np.minimum(np.r_[np.inf, step_power], np.r_[step_power, np.inf])
        limit = _NOISE_LIMIT * np.quantile(step_power, _NOISE_QUANTILE) + 1e-30
        weights = limit / np.maximum(power, limit)
        self._counts = np.r_[0, np.cumsum(weights)].tolist()
        self._sums = np.zeros((len(features) + 1, *features.shape[1:]))
        np.multiply(features, weights[:, None, None], out=self._sums[1:])
        for before, after in pairwise(self._sums):  # NumPy's cumsum is slow along the first axis.
            after += before
        if reference is None:
            reference = self.mean(0, len(features))
        axes = np.linalg.svd(reference, full_matrices=False)[0]
        self._topographies = np.ascontiguousarray(axes[:, :N_COMPONENTS].T, float)
        inside = np.sum((self._topographies.astype(np.float32) @ steps) ** 2, axis=(1, 2)) / 2
        self.noise = np.quantile([inside, step_power - inside], _NOISE_QUANTILE, axis=1).tolist()

    def count(self, start: int, stop: int) -> float:
        """Return the summed weight of a range of beats."""
        return float(self._counts[stop] - self._counts[start])

    def mean(self, start: int, stop: int) -> Array:
        """Return the weighted mean of a range of beats, shape (n_channels, n_coefficients)."""
        return (self._sums[stop] - self._sums[start]) / self.count(start, stop)

    def unfollowed_power(
        self, first: Array, second: Array, variance: float, rate_change: float = 0.0
    ) -> float:
        """Return the power of the difference of two means that stage 3 would not follow.

        ``variance`` is that of the difference by chance, in units of one beat's noise.
        ``rate_change`` is the logarithm of the ratio of their heart rates.
        """
        inside, total, mean_power = _powers(first, second, self._topographies)
        noise_inside, noise_outside = self.noise
        outside = total - inside - variance * noise_outside
        followed = (_FOLLOWED_CHANGE + _OVERLAP_CHANGE * abs(rate_change)) * mean_power
        return outside + _UNFOLLOWED_SHARE * max(0, inside - followed - variance * noise_inside)

    def benefit(self, first: Ranges, second: Ranges) -> float:
        """Return the error that two models save over one, in units of one beat's noise."""
        (n_first, mean_first, rate_first), (n_second, mean_second, rate_second) = (
            self._summary(ranges) for ranges in (first, second)
        )
        variance = 1 / n_first + 1 / n_second
        power = self.unfollowed_power(mean_first, mean_second, variance, rate_second - rate_first)
        return power / variance / (sum(self.noise) + 1e-30)

    def _summary(self, ranges: Ranges) -> tuple[float, Array, float]:
        """Return the weight of some beats, their mean, and their mean log interval."""
        count, total, logs = (
            reduce(add, (sums[stop] - sums[start] for start, stop in ranges))
            for sums in (self._counts, self._sums, self._log_intervals)
        )
        return count, total / count, logs / sum(stop - start for start, stop in ranges)

    def is_passing_addition(self, before: int, start: int, stop: int, after: int) -> bool:
        """Return whether some beats only add to an artifact that is the same on both sides."""
        if stop - start >= _BRIEF_BEATS:
            return False
        sides = [(before, start), (stop, after)]
        if self.benefit(sides[:1], sides[1:]) >= _STRETCH_COST:
            return False
        artifact = self._summary(sides)[1]
        added = self.mean(start, stop) - artifact
        return bool(-np.vdot(added, artifact) < _MIN_DISPLACED_SHARE * np.vdot(added, added))

    def is_step(self, start: int, middle: int, stop: int) -> bool:
        """Return whether the beats step from one mean to the other, and do not wander between them.

        Discharges at nearly the heart's rate stay in step with it for some beats, and so change the
        mean. But the beats around then scatter along that change, which those of an artifact do
        not. If they stay closely in step, they do so briefly, and add hardly more than one
        topography.
        """
        difference = self.mean(middle, stop) - self.mean(start, middle)
        is_brief = min(middle - start, stop - middle) < _BRIEF_BEATS
        if is_brief and len(difference) >= _MIN_CHANNELS_FOR_SHARE:
            limit = max(_MAX_LEADING_SHARE, _leading_share(self.mean(start, stop)))
            if _leading_share(difference) > limit:
                return False
        variances = []
        # The two beats that meet are left out, since the head may be moving in them.
        for side, near in (
            ((start, middle), slice(max(start, middle - _SCATTER_BEATS), middle - 1)),
            ((middle, stop), slice(middle + 1, min(stop, middle + _SCATTER_BEATS))),
        ):
            deviations = self._features[near] - self.mean(*side)
            variances.append(np.mean(np.tensordot(deviations, difference) ** 2))
        variance = max(variances) * (1 / (middle - start) + 1 / (stop - middle))
        return bool(np.vdot(difference, difference) ** 2 > _MIN_STEP_SCORE**2 * variance)

    def best_cut(self, start: int, stop: int, min_beats: int) -> int:
        """Return the beat at which a range splits into two with the least squared error."""
        cuts = np.arange(start + min_beats, stop - min_beats + 1)
        explained = np.zeros(len(cuts))
        for end in (start, stop):
            sums = self._sums[cuts] - self._sums[end]
            explained += np.einsum("ecl,ecl->e", sums, sums) / np.abs(
                np.take(self._counts, cuts) - self._counts[end]
            )
        return int(cuts[np.argmax(explained)])


def _leading_share(waveform: Array) -> float:
    """Return the share of a waveform's power that its strongest topography holds."""
    powers = np.linalg.svd(waveform, compute_uv=False) ** 2
    return float(powers[0] / (powers.sum() + 1e-30))


def _powers(first: Array, second: Array, topographies: Array) -> tuple[float, float, float]:
    """Return the power of a difference within some topographies, in all, and that of its terms."""
    difference = first - second
    projected = topographies.dot(difference)
    mean_power = (np.vdot(first, first) + np.vdot(second, second)) / 2
    return (
        float(np.vdot(projected, projected)),
        float(np.vdot(difference, difference)),
        float(mean_power),
    )


def relative_difference(first: Array, second: Array) -> float:
    """Return the RMS difference of two artifacts over their own RMS."""
    mean_power = (np.sum(first**2) + np.sum(second**2)) / 2
    return float(np.sqrt(np.sum((first - second) ** 2) / (mean_power + 1e-30)))


def find_changes(x: Array, mask: SampleMask, peaks: Array) -> list[ArtifactChange]:
    """Return the changes of the artifact that peaks at some samples of the channels ``x``."""
    peaks = whole_beats(mask, peaks)
    if len(peaks) < 2 * MIN_STRETCH_BEATS:
        return []
    features = beat_features(subsample(x, _MAX_CHANNELS), peaks, mask.sfreq)
    is_kept = ~_is_drowned(features)
    peaks = peaks[is_kept]
    if len(peaks) < 2 * MIN_STRETCH_BEATS:
        return []
    beats = BeatComparison(features[is_kept], peaks, mask.sfreq)
    edges = np.linspace(0, len(peaks), len(peaks) // MIN_STRETCH_BEATS + 1).astype(int).tolist()
    # A block that holds a change differs from both neighbours. Moving its edges shrinks it away.
    for is_final in (False, True):
        edges = _merge_blocks(beats, edges, is_final)
        min_beats = MIN_STRETCH_BEATS if is_final else 1
        for index in range(1, len(edges) - 1):
            edges[index] = beats.best_cut(edges[index - 1], edges[index + 1], min_beats)
    for index in reversed(range(len(edges) - 3)):
        around = edges[index : index + 4]
        if len(around) == 4 and beats.is_passing_addition(*around):
            del edges[index + 1 : index + 3]
    ranges = list(pairwise(edges))
    positions = _label_positions(beats, ranges)
    changes = []
    for ((start, middle), (_, stop)), position in zip(pairwise(ranges), positions[1:], strict=True):
        before = peaks[max(start, middle - _CUT_BEATS) : middle]
        after = peaks[middle : min(stop, middle + _CUT_BEATS)]
        size = relative_difference(beats.mean(start, middle), beats.mean(middle, stop))
        changes.append(ArtifactChange(_moment_of_change(x, mask, before, after), size, position))
    return changes


def _is_drowned(features: Array) -> Array:
    """Mark the beats that lie under large activity of another kind, such as a seizure."""
    flat = features.reshape(len(features), -1)
    power = np.einsum("ef,ef->e", flat, flat)
    loud = np.flatnonzero(power > _LOUD_RATIO * np.quantile(power, _NOISE_QUANTILE))
    scatters = np.full((2, len(loud)), np.inf)
    for scatter, direction in zip(scatters, (-1, 1), strict=True):
        others = loud[:, None] + direction * np.array(_REPEAT_DISTANCES)
        is_inside = np.all((others >= 0) & (others < len(flat)), axis=1)
        differences = flat[others[is_inside]] - flat[loud[is_inside], None]
        scatter[is_inside] = np.mean(np.sum(differences**2, axis=2), axis=1) / 2
    is_drowned = np.zeros(len(flat), bool)
    is_drowned[loud] = scatters.min(0) > _MAX_LOUD_SCATTER * power[loud]
    return is_drowned


def _label_positions(beats: BeatComparison, ranges: Ranges) -> list[int]:
    """Give one label to stretches that are not neighbours and that one model would serve."""
    groups = {index: [own] for index, own in enumerate(ranges)}

    def benefit(pair: tuple[int, int]) -> float:
        first, second = (groups[label] for label in pair)
        if np.intersect1d(first, second).size:  # They touch, and have been told apart already.
            return np.inf
        return beats.benefit(first, second)

    benefits = {pair: benefit(pair) for pair in combinations(groups, 2)}
    while benefits and min(benefits.values()) < _STRETCH_COST:
        kept, merged = min(benefits, key=benefits.__getitem__)
        groups[kept] += groups.pop(merged)
        benefits = {
            pair: benefit(pair) if kept in pair else value
            for pair, value in benefits.items()
            if merged not in pair
        }
    labels = {own: label for label, group in enumerate(groups.values()) for own in group}
    return [labels[own] for own in ranges]


def _merge_blocks(beats: BeatComparison, edges: list[int], is_final: bool) -> list[int]:
    """Remove the least useful edge between two blocks, until each saves more than it costs.

    If the edges are ``is_final``, each must also be a step between two blocks that are long enough.
    """
    following = dict(pairwise(edges))
    preceding = {stop: start for start, stop in following.items()}

    def entry(edge: int) -> tuple[float, int, int, int]:
        start = preceding[edge]
        stop = following[edge]
        benefit = beats.benefit([(start, edge)], [(edge, stop)])
        if is_final and benefit >= _STRETCH_COST:
            is_long = min(edge - start, stop - edge) >= MIN_STRETCH_BEATS
            if not (is_long and beats.is_step(start, edge, stop)):
                benefit = _STRETCH_COST - 1 / benefit  # below the cost, in the same order
        return benefit, start, edge, stop

    queue = [entry(edge) for edge in edges[1:-1]]
    heapq.heapify(queue)
    while queue and queue[0][0] < _STRETCH_COST:
        _, start, edge, stop = heapq.heappop(queue)
        if following.get(start) != edge or following.get(edge) != stop:
            continue  # one of its blocks has grown since
        del following[edge], preceding[edge]
        following[start] = stop
        preceding[stop] = start
        for neighbour in (start, stop):
            if neighbour in preceding and neighbour in following:
                heapq.heappush(queue, entry(neighbour))
    return [*sorted(following), edges[-1]]


def _moment_of_change(x: Array, mask: SampleMask, before: Array, after: Array) -> int:
    """Return the sample up to which the mean of the beats ``before`` fits better than that after.

    It is sought within the two beats that meet, since a head may turn in the middle of an artifact.
    """
    peaks = np.r_[before, after]
    half = int(typical_period(peaks / mask.sfreq) * mask.sfreq / 2)
    start = int(before[-1]) - half
    stop = int(after[0]) + half
    placed = Windows(np.array([before[-1], after[0]]) - start, -half, half)
    errors = []
    for side in (before, after):
        mean = Windows(side, -half, half).robust_mean(x, mask.good)
        residual = x[:, start:stop] - placed.add(mean, stop - start)
        errors.append(np.sum(np.diff(residual) ** 2, axis=0) * mask.good[start + 1 : stop])
    return start + 1 + int(np.argmin(np.cumsum(errors[0] - errors[1])))


def describe_changes(times: Array, sizes: Array) -> str:
    """Return a sentence on the changes of these sizes at these times, in seconds."""
    if not len(times):
        return "The pulse artifact was steady enough for one model."
    listed = [f"{time:.1f} s (by {size:.0%})" for time, size in zip(times, sizes, strict=True)]
    return (
        f"The pulse artifact changed at {join_names(listed)}. Each position of the head was "
        "cleaned with a model of its own."
    )
