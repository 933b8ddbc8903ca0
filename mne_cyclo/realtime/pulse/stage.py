"""Subtracting the pulse artifact from a stream: down to the working rate, and back up.

The way down is a mean of successive samples, and the way up a cubic. A sharp filter would use up
the delay, and is not needed, since only the estimate of the artifact passes through them.
"""

import math
from collections import deque

import numpy as np

from ..._typing import Array
from ..faults import NO_DATA, Fault
from ..fifo import Fifo
from .follower import PulseFollower
from .model import PulseCalibration
from .references import SensorRegression, sensor_lookahead

#: The working rate in Hz, to the nearest whole factor. The artifact lies below a quarter of it.
_WORKING_RATE = 120.0
#: The cubic needs this many samples of the working rate beyond the one at or before its position.
_CUBIC_REACH = 2
#: The regressors last about a second, so a lookahead of more seconds than this adds nothing.
_MAX_LOOKAHEAD = 0.3
_UNUSABLE = NO_DATA | Fault.GRADIENT


def decimation_factor(sfreq: float) -> int:
    """Return the number of samples that make one sample of the working rate."""
    return max(1, round(sfreq / _WORKING_RATE))


def working_lookahead(delay: int, sfreq: float) -> int:
    """Return by how many samples of the working rate an estimate may lag, given a delay."""
    factor = decimation_factor(sfreq)
    if factor == 1:
        available = delay
    else:
        available = math.floor((delay - (factor - 1) / 2) / factor) - _CUBIC_REACH
    return min(available, round(_MAX_LOOKAHEAD * sfreq / factor))


