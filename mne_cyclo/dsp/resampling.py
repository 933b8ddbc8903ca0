"""Resampling by any ratio, a piece at a time, with a Kaiser-windowed sinc.

``scipy.signal.resample_poly`` needs the whole signal, a ratio of small integers and no NaN, and
alone would take longer than removing the gradient artifact.
"""

import numpy as np

from .._compile import compiled
from .._threads import for_each
from .._typing import Array

#: The filter reaches this many samples of the lower rate either way. With this window and cutoff, a
#: share of that rate, it is flat up to the last share, and stops 60 dB from 0.53.
FULL_REACH = 16
_KAISER_BETA = 6.0
RESAMPLED_CUTOFF = 0.47
RESAMPLED_PASSBAND = 0.41
#: Positions between two input samples for which the filter is tabulated.
N_FRACTIONS = 1024


def resampling_taps(ratio: float, reach: int = FULL_REACH) -> Array:
    """Return the filter for each position between two input samples, shape (n_positions, n_taps).

    ``ratio`` is the input samples for each output sample, and ``reach`` is in samples of the lower
    rate. A shorter filter has a wider transition.
    """
    width = max(ratio, 1.0)
    half = int(np.ceil(reach * width))
    fractions = np.arange(1 if ratio.is_integer() else N_FRACTIONS) / N_FRACTIONS
    lags = (np.arange(-half, half + 1) - fractions[:, None]) / width
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (lags / reach) ** 2)))
    taps = np.sinc(2 * RESAMPLED_CUTOFF * lags) * window
    return taps / taps.sum(1, keepdims=True)


class Resampling:
    """The conversion of signals from one sampling rate to another.

    Parameters
    ----------
    ratio : float
        Input samples for each output sample.
    edges : ndarray of int, shape (n_runs + 1,)
        The first input sample of each run, then their number. No filter reaches across an edge.
    """

    def __init__(self, ratio: float, edges: Array) -> None:
        self.ratio = ratio
        self.n_times = max(1, round(edges[-1] / ratio))
        self._edges = edges
        self._taps = resampling_taps(ratio)
        self._half = self._taps.shape[1] // 2

    def inputs_for(self, start: int, stop: int) -> tuple[int, int]:
        """Return the range of input samples that a range of output samples needs."""
        first = int(start * self.ratio) - self._half
        last = int((stop - 1) * self.ratio) + self._half + 2
        return max(0, first), min(last, int(self._edges[-1]))

    def outputs_from(self, n_inputs: int) -> int:
        """Return how many output samples the first ``n_inputs`` input samples determine."""
        if n_inputs >= self._edges[-1]:
            return self.n_times
        return int(np.clip((n_inputs - self._half - 2) // self.ratio, 0, self.n_times))

    def convert(self, x: Array, first: int, start: int, stop: int) -> Array:
        """Return a range of output samples from channels that begin at input sample ``first``."""
        ticks = np.rint(np.arange(start, stop) * self.ratio * N_FRACTIONS).astype(int)
        centres, fractions = np.divmod(ticks, N_FRACTIONS)
        centres = np.minimum(centres, self._edges[-1] - 1)
        # An edge moves to the nearest output sample, as its annotation does.
        runs = np.searchsorted(
            np.rint(self._edges[1:-1] / self.ratio), np.arange(start, stop), "right"
        )
        limits = np.clip(
            np.column_stack([self._edges[runs], self._edges[runs + 1]]) - first, 0, x.shape[1]
        )
        out = np.empty((len(x), stop - start))
        near = int(np.ceil(self.ratio))
        plan = centres - first, fractions % len(self._taps), limits, self._taps, near
        halves = slice(len(x) // 2), slice(len(x) // 2, None)
        for_each(lambda rows: _filter(x[rows], *plan, out[rows]), halves)
        return out


@compiled
def _filter(
    x: Array, centres: Array, fractions: Array, limits: Array, taps: Array, near: int, out: Array
) -> None:
    n_taps = taps.shape[1]
    half = n_taps // 2
    for row in range(len(x)):
        for j in range(len(centres)):
            weights, first, total = taps[fractions[j]], centres[j] - half, np.nan
            if first >= limits[j, 0] and first + n_taps <= limits[j, 1]:
                window, total = x[row, first : first + n_taps], 0.0
                for k in range(n_taps):
                    total += weights[k] * window[k]
            if not np.isfinite(total):
                total = _filter_at_edge(
                    x[row, limits[j, 0] : limits[j, 1]], centres[j] - limits[j, 0], weights, near
                )
            out[row, j] = total


@compiled
def _filter_at_edge(x: Array, centre: int, weights: Array, near: int) -> float:
    """Filter with the last value held beyond an end, or beyond the last sample before a NaN."""
    half = len(weights) // 2
    held = np.nan
    for distance in range(near + 1):
        for i in (centre - distance, centre + distance):
            if not np.isfinite(held) and 0 <= i < len(x):
                held = x[i]
    if not np.isfinite(held):
        return np.nan
    total = weights[half] * held
    for direction in (-1, 1):
        value = held
        for distance in range(1, half + 1):
            i = centre + direction * distance
            if 0 <= i < len(x) and np.isfinite(x[i]):
                value = x[i]
            total += weights[half + direction * distance] * value
    return total
