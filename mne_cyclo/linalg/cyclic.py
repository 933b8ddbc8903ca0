"""Second-order statistics that repeat with a cycle."""

import numpy as np

from .._typing import Array
from .joint import joint_diagonaliser

N_PHASES = 24
#: A mean changes faster than a variance, and is cheap to follow more closely.
_FINER = 4


def phase_moments(z: Array, phase: Array, weights: Array) -> tuple[Array, Array]:
    """Give the mean and the second moments of components at each of ``N_PHASES`` phases.

    ``phase`` is the share of the cycle that has passed, or NaN where that is not known. Reading
    time by phase is the thesis's warping, with no need to resample.

    Returns
    -------
    means : ndarray, shape (4 * N_PHASES, n_components)
        First moments, at four times as many phases.
    moments : ndarray, shape (N_PHASES, n_components, n_components)
        Second moments about zero.
    """
    known = np.flatnonzero(np.isfinite(phase) & (weights > 0))
    bins = (phase[known] * N_PHASES * _FINER).astype(np.int8) % (N_PHASES * _FINER)
    order = known[np.argsort(bins, kind="stable")]
    cuts = np.cumsum(np.bincount(bins, minlength=N_PHASES * _FINER))[:-1]
    roots = np.sqrt(weights[order])
    samples = z.take(order, axis=1) * roots

    def parts(at: Array) -> list[tuple[Array, Array, float]]:
        pairs = zip(np.split(samples, at, axis=1), np.split(roots, at), strict=True)
        return [(part, root, max(float(root @ root), 1.0)) for part, root in pairs]

    means = [part @ root / total for part, root, total in parts(cuts)]
    squares = [part @ part.T / total for part, _, total in parts(cuts[_FINER - 1 :: _FINER])]
    return np.array(means, float), np.array(squares, float)


def cyclic_correlations(moments: Array, n_harmonics: int) -> Array:
    """Give the cyclic correlation matrices at lag 0, shape (n_harmonics, n, n).

    They are complex symmetric, not Hermitian: their real and imaginary parts are each symmetric.
    """
    return np.fft.fft(moments, axis=0)[1 : n_harmonics + 1] / len(moments)


def cyclic_axes(cyclic: Array, n_axes: int, other: Array | None = None) -> Array:
    """Give real directions, in columns, that make cyclic correlations and an ``other`` diagonal.

    Only the ``n_axes`` strongest are turned: the rest have nothing to diagonalise, and would cost
    the most.
    """
    # A real rotation must make the real and the imaginary parts diagonal at once.
    parts = np.concatenate([cyclic.real, cyclic.imag, *([] if other is None else [other[None]])])
    axes = np.linalg.eigh(np.sum(parts @ parts, axis=0))[1][:, ::-1][:, :n_axes]
    return axes @ joint_diagonaliser(axes.T @ parts @ axes, tolerance=1e-6)


def exact_cyclic_correlations(z: Array, phase: Array, n_harmonics: int) -> Array:
    """Give ``cyclic_correlations`` with no binning, which a cycle of a few samples cannot bear."""
    known = np.isfinite(phase)
    z, turns = z[:, known], np.exp(-2j * np.pi * np.outer(range(1, n_harmonics + 1), phase[known]))
    turns -= turns.mean(1, keepdims=True)  # or an unfinished cycle would let the covariance in
    return np.array([z * t.real @ z.T + 1j * (z * t.imag @ z.T) for t in turns]) / z.shape[1]
