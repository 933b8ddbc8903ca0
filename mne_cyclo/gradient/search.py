"""Looking for trains of repetitions in a few channels, and weighing each. It takes arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._typing import Array
from ..dsp.filtering import block_means
from .evidence import MIN_SIZE, ScanEvidence, weigh_slopes
from .slices import PIECE_SIZE, SliceTrain, find_slice_trains

#: So many channels are read. If the strongest so many show no slices, there are none.
N_CHANNELS = 4
_N_TRIED = 2
#: A channel shows more scanning if, for this many seconds in bins of that many outside the scans
#: that were found, it has this share of the power that it has in them.
_MIN_MORE = 1.0
_COARSE_BIN = 0.25
_LOUD_SHARE = 0.3
#: So many stretches of so many slices are weighed, which is fewer than most volumes have. So few
#: are more alike by chance, and their median must be this many dB larger. Chosen by judgement.
_N_STRETCHES = 7
_STRETCH = 6
_STRETCH_MARGIN = 6.0


def strongest_first(slopes: Array) -> Array:
    """Sort the first differences of some channels by size, and scale that to near 1, in place."""
    sizes = np.zeros(len(slopes))
    for start in range(0, slopes.shape[1], PIECE_SIZE):
        piece = slopes[:, start : start + PIECE_SIZE]
        piece[~np.isfinite(piece)] = 0
        sizes += np.abs(piece).sum(1) / slopes.shape[1]
    # The search squares the slopes, which in volts would come close to underflow.
    order, largest = np.argsort(sizes)[::-1], np.float32(sizes.max() or 1)
    for start in range(0, slopes.shape[1], PIECE_SIZE):
        piece = slopes[:, start : start + PIECE_SIZE]
        piece[:] = piece[order] / largest
    return slopes


def weighed_trains(
    slopes: Array, sfreq: float
) -> tuple[Array, list[tuple[SliceTrain, ScanEvidence]]]:
    """Return the channel that shows the most repetitions, and its trains with their evidence."""
    slope, trains = _best_search(list(slopes), sfreq)
    return slope, [(train, _weigh_train(slopes, train, sfreq)) for train in trains]


def _weigh_train(slopes: Array, train: SliceTrain, sfreq: float) -> ScanEvidence:
    """Weigh all slices or, since volumes may alternate, some stretches of successive ones."""
    whole = weigh_slopes(slopes, train.onsets, train.period, sfreq)
    if whole.is_large(is_marked=False) or len(train.onsets) < _N_STRETCHES * _STRETCH:
        return whole
    starts = np.linspace(0, len(train.onsets) - _STRETCH, _N_STRETCHES).astype(int)
    parts = [
        weigh_slopes(slopes, train.onsets[start : start + _STRETCH], train.period, sfreq)
        for start in starts
    ]
    typical = sorted(parts, key=lambda evidence: evidence.size)[_N_STRETCHES // 2]
    return typical if typical.size > MIN_SIZE + _STRETCH_MARGIN else whole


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
