"""Blocks of samples with time stamps, and a stream that keeps each stamp with its sample."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Array
from ..faults import Fault
from ..stream import LiveStream


class StampedBlock(NamedTuple):
    """Samples of shape (n_channels, n_times), their times in seconds, and which were lost."""

    data: Array
    stamps: Array
    is_lost: Array

    def take(self, samples: slice | Array) -> "StampedBlock":
        """Return some of the samples."""
        return StampedBlock(self.data[:, samples], self.stamps[samples], self.is_lost[samples])


def join(blocks: Sequence[StampedBlock]) -> StampedBlock:
    """Return successive blocks as one."""
    return StampedBlock(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)))


class StampedStream:
    """Cleans blocks at ``sfreq``, and gives each result the time at which it was acquired.

    The channels in ``untouched`` keep values that they had in the input, as counters must.
    """

    def __init__(self, stream: LiveStream, sfreq: float, untouched: ArrayLike = ()) -> None:
        self.stream = stream
        self._sfreq = sfreq
        self._ratio = sfreq / stream.sfreq
        self._next_output = -stream.delay
        self._rows = np.asarray(untouched, int)
        # The input whose results are still to come, and the number of its first sample.
        self._input = StampedBlock(np.empty((len(self._rows), 0)), np.empty(0), np.empty(0, bool))
        self._first = 0

    def __call__(
        self,
        block: StampedBlock,
        volumes: ArrayLike = (),
        stimuli: Mapping[str, ArrayLike] | None = None,
    ) -> tuple[StampedBlock, Array]:
        """Return the cleaned samples that are due, and their flags.

        Those that the stream gives first, from the end of the calibration, are left out.
        """
        untouched = block.data[self._rows, : len(block.stamps)]
        self._input = join([self._input, block._replace(data=untouched)])
        data = self.stream(block.data, volumes, stimuli)
        numbers = self._next_output + np.arange(data.shape[1])
        self._next_output += len(numbers)
        positions = numbers * self._ratio
        is_kept = (numbers >= 0) & (positions < self._first + len(self._input.stamps))
        data, flags = data[:, is_kept], self.stream.flags[:, is_kept]
        whole, fractions = np.divmod(positions[is_kept], 1)
        samples = whole.astype(int) - self._first
        stamps = self._input.stamps[samples] + fractions / self._sfreq
        # A resampled sample at the edge of a gap may carry a trigger from beside it.
        is_lost = self._input.is_lost[samples] & np.all(flags & Fault.MISSING, axis=0)
        if len(samples):
            if len(self._rows):
                values = self._untouched(positions[is_kept] - self._first)
                data[self._rows] = np.where(np.isfinite(values), values, data[self._rows])
            self._input = self._input.take(slice(samples[-1], None))
            self._first += samples[-1]
        return StampedBlock(data, stamps, is_lost), flags

    def _untouched(self, positions: Array) -> Array:
        """Return the input at some positions or, where it idles, the largest value near each."""
        x = self._input.data
        edges = np.append(positions, positions[-1] + self._ratio) - self._ratio / 2
        cuts = np.clip(np.ceil(edges).astype(int), 0, None)
        last = x.shape[1] - 1
        peaks = np.fmax.reduceat(x[:, : cuts[-1]], np.minimum(cuts[:-1], last), axis=1)
        values = x[:, np.minimum(np.ceil(positions - 0.5).astype(int), last)]
        return np.where(values > 0, values, peaks)

    def flush(self) -> tuple[StampedBlock, Array]:
        """End the stream, and return the samples that are still within its delay."""
        n = math.ceil((self.stream.delay + 1) * self._ratio)
        padding = np.full((len(self.stream.flags), n), np.nan)
        return self(StampedBlock(padding, np.empty(0), np.empty(0, bool)))
