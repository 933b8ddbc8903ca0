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
#: Output samples that one matrix product interpolates. It affects only speed.
_BAND_LENGTH = 128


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
        self._near = int(np.ceil(ratio))
        self._padded_taps = np.pad(self._taps, ((0, 0), (self._near, self._near)))
        #: Once so many inputs beyond a sample are known, no output still needs those before it.
        self.overlap = 2 * self._half + self._near + 3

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
        centres, fractions = self._positions(start, stop)
        # An edge moves to the nearest output sample, as its annotation does.
        runs = np.searchsorted(
            np.rint(self._edges[1:-1] / self.ratio), np.arange(start, stop), "right"
        )
        limits = np.clip(
            np.column_stack([self._edges[runs], self._edges[runs + 1]]) - first, 0, x.shape[1]
        )
        out = np.empty((len(x), stop - start))
        plan = centres - first, fractions, limits, self._padded_taps, self._near
        halves = slice(len(x) // 2), slice(len(x) // 2, None)
        for_each(lambda rows: _filter(x[rows], *plan, out[rows]), halves)
        return out

    def interpolate(self, x: Array, start: int, stop: int) -> Array:
        """Do as ``convert`` for a whole run of finite samples. For a higher rate it is faster."""
        centres, fractions = self._positions(start, stop)
        inputs = np.arange(centres[0] - self._half, centres[-1] + self._half + 1)
        out = np.empty((len(x), stop - start))
        held = x.take(inputs, axis=1, mode="clip").astype(float)
        _multiply_in_bands(held, centres - centres[0], fractions, self._taps, out)
        return out

    def _positions(self, start: int, stop: int) -> tuple[Array, Array]:
        """Return for each output sample the input sample before it, and its row of the taps."""
        ticks = np.rint(np.arange(start, stop) * self.ratio * N_FRACTIONS).astype(int)
        centres, fractions = np.divmod(ticks, N_FRACTIONS)
        return np.minimum(centres, self._edges[-1] - 1), fractions % len(self._taps)


@compiled
def _multiply_in_bands(x: Array, firsts: Array, fractions: Array, taps: Array, out: Array) -> None:
    """Filter by matrix products, each for successive outputs, which share most of their inputs."""
    for start in range(0, len(firsts), _BAND_LENGTH):
        own = firsts[start : start + _BAND_LENGTH] - firsts[start]
        matrix = np.zeros((len(own), own[-1] + taps.shape[1]))
        for j in range(len(own)):
            target, weights = matrix[j, own[j] :], taps[fractions[start + j]]
            for k in range(len(weights)):
                target[k] = weights[k]
        band = x[:, firsts[start] : firsts[start] + matrix.shape[1]].copy() @ matrix.T
        for row in range(len(x)):
            target, source = out[row, start:], band[row]
            for j in range(len(own)):
                target[j] = source[j]


@compiled
def _filter(
    x: Array, centres: Array, fractions: Array, limits: Array, taps: Array, near: int, out: Array
) -> None:
    """Fill ``out``. The taps have ``near`` zeros at each end, the most that centres are apart."""
    n_taps = taps.shape[1] - 2 * near
    # Four channels share each reading of the taps, and two outputs each reading of the channels.
    # That takes a quarter of the time. The last channel and the last output may repeat.
    for top in range(0, len(x), 4):
        rows = np.minimum(np.arange(top, top + 4), len(x) - 1)
        for j in range(0, len(centres), 2):
            pair = j, min(j + 1, len(centres) - 1)
            first, shift = centres[j] - n_taps // 2, centres[pair[1]] - centres[j]
            a = b = c = d = e = f = g = h = np.nan
            if first >= limits[pair[1], 0] and first + n_taps + shift <= limits[j, 1]:
                early, late = taps[fractions[j], near:], taps[fractions[pair[1]], near - shift :]
                xa, xb = x[rows[0], first:], x[rows[1], first:]
                xc, xd = x[rows[2], first:], x[rows[3], first:]
                a = b = c = d = e = f = g = h = 0.0
                for k in range(n_taps + shift):
                    a, e = a + early[k] * xa[k], e + late[k] * xa[k]
                    b, f = b + early[k] * xb[k], f + late[k] * xb[k]
                    c, g = c + early[k] * xc[k], g + late[k] * xc[k]
                    d, h = d + early[k] * xd[k], h + late[k] * xd[k]
            for index, total in enumerate((a, b, c, d, e, f, g, h)):
                row, at = rows[index % 4], pair[index // 4]
                if not np.isfinite(total):
                    low, high = limits[at]
                    weights = taps[fractions[at], near : near + n_taps]
                    total = _filter_at_edge(x[row, low:high], centres[at] - low, weights, near)
                out[row, at] = total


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
