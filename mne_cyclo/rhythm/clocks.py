"""Relating the clock of a log to that of the EEG: by the volumes, and by the heart itself.

No two runs have the same sequence of beat intervals, so that sequence identifies a moment. The
method is this package's own; see "A scanner's log" in ``docs/methods/beats.md``. Times are seconds.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..dsp.subsampling import subsample
from .intervals import offsets_from_nearest

# Unless its comment says more, each constant was chosen by judgement.

#: Two clocks differ in rate by at most this share. A log that is taken for 500 Hz may have 496.
_MAX_DRIFT = 0.015
#: Volumes belong to different scans if they are this many usual intervals apart.
_SCAN_GAP = 3.5
#: A scanner may acquire dummy volumes for this many seconds before the first that it counts.
_MAX_DUMMY_DURATION = 30.0
#: A rate is taken from the volumes if both clocks have this many.
_MIN_VOLUMES = 8

#: Matches start from blocks of this many of the recording's beats. There are at most this many
#: blocks, and each gives this many starts.
_BLOCK_BEATS = 24
_N_BLOCKS = 10
_N_STARTS = 4
#: The fewest beats that two trains must share.
MIN_SHARED_BEATS = 12
#: Two beats further apart than this are not the same, and count as only this far apart.
MAX_MISMATCH = 0.1
#: Two records of one heart differ by at most this median. A finger pulse jitters by 0.02 or less.
_MAX_SCATTER = 0.03
#: No detector times a beat better than this, so closer matches are all as good.
_MIN_SCATTER = 0.003
#: Two clocks are the same if they differ by less than this, which is less than any beat interval.
_SAME_CLOCK = 0.2
#: The best match is compared with those that are up to this many beats off.
_N_RIVALS = 6
#: A match is unique if any other is looser by this share, plus this many standard errors.
_MIN_LEAD = 0.03
_N_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class Clock:
    """The line that takes a log's times to the EEG's, through the point (``log``, ``eeg``)."""

    log: float
    eeg: float
    rate: float = 1.0

    def __call__(self, times: Array | float) -> Array:
        """Return the EEG's times."""
        return self.eeg + self.rate * (np.asarray(times) - self.log)


@dataclass(frozen=True)
class Match:
    """A clock that lays the log's beats on the recording's own.

    Attributes
    ----------
    clock : Clock
        The clock. It includes any delay between what the two kinds of beat mark.
    scatter : float
        The mean distance between the beats where both trains go on, with outliers clipped.
    n_shared : int
        The number of those beats.
    is_close : bool
        Whether they are as close as two records of one heart.
    """

    clock: Clock
    scatter: float
    n_shared: int
    is_close: bool

    @property
    def evidence(self) -> float:
        """About the log-likelihood ratio against beats that have nothing to do with each other."""
        return self.n_shared * float(np.log(MAX_MISMATCH / self.scatter))


def split_scans(volumes: Array) -> list[Array]:
    """Split the onsets of volumes into scans."""
    if len(volumes) < 2:
        return [volumes] if len(volumes) else []
    intervals = np.diff(volumes)
    return np.split(volumes, 1 + np.flatnonzero(intervals > _SCAN_GAP * np.median(intervals)))


def clocks_by_volumes(logged: Array, duration: float, scan: Array, first: int) -> list[Clock]:
    """Return a clock for each volume of a scan that may be the first one of a log.

    The first clock takes it for ``scan[first]``. The log may leave out dummy volumes, or hold
    volumes from before the EEG began. It lasts for ``duration``.
    """
    if len(scan) < 2:
        return [Clock(logged[0], scan[0])]
    start, period = _grid(scan)
    log_start, rate = logged[0], 1.0
    own = split_scans(logged)[0]
    if min(len(own), len(scan)) >= _MIN_VOLUMES:
        fitted_start, log_period = _grid(own)
        if abs(period / log_period - 1) < _MAX_DRIFT:
            log_start, rate = fitted_start, period / log_period
    n_surplus = int((duration - log_start) / period) - len(scan)
    latest = max(-n_surplus, _MAX_DUMMY_DURATION / period)
    others = start + period * np.arange(min(-n_surplus, 0), latest + 1)
    others = others[np.abs(others - scan[first]) > period / 2]
    return [Clock(log_start, onset, rate) for onset in (scan[first], *others)]


