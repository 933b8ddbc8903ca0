"""Regressing the segments of many channels on their design, with no shrinkage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._threads import for_chunks, for_each
from .._typing import Array
from ..dsp.robust import row_medians
from .design import Design
from .estimate import SegmentEstimate
from .segment_loops import cut_segments, read_segments, residual_energies, sum_by_terms
from .segments import SegmentSet
from .signals import Signals
from .template import OUTLIER_RATIO, medians_by_kind

#: The covariance is taken from about this many segments, 12 for each sample of the longest.
_N_SAMPLED = 6000
#: It is summed over this many groups of channels, which threads can share.
_N_GROUPS = 4
#: A segment may share this many samples with the next, since both start at whole samples.
_MAX_OVERLAP = 2
#: Fewer usable segments with a slice are not regressed.
_MIN_SEGMENTS = 3
#: A segment with this many times more or less energy than its kind is left out of the first fit.
_ODD_SIZE = 2.5
_MAX_PASSES = 6
_N_IMPUTATIONS = 4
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
            residuals -= self.cut.design.regressors[:, rows].T @ self.coefficients[index]
            limit = OUTLIER_RATIO * self.usual[index]
            shrink = np.minimum(1, limit / np.maximum(self.energy[index, rows], 1e-30))
            return residuals * np.sqrt(shrink)[:, None]

        return for_each(sample, range(len(self.channels)))

    def covariance(self, scales: Array) -> tuple[Array, float]:
        """Return the covariance of the scaled residuals, and the segments that it is worth."""
        samples, scales = self.samples, scales.astype(np.float32)

        def product(indices: Array) -> Array:
            rows = np.vstack([samples[index] / scales[index] for index in indices])
            return rows.T @ rows

        groups = np.array_split(np.arange(len(scales)), min(len(scales), _N_GROUPS))
        # This share of the EEG's variance is left in the residuals.
        freedom = 1 - len(self.cut.design.regressors) / self.cut.is_usable.sum()
        n_segments = sum(map(len, samples)) * freedom
        return np.sum(for_each(product, groups), axis=0, dtype=float) / n_segments, n_segments


def regress(cut: CutSignals, channels: Array) -> Regression | None:
    """Regress the segments of some channels, unless too few are usable."""
    if np.sum(cut.is_usable & cut.has_slice) < _MIN_SEGMENTS:
        return None
    usable = np.flatnonzero(cut.is_usable)
    # The changes set the first half of the scan against its second, less what the fit explains.
    halves = np.split(usable, [len(usable) // 2])
    early, late = (cut.design.regressors[:, rows] for rows in halves)
    expected = early @ early.T - late @ late.T
    coefficients, changes = np.empty((2, len(channels), len(early), cut.length), np.float32)
    energy = np.empty((len(channels), len(cut.starts)), np.float32)

    def fit_group(group: slice) -> None:
        sizes = np.zeros_like(energy[group])
        first, sizes[:, halves[0]] = cut.analyse(channels[group], halves[0])
        second, sizes[:, halves[1]] = cut.analyse(channels[group], halves[1])
        plain = first + second
        changes[group] = first - second - expected @ plain
        coefficients[group], energy[group] = _fit_robustly(cut, channels[group], plain, sizes)

    for_chunks(fit_group, len(channels), cut.group_size)
    return Regression(cut, channels, coefficients, changes, energy, row_medians(energy[:, usable]))


def _fit_robustly(
    cut: CutSignals, channels: Array, plain: Array, sizes: Array
) -> tuple[Array, Array]:
    """Mend the least-squares fit ``plain`` of some channels, so that outliers hardly count.

    ``sizes`` is the energy of the usable segments. Returns the coefficients, and the energy of each
    segment's residual.
    """
    coefficients, is_mended = _without_odd_sizes(cut, channels, plain, sizes)
    energy = np.empty_like(sizes)
    active = np.arange(len(channels))
    for _ in range(_MAX_PASSES):
        energy[active] = cut.residual_energies(channels[active], coefficients[active])
        usual = row_medians(energy[active][:, cut.is_usable])
        is_outlier = (energy[active] > OUTLIER_RATIO * usual[:, None]) & cut.is_usable
        is_moved = np.zeros(len(active), bool)
        for place in np.flatnonzero(is_outlier.any(1) | is_mended[active]):
            index, rows = active[place], np.flatnonzero(is_outlier[place])
            segments, design = cut.segments(channels[index], rows), cut.design.regressors[:, rows]
            fit = coefficients[index]
            for _ in range(_N_IMPUTATIONS):
                excess = segments - design.T @ fit
                energy[index, rows] = own = np.einsum("nl,nl->n", excess, excess)
                kept = np.minimum(1, OUTLIER_RATIO * usual[place] / np.maximum(own, 1e-30))
                fit = plain[index] - design * (1 - kept) @ excess
            # If the outliers had moved the fit noticeably, they have hidden smaller ones.
            change = np.sum((fit - coefficients[index]) ** 2)
            is_moved[place] = change >= 0.25 * usual[place] * cut.is_usable.sum()
            coefficients[index], is_mended[index] = fit, len(rows) > 0
        if not len(active := active[is_moved]):
            break
    return coefficients, energy


def _without_odd_sizes(
    cut: CutSignals, channels: Array, plain: Array, sizes: Array
) -> tuple[Array, Array]:
    """Return the fit with each segment of an odd size replaced, and which channels have any.

    A long dropout would pull the first fit so far that nothing stood out from it.
    """
    counts = cut.is_usable & (cut.kinds >= 0)
    usual = sizes.copy()
    usual[:, counts] = medians_by_kind(sizes[:, counts], cut.kinds[counts])
    is_odd = (sizes * _ODD_SIZE < usual) | (sizes > _ODD_SIZE * usual)
    coefficients = plain.copy()
    for index in np.flatnonzero(is_odd.any(1)):
        segments, odd = cut.segments(channels[index]), is_odd[index]
        peers = ((cut.kinds[odd, None] == cut.kinds) & counts & ~odd).astype(np.float32)
        means = peers @ segments / peers.sum(1, keepdims=True)
        coefficients[index] -= cut.design.regressors[:, odd] @ (segments[odd] - means)
    return coefficients, is_odd.any(1)
