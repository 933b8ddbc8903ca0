"""From mixing taps to the filters that undo them, and running those."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._typing import Array


def response(taps: Array, size: int) -> Array:
    """Give the frequency response, (n_freqs, n_channels, 2), of taps (n_channels, 2, n_taps)."""
    return fft.rfft(taps, size).transpose(2, 0, 1)


def centred(responses: Array) -> Array:
    """Give the taps of responses, with no delay at the middle tap."""
    return fft.fftshift(fft.irfft(responses.transpose(1, 2, 0)), axes=2)


def adjugate(matrices: Array) -> Array:
    """Give the inverse of 2 x 2 matrices, times their determinant."""
    return matrices[:, ::-1, ::-1].mT * np.array([[1, -1], [-1, 1]])


def inverse(mixing: Array, noise: Array) -> Array:
    """Give the Wiener filter's response, for each source's noise-to-signal ratio, (2, n_bins).

    Where the sensors hear both sources alike, an exact inverse would amplify their noise.
    """
    grid, gram = np.linspace(0, 1, len(mixing)), mixing.conj().mT @ mixing
    for j, ratio in enumerate(noise):
        ratio = np.exp(np.interp(grid, np.linspace(0, 1, len(ratio)), np.log(ratio)))
        gram[:, j, j] = gram[:, j, j] * (1 + ratio) + 1e-12 * gram[:, j, j].real.mean() + 1e-300
    determinant = gram[:, 0, 0] * gram[:, 1, 1] - gram[:, 0, 1] * gram[:, 1, 0]
    return adjugate(gram) @ mixing.conj().mT / determinant[:, None, None]


class Filtering:
    """A signal, (n_inputs, n_times), transformed once for any number of filters of some length."""

    def __init__(self, x: Array, n_taps: int) -> None:
        self._n_taps, self._n_times = n_taps, x.shape[1]
        self._size = fft.next_fast_len(
            min(max(6 * n_taps, 2048), self._n_times + n_taps), real=True
        )
        step = self._size - n_taps + 1
        padded = np.pad(x, ((0, 0), (n_taps - 1, self._size + n_taps)))
        blocks = sliding_window_view(padded, self._size, axis=1)[:, ::step]
        self._spectra = fft.rfft(blocks[:, : (self._n_times + n_taps) // step + 1])

    def __call__(self, filters: Array, lead: int) -> Array:
        """Filter by (n_outputs, n_inputs, n_taps), whose tap ``lead`` is now."""
        responses = fft.rfft(filters.astype(self._spectra.real.dtype), self._size)[:, :, None]
        spectra = sum(responses[:, i] * each for i, each in enumerate(self._spectra))
        out = fft.irfft(spectra, self._size)[..., self._n_taps - 1 :].reshape(len(filters), -1)
        return out[:, lead : lead + self._n_times]


def run(filters: Array, x: Array, lead: int) -> Array:
    """Filter once, as ``Filtering`` does."""
    return Filtering(x, filters.shape[2])(filters, lead)


def continued(x: Array, order: int, n_more: int) -> Array:
    """Give the samples that a linear predictor expects after ``x``, shape (n_channels, n_more).

    An inverse filter looks far ahead. Zeros there would be a step that neither source can make.
    """
    recent = x[:, -16 * order * len(x) :].astype(float)
    if recent.shape[1] < 2 * order * len(x) or not recent.any():
        return np.zeros((len(x), n_more))
    frames = sliding_window_view(recent.T, order + 1, axis=0)
    past, present = frames[:, :, :-1].reshape(len(frames), -1), frames[:, :, -1]
    gram = past.T @ past
    gram[np.diag_indices_from(gram)] += 1e-9 * gram.trace() / len(gram) + 1e-300
    weights = np.linalg.solve(gram, past.T @ present).T
    out, limit = np.pad(recent[:, -order:], ((0, 0), (0, n_more))), 3 * np.abs(recent).max()
    for t in range(n_more):
        out[:, order + t] = weights @ out[:, t : t + order].ravel()
    return np.clip(out[:, order:], -limit, limit) * np.hanning(2 * n_more)[n_more:]