def _grid(onsets: Array) -> tuple[float, float]:
    """Return the first onset and the period of volumes, of which some may be missing."""
    steps = np.rint(np.diff(onsets) / np.median(np.diff(onsets)))
    period, start = np.polyfit(np.r_[0, np.cumsum(steps)], onsets, 1)
    return float(start), float(period)


def match_beats(logged: Array, own: Array) -> tuple[Match | None, bool]:
    """Return the best match of a log's beats with the recording's, and whether it is unique."""
    if min(len(logged), len(own)) < MIN_SHARED_BEATS:
        return None, False
    matches = [_grown(start, logged, own) for start in _starts(logged, own)]
    best = max(filter(None, matches), key=lambda match: match.evidence, default=None)
    if best is None or not best.is_close:
        return None, False
    # In a steady rhythm, the closest rivals are those that are a few beats off.
    middle = int(np.argmin(np.abs(logged - best.clock.log)))
    here = float(best.clock(logged[middle]))
    for other in logged[max(0, middle - _N_RIVALS) : middle + _N_RIVALS + 1]:
        matches.append(_grown(Clock(other, here, best.clock.rate), logged, own))
    lead = _MIN_LEAD + _N_STANDARD_ERRORS / np.sqrt(best.n_shared)
    is_unique = all(
        rival.evidence < best.evidence - lead * best.n_shared
        for rival in filter(None, matches)
        if abs(rival.clock(best.clock.log) - best.clock.eeg) > _SAME_CLOCK
    )
    return best, is_unique


def match_near(clock: Clock, logged: Array, own: Array) -> Match | None:
    """Return the match that is a clock but for a delay within one cycle, if it is close."""
    if min(len(logged), len(own)) < MIN_SHARED_BEATS:
        return None
    offsets = offsets_from_nearest(clock(logged), own)
    # The delay is a circular mean, since it may be half a cycle.
    period = np.median(np.diff(own))
    turns = np.exp(2j * np.pi * offsets[np.abs(offsets) < period] / period)
    start = replace(clock, eeg=clock.eeg - np.angle(turns.sum()) * period / (2 * np.pi))
    match = _grown(start, logged, own)
    return match if match is not None and match.is_close else None


def _starts(logged: Array, own: Array) -> list[Clock]:
    """Return the places in the log whose intervals are most like those of each block of beats."""
    size = min(_BLOCK_BEATS, len(own), len(logged))
    firsts = np.arange(0, len(own) - size + 1, size // 2)
    # A short log may lie anywhere in a long recording, so it needs every block.
    n_blocks = _N_BLOCKS * max(1, round(len(own) / len(logged)))
    starts = []
    for first in subsample(firsts, n_blocks):
        block = own[first : first + size]
        centre = block[size // 2]
        offsets = offsets_from_nearest(logged[:, None] + (block - centre), logged)
        costs = np.minimum(np.abs(np.diff(offsets)), MAX_MISMATCH).mean(1)
        starts += [Clock(logged[i], centre) for i in np.argsort(costs)[:_N_STARTS]]
    return starts


def _grown(start: Clock, logged: Array, own: Array) -> Match | None:
    """Fit a clock to the beats around its point, and then to ever more of them."""
    clock = start
    reach = MAX_MISMATCH / 2 / _MAX_DRIFT  # No drift can part two beats within it.
    while True:
        near = logged[np.abs(logged - start.log) <= reach]
        offsets = offsets_from_nearest(clock(near), own)
        is_paired = np.abs(offsets) < MAX_MISMATCH
        if is_paired.sum() >= 3:
            x, y = near[is_paired], (clock(near) - offsets)[is_paired]
            rate = np.clip(np.cov(x, y)[0, 1] / np.var(x, ddof=1), 1 - _MAX_DRIFT, 1 + _MAX_DRIFT)
            clock = Clock(float(x.mean()), float(y.mean()), float(rate))
        if reach > 2 * np.ptp(logged):
            return _measured(clock, logged, own)
        reach *= 2


def _measured(clock: Clock, logged: Array, own: Array) -> Match | None:
    """Return how well a clock fits, or None if the two trains hardly overlap."""
    placed = clock(logged)
    distances = np.abs(offsets_from_nearest(placed, own))
    distances = distances[distances < np.median(np.diff(own))]  # elsewhere the recording has a gap
    if len(distances) < MIN_SHARED_BEATS:
        return None
    scatter = max(float(np.minimum(distances, MAX_MISMATCH).mean()), _MIN_SCATTER)
    return Match(clock, scatter, len(distances), bool(np.median(distances) <= _MAX_SCATTER))
