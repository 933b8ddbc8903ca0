"""Looking for trains of repetitions in a few channels, and weighing each. It takes arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._typing import Array
from ..dsp.filtering import block_means
from .evidence import ScanEvidence, weigh_slopes
from .slices import SliceTrain, find_slice_trains

#: So many channels are read. If the strongest so many show no slices, there are none.
N_CHANNELS = 4
_N_TRIED = 2
#: A channel shows more scanning if, for this many seconds in bins of that many outside the scans
#: that were found, it has this share of the power that it has in them.
_MIN_MORE = 1.0
_COARSE_BIN = 0.25
_LOUD_SHARE = 0.3


def strongest_first(slopes: Array) -> Array:
    """Sort the first differences of some channels by size, and scale them to a size near 1."""
    np.nan_to_num(slopes, copy=False, posinf=0, neginf=0)
    sizes = np.array([np.abs(slope).mean() for slope in slopes])
    # The search squares the slopes, which in volts would come close to underflow.
    slopes /= np.float32(sizes.max() or 1)
    return slopes[np.argsort(sizes)[::-1]]


def weighed_trains(
    slopes: Array, sfreq: float
) -> tuple[Array, list[tuple[SliceTrain, ScanEvidence]]]:
    """Return the channel that shows the most repetitions, and its trains with their evidence."""
    slope, trains = _best_search(list(slopes), sfreq)
    return slope, [(t, weigh_slopes(slopes, t.onsets, t.period, sfreq)) for t in trains]


def _best_search(slopes: Sequence[Array], sfreq: float) -> tuple[Array, list[SliceTrain]]:
    """Find the slices in the first channel, and in others if they show more scanning than that."""
    size = round(_COARSE_BIN * sfreq)
    best: tuple[Array, list[SliceTrain]] = (slopes[0], [])
    is_best = np.zeros(len(slopes[0]) // size + 1, bool)
    for index, slope in enumerate(slopes):
        if is_best.any():
            level = block_means(slope**2, size)
            is_loud = level > _LOUD_SHARE * np.median(level[is_best[:-1]])
            if np.sum(is_loud & ~maximum_filter1d(is_best, 5)[:-1]) * _COARSE_BIN < _MIN_MORE:
                continue
        elif index >= _N_TRIED:
            break
        trains = find_slice_trains(slope, sfreq)
        is_found = np.zeros(len(is_best), bool)
        for train in trains:
            for share in np.linspace(0, 1, 2 + int(train.period / size)):
                is_found[
                    np.minimum(
                        (train.onsets + share * train.period) // size, len(is_found) - 1
                    ).astype(int)
                ] = True
        if is_found.sum() > is_best.sum():
            best, is_best = (slope, trains), is_found
    return best
