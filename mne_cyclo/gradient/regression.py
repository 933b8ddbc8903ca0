"""Regressing the segments of many channels on their design, with no shrinkage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._threads import for_chunks, for_each
from .._typing import Array
from ..dsp.robust import row_medians
from .cut_signals import CutSignals
from .template import OUTLIER_RATIO, medians_by_kind

#: The covariance is taken from about this many segments, 12 for each sample of the longest.
_N_SAMPLED = 6000
#: It is summed over this many groups of channels, which threads can share.
_N_GROUPS = 4
#: Fewer usable segments with a slice are not regressed.
_MIN_SEGMENTS = 3
#: A segment with this many times more or less energy than its kind is left out of the first fit.
_ODD_SIZE = 2.5
#: The most times that outliers are looked for, and how often each time they are filled in.
_MAX_PASSES = 6
_N_IMPUTATIONS = 4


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
    coefficients, has_odd = plain.copy(), np.count_nonzero(is_odd, axis=1) > 0
    for index in np.flatnonzero(has_odd):
        segments, odd = cut.segments(channels[index]), is_odd[index]
        peers = ((cut.kinds[odd, None] == cut.kinds) & counts & ~odd).astype(np.float32)
        means = peers @ segments / peers.sum(1, keepdims=True)
        coefficients[index] -= cut.design.regressors[:, odd] @ (segments[odd] - means)
    return coefficients, has_odd
