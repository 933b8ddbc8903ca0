"""Regressing the segments of many channels on their design, with no shrinkage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._compile import compiled
from .._threads import for_each
from .._typing import Array
from .estimate import SegmentEstimate
from .segments import SegmentSet, orthonormalize
from .signals import Signals
from .template import OUTLIER_RATIO, robust_regression

#: The covariance is taken from about this many segments, 12 for each sample of the longest.
_N_SAMPLED = 6000
#: It is summed over this many groups of channels, which threads can share.
_N_GROUPS = 4
#: A segment may share this many samples with the next, since both start at whole samples.
_MAX_OVERLAP = 2
#: Fewer usable segments with a slice are not regressed.
_MIN_SEGMENTS = 3


@compiled
def _cut_segments(x: Array, starts: Array, length: int) -> Array:
    out = np.empty((len(starts), length), np.float32)
    for n in range(len(starts)):
        source, target = x[starts[n] : starts[n] + length], out[n]
        for i in range(len(source)):
            target[i] = source[i]
        target[len(source) :] = 0
    return out


class CutSignals:
    """A set of segments in some signals, and its design.

    The segments hold what the ``earlier`` estimates have left.

    Attributes
    ----------
    starts : ndarray of int, shape (n_segments,)
        Where each segment begins in the signals.
    is_present, is_usable, has_slice : ndarray of bool, shape (n_segments,)
        The segments that are whole, those that may be learned from, and those that hold a slice.
    design : ndarray, shape (n_regressors, n_segments)
        The regressors, orthonormal over the usable segments.
    """

    def __init__(
        self, signals: Signals, segments: SegmentSet, earlier: Sequence[SegmentEstimate]
    ) -> None:
        self._signals = signals
        self.starts = segments.starts - signals.first_sample
        self.length = segments.length
        self.kinds = segments.kinds
        self._earlier = [(own, own.overlapping(self.starts, self.length)) for own in earlier]
        self._left: dict[int, Array] = {}
        is_whole = segments.lengths >= segments.length - _MAX_OVERLAP
        self.is_present = (
            signals.throughout(signals.is_present, self.starts, self.length) & is_whole
        )
        self.is_usable = (
            signals.throughout(signals.is_good, self.starts, self.length) & self.is_present
        )
        self.design = orthonormalize(segments.design, self.is_usable).astype(np.float32)
        self.has_slice = segments.design[0] > 0

    def segments(self, channel: int, rows: Array | slice = slice(None)) -> Array:
        """Return a channel's segments, shape (n_segments, length)."""
        if not self._earlier:
            return _cut_segments(self._signals.data[channel], self.starts[rows], self.length)
        # What is left is needed several times, and these segments are few.
        if channel not in self._left:
            artifact = np.zeros_like(self._signals.data[channel])
            for estimate, overlapping in self._earlier:
                estimate.add_to(artifact, channel, overlapping)
            data, removed = (
                _cut_segments(x, self.starts, self.length)
                for x in (self._signals.data[channel], artifact)
            )
            self._left[channel] = data - removed
        return self._left[channel][rows].copy()


@dataclass(frozen=True)
class Regression:
    """The regression of some channels' segments.

    Attributes
    ----------
    cut : CutSignals
        The segments and their design.
    channels : ndarray of int, shape (n_channels,)
        The rows of the signals.
    coefficients, changes : ndarray, shape (n_channels, n_regressors, length)
        The fit, and that of the first half of the segments less that of the second.
    energy : ndarray, shape (n_channels, n_segments)
        The energy of each residual.
    usual : ndarray, shape (n_channels,)
        Its median over the usable segments.
    """

    cut: CutSignals
    channels: Array
    coefficients: Array
    changes: Array
    energy: Array
    usual: Array

    def select(self, is_chosen: Array) -> "Regression":
        """Return the regression of some of the channels."""
        names = ("channels", "coefficients", "changes", "energy", "usual")
        return replace(self, **{name: getattr(self, name)[is_chosen] for name in names})

    @cached_property
    def samples(self) -> Sequence[Array]:
        """Some residuals of each channel, in which an outlier is reduced to the limit."""
        usable = np.flatnonzero(self.cut.is_usable)
        step = max(1, len(self.channels) * len(usable) // _N_SAMPLED) | 1

        def sample(index: int) -> Array:
            rows = usable[index % step :: step]
            residuals = self.cut.segments(self.channels[index], rows)
            residuals -= self.cut.design[:, rows].T @ self.coefficients[index]
            limit = OUTLIER_RATIO * self.usual[index]
            shrink = np.minimum(1, limit / np.maximum(self.energy[index, rows], 1e-30))
            return residuals * np.sqrt(shrink)[:, None]

        return for_each(sample, range(len(self.channels)))

    def covariance(self, scales: Array) -> tuple[Array, float]:
        """Return the covariance of the scaled residuals, and the segments that it is worth.

        The products have the precision of ``scales``.
        """
        samples = self.samples

        def product(indices: Array) -> Array:
            rows = np.vstack([samples[index] / scales[index] for index in indices])
            return rows.T @ rows

        groups = np.array_split(np.arange(len(scales)), min(len(scales), _N_GROUPS))
        # This share of the EEG's variance is left in the residuals.
        freedom = 1 - len(self.cut.design) / self.cut.is_usable.sum()
        n_segments = sum(map(len, samples)) * freedom
        return np.sum(for_each(product, groups), axis=0, dtype=float) / n_segments, n_segments


def regress(cut: CutSignals, channels: Array) -> Regression | None:
    """Regress the segments of some channels, unless too few are usable."""
    if np.sum(cut.is_usable & cut.has_slice) < _MIN_SEGMENTS:
        return None
    usable = np.flatnonzero(cut.is_usable)
    # The changes set the first half of the scan against its second, less what the fit explains.
    half = usable[len(usable) // 2]
    analysis = cut.design * cut.is_usable
    early, late = analysis[:, :half], analysis[:, half:]
    expected = early @ early.T - late @ late.T

    def fit_channel(channel: int) -> tuple[Array, Array, Array]:
        segments = cut.segments(channel)
        first, second = early @ segments[:half], late @ segments[half:]
        plain = first + second
        coefficients, energy = robust_regression(
            segments, cut.design, cut.is_usable, cut.kinds, plain
        )
        return coefficients, first - second - expected @ plain, energy

    fits = for_each(fit_channel, channels)
    coefficients, changes, energy = map(np.array, zip(*fits, strict=True))
    usual = np.median(energy[:, usable], axis=1)
    return Regression(cut, channels, coefficients, changes, energy, usual)
