"""The fitted artifact of a set of segments, held as its factors until a channel is wanted."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .segment_loops import add_segments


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
    terms : ndarray, shape (n_segments, n_terms)
        The terms of the design.
    template : ndarray, shape (n_channels, n_terms, length)
        The waveform that goes with each term.
    gains : ndarray, shape (n_channels, n_segments, n_waveforms)
        How much each segment has of the ``waveforms``.
    waveforms : ndarray, shape (n_waveforms, length)
        The waveforms that vary.
    """

    channels: Array
    starts: Array
    lengths: Array
    terms: Array
    template: Array
    gains: Array
    waveforms: Array

    def add_to(self, x: Array, first_row: int) -> None:
        """Add the artifact to those of its channels that ``x`` has, from ``first_row`` on."""
        ranges = np.broadcast_to([0, self.waveforms.shape[1]], (len(self.starts), 2))
        self._add(x, first_row, np.column_stack([np.arange(len(self.starts)), self.starts, ranges]))

    def add_to_segments(self, x: Array, starts: Array, length: int) -> None:
        """Add the artifact to other segments of all signals, which ``x`` holds end to end."""
        lags = starts[:, None] - self.starts
        others, own = np.nonzero((lags > -length) & (lags < self.waveforms.shape[1]))
        lags = lags[others, own]
        parts = [own, others * length - lags, np.maximum(lags, 0), lags + length]
        self._add(x, 0, np.column_stack(parts))

    def _add(self, x: Array, first_row: int, parts: Array) -> None:
        rows = self.channels - first_row
        for index in np.flatnonzero((rows >= 0) & (rows < len(x))):
            terms = np.hstack([self.terms, self.gains[index]])
            waves = np.vstack([self.template[index], self.waveforms])
            add_segments(x[rows[index]], parts, self.lengths[index], terms, waves)
