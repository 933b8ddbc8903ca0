"""Lasting changes in a simulated recording: of the head's position, the pulse and the heart rate.

The model is this package's own, and every constant was chosen by judgement.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.linalg import expm

from .._checks import check_number, check_option
from .._typing import Array
from .heart import HEART_RATE_LIMITS

#: A gradual turn is made in steps of this many seconds.
_TURN_STEP = 0.25
#: The heart rate is integrated on a grid with this step, which reaches this far beyond both ends of
#: the recording. Both are in seconds.
_RATE_STEP = 0.01
_RATE_MARGIN = 5.0
#: The largest factor by which one change may scale a signal.
_MAX_GAIN = 100


@dataclass(frozen=True)
class Change:
    """A lasting change in a simulated recording, for :func:`simulate_scanner_eeg`.

    Each change builds on those before it. The EEG itself stays the same.

    Parameters
    ----------
    time : float
        When it begins, in seconds.
    duration : float
        How many seconds it takes. 0 is a sudden change.
    turn : float
        The angle in degrees by which the pulse artifact's topographies turn, in random directions.
        At 45 degrees they correlate by about 0.7 with what they were. One channel cannot turn.
    gain : float
        The factor by which the pulse artifact grows. 0 ends it.
    new_waveform : bool
        Whether the artifact's sources get other waveforms, unrelated to the old ones.
    heart_rate : float | None
        The new mean heart rate, in beats a minute.
    ecg_gain : float
        The factor by which the ECG grows. A negative one inverts it.

    Examples
    --------
    >>> from mne_cyclo.simulation import Change, simulate_scanner_eeg
    >>> changes = [Change(20, turn=40), Change(30, duration=10, heart_rate=100)]
    >>> simulation = simulate_scanner_eeg(duration=60, n_channels=8, changes=changes)
    """

    time: float
    _: KW_ONLY
    duration: float = 0.0
    turn: float = 0.0
    gain: float = 1.0
    new_waveform: bool = False
    heart_rate: float | None = None
    ecg_gain: float = 1.0

    def __post_init__(self) -> None:
        check_number("The time of a change", self.time, 0)
        check_number("The duration of a change", self.duration, 0)
        check_number("turn", self.turn, 0, 180)
        check_number("gain", self.gain, 0, _MAX_GAIN)
        check_option("new_waveform", self.new_waveform, (True, False))
        check_number("heart_rate", self.heart_rate, *HEART_RATE_LIMITS, also=[None])
        check_number("ecg_gain", self.ecg_gain, -_MAX_GAIN, _MAX_GAIN)


def sorted_changes(changes: Sequence[Change], duration: float) -> list[Change]:
    """Return the changes in the order of time, after checking that they lie in the recording."""
    for change in changes:
        if not isinstance(change, Change):
            raise TypeError(f"changes must be a list of simulation.Change; got {change!r}.")
        if change.time >= duration:
            raise ValueError(f"A change at {change.time:g} s is after the end, at {duration:g} s.")
    return sorted(changes, key=lambda change: change.time)


def progress(change: Change, times: Array) -> Array:
    """Return how much of a change has happened by each time, from 0 to 1."""
    if not change.duration:
        return (times >= change.time).astype(float)
    return np.clip((times - change.time) / change.duration, 0, 1)


def heart_clock(changes: list[Change], heart_rate: float, duration: float) -> tuple[Array, Array]:
    """Return times, and when a heart that kept its first rate would have beaten as often."""
    times = np.arange(-_RATE_MARGIN, duration + _RATE_MARGIN, _RATE_STEP)
    rates = np.full(len(times), float(heart_rate))
    for change in changes:
        if change.heart_rate is not None:
            rates += progress(change, times) * (change.heart_rate - rates)
    return times, times[0] + _RATE_STEP * (np.cumsum(rates / heart_rate) - 1)


def gain_over_time(changes: list[Change], gains: list[float], times: Array) -> Array:
    """Return the product of the changes' gains, as far as each has happened by each time."""
    product = np.ones(len(times))
    for change, gain in zip(changes, gains, strict=True):
        product *= 1 + (gain - 1) * progress(change, times)
    return product


def turn_topographies(
    rng: np.random.Generator, artifact: Array, change: Change, sfreq: float
) -> None:
    """Rotate an artifact in the space of the channels, in place, from the time of a change on."""
    n_channels, n_times = artifact.shape
    if not change.turn or n_channels < 2:
        return
    generator = rng.normal(size=(n_channels, n_channels))
    generator -= generator.T
    # The exponential of this matrix turns a random vector by the angle, in the root mean square.
    generator *= np.radians(change.turn) * np.sqrt(n_channels) / np.linalg.norm(generator)
    n_steps = 1 + int(change.duration / _TURN_STEP)
    starts = ((change.time + _TURN_STEP * np.arange(n_steps)) * sfreq).astype(int)
    for step, (start, stop) in enumerate(zip(starts, [*starts[1:], n_times], strict=True), 1):
        artifact[:, start:stop] = expm(generator * step / n_steps) @ artifact[:, start:stop]
