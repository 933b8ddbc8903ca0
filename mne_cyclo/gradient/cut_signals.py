"""The segments of a block's signals, and what a fit needs to read from them."""

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from .design import Design
from .estimate import SegmentEstimate
from .segment_loops import cut_segments, read_segments, residual_energies, sum_by_terms
from .segments import SegmentSet
from .signals import Signals

#: A segment may share this many samples with the next, since both start at whole samples.
_MAX_OVERLAP = 2
#: Channels are taken in groups whose segments have about this many values. It affects only speed.
_GROUP_VALUES = 2**21


class CutSignals:
    """A set of segments in some signals, and its design.

    The segments hold what the ``earlier`` estimates have left.

    Attributes
    ----------
    starts : ndarray of int, shape (n_segments,)
        Where each segment begins in the signals.
    is_present, is_usable, has_slice : ndarray of bool, shape (n_segments,)
        The segments that are whole, those that may be learned from, and those that hold a slice.
    design : Design
        The regressors.
    group_size : int
        How many channels are best taken at once.
    """

    def __init__(
        self, signals: Signals, segments: SegmentSet, earlier: Sequence[SegmentEstimate]
    ) -> None:
        self.starts = segments.starts - signals.first_sample
        self.length = segments.length
        self.kinds = segments.kinds
        is_whole = segments.lengths >= segments.length - _MAX_OVERLAP
        self.is_present = (
            signals.throughout(signals.is_present, self.starts, self.length) & is_whole
        )
        self.is_usable = (
            signals.throughout(signals.is_good, self.starts, self.length) & self.is_present
        )
        self.design = Design.of(segments.design, self.is_usable)
        self.has_slice = segments.design[0] > 0
        self.group_size = max(1, _GROUP_VALUES // (len(self.starts) * self.length))
        self._x, self._firsts = signals.data, self.starts
        if earlier:
            data = np.array([cut_segments(x, self.starts, self.length).ravel() for x in self._x])
            artifact = np.zeros_like(data)
            for estimate in earlier:
                estimate.add_to_segments(artifact, self.starts, self.length)
            self._x, self._firsts = data - artifact, self.length * np.arange(len(self.starts))

    def segments(self, channel: int, rows: Array | slice = slice(None)) -> Array:
        """Return a channel's segments, shape (n_segments, length)."""
        return cut_segments(self._x[channel], self._firsts[rows], self.length)

    def read(self, channels: Array, filters: Array) -> Array:
        """Return the segments' products with filters, shape (n_channels, n_segments, n_filters)."""
        return read_segments(self._x, channels, self._firsts, filters)

    def analyse(self, channels: Array, rows: Array) -> tuple[Array, Array]:
        """Return the products of some segments with the regressors, and each segment's energy."""
        terms, starts = self.design.terms[rows].T.copy(), self._firsts[rows]
        sums = np.zeros((len(channels), len(terms), self.length), np.float32)
        sizes = np.empty((len(channels), len(rows)), np.float32)
        # A long sum of segments that are nearly equal would lose what they differ by.
        typical = np.array([self.segments(own, rows[len(rows) // 2, None]) for own in channels])
        for channel, *own in zip(channels, typical[:, 0], sums, sizes, strict=True):
            sum_by_terms(self._x[channel], starts, terms, *own)
        totals = self.design.regressors[:, rows].sum(1, float, keepdims=True).astype(np.float32)
        return self.design.mixing @ sums + totals * typical, sizes

    def residual_energies(self, channels: Array, coefficients: Array) -> Array:
        """Return the energy that a fit leaves in each segment, shape (n_channels, n_segments)."""
        energies = np.empty((len(channels), len(self.starts)), np.float32)
        for channel, *own in zip(channels, self.design.waves(coefficients), energies, strict=True):
            residual_energies(self._x[channel], self._firsts, self.design.terms, *own)
        return energies
