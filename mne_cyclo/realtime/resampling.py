"""Resampling as the data arrive, with the filter of ``dsp.resampling`` cut to fit the delay."""

import math

import numpy as np

from .._compile import compiled
from .._typing import Array
from ..dsp.resampling import N_FRACTIONS, resampling_taps
from .fifo import Fifo
from .triggers import TriggerResampler


class StreamResampler:
    """Lowers the sampling rate with a symmetric filter, so that nothing is distorted in phase.

    Parameters
    ----------
    ratio : float
        Input samples for each output sample. Output 0 is at input 0.
    reach : int
        The output samples that the filter reaches either way.
    is_trigger : ndarray of bool, shape (n_channels,)
        The channels that are not filtered, and keep even a pulse of one input sample.
    first : int
        The number of the first input sample.

    Attributes
    ----------
    next_output : int
        The number of the next output sample.
    """

    def __init__(self, ratio: float, reach: int, is_trigger: Array, first: int) -> None:
        self._ratio = ratio
        self._taps = resampling_taps(ratio, reach)
        self._half = self._taps.shape[1] // 2
        self._trigger_rows = np.flatnonzero(is_trigger)
        self._triggers = TriggerResampler(len(self._trigger_rows))
        self._data = Fifo(len(is_trigger), start=first)
        self._flags = Fifo(len(is_trigger), np.uint8, first)
        self.next_output = math.ceil((first + self._half + 1) / ratio)

    def __call__(self, x: Array, flags: Array) -> tuple[Array, Array]:
        """Return the output samples that these inputs complete, and their flags."""
        self._data.append(x)
        self._flags.append(flags)
        numbers = np.arange(self.next_output, math.ceil(self._data.stop / self._ratio))
        ticks = np.rint(numbers * self._ratio * N_FRACTIONS).astype(np.int64)
        centres, fractions = np.divmod(ticks, N_FRACTIONS)
        is_ready = centres + self._half < self._data.stop
        out, out_flags = _convert(
            self._data.data,
            self._flags.data,
            centres[is_ready] - self._data.start,
            self._taps[fractions[is_ready] % len(self._taps)],
        )
        first = self.next_output
        self.next_output += int(is_ready.sum())
        if len(rows := self._trigger_rows):
            cuts = np.ceil((np.arange(first, self.next_output + 1) - 0.5) * self._ratio)
            out[:, rows], out_flags[:, rows] = self._triggers(
                self._data.data[:, rows],
                self._flags.data[:, rows],
                cuts.astype(np.int64) - self._data.start,
            )
        for queue in (self._data, self._flags):
            queue.pop_before(math.floor(self.next_output * self._ratio) - self._half - 1)
        return out, out_flags


@compiled
def _convert(x: Array, flags: Array, centres: Array, taps: Array) -> tuple[Array, Array]:
    half = taps.shape[1] // 2
    out = np.zeros((len(centres), x.shape[1]))
    out_flags = np.zeros(out.shape, np.uint8)
    for j in range(len(centres)):
        total, combined = out[j], out_flags[j]
        for k in range(taps.shape[1]):
            sample, flag = x[centres[j] - half + k], flags[centres[j] - half + k]
            for c in range(len(total)):
                total[c] += taps[j, k] * sample[c]
                combined[c] |= flag[c]
    return out, out_flags
