"""The fitted artifact of a set of segments, held as its factors until a channel is wanted."""

from dataclasses import dataclass

import numpy as np

from .._compile import compiled
from .._typing import Array


@compiled
def _add_segments(x: Array, starts: Array, lengths: Array, segments: Array) -> None:
    for n in range(len(starts)):
        target = x[starts[n] : starts[n] + lengths[n]]
        for i in range(len(target)):
            target[i] += segments[n, i]


@dataclass(frozen=True)
class SegmentEstimate:
    """The artifact of some channels in a set of segments: a template, and its variation.

    Attributes
    ----------
    channels : ndarray of int, shape (n_channels,)
        The rows of the signals.
    starts : ndarray of int, shape (n_segments,)
        Where each segment begins in the signals.
    lengths : ndarray of int, shape (n_channels, n_segments)
        How many samples of each segment get the artifact.
    design : ndarray, shape (n_regressors, n_segments)
        The regressors.
    template : ndarray, shape (n_channels, n_regressors, length)
        The waveform that goes with each regressor.
    gains : ndarray, shape (n_channels, n_segments, n_waveforms)
        How much each segment has of the ``waveforms``.
    waveforms : ndarray, shape (n_waveforms, length)
        The waveforms that vary.
    """

    channels: Array
    starts: Array
    lengths: Array
    design: Array
    template: Array
    gains: Array
    waveforms: Array

    def add_to(self, x: Array, channel: int, rows: Array | slice = slice(None)) -> None:
        """Add a channel's artifact in some of the segments to ``x``, if it is among these."""
        for index in np.flatnonzero(self.channels == channel):
            amplitudes = np.hstack([self.design[:, rows].T, self.gains[index, rows]])
            segments = amplitudes @ np.vstack([self.template[index], self.waveforms])
            _add_segments(x, self.starts[rows], self.lengths[index, rows], segments)

    def overlapping(self, starts: Array, length: int) -> Array:
        """Return the segments that share samples with any of some others."""
        n_begun = np.searchsorted(starts, self.starts + self.waveforms.shape[1])
        return np.flatnonzero(n_begun > np.searchsorted(starts + length, self.starts, "right"))
