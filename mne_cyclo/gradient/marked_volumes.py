"""Scans as their volume markers give them, for an artifact whose slices are weak or unlike.

Given the volumes, no sequence can hide: whatever it is made of repeats with them (Allen et al.
2000). The thresholds were chosen by judgement, and checked on the scans of ``simulation``.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import Array
from ..dsp.windows import Windows
from .evidence import ScanEvidence, weigh_slopes
from .scans import MIN_REPETITION_TIME, Scan

#: A run of volumes needs this many markers.
MIN_MARKERS = 5
#: A marker keeps the clock if it is within this many samples, plus these seconds, of its tick.
_JITTER = (2.0, 0.002)
#: Chance puts some markers of another rhythm on the ticks, but not this share of them.
_MIN_ON_TICKS = 0.6
#: A run goes on over this many lost markers in a row.
_MAX_LOST = 3
#: A scan explains a run if it has this share of the run's volumes, and their period to within this.
_MIN_EXPLAINED = 0.9
_COUNT_TOLERANCE = 0.01
#: A scan with no slices must also begin its volumes within this share of a period of the markers.
_MAX_OFFSET = 0.05
#: Volumes are timed by their slope, averaged over this many seconds, which removes the readout.
_SMOOTHING = 0.003
_N_TIMINGS = 3
#: A volume without a marker belongs to the run if it has this share of the usual artifact.
_MIN_GAIN = 0.6
#: At most so many volumes, and never more than so many samples, make the mean volume.
_MAX_AVERAGED = (40, 2**22)
_N_TAPS = 16


def regular_runs(markers: Array, sfreq: float, max_lost: int = _MAX_LOST) -> list[Array]:
    """Split markers into runs that keep a clock. Lost ones are filled in, and strays left out."""
    markers, runs = np.unique(markers), []
    tolerance = _JITTER[0] + _JITTER[1] * sfreq
    first = 0
    if len(markers) > 1 and np.median(np.diff(markers)) < MIN_REPETITION_TIME * sfreq:
        return []  # They mark slices.
    while first <= len(markers) - MIN_MARKERS:
        period = float(np.quantile(np.diff(markers[first:][:9]), 0.5, method="lower"))
        members, ticks = [first], [0]
        for index in range(first + 1, len(markers)):
            interval = markers[index] - markers[members[-1]]
            if (count := round(interval / period)) > max_lost + 1:
                break
            if count and abs(interval - count * period) <= tolerance:
                members.append(index)
                ticks.append(ticks[-1] + count)
                period = (markers[index] - markers[first]) / ticks[-1]
        if len(members) >= max(MIN_MARKERS, _MIN_ON_TICKS * max(ticks[-1], members[-1] - first)):
            runs.append(np.interp(np.arange(ticks[-1] + 1), ticks, markers[members]))
            first = members[-1]
        first += 1
    return runs


def explains(scans: list[Scan], run: Array) -> bool:
    """Tell whether one scan has all volumes of a run, or a whole number of its own for each."""
    period = np.diff(run).mean()
    start, stop = run[0] - period / 2, run[-1] + period / 2
    within = [scan for scan in scans if scan.stop > run[0] + period / 2 and scan.onsets[0] < stop]
    if len(within) != 1:
        return False
    count = period / within[0].repetition_time
    onsets = within[0].volume_onsets
    if within[0].n_slices == 1 and np.abs(onsets - run[len(run) // 2]).min() > _MAX_OFFSET * period:
        return False  # Without slices, only the markers show where in the cycle a volume begins.
    n_found = np.sum((onsets > start) & (onsets < stop))
    is_whole = round(count) > 0 and abs(count - round(count)) < _COUNT_TOLERANCE
    return bool(is_whole and n_found >= _MIN_EXPLAINED * len(run) * round(count))


def weigh_run(slopes: Array, slope: Array, run: Array, sfreq: float) -> tuple[Array, ScanEvidence]:
    """Return a run's onsets as ``slope`` times them, and the signs of a scanner in ``slopes``."""
    onsets = _timed(uniform_filter1d(slope, max(1, round(_SMOOTHING * sfreq))), run)
    period = onsets[1] - onsets[0]
    # Where odd and even volumes are unlike, much of their artifact cancels in the mean of both.
    signs = [weigh_slopes(slopes, some, period, sfreq) for some in (onsets[:-1], onsets[:-1:2])]
    return onsets, max(signs, key=lambda evidence: evidence.size)


def _timed(slope: Array, run: Array) -> Array:
    """Return the evenly spaced onsets at which the volumes are most alike."""
    index = np.arange(len(run))
    period, origin = np.polyfit(index - index.mean(), run, 1)
    # Pairs of volumes are spread over the run, so that both odd and even ones are among them.
    n_pairs = int(np.clip(_MAX_AVERAGED[1] / period, 4, _MAX_AVERAGED[0])) // 2
    evens = index[: -2 : 2 * max(1, len(run) // (2 * n_pairs))]
    for _ in range(_N_TIMINGS):
        covariance = variance = 0.0
        for some in (evens, evens + 1):
            onsets = origin + period * (some - index.mean())
            volumes = Windows(onsets, 0, int(period), _N_TAPS).cut(slope[None])[0].astype(float)
            mean = np.median(volumes, axis=0)
            change = np.gradient(mean)
            delays = np.clip((mean - volumes) @ change / (change @ change + 1e-300), -1, 1)
            covariance += delays @ (some - some.mean())
            variance += np.sum((some - some.mean()) ** 2)
        period += covariance / variance
    return origin + period * (index - index.mean())


def scan_from_run(slope: Array, onsets: Array, earliest: float | None) -> Scan:
    """Return a scan in which each volume is one repetition, with the unmarked ones at its ends.

    None begins before the sample ``earliest``, at which any scan before this one ends.
    """
    period = float(onsets[1] - onsets[0])
    length = int(period)

    def cut(x: Array, at: Array) -> Array:
        return Windows(at, 0, length, _N_TAPS).cut(x[None])[0].astype(float)

    def goes_on(known: Array, onset: float) -> bool:
        """Compare with the nearest volumes that are, like this one, odd or even."""
        is_inside = (onset + np.arange(length) >= 1) & (onset + np.arange(length) < len(slope))
        if not is_inside.any() or (earliest is not None and onset < earliest - 1):
            return False
        volume, like = cut(slope, np.array([onset]))[0], cut(slope, known[1::2][:4]) * is_inside
        # Products of different volumes hold none of their EEG.
        usual = (like.sum(0) ** 2 - np.sum(like**2, axis=0)) / (len(like) * (len(like) - 1))
        excess = volume * like.mean(0) - _MIN_GAIN * usual
        # Its start must fit too, for labelling pulses come before the first volume.
        return bool(usual.sum() > 0 and excess.sum() > 0 and excess[: length // 4].sum() >= 0)

    while goes_on(onsets, onsets[0] - period):
        onsets = np.r_[onsets[0] - period, onsets]
    while goes_on(onsets[::-1], onsets[-1] + period):
        onsets = np.r_[onsets, onsets[-1] + period]
    index = np.arange(len(onsets))
    return Scan(onsets, index, 0 * index, period, 1, period, is_regular=True, tail=0)
