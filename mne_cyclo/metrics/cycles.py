"""What the scores and the figures need of a recording's cardiac cycles, gathered in one pass.

A few channels are filtered at a time. What is kept of them is one trace over time, or is limited by
the thinning of the beats, so that no copy of a long recording is ever made.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..containers.timeline import Timeline
from ..dsp.subsampling import subsample
from ..rhythm.beats import Beats
from .bootstrap import MIN_UNITS, Estimate
from .locking import LockingSums
from .picked_eeg import PickedEEG, cycle_windows, highpassed, products_over_time

#: The most band-passed samples that are kept for the covariance of the channels. Chosen by
#: judgement: they are many times the most channels that there can be.
_N_SAMPLES = 2**15


@dataclass(frozen=True)
class CycleMeasures:
    """Measures of the channels of a ``PickedEEG``, for some beats.

    Attributes
    ----------
    average : ndarray, shape (n_channels, n_lags) | None
        The mean cycle of the whole band, or None if no cycle lies in good data.
    lags : ndarray, shape (n_lags,)
        Its time axis in seconds.
    n_cycles : int
        The number of cycles in it.
    locking : Estimate | None
        How far it stands above chance, or None if there are too few cycles to tell.
    low_timeline, high_timeline : Timeline
        The time axes of the analysis band, and of all that lies above it.
    low_power, high_power : ndarray
        The power of each at every sample of its axis, summed over channels.
    low_cycles : ndarray, shape (n_channels, n_cycles, n_lags)
        The cycles in the analysis band, in single precision.
    low_samples : ndarray, shape (n_channels, n_samples)
        Good samples of that band, evenly spaced over the recording, in single precision.
    scales : ndarray, shape (n_channels,)
        The factors that give these two the unit of the recording.
    """

    average: Array | None
    lags: Array
    n_cycles: int
    locking: Estimate | None
    low_timeline: Timeline
    high_timeline: Timeline
    low_power: Array
    high_power: Array
    low_cycles: Array
    low_samples: Array
    scales: Array

    def samples(self) -> Array:
        """Return ``low_samples`` in the unit of the recording."""
        return self.low_samples * self.scales[:, None]


def cycles_of(eeg: PickedEEG, beats: Beats) -> CycleMeasures:
    """Return the measures of a recording at some beats. They are made only once."""
    key = beats.times.tobytes(), beats.reference
    if key not in eeg.measured:
        eeg.measured[key] = _measure(eeg, beats)
    return eeg.measured[key]


def _measure(eeg: PickedEEG, beats: Beats) -> CycleMeasures:
    n_channels = len(eeg.rows)
    low_timeline, timeline = eeg.timelines()
    low_windows, windows = cycle_windows(low_timeline, beats), cycle_windows(timeline, beats)
    n_cycles = len(windows.samples)
    kept = np.flatnonzero(low_timeline.good)
    kept = subsample(kept, _N_SAMPLES) if len(kept) else kept

    total = np.empty((n_channels, len(windows.lags)))
    locking = LockingSums(n_cycles, timeline.sfreq)
    low_power, high_power = np.zeros(len(low_timeline.good)), np.zeros(len(timeline.good))
    low_cycles = np.empty((n_channels, len(low_windows.samples), len(low_windows.lags)), np.float32)
    low_samples = np.empty((n_channels, len(kept)), np.float32)
    scales = np.empty(n_channels)
    for block, group in eeg.groups():
        low = group.bandpassed()
        low_power += products_over_time(low, low)
        low_cycles[block] = low_windows.cut(low.data)
        low_samples[block] = low.data[:, kept]
        scales[block] = low.scale
        if not n_cycles:
            continue
        whole = group.whole_band()
        high = highpassed(whole)
        high_power += products_over_time(high, high)
        cycles = windows.cut(whole.data)
        total[block] = cycles.sum(1, dtype=float) * whole.scale
        if n_cycles >= MIN_UNITS:
            locking.add(cycles)
    return CycleMeasures(
        average=total / n_cycles if n_cycles else None,
        lags=windows.lags / timeline.sfreq,
        n_cycles=n_cycles,
        locking=locking.ratio() if n_cycles >= MIN_UNITS else None,
        low_timeline=low_timeline,
        high_timeline=timeline,
        low_power=low_power,
        high_power=high_power,
        low_cycles=low_cycles,
        low_samples=low_samples,
        scales=scales,
    )
