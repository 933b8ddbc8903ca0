"""The time-domain solver: the orthogonal model of Makkiabadi et al. (2012), by alternating steps.

Each segment X_k of the sensors is the sum over lags of shifted orthonormal waveforms P_k, times a
gain D_k for each source, times the taps A. Here ``segments`` has the shape (n_segments, n_channels,
n), ``waves`` (n_segments, 2, n + n_taps - 1), ``gains`` (n_segments, 2) and ``mixing``
(n_channels, 2, n_taps).
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from ..._typing import Array

_CHUNK = 64  # segments


@dataclass(frozen=True)
class Factors:
    """The model's parts, and the share of the data's power that it missed at each iteration."""

    mixing: Array
    waves: Array
    gains: Array
    costs: Array
    converged: bool


def polar(matrices: Array) -> Array:
    """Give the nearest matrices with orthonormal rows."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def images(mixing: Array, waves: Array) -> Array:
    """Give each waveform at each sensor, shape (n_segments, 2, n_channels, n)."""
    length, size = waves.shape[2], fft.next_fast_len(waves.shape[2], real=True)
    spectra = fft.rfft(waves, size)[:, :, None] * fft.rfft(mixing, size).swapaxes(0, 1)
    return fft.irfft(spectra, size)[..., mixing.shape[2] - 1 : length]


def solve(
    segments: Array, mixing: Array, sources: Array, orthogonalize: bool, max_iter: int, tol: float
) -> Factors:
    """Fit the model from a start, whose ``sources`` are shaped as the waveforms are.

    No step raises the cost, unless ``orthogonalize`` makes the two gain profiles orthogonal.
    """
    waves = polar(sources / (np.linalg.norm(sources, axis=2, keepdims=True) + 1e-300))
    gains, residual = _gains(segments, mixing, waves, False)
    costs, converged, total = list[float](), False, np.vdot(segments, segments)
    while len(costs) < max_iter and not converged:
        waves = _waves(residual, mixing, waves, gains)
        mixing = _mixing(segments, waves * gains[:, :, None])
        gains, residual = _gains(segments, mixing, waves, orthogonalize)
        costs.append(float(np.vdot(residual, residual) / total))
        converged = len(costs) > 1 and abs(costs[-2] - costs[-1]) <= tol * costs[-2] + 1e-20
    return Factors(mixing, waves, gains, np.array(costs), converged)


def _waves(residual: Array, mixing: Array, waves: Array, gains: Array) -> Array:
    """Step down the gradient and make the result orthonormal (equation 14).

    The step is 1 over the filters' largest gain: as safe as the paper's bound, and longer.
    """
    n_taps, length = mixing.shape[2], waves.shape[2]
    response = fft.rfft(mixing, size := fft.next_fast_len(length, real=True))
    spectra = fft.rfft(np.pad(residual, ((0, 0), (0, 0), (n_taps - 1, 0))), size)
    slope = fft.irfft(np.einsum("kmf,mjf->kjf", spectra, response.conj()), size)[..., :length]
    steepest = (gains**2 @ np.sum(np.abs(response) ** 2, axis=0)).max(1) + 1e-300
    return polar(waves + slope * (gains / steepest[:, None])[:, :, None])


def _mixing(segments: Array, sources: Array) -> Array:
    """Fit the taps by least squares (equation 11)."""
    _, n_channels, n = segments.shape
    size = 2 * (sources.shape[2] - n + 1)
    gram, cross = np.zeros((size, size)), np.zeros((size, n_channels))
    for start in range(0, len(segments), _CHUNK):
        some = slice(start, start + _CHUNK)
        lagged = sliding_window_view(sources[some], n, axis=2)[:, :, ::-1]
        lagged = lagged.transpose(1, 2, 0, 3).reshape(size, -1)
        gram += lagged @ lagged.T
        cross += lagged @ segments[some].transpose(0, 2, 1).reshape(-1, n_channels)
    return linalg.lstsq(gram, cross, cond=1e-13)[0].T.reshape(n_channels, 2, -1)


def _gains(segments: Array, mixing: Array, waves: Array, orthogonal: bool) -> tuple[Array, Array]:
    """Fit the gains by least squares (equations 15 and 16), and give what is then left."""
    heard = images(mixing, waves).reshape(len(waves), 2, -1)
    gains = (np.linalg.pinv(heard @ heard.mT) @ (heard @ segments.reshape(len(waves), -1, 1)))[
        ..., 0
    ]
    if orthogonal:  # the paper's profiles have unit length; these keep theirs, as the taps expect
        sizes = np.linalg.norm(gains, axis=0) + 1e-300
        gains = polar((gains / sizes).T).T * sizes
    return gains, segments - (gains[:, None] @ heard).reshape(segments.shape)
