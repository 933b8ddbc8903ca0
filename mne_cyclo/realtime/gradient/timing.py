"""Finding the scanner's timing in the latest data: of a new sequence, or of one that is known."""

import math

import numpy as np
from scipy import fft

from ..._typing import Array
from ...dsp.peaks import parabolic_peak_offsets
from ...gradient.evidence import MIN_SLICE_DURATION, weigh_slopes
from ...gradient.marked_volumes import explains
from ...gradient.scans import Scan, group_into_scans
from ...gradient.slices import find_slice_trains
from ..jobs import Pausing
from .template import N_TAPS, interpolate

# These values were chosen by judgement.

#: Slices whose volume is not known are grouped into stretches of at least this many seconds.
_MIN_PERIOD = 0.4
#: Noise repeats if its autocorrelation reaches this. Two pulses alone give up to 0.5.
_MIN_AUTOCORRELATION = 0.25
#: Volumes alternate if neighbours differ by this many times the energy of those two apart. The
#: ratio is about 1 where they do not. It is measured in up to this many volumes.
_ALTERNATION = 4.0
_N_COMPARED = 4
#: The template is matched at this many positions between two samples.
_UPSAMPLING = 8
#: A position fits if it leaves less than this share of the energy, and is as good as the best if it
#: leaves no more than this many times as much, plus this share. Aliasing blurs which is best.
_MAX_MISFIT = 0.15
_EQUAL_RATIO = 3.0
_EQUAL_MISFIT = 0.01


def latest_scan(slope: Array, markers: Array, sfreq: float) -> Scan | None:
    """Return the train that ends last in one channel's differences. It may be a stimulator's."""
    size = np.abs(slope).mean()
    if not size:
        return None
    slope = slope / size
    scans = [
        scan
        for train in find_slice_trains(slope, sfreq)
        for scan in group_into_scans(train, slope, markers, may_toggle=False, sfreq=sfreq)
    ]
    return max(scans, key=lambda scan: scan.stop, default=None)


def is_scanner(scan: Scan, slopes: Array, markers: Array, sfreq: float) -> bool:
    """Tell by the rule of the offline survey whether a scanner made these slices.

    ``slopes`` are the differences of a few channels, shape (n_times, n_channels).
    """
    is_marked = len(markers) > 1 and explains([scan], markers)
    return weigh_slopes(slopes.T, scan.onsets, scan.slice_duration, sfreq).is_scan(is_marked)


def repeats(slope: Array, sfreq: float) -> bool:
    """Tell whether one channel's differences repeat at all, as pulses and tones do."""
    n_fft = fft.next_fast_len(2 * len(slope), real=True)
    correlation = fft.irfft(np.abs(fft.rfft(slope, n_fft)) ** 2, n_fft)
    later = correlation[round(MIN_SLICE_DURATION * sfreq) : len(slope)]
    return bool(later.max(initial=0) > _MIN_AUTOCORRELATION * correlation[0])


def whole_volumes(scan: Scan, n_times: int, sfreq: float) -> tuple[float, float, int]:
    """Return the period of a scan's template, its first whole onset, and how many follow it."""
    period = scan.repetition_time * math.ceil(_MIN_PERIOD * sfreq / scan.repetition_time)
    # The first volume lacks the vibration that each later one inherits, but is needed when few are.
    start = max(scan.onsets[0] - 1, N_TAPS)
    onset = float(np.rint(next((t for t in scan.volume_onsets if t >= start), n_times)))
    stop = min(scan.stop + max(scan.pause, 0) + 1, n_times - N_TAPS)
    return period, onset, max(0, int((stop - onset) // period))


def alternates(slopes: Array, onset: float, period: float, count: int) -> Pausing[bool]:
    """Tell whether the last of ``count`` volumes from ``onset`` repeat only every second time.

    They do if the phase encoding flips, and the template must then span two. ``slopes`` are the
    differences of some channels, shape (n_times, n_channels).
    """
    if count < 3:
        return False
    volumes = []
    for index in range(max(0, count - _N_COMPARED), count):
        volumes.append(interpolate(slopes, onset + index * period + np.arange(int(period))))
        yield
    x = np.array(volumes)
    neighbours, two_apart = (np.sum((x[lag:] - x[:-lag]) ** 2, axis=1) for lag in (1, 2))
    # A channel may hardly pick up the axis that flips, so half of them suffice.
    return bool(np.mean(neighbours.min(0) > _ALTERNATION * two_apart.min(0)) >= 0.5)


def locate(recent: Array, template: Array, expected: float) -> float | None:
    """Return the phase of a periodic template at which a stretch begins, or None if none fits.

    Slices resemble each other. Of equally good phases, the one nearest to ``expected`` is taken.
    """
    n_phases = len(template)
    energy = recent @ recent
    n_fine = _UPSAMPLING * n_phases

    def correlate(periodic: Array, window: Array) -> Array:
        product = fft.rfft(periodic) * fft.rfft(window, n_phases).conj()
        return _UPSAMPLING * fft.irfft(product, n_fine)

    misfit = energy - 2 * correlate(template, recent) + correlate(template**2, np.ones(len(recent)))
    if not misfit.min() < _MAX_MISFIT * energy:
        return None
    is_valley = (misfit <= np.roll(misfit, 1)) & (misfit < np.roll(misfit, -1))
    valleys = np.flatnonzero(
        is_valley & (misfit < _EQUAL_RATIO * abs(misfit.min()) + _EQUAL_MISFIT * energy)
    )
    distances = np.abs((valleys / _UPSAMPLING - expected + n_phases / 2) % n_phases - n_phases / 2)
    best = valleys[np.argmin(distances)]
    around = -misfit.take([best - 1, best, best + 1], mode="wrap")
    return float(best + parabolic_peak_offsets(*around)) / _UPSAMPLING
