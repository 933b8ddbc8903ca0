"""Optimal basis sets (Niazy et al. 2005)."""

import numpy as np

from .._typing import Array
from ..dsp.windows import Windows
from .averaging import shares


def learn_basis(
    x: Array, good: Array, sfreq: float, samples: Array, half: int, n_components: int
) -> Array:
    """Give each channel's mean artifact, then the principal components of its variation.

    The shape is (n_channels, 1 + n_components, 2 * half + 1). The components have unit length.
    """
    windows = Windows(samples, -half, half + 1)
    share = shares(windows, sfreq)
    # The paper high-passes before its PCA, or slow waves of the EEG would be the components.
    slow = np.linalg.qr(np.vander(windows.lags / half, 2))[0].astype(np.float32)
    lags = np.arange(2 * half + 1) + 0.5
    start = np.cos(np.pi * np.outer(lags, np.arange(2, 2 * n_components + 20)) / len(lags))
    basis = np.empty((len(x), 1 + n_components, len(lags)), np.float32)
    for row in range(len(x)):
        mean, deviations, weights = windows.deviations(x[row : row + 1], good)
        stack = deviations[0] * share * weights.T
        stack -= stack @ slow @ slow.T
        basis[row] = np.vstack([mean, _leading_axes(stack, start, n_components)])
    return basis


def _leading_axes(stack: Array, start: Array, n_components: int) -> Array:
    """Find the first right singular vectors by subspace iteration from slow cosines."""
    axes = start.astype(np.float32)
    for _ in range(3):
        axes = np.linalg.qr(stack.T @ (stack @ axes))[0]
    scores = stack @ axes
    return (axes @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :n_components]).T


def fit_basis(x: Array, good: Array, sfreq: float, samples: Array, basis: Array) -> Array:
    """Fit each channel's basis to each beat by least squares, and give the artifact."""
    half = basis.shape[2] // 2
    windows = Windows(samples, -half, half + 1)
    share = shares(windows, sfreq)
    seen = share * windows.at(good)
    # Where a beat is not seen it is taken to be the mean, lightly, or a sliver could fit anything.
    counted = seen + np.float32(0.2) * (1 - seen)
    artifact = np.empty_like(x)
    for row, shapes in enumerate(basis):
        n = len(shapes)
        grams = (counted @ (shapes[:, None] * shapes).reshape(n * n, -1).T).reshape(-1, n, n)
        scores = ((windows.cut(x[row : row + 1])[0] - shapes[0]) * seen) @ shapes.T
        loads = 1e-6 * np.sum(shapes**2, axis=1) + 1e-30
        gains = np.linalg.solve(grams + np.diag(loads), scores[..., None])[..., 0]
        artifact[row] = windows.add(((shapes[0] + gains @ shapes) * share)[None], x.shape[1])[0]
    return artifact