class PulseStage:
    """Cleans samples of shape (n_times, n_channels), each at most ``delay`` samples after it came.

    The first sample has the number ``first``, from which the beats are counted.
    """

    def __init__(
        self,
        calibration: PulseCalibration,
        *,
        n_channels: int,
        sfreq: float,
        delay: int,
        preserve: float,
        first: int,
    ) -> None:
        model = calibration.model
        rows = calibration.rows
        products = calibration.products
        self._factor = factor = decimation_factor(sfreq)
        self._scale = calibration.scale
        self._eeg_rows = rows[: model.n_eeg]
        self._read_rows = np.concatenate([rows, calibration.sensor_rows])
        self._n_followed = len(rows)
        self._first = first
        available = working_lookahead(delay, sfreq)
        self._sensor_delay = 0 if products is None else sensor_lookahead(available)
        self._regression = (
            None
            if products is None
            else SensorRegression(products, sfreq / factor, self._sensor_delay)
        )
        lookahead = available - self._sensor_delay
        self._follower = PulseFollower(model, sfreq / factor, lookahead, preserve)

        self._data = Fifo(n_channels)
        self._flags = Fifo(n_channels, np.uint8)
        self._n_steps = 0
        self._previous = np.zeros(len(self._read_rows))
        self._was_faulty = np.ones(len(self._read_rows), bool)
        no_sample = np.zeros(len(rows)), np.ones(len(rows), bool)
        self._waiting = deque([no_sample] * self._sensor_delay)
        # What the sensors explained, back to the sample that the follower estimates.
        self._explained = deque([np.zeros(model.n_eeg)] * (max(lookahead, 0) + 1))
        # The estimates and their flags, by the sample of the working rate that they belong to.
        start = min(-available, -1)
        self._estimates = Fifo(model.n_eeg, start=start)
        self._estimate_flags = Fifo(len(rows), np.uint8, start)
        self._estimates.append(np.zeros((-available - start, model.n_eeg)))
        self._estimate_flags.append(np.zeros((-available - start, len(rows)), np.uint8))
        self._n_cleaned = 0

    @property
    def heart_rate(self) -> float:
        """The rate in beats a minute, or NaN while the beats are lost."""
        return np.nan if self._follower.is_lost else 60 / self._follower.rhythm.period

    @property
    def kept(self) -> float:
        """The share of the EEG's amplitude that the model expects to keep."""
        return self._follower.kept

    def start_learning(self) -> None:
        """Let the model adapt from now on."""
        self._follower.start_learning()

    def add_stimulus(self, kind: str, sample: float) -> None:
        """Note a stimulus at the number of a sample, best before its beat has been learned."""
        self._follower.stimuli.add(kind, (sample - self._first) / self._factor + self._sensor_delay)

    def pop_beats(self) -> Array:
        """Return the peaks of the artifacts that were seen since the last call, in samples."""
        peaks = self._follower.pop_peaks() - self._sensor_delay
        return self._first + peaks * self._factor + (self._factor - 1) / 2

    def __call__(self, x: Array, flags: Array) -> tuple[Array, Array]:
        """Return the cleaned samples that these complete, and their flags."""
        factor = self._factor
        self._data.append(x)
        self._flags.append(flags)
        while (self._n_steps + 1) * factor <= self._data.stop:
            span = slice(self._n_steps * factor, (self._n_steps + 1) * factor)
            is_faulty = (self._flags[span][:, self._read_rows] & _UNUSABLE).max(0) > 0
            self._step(self._data[span][:, self._read_rows].mean(0) / self._scale, is_faulty)

        numbers = np.arange(self._n_cleaned, self._data.stop)
        before, fractions = np.divmod((numbers - (factor - 1) / 2) / factor, 1)
        reach = _CUBIC_REACH if factor > 1 else 0
        is_ready = before + reach < self._estimates.stop
        index = before[is_ready].astype(int) - self._estimates.start
        span = slice(self._n_cleaned, self._n_cleaned + len(index))
        out = self._data[span].copy()
        out_flags = self._flags[span].copy()
        artifact = _cubic(self._estimates.data, index, fractions[is_ready, None])
        out[:, self._eeg_rows] -= self._scale * artifact
        followed_rows = self._read_rows[: self._n_followed]
        out_flags[:, followed_rows] |= self._estimate_flags.data[index.clip(0)]

        self._n_cleaned = span.stop
        for queue in (self._data, self._flags):
            queue.pop_before(min(self._n_cleaned, self._n_steps * factor))
        for queue in (self._estimates, self._estimate_flags):
            queue.pop_before(self._n_cleaned // factor - _CUBIC_REACH)
        return out, out_flags

    def _step(self, sample: Array, is_faulty: Array) -> None:
        """Estimate the artifact with one more sample of the working rate."""
        n_eeg = len(self._eeg_rows)
        is_unknown = is_faulty | self._was_faulty
        difference = np.where(is_unknown, 0, sample - self._previous)
        self._previous = sample
        self._was_faulty = is_faulty
        self._n_steps += 1
        followed = difference[: self._n_followed]
        self._waiting.append((followed, is_unknown[: self._n_followed]))
        delayed, is_delayed_unknown = self._waiting.popleft()
        if self._regression is not None:
            is_good = not (is_unknown.any() or self._follower.is_noisy.any())
            sensors = difference[self._n_followed :]
            explained = self._regression.step(followed[:n_eeg], sensors, is_good)
            delayed = delayed.copy()
            delayed[:n_eeg] -= explained - self._explained[-1]
            self._explained.append(explained)
            self._explained.popleft()
        artifact = self._follower.step(delayed, is_delayed_unknown)[:n_eeg] + self._explained[0]
        flags = self._follower.is_noisy * np.uint8(Fault.NOISY)
        if self._follower.is_lost:
            flags[:n_eeg] |= np.uint8(Fault.PULSE)
        self._estimates.append(artifact[None])
        self._estimate_flags.append(flags[None])


def _cubic(samples: Array, index: Array, f: Array) -> Array:
    """Interpolate by Lagrange's cubic, at the fractions ``f`` after the rows ``index``."""
    a, b, c, d = (samples.take(index + shift, axis=0, mode="clip") for shift in (-1, 0, 1, 2))
    inner = (f + 1) * (f - 2) / 2 * ((f - 1) * b - f * c)
    outer = f * (f - 1) / 6 * ((f + 1) * d - (f - 2) * a)
    return inner + outer
