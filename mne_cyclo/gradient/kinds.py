"""Slices of more than one kind, as with several echoes, or with volumes that alternate.

A regressor for each place in the volume gives each kind its own mean. But what sets a kind apart
also moves with the phase and drifts, just as the mean slice does. The few patterns in which the
kinds differ are read from the data, and each gets polynomials of its own. The constants were
chosen by judgement, and checked on the sequences of ``simulation``.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander

from .._typing import Array
from ..dsp.subsampling import subsample
from .design import orthonormalize
from .segments import DRIFT_DEGREE, PHASE_DEGREE, SegmentSet
from .signals import Signals
from .template import OUTLIER_RATIO, medians_by_kind

#: The patterns are read from so many channels, and there are at most so many.
_N_CHANNELS = 4
_MAX_PATTERNS = 5
#: They need this many volumes.
_MIN_VOLUMES = 4
#: A pattern counts if it has this many times the energy that chance gives it.
_MIN_RATIO = 40.0
#: It gets one more degree in the phase for each such factor in energy, since each degree is about
#: that much weaker than the one before. Each degree needs so many segments that show the pattern.
_RATIO_PER_DEGREE = 3.0
_SEGMENTS_PER_DEGREE = 5
#: From this degree on, the pattern drifts too.
_DRIFTS_FROM = 6


def with_kinds(signals: Signals, segments: SegmentSet) -> SegmentSet:
    """Return the segments with regressors for the ways in which their kinds differ."""
    starts, kinds = segments.starts - signals.first_sample, segments.kinds
    is_usable = (kinds >= 0) & signals.throughout(signals.is_good, starts, segments.length)
    places = kinds // 2 == np.unique(kinds[is_usable] // 2)[:, None]
    if len(places) < 2 or is_usable.sum() < _MIN_VOLUMES * len(places):
        return segments
    # The differences between the places, and those between odd and even volumes, are kept apart.
    # Otherwise a pattern of the first would carry some EEG of the second into the fit.
    is_odd = kinds % 2 * places
    shares = is_odd @ is_usable / (places @ is_usable)
    groups = np.array([places, is_odd - shares[:, None] * places])
    groups /= np.maximum(np.sqrt(groups**2 @ is_usable), 1e-9)[..., None]
    ratios, patterns = np.linalg.eigh(_products(signals, segments, is_usable, groups))
    ratios, patterns = ratios.ravel(), np.vstack(patterns.swapaxes(1, 2) @ groups)

    regressors = list(segments.design)
    by_time = legvander(np.linspace(-1, 1, len(starts)), DRIFT_DEGREE).T[1:]
    for index in np.argsort(-ratios)[: min(_MAX_PATTERNS, np.sum(ratios > _MIN_RATIO))]:
        pattern = patterns[index]
        n_segments = np.sum(pattern**2) ** 2 / np.sum(pattern**4)
        needed = np.log(ratios[index] / _MIN_RATIO) / np.log(_RATIO_PER_DEGREE) + 2
        degree = int(min(needed, n_segments / _SEGMENTS_PER_DEGREE, PHASE_DEGREE))
        by_phase = pattern * legvander(segments.phases, degree).T
        regressors += list(by_phase)
        if degree >= _DRIFTS_FROM:
            regressors += [time * term for time in by_time for term in by_phase[:2]]
    return replace(segments, design=np.array(regressors))


def _products(signals: Signals, segments: SegmentSet, is_usable: Array, groups: Array) -> Array:
    """Return the inner products of the waveforms that go with orthonormal weights of the segments.

    ``groups`` has the shape (n_groups, n_weights, n_segments). Chance gives a product of 1.
    """
    starts, kinds = segments.starts[is_usable] - signals.first_sample, segments.kinds[is_usable]
    polynomials = segments.design[: segments.n_polynomials, is_usable]
    polynomials = orthonormalize(polynomials, np.ones(len(starts), bool)).astype(np.float32)
    products = []
    for channel in subsample(np.arange(len(signals.data)), _N_CHANNELS):
        rows = sliding_window_view(signals.data[channel], segments.length)[starts]
        rows -= polynomials.T @ (polynomials @ rows)
        energy = np.einsum("nl,nl->n", rows, rows).astype(float) + 1e-300
        weights = np.minimum(1, OUTLIER_RATIO * medians_by_kind(energy, kinds) / energy)
        sums = ((groups[..., is_usable] * weights).astype(np.float32) @ rows).astype(float)
        total = energy @ weights**2
        within = max(total - np.sum(sums**2), 1e-6 * total) / (len(rows) - 2 * groups.shape[1])
        products.append(sums @ sums.swapaxes(1, 2) / within)
    return np.mean(products, axis=0)
