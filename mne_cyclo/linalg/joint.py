"""Joint diagonalisation by Jacobi rotations (Cardoso and Souloumiac 1996)."""

import numpy as np

from .._compile import compiled
from .._typing import Array


def joint_diagonaliser(matrices: Array, tolerance: float = 1e-7, max_sweeps: int = 100) -> Array:
    """Find the orthogonal V that makes every V.T @ M @ V as nearly diagonal as one V can.

    Parameters
    ----------
    matrices : ndarray, shape (n_matrices, n, n)
        Real symmetric matrices.
    tolerance : float
        Stop when a sweep moves less than this share of the matrices' energy to their diagonals.
    max_sweeps : int
        Stop after this many sweeps in any case. Every sweep leaves V orthogonal, and the ones
        that matter are the first: later ones turn directions that the matrices hardly tell apart.

    Returns
    -------
    ndarray, shape (n, n)
        V.
    """
    work = np.array(matrices, float, order="C")
    return _sweep(work, tolerance * float(np.sum(work**2)), max_sweeps)


@compiled
def _sweep(m: Array, tolerance: float, max_sweeps: int) -> Array:
    n = m.shape[1]
    v = np.eye(n)
    for _ in range(max_sweeps):
        moved = 0.0
        for p in range(n - 1):
            for q in range(p + 1, n):
                on = off = 0.0
                for a in m:
                    difference, cross = a[p, p] - a[q, q], 2 * a[p, q]
                    on += difference**2 - cross**2
                    off += 2 * difference * cross
                moved += (np.hypot(on, off) - on) / 4
                angle = np.arctan2(off, on) / 4
                c, s = np.cos(angle), np.sin(angle)
                for a in m:
                    for i in range(n):
                        a[p, i], a[q, i] = c * a[p, i] + s * a[q, i], c * a[q, i] - s * a[p, i]
                    for i in range(n):
                        a[i, p], a[i, q] = c * a[i, p] + s * a[i, q], c * a[i, q] - s * a[i, p]
                for i in range(n):
                    v[i, p], v[i, q] = c * v[i, p] + s * v[i, q], c * v[i, q] - s * v[i, p]
        if moved <= tolerance:
            break
    return v
