"""Blocks of samples with time stamps, and a stream that keeps each stamp with its sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._typing import Array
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
    """Cleans blocks at ``sfreq``, and gives each result the time at which it was acquired."""

    def __init__(self, stream: LiveStream, sfreq: float) -> None:
        self.stream = stream
        self._sfreq = sfreq
        self._ratio = sfreq / stream.sfreq
        self._next_output = -stream.delay
        # The input whose results are still to come, and the number of its first sample.
        self._stamps = np.empty(0)
        self._is_lost = np.empty(0, bool)
        self._first = 0

    def __call__(self, block: StampedBlock) -> tuple[StampedBlock, Array]:
        """Return the cleaned samples that are due, and their flags.

        Those that the stream gives first, from the end of the calibration, are left out.
        """
        self._stamps = np.concatenate([self._stamps, block.stamps])
        self._is_lost = np.concatenate([self._is_lost, block.is_lost])
        data = self.stream(block.data)
        numbers = self._next_output + np.arange(data.shape[1])
        self._next_output += len(numbers)
        positions = numbers * self._ratio
        is_kept = (numbers >= 0) & (positions < self._first + len(self._stamps))
        whole, fractions = np.divmod(positions[is_kept], 1)
        samples = whole.astype(int) - self._first
        stamps = self._stamps[samples] + fractions / self._sfreq
        result = StampedBlock(data[:, is_kept], stamps, self._is_lost[samples])
        if len(samples):
            n_done = samples[-1]
            self._stamps, self._is_lost = self._stamps[n_done:], self._is_lost[n_done:]
            self._first += n_done
        return result, self.stream.flags[:, is_kept]

    def flush(self) -> tuple[StampedBlock, Array]:
        """End the stream, and return the samples that are still within its delay."""
        n = math.ceil((self.stream.delay + 1) * self._ratio)
        padding = np.full((len(self.stream.flags), n), np.nan)
        return self(StampedBlock(padding, np.empty(0), np.empty(0, bool)))
