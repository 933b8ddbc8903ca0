"""Weighted covariance, and spatial whitening by principal components at the data's rank.

Whitening is steps 1 and 2 of algorithm 4 in Ghaderi (2010), and the first step of SOBI and ICA.
"""

import numpy as np

from .._threads import for_chunks
from .._typing import Array

#: An eigenvalue below this fraction of the largest is treated as rounding error. Chosen by
#: judgement, well above the 1e-14 or so that rounding the samples to single precision leaves.
RANK_TOLERANCE = 1e-9
#: Samples converted to double precision at a time. It affects only speed and memory.
_CHUNK_SAMPLES = 4096


def covariance(x: Array, weights: Array) -> Array:
    """Return the weighted covariance of channels that have zero mean.

    It is ``sum_t w(t) x(t) x(t)^T / max(sum_t w(t), 1)``. The sums are in double precision, or
    rounding would hide a rank deficiency.
    """
    root_weights = np.sqrt(weights, dtype=float)

    def products(samples: slice) -> Array:
        weighted = x[:, samples] * root_weights[samples]
        return weighted @ weighted.T

    total = sum(for_chunks(products, x.shape[1], _CHUNK_SAMPLES), np.zeros((len(x), len(x))))
    return total / max(float(root_weights @ root_weights), 1.0)


def whitener(cov: Array, max_rank: int | None = None) -> tuple[Array, Array]:
    """Return the whitening matrix of a covariance, and the matrix that undoes it.

    The channels are first scaled to unit variance, so that the rank does not depend on their units.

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
        Projects those components back to the channels.
    """
    stds = np.sqrt(np.diag(cov))
    inverse_stds = np.divide(1, stds, out=np.zeros_like(stds), where=stds > 0)
    eigenvalues, eigenvectors = np.linalg.eigh(cov * np.outer(inverse_stds, inverse_stds))
    kept = np.flatnonzero(eigenvalues > RANK_TOLERANCE * eigenvalues[-1])[::-1][:max_rank]
    component_stds = np.sqrt(eigenvalues[kept])
    eigenvectors = eigenvectors[:, kept]
    whiten = (eigenvectors / component_stds).T * inverse_stds
    colour = stds[:, None] * eigenvectors * component_stds
    return whiten, colour
