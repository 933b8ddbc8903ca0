"""Lowering the sampling rate of trigger channels, so that each trigger comes out once."""

import numpy as np

from .._compile import compiled
from .._typing import Array
from .faults import Fault

#: So many values may wait for an output sample. A channel that fills this for long is no train of
#: triggers, and would fall ever further behind. Chosen by judgement.
_MAX_WAITING = 16
_MISSING = int(Fault.MISSING)


class TriggerResampler:
    """Puts each code on the nearest output sample or, if that is taken, on the next free one.

    Codes that had a pause between them keep one, since MNE would not tell them apart otherwise.
    """

    def __init__(self, n_channels: int) -> None:
        self._queues = np.zeros((n_channels, _MAX_WAITING))
        self._lengths = np.zeros(n_channels, np.int64)
        # For each channel: its last input, and the last value that was put out or is waiting.
        self._last = np.zeros((2, n_channels))

    def __call__(self, x: Array, flags: Array, cuts: Array) -> tuple[Array, Array]:
        """Return a sample and its flags for the rows of (n_times, n_channels) between two cuts."""
        x, flags = np.ascontiguousarray(x), np.ascontiguousarray(flags)
        return _resample(x, flags, cuts, self._queues, self._lengths, self._last)


@compiled
def _resample(
    x: Array, flags: Array, cuts: Array, queues: Array, lengths: Array, last: Array
) -> tuple[Array, Array]:
    out = np.zeros((len(cuts) - 1, x.shape[1]))
    out_flags = np.zeros(out.shape, np.uint8)
    last_input, last_output = last[0], last[1]
    for c in range(x.shape[1]):
        queue = queues[c]
        for j in range(len(out)):
            values = x[cuts[j] : cuts[j + 1], c]
            for value in values:
                is_onset = value > 0 and value != last_input[c] and value == np.rint(value)
                if is_onset and lengths[c] + 2 <= len(queue):
                    if last_input[c] <= 0 < last_output[c]:
                        queue[lengths[c]] = 0
                        lengths[c] += 1
                    queue[lengths[c]] = last_output[c] = value
                    lengths[c] += 1
                last_input[c] = value
            if lengths[c]:
                out[j, c] = queue[0]
                queue[:-1] = queue[1:].copy()
                lengths[c] -= 1
            else:
                # The pulses of an analog line are no codes, and are kept by their peaks.
                peak = values.max()
                out[j, c] = last_output[c] = values[-1] if peak == np.rint(peak) else peak
                out_flags[j, c] = flags[cuts[j] : cuts[j + 1], c].min() & _MISSING
    return out, out_flags
