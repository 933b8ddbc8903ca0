"""The time-domain solver of Makkiabadi et al. (2012), by alternating least squares (ALS).

Segment k of the sensors is modelled as X_k = sum over lags tau of Xi_tau P_k D_k A_tau^T (their
equation 7), where Xi_tau is a shift by tau samples. The arrays are:

- ``segments`` (X_k): shape (n_segments, n_channels, n_times).
- ``waveforms`` (P_k): shape (n_segments, 2, n_times + n_taps - 1), orthonormal in each segment.
- ``gains`` (the diagonal of D_k): shape (n_segments, 2). A column is a source's profile.
- ``mixing`` (A_tau): shape (n_channels, 2, n_taps).
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from ..._typing import Array

#: The number of segments whose lagged copies are held in memory at once. Chosen by judgement.
_SEGMENTS_PER_BATCH = 64
#: Singular values below this share of the largest count as zero. It is near rounding error.
_RANK_TOLERANCE = 1e-13
#: A change of the relative cost that counts as none, so that an exact fit converges too.
_NEGLIGIBLE_COST = 1e-20
#: Guards against division by zero.
_TINY = 1e-300


@dataclass(frozen=True)
class Factors:
    """The fitted model. ``costs`` is the residual's share of the power after each iteration."""

    mixing: Array
    waveforms: Array
    gains: Array
    costs: Array
    converged: bool


def solve(
    segments: Array,
    mixing: Array,
    sources: Array,
    orthogonalize: bool,
    max_iter: int,
    tol: float,
    gains: Array | None = None,
) -> Factors:
    """Fit the model from initial taps, sources and gains (algorithm 1).

    ``sources`` has the shape of the waveforms. Without ``gains``, the first are fitted by least
    squares. No step raises the cost, unless ``orthogonalize`` makes the two profiles orthogonal.
    """
    waveforms = _as_waveforms(sources)
    if gains is None:
        gains, residual = _update_gains(segments, mixing, waveforms, orthogonalize=False)
    else:
        residual = segments - np.einsum("kj,kjmt->kmt", gains, _source_images(mixing, waveforms))
    energy = np.vdot(segments, segments)
    costs: list[float] = []
    converged = False
    while len(costs) < max_iter and not converged:
        waveforms = _update_waveforms(residual, mixing, waveforms, gains)
        mixing = _update_mixing(segments, waveforms * gains[:, :, None])
        gains, residual = _update_gains(segments, mixing, waveforms, orthogonalize)
        costs.append(float(np.vdot(residual, residual) / energy))
        if len(costs) > 1:
            converged = abs(costs[-2] - costs[-1]) <= tol * costs[-2] + _NEGLIGIBLE_COST
    return Factors(mixing, waveforms, gains, np.array(costs), converged)


def fit_sources(segments: Array, mixing: Array, sources: Array, n_iter: int) -> Array:
    """Return P_k D_k for fixed taps, from initial ``sources`` in the shape of the waveforms."""
    waveforms = _as_waveforms(sources)
    gains, residual = _update_gains(segments, mixing, waveforms, orthogonalize=False)
    for _ in range(n_iter):
        waveforms = _update_waveforms(residual, mixing, waveforms, gains)
        gains, residual = _update_gains(segments, mixing, waveforms, orthogonalize=False)
    return waveforms * gains[:, :, None]


def matched_filter(segments: Array, mixing: Array) -> Array:
    """Return the sum over tau of Xi_tau^T X_k A_tau, in the shape of the waveforms."""
    padded = np.pad(segments, ((0, 0), (0, 0), (mixing.shape[2] - 1, 0)))
    length = padded.shape[2]
    n_fft = fft.next_fast_len(length, real=True)
    spectra = np.einsum("kmf,mjf->kjf", fft.rfft(padded, n_fft), fft.rfft(mixing, n_fft).conj())
    return fft.irfft(spectra, n_fft)[..., :length]


def _as_waveforms(sources: Array) -> Array:
    """Return orthonormal waveforms that are as near to the weaker source as to the stronger."""
    return _orthonormalize(sources / (np.linalg.norm(sources, axis=2, keepdims=True) + _TINY))


def _update_waveforms(residual: Array, mixing: Array, waveforms: Array, gains: Array) -> Array:
    """Take a gradient step, and make the result orthonormal (equation 14).

    The step size is 1 over the filters' largest power gain at any frequency. That is as safe as
    the published bound, and larger.
    """
    descent = matched_filter(residual, mixing)
    response = fft.rfft(mixing, fft.next_fast_len(waveforms.shape[2], real=True))
    largest_gain = (gains**2 @ np.sum(np.abs(response) ** 2, axis=0)).max(1) + _TINY
    return _orthonormalize(waveforms + descent * (gains / largest_gain[:, None])[:, :, None])


def _update_mixing(segments: Array, sources: Array) -> Array:
    """Fit the taps by least squares (equation 11), through the normal equations."""
    n_segments, n_channels, n_times = segments.shape
    n_taps = sources.shape[2] - n_times + 1
    gram = np.zeros((2 * n_taps, 2 * n_taps))
    cross = np.zeros((2 * n_taps, n_channels))
    for start in range(0, n_segments, _SEGMENTS_PER_BATCH):
        batch = slice(start, start + _SEGMENTS_PER_BATCH)
        lagged = sliding_window_view(sources[batch], n_times, axis=2)[:, :, ::-1]
        lagged = lagged.transpose(1, 2, 0, 3).reshape(2 * n_taps, -1)  # Z^T of equation 10
        gram += lagged @ lagged.T
        cross += lagged @ segments[batch].transpose(0, 2, 1).reshape(-1, n_channels)
    return linalg.lstsq(gram, cross, cond=_RANK_TOLERANCE)[0].T.reshape(n_channels, 2, -1)


def _update_gains(
    segments: Array, mixing: Array, waveforms: Array, orthogonalize: bool
) -> tuple[Array, Array]:
    """Fit the gains by least squares (equations 15 and 16). Return them and the residual."""
    n_segments = len(segments)
    images = _source_images(mixing, waveforms).reshape(n_segments, 2, -1)
    projections = images @ segments.reshape(n_segments, -1, 1)
    gains = (np.linalg.pinv(images @ images.mT) @ projections)[..., 0]
    if orthogonalize:
        # Equation 16 gives profiles of unit length. These keep the length that the taps assume.
        norms = np.linalg.norm(gains, axis=0) + _TINY
        gains = _orthonormalize((gains / norms).T).T * norms
    return gains, segments - (gains[:, None] @ images).reshape(segments.shape)


def _source_images(mixing: Array, waveforms: Array) -> Array:
    """Return each waveform at each sensor, shape (n_segments, 2, n_channels, n_times)."""
    length = waveforms.shape[2]
    n_fft = fft.next_fast_len(length, real=True)
    spectra = fft.rfft(waveforms, n_fft)[:, :, None] * fft.rfft(mixing, n_fft).swapaxes(0, 1)
    return fft.irfft(spectra, n_fft)[..., mixing.shape[2] - 1 : length]


def _orthonormalize(matrices: Array) -> Array:
    """Return the nearest matrices with orthonormal rows: U V^T of the SVD."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right
