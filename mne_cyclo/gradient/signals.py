"""The signals in which the gradient artifact is estimated, and the way back from them.

They are pre-emphasised, ``x[t] - decay * x[t - 1]``, which makes the EEG nearly white, so that its
slow waves do not leak between segments. The estimate is integrated back before it is subtracted.
The data themselves are never filtered.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from .._compile import compiled
from .._threads import for_each
from .._typing import Array
from ..containers.recording import Reader, pieces

#: In Hz. Above it the pre-emphasis rises as the EEG falls, and below it the EEG is nearly flat.
_CORNER = 4.0
#: The offset is the median of this many means, which a few seconds of saturation cannot move.
_N_MEANS = 7
#: So many channels are taken at once where one alone would spend its time on the calls to NumPy.
GROUP_SIZE = 8

#: Adds to the artifact of a group of channels, given their rows in the signals and that artifact so
#: far. It returns the share of the EEG that this takes from each, as one number or in the
#: shape (n_channels, n_bands).
Stage = Callable[[slice, Array], Array | float]


@dataclass(frozen=True)
class Signals:
    """A stretch of pre-emphasised channels.

    Attributes
    ----------
    data : ndarray of float32, shape (n_channels, n_times)
        The channels, with no offset, and zero where they are missing.
    is_present, is_good : ndarray of bool, shape (n_times,)
        Where there are data, and where they may be learned from.
    first_sample : int
        The place of the stretch in the recording.
    sfreq : float
        The sampling rate in Hz.
    """

    data: Array
    is_present: Array
    is_good: Array
    first_sample: int
    sfreq: float

    @staticmethod
    def throughout(mask: Array, starts: Array, length: int) -> Array:
        """Tell for each segment whether a mask is true in all of it."""
        false = np.flatnonzero(~mask)
        return np.searchsorted(false, starts) == np.searchsorted(false, starts + length)


def decay_at(sfreq: float) -> float:
    """Return the coefficient of the pre-emphasis."""
    return float(np.exp(-2 * np.pi * _CORNER / sfreq))


@compiled
def _pre_emphasize(x: Array, decay: float, out: Array, start: int) -> None:
    """Filter all samples but the first into ``out``, from its sample ``start`` on."""
    for row in range(len(x)):
        later, earlier, target = x[row, 1:], x[row], out[row, start:]
        for i in range(len(later)):
            target[i] = later[i] - decay * earlier[i]


@compiled
def subtract_integrated(
    x: Array, rows: Array, samples: slice, artifact: Array, decay: float, state: Array
) -> None:
    """Undo the pre-emphasis of an artifact, going on from ``state``, and subtract it from ``x``.

    The artifact has a row for each of ``rows``, and begins with the first of ``samples``.
    """
    # Each sample waits for the one before, so four channels go side by side. The last may repeat.
    for j in range(0, len(rows), 4):
        k, m, p = min(j + 1, len(rows) - 1), min(j + 2, len(rows) - 1), min(j + 3, len(rows) - 1)
        xa, xb = x[rows[j], samples], x[rows[k], samples]
        xc, xd = x[rows[m], samples], x[rows[p], samples]
        a, b, c, d = state[j], state[k], state[m], state[p]
        for i in range(len(xa)):
            a, b = decay * a + artifact[j, i], decay * b + artifact[k, i]
            c, d = decay * c + artifact[m, i], decay * d + artifact[p, i]
            xa[i], xb[i], xc[i], xd[i] = xa[i] - a, xb[i] - b, xc[i] - c, xd[i] - d
        state[j], state[k], state[m], state[p] = a, b, c, d


def load_signals(
    read: Reader, n_channels: int, good: Array, sfreq: float, first: int, last: int
) -> Signals:
    """Read and pre-emphasise a range of samples, which may reach beyond the recording."""
    data = np.zeros((n_channels, last - first), np.float32)
    is_present = np.zeros(last - first, bool)
    inside = slice(max(first, 1) - first, min(last, len(good)) - first)
    is_present[inside] = True

    def load_piece(piece: tuple[int, int]) -> None:
        start, stop = piece
        _pre_emphasize(read(start - 1, stop), decay_at(sfreq), data, start - first)
        if not good[start - 1 : stop].all():  # only bad spans may hold NaN
            part = data[:, start - first : stop - first]
            is_missing = ~np.isfinite(part)
            part[is_missing] = 0
            is_present[start - first : stop - first] = ~is_missing.any(0)

    for_each(load_piece, pieces(first + inside.start, first + inside.stop, n_channels))
    is_good = is_present.copy()
    is_good[inside] &= good[first + inside.start : first + inside.stop]
    return Signals(data, is_present, is_good, first, sfreq)


def remove_offsets(signals: Signals, edges: Array) -> None:
    """Subtract a line through the means between ``edges``, over which the artifact must cancel.

    An offset is the same in every segment, so it would otherwise be taken for artifact.
    """
    counts = np.array([np.count_nonzero(signals.is_present[a:b]) for a, b in pairwise(edges)])
    # In part of a stretch, the artifact's mean is not zero.
    is_whole = (counts == np.diff(edges)) & (counts > 0)
    chosen = np.flatnonzero(is_whole if is_whole.any() else counts)
    if not len(chosen):
        return
    knots = np.r_[0, (edges[chosen] + edges[chosen + 1]) // 2, signals.data.shape[1]]
    absent = np.flatnonzero(~signals.is_present)

    def level(x: Array) -> None:
        means = _sums(x, edges, False)[chosen] / counts[chosen]
        means = median_filter(means, _N_MEANS, mode="nearest")
        _subtract_lines(x, knots, np.r_[means[0], means, means[-1]].astype(np.float32))
        x[absent] = 0

    for_each(level, signals.data)


def energies_between(signals: Signals, edges: Array) -> Array:
    """Return the energy of the data between successive ``edges``, shape (n_spans, n_channels)."""
    return np.transpose(for_each(lambda x: _sums(x, edges, True), signals.data))


@compiled
def _sums(x: Array, edges: Array, of_squares: bool) -> Array:
    sums = np.empty(len(edges) - 1)
    for k in range(len(sums)):
        part, total = x[edges[k] : edges[k + 1]], 0.0
        for i in range(len(part)):
            total += part[i] * part[i] if of_squares else part[i]
        sums[k] = total
    return sums


@compiled
def _subtract_lines(x: Array, knots: Array, levels: Array) -> None:
    for k in range(len(knots) - 1):
        target, level = x[knots[k] : knots[k + 1]], levels[k]
        slope = (levels[k + 1] - level) / np.float32(len(target))
        for i in range(len(target)):
            target[i] -= level + slope * np.float32(i)
