"""Finding artifact that belongs to no scan, which cannot be removed and must be marked."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._typing import Array
from ..dsp.filtering import block_means
from ..dsp.masks import true_spans
from .scans import Scan

#: Outside the scans, a bin of this many seconds holds artifact if it has this share of a scan's
#: power and this many times that of the quietest quarter of the bins. Chosen by judgement.
_BIN = 0.01
_ARTIFACT_SHARE = 0.02
_ABOVE_QUIET = 100.0
_LEAST_ABOVE_QUIET = 30.0
#: Such a bin must lie within this many seconds of a scan, or of enough others to fill this share of
#: that time. A lone one is a pop.
_NEAR = 1.0
_MIN_DENSITY = 0.05
#: The heart may delay a gated volume by this many seconds more than usual.
_MAX_GATING_DELAY = 2.5
#: Slices may be this many samples further apart than usual with none missing between them.
_JITTER = 3


def _holes(scan: Scan, sfreq: float) -> Array:
    """Return the spans within a scan in which slices are missing."""
    ends = scan.onsets[:-1] + scan.slice_duration
    allowed = np.where(
        np.diff(scan.volumes) > 0, scan.pause + _MAX_GATING_DELAY * sfreq * (not scan.is_regular), 0
    )
    is_hole = scan.onsets[1:] - ends > allowed + _JITTER
    return np.column_stack([ends, scan.onsets[1:]])[is_hole].astype(int)


def uncovered_spans(scans: Sequence[Scan], slope: Array, sfreq: float) -> Array:
    """Return the holes in the scans, and the spans outside them that look like scanning."""
    size = max(2, round(_BIN * sfreq))
    level = block_means(slope**2, size)
    is_covered = np.zeros(len(level), bool)
    power = np.inf  # of the weakest scan, while it acquires
    for scan in scans:
        is_last = np.r_[np.diff(scan.volumes) > 0, False]
        stops = scan.onsets + scan.slice_duration + scan.tail * is_last
        stops[-1] += scan.tail * (scan.positions[-1] == scan.n_slices - 1)
        changes = np.zeros(len(level) + 1, int)
        for times, change in ((scan.onsets // size - 1, 1), (stops // size + 2, -1)):
            np.add.at(changes, np.clip(times.astype(int), 0, len(level)), change)
        is_covered |= np.cumsum(changes)[:-1] > 0
        sums = np.r_[0, np.cumsum(level, dtype=float)]
        edges = np.clip((scan.onsets[:, None] + [0, scan.slice_duration]) // size, 0, len(level))
        power = min(power, np.median(np.diff(sums[edges.astype(int)])) * size / scan.slice_duration)
    spans = [_holes(scan, sfreq) for scan in scans]
    if not is_covered.all():
        # If little of the recording lies outside the scans, all of that may be artifact.
        quiet = np.quantile(level[~is_covered], 0.25) if (~is_covered).sum() > _NEAR / _BIN else 0
        limit = max(_ARTIFACT_SHARE * power, min(_ABOVE_QUIET * quiet, power / 2))
        # Beside a weak artifact, the EEG itself would reach that limit.
        is_hot = ~is_covered & (level > max(limit, _LEAST_ABOVE_QUIET * quiet))
        width = 2 * round(_NEAR * sfreq / size) + 1
        is_dense = uniform_filter1d(is_hot.astype(np.float32), width) > _MIN_DENSITY
        spans.append(size * true_spans(is_hot & (is_dense | maximum_filter1d(is_covered, width))))
    return np.vstack(spans)
