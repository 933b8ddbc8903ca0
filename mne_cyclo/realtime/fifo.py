"""A queue of samples that is addressed by their numbers in the stream."""

import numpy as np
from numpy.typing import DTypeLike

from .._typing import Array


class Fifo:
    """Samples of shape (n_times, n_channels). The first has the number ``start``."""

    def __init__(self, n_channels: int, dtype: DTypeLike = float, start: int = 0) -> None:
        self.data = np.empty((0, n_channels), dtype)
        self.start = start

    @property
    def stop(self) -> int:
        """The number of the next sample to come."""
        return self.start + len(self.data)

    def append(self, samples: Array) -> None:
        """Add samples at the end."""
        self.data = np.concatenate([self.data, samples], dtype=self.data.dtype)

    def __getitem__(self, span: slice) -> Array:
        return self.data[span.start - self.start : span.stop - self.start]

    def pop_before(self, number: int) -> Array:
        """Remove the samples before a number, and return them. The caller may change them."""
        count = min(max(0, number - self.start), len(self.data))
        popped = self.data[:count]
        self.data = self.data[count:]
        self.start += count
        return popped
