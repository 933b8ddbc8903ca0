"""Covariance and spatial whitening, at the data's true rank."""

import numpy as np

from .._typing import Array

#: A direction with less than this share of the strongest one's variance is rounding error.
RANK_TOLERANCE = 1e-9
_CHUNK = 4096


def covariance(x: Array, weights: Array) -> Array:
    """Give the weighted second moments of channels that have no offset.

    The sums are in double precision, or rounding would hide a lost rank.
    """
    total, roots = np.zeros((len(x), len(x))), np.sqrt(weights, dtype=float)
    for start in range(0, x.shape[1], _CHUNK):
        piece = x[:, start : start + _CHUNK] * roots[start : start + _CHUNK]
        total += piece @ piece.T
    return total / max(float(roots @ roots), 1.0)


def whitener(cov: Array, max_rank: int | None = None) -> tuple[Array, Array]:
    """Find the matrices that whiten channels and that undo it.

    Channels are brought to one size first, so that their units do not decide the rank.

    Parameters
    ----------
    cov : ndarray, shape (n_channels, n_channels)
        The covariance.
    max_rank : int | None
        Keep at most this many principal components.

    Returns
    -------
    whiten : ndarray, shape (rank, n_channels)
        Gives uncorrelated components of unit variance, the strongest first.
    colour : ndarray, shape (n_channels, rank)
        Takes them back to the channels.
    """
    sizes = np.sqrt(np.diag(cov))
    inverse = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    values, vectors = np.linalg.eigh(cov * np.outer(inverse, inverse))
    keep = np.flatnonzero(values > RANK_TOLERANCE * values[-1])[::-1][:max_rank]
    roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
    return (vectors / roots).T * inverse, sizes[:, None] * vectors * roots
