"""Cutting windows around events at fractional samples, averaging them, and adding them back.

The samples of a window are interpolated with a windowed sinc, so that events need not be rounded to
whole samples.
"""

import copy

import numpy as np
from scipy import sparse

from .._compile import compiled
from .._threads import for_chunks
from .._typing import Array
from .fir import TAP_BLOCK, add_filtered
from .interpolation import sinc_taps
from .robust import window_weights

#: The beta of the interpolator's Kaiser window. Chosen by judgement: with 8 taps, the error is
#: below 1% up to 0.28 times the sampling rate, as tests/dsp/test_dsp.py checks.
_KAISER_BETA = 5
#: The number of reweighting steps of the robust mean. The first weights windows by their power, and
#: the second by their deviation from the first mean.
_N_REWEIGHTINGS = 2
#: The lower limit of the total weight at a lag, which avoids 0 / 0 where no window is good.
_MIN_TOTAL_WEIGHT = 1e-3
#: Events and channels that are processed at a time, so that their windows stay in the cache.
_CHUNK_EVENTS = 32
_CHUNK_CHANNELS = 16


class Windows:
    """Windows with the same lags around each of a series of events.

    Parameters
    ----------
    samples : ndarray, shape (n_events,)
        The positions of the events, in fractional samples.
    start, stop : int
        The first lag and the one after the last, in samples.
    n_taps : int
        The length of the interpolation filter, a multiple of 8.

    Attributes
    ----------
    samples : ndarray, shape (n_events,)
        The positions of the events.
    lags : ndarray of int, shape (n_lags,)
        The lags, in samples.
    """

    def __init__(self, samples: Array, start: int, stop: int, n_taps: int = TAP_BLOCK) -> None:
        self.samples = samples
        self.lags = np.arange(start, stop)
        whole_samples = np.floor(samples).astype(np.int64)
        # The sample under the first tap at the first lag of each window.
        self._first = whole_samples + start - (n_taps // 2 - 1)
        self._taps = sinc_taps(samples - whole_samples, n_taps, _KAISER_BETA).astype(np.float32)

    @property
    def limits(self) -> tuple[int, int]:
        """The first lag and the one after the last."""
        return int(self.lags[0]), int(self.lags[-1]) + 1

    def __getitem__(self, events: slice) -> "Windows":
        subset = copy.copy(self)
        vars(subset).update(
            samples=self.samples[events], _first=self._first[events], _taps=self._taps[events]
        )
        return subset

    def with_lags(self, start: int, stop: int) -> "Windows":
        """Return other windows around the same events."""
        other = copy.copy(self)
        vars(other).update(lags=np.arange(start, stop), _first=self._first + start - self.lags[0])
        return other

    def cut(self, x: Array) -> Array:
        """Return the windows of ``x``, shape (n_channels, n_events, n_lags), padded with zeros."""
        out = np.zeros((len(x), len(self.samples), len(self.lags)), np.float32)
        _cut(np.ascontiguousarray(x, np.float32), self._first, self._taps, out)
        return out

    def at(self, values: Array) -> Array:
        """Return the windows of a mask or of weights, shape (n_events, n_lags).

        Each lag takes the nearest sample, without interpolation.
        """
        nearest = np.rint(self.samples).astype(np.int64)[:, None] + self.lags
        return values.take(nearest, mode="clip")

    def add(self, waveforms: Array, n_samples: int) -> Array:
        """Place a waveform at each event, and return their sum. This is the adjoint of ``cut``.

        ``waveforms`` has the shape (n_channels, n_events, n_lags), or (n_channels, n_lags) if all
        events have the same one. The result has the shape (n_channels, n_samples).
        """
        out = np.zeros((len(waveforms), n_samples), np.float32)
        self.add_to(out, waveforms)
        return out

    def add_to(self, out: Array, waveforms: Array) -> None:
        """Add the result of ``add`` to the single-precision array ``out``, in place."""
        if waveforms.ndim == 2:
            waveforms = waveforms[:, None]
        reversed_taps = np.ascontiguousarray(self._taps[:, ::-1])
        waveforms = np.ascontiguousarray(waveforms, np.float32)
        for_chunks(
            lambda rows: _add(waveforms[rows], self._first, reversed_taps, out[rows]),
            len(out),
            _CHUNK_CHANNELS,
        )

    def design(self, n_samples: int) -> sparse.csr_array:
        """Return ``add`` for one waveform as a matrix, shape (n_samples, n_lags)."""
        lags = np.arange(len(self.lags))[:, None]
        rows = self._first[:, None, None] + lags + np.arange(self._taps.shape[1])
        rows, lags, taps = np.broadcast_arrays(rows, lags, self._taps[:, None].astype(float))
        inside = (rows >= 0) & (rows < n_samples)
        entries = taps[inside], (rows[inside], lags[inside])
        return sparse.csr_array(entries, shape=(n_samples, len(self.lags)))

    def sum(self, x: Array) -> Array:
        """Return the sum of the windows of ``x``, shape (n_channels, n_lags)."""
        x = np.ascontiguousarray(x, np.float32)
        sums = for_chunks(
            lambda events: self[events].cut(x).sum(1), len(self.samples), _CHUNK_EVENTS
        )
        return np.sum(sums, axis=0, dtype=float)

    def mean(self, x: Array, weights: Array) -> Array:
        """Return the mean of the windows, given a weight for each sample of ``x``."""
        weights = self.at(weights).astype(np.float32)
        return np.einsum("cel,el->cl", self.cut(x), weights / np.maximum(weights.sum(0), 1))

    def deviations(self, x: Array, good: Array) -> tuple[Array, Array, Array]:
        """Split the windows of ``x`` into a robust mean and each window's deviation from it.

        Returns
        -------
        mean : ndarray, shape (n_channels, n_lags)
            The mean, with outlying windows down-weighted by ``window_weights``.
        deviations : ndarray, shape (n_channels, n_events, n_lags)
            The windows minus the mean, and zero where not ``good``.
        weights : ndarray, shape (n_channels, n_events)
            The weight of each window in the mean.
        """
        valid = self.at(good).astype(np.float32)
        deviations = self.cut(x)
        mean, weights = _robust_mean(deviations, valid)
        for row in range(len(x)):
            deviations[row] -= mean[row] * valid
        return mean, deviations, weights

    def robust_mean(self, x: Array, good: Array) -> Array:
        """Return the robust mean of ``deviations`` alone, which needs less memory."""
        valid = self.at(good).astype(np.float32)
        means = for_chunks(
            lambda rows: _robust_mean(self.cut(x[rows]), valid)[0], len(x), _CHUNK_CHANNELS
        )
        return np.vstack(means)


def _robust_mean(windows: Array, valid: Array) -> tuple[Array, Array]:
    """Zero the windows where not ``valid``, in place. Return their robust mean and weights."""
    mean = np.zeros((len(windows), windows.shape[2]), np.float32)
    for _ in range(_N_REWEIGHTINGS):
        weights = window_weights(_squared_deviations(windows, mean, valid), valid)
        total_weight = np.maximum(weights @ valid, _MIN_TOTAL_WEIGHT)
        mean = (weights[:, None] @ windows)[:, 0] / total_weight
    return mean, weights


@compiled
def _squared_deviations(windows: Array, mean: Array, valid: Array) -> Array:
    sums = np.empty(windows.shape[:2], np.float32)
    for row in range(len(windows)):
        for event in range(len(valid)):
            total = np.float32(0)
            for i in range(valid.shape[1]):
                windows[row, event, i] *= valid[event, i]
                total += (windows[row, event, i] - mean[row, i] * valid[event, i]) ** 2
            sums[row, event] = total
    return sums


@compiled
def _cut(x: Array, first: Array, taps: Array, out: Array) -> None:
    length = out.shape[2] + taps.shape[1] - 1
    padded = np.empty(length, np.float32)
    for row in range(len(x)):
        for event in range(len(first)):
            start = first[event]
            source = x[row, max(0, start) : max(0, start + length)]
            if len(source) < length:
                padded[:] = 0
                offset = min(max(0, -start), length)
                padded[offset : offset + len(source)] = source
                source = padded
            add_filtered(source, taps[event], out[row, event])


@compiled
def _add(waveforms: Array, first: Array, reversed_taps: Array, out: Array) -> None:
    n_taps = reversed_taps.shape[1]
    n_lags = waveforms.shape[2]
    padded = np.zeros(n_lags + 2 * (n_taps - 1), np.float32)
    body = padded[n_taps - 1 :]
    for row in range(len(out)):
        for event in range(len(first)):
            if event < waveforms.shape[1]:  # otherwise all events have the first waveform
                for i in range(n_lags):
                    body[i] = waveforms[row, event, i]
            start = first[event]
            target = out[row, max(0, start) : max(0, start + n_lags + n_taps - 1)]
            add_filtered(padded[max(0, -start) :], reversed_taps[event], target)
