"""How a simulated amplifier records brief events: an analog low-pass, and then sampling.

The response to one event is computed once on a fine grid, and interpolated at the times of the
EEG's samples. So events that begin between samples, and aliasing, are as in a real recording.
Every constant was chosen by judgement.
"""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from .._typing import Array

#: The rate of the fine grid in Hz. Linear interpolation on it errs by under 1e-4 at 1000 Hz.
GRID_SFREQ = 250_000
#: The amplifier's analog Butterworth low-pass: its order, its cutoff over the sampling rate, and
#: its highest cutoff in Hz.
_LOWPASS_ORDER = 4
_LOWPASS_RELATIVE_CUTOFF = 0.25
_LOWPASS_MAX_CUTOFF = 1000


def grid_times(duration: float) -> Array:
    """Return the times of the fine grid, in seconds."""
    return np.arange(round(duration * GRID_SFREQ)) / GRID_SFREQ


def anti_alias(sources: Array, sfreq: float) -> Array:
    """Return signals on the fine grid after the low-pass of an amplifier that samples at sfreq."""
    return signal.sosfilt(_lowpass(sfreq), sources)


def tone_gains(freqs: Array, sfreq: float) -> Array:
    """Return the complex gain of that low-pass at each frequency."""
    return signal.sosfreqz(_lowpass(sfreq), freqs, fs=GRID_SFREQ)[1]


def sample_events(
    response: Array, onsets: Array, times: Array, clock_error: float = 0.0
) -> Iterator[tuple[int, slice, Array]]:
    """Yield each event that reaches ``times``: its index, its samples, and its response at them.

    ``response`` is on the fine grid, shape (n_sources, n_points), and ``onsets`` are sorted.
    """
    grid_sfreq = GRID_SFREQ / (1 + clock_error)
    length = (response.shape[1] - 2) / grid_sfreq  # leaves a point to interpolate towards
    for index in range(*np.searchsorted(onsets, [times[0] - length, times[-1]])):
        onset = onsets[index]
        samples = slice(*np.searchsorted(times, [onset, onset + length]))
        positions = (times[samples] - onset) * grid_sfreq
        below = positions.astype(int)
        weights = positions - below
        values = response.take(below, 1) * (1 - weights) + response.take(below + 1, 1) * weights
        yield index, samples, values


def _lowpass(sfreq: float) -> Array:
    cutoff = min(_LOWPASS_RELATIVE_CUTOFF * sfreq, _LOWPASS_MAX_CUTOFF)
    return signal.butter(_LOWPASS_ORDER, cutoff, fs=GRID_SFREQ, output="sos")
