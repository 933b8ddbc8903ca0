"""A recording without MNE: its samples, sampling rate, mask of good samples and run boundaries."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._typing import Array
from ..dsp.masks import true_spans

#: Returns some channels as a new float64 array, from one sample to another.
Reader = Callable[[int, int], Array]

#: Values that are read at once in ``pieces``: few enough to stay in the processor's cache.
_PIECE_VALUES = 2**19
#: Channels are read in blocks of about this many samples. It affects only speed and memory.
_BLOCK_SAMPLES = 2**20
#: A recording may be this many seconds too short: one sample at 100 Hz. So data that were cropped
#: to a round duration are not refused for one missing sample.
_DURATION_TOLERANCE = 0.01


def pieces(start: int, stop: int, n_channels: int) -> Iterator[tuple[int, int]]:
    """Split a range of samples into pieces that are quick to read."""
    size = max(1024, _PIECE_VALUES // n_channels)
    for first in range(start, stop, size):
        yield first, min(first + size, stop)


@dataclass(frozen=True)
class Recording:
    """Channels that are read a few at a time, so that no step copies them all.

    Attributes
    ----------
    source : callable
        Takes some of ``rows``, and returns a new float64 array, shape (n_rows, n_times).
    rows : ndarray, shape (n_channels,)
        The indices of the channels in the source.
    sfreq : float
        Sampling rate in Hz.
    good : ndarray of bool, shape (n_times,)
        The samples that may enter an estimate.
    edges : ndarray, shape (n_runs + 1,)
        The first sample of each run, then ``n_times``. An epoch is a run.
    epoch_duration : float | None
        The length of an epoch in seconds, or None if the data are continuous.
    filled : dict
        By row, the start and stop of each span in which a channel is predicted from the others.
    """

    source: Callable[[Array], Array]
    rows: Array
    sfreq: float
    good: Array
    edges: Array
    epoch_duration: float | None = None
    filled: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def from_array(cls, data: Array, sfreq: float) -> "Recording":
        """Wrap an array that is one run with no bad samples, shape (n_channels, n_times)."""
        n_channels, n_times = data.shape
        return cls(
            lambda rows: np.ascontiguousarray(data[rows], float),
            np.arange(n_channels),
            sfreq,
            np.ones(n_times, bool),
            np.array([0, n_times]),
        )

    @property
    def joins(self) -> Array:
        """The times in seconds at which one run ends and the next begins."""
        return self.edges[1:-1] / self.sfreq

    @property
    def duration(self) -> float:
        """The total duration of the runs, in seconds."""
        return len(self.good) / self.sfreq

    @property
    def good_duration(self) -> float:
        """The total duration of the good samples, in seconds."""
        return np.count_nonzero(self.good) / self.sfreq

    @property
    def longest_span(self) -> int:
        """The number of samples in the longest of ``spans``."""
        return int(np.diff(self.spans()).max(initial=0))

    def check_good_duration(self, needed: float, purpose: str) -> None:
        """Raise an error that names ``purpose`` if fewer than ``needed`` seconds are good."""
        seconds = self.good_duration
        if seconds < needed - _DURATION_TOLERANCE:
            raise ValueError(
                f"The recording is too short: it has {seconds:.1f} s outside BAD_ spans. "
                f"{purpose} needs at least {needed:g} s."
            )

    def good_samples(self, x: Array) -> Array:
        """Return the good samples of channels that were read, with no copy if all are good."""
        return x if self.good.all() else x[:, self.good]

    def select(self, rows: Array) -> "Recording":
        """Return a recording of other channels of the same source."""
        return replace(self, rows=np.asarray(rows, int))

    def bridged(self, longest: float) -> "Recording":
        """Return the recording with a straight line across each bad span of up to some seconds.

        Those spans then count as good. A span at the edge of a run stays bad.
        """
        before, after = self.spans()[:-1, 1], self.spans()[1:, 0]
        is_in_run = np.searchsorted(self.edges, before) == np.searchsorted(
            self.edges, after, "right"
        )
        is_bridged = is_in_run & (after - before <= longest * self.sfreq)
        if not is_bridged.any():
            return self
        gaps = np.concatenate(list(map(np.arange, before[is_bridged], after[is_bridged])))
        anchors = np.union1d(before[is_bridged] - 1, after[is_bridged])

        def source(rows: Array) -> Array:
            x = self.source(rows)
            for channel in x:
                channel[gaps] = np.interp(gaps, anchors, channel[anchors])
            return x

        good = self.good.copy()
        good[gaps] = True
        return replace(self, source=source, good=good)

    def blocks(self) -> list[slice]:
        """Split the channels into groups of a size that suits the processor's cache."""
        size = max(1, _BLOCK_SAMPLES // len(self.good))
        return [slice(start, start + size) for start in range(0, len(self.rows), size)]

    def read(self, block: slice = slice(None)) -> Array:
        """Return a copy of some channels, shape (n_rows, n_times)."""
        return self.source(self.rows[block])

    def spans(self) -> Array:
        """Return the start and stop of each good stretch within one run, shape (n_spans, 2)."""
        cuts = np.union1d(true_spans(self.good).ravel(), self.edges)
        spans = np.column_stack([cuts[:-1], cuts[1:]])
        return spans[self.good[spans[:, 0]]]
