"""Second-order statistics that repeat with a cycle."""

import numpy as np

from .._typing import Array

N_PHASES = 24


def phase_moments(z: Array, phase: Array, weights: Array) -> tuple[Array, Array]:
    """Give the mean and the second moments of components at each of ``N_PHASES`` phases.

    ``phase`` is the share of the cycle that has passed, or NaN where that is not known. Reading
    time by phase is the thesis's warping, with no need to resample.

    Returns
    -------
    means : ndarray, shape (N_PHASES, n_components)
        First moments.
    moments : ndarray, shape (N_PHASES, n_components, n_components)
        Second moments about zero.
    """
    known = np.flatnonzero(np.isfinite(phase) & (weights > 0))
    bins = (phase[known] * N_PHASES).astype(np.int8) % N_PHASES
    order = known[np.argsort(bins, kind="stable")]
    cuts = np.cumsum(np.bincount(bins, minlength=N_PHASES))[:-1]
    roots = np.sqrt(weights[order])
    samples = z.take(order, axis=1) * roots
    means, moments = [], []
    for part, root in zip(np.split(samples, cuts, axis=1), np.split(roots, cuts), strict=True):
        total = max(float(root @ root), 1.0)
        means.append(part @ root / total)
        moments.append(part @ part.T / total)
    return np.array(means, float), np.array(moments, float)


def cyclic_correlations(moments: Array, n_harmonics: int) -> Array:
    """Give the cyclic correlation matrices at lag 0, shape (n_harmonics, n, n).

    They are complex symmetric, not Hermitian: their real and imaginary parts are each symmetric.
    """
    return np.fft.fft(moments, axis=0)[1 : n_harmonics + 1] / len(moments)
