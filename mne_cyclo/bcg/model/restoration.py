"""Give back what the estimate of the artifact takes from signals that ignore the heart.

Every stage is linear once it is fitted, so its effect on such a signal, averaged over the cardiac
phase, is a known matrix in each band. Undoing part of that matrix removes the bias that a
least-squares estimate has towards zero. No direction comes out larger than it went in.
"""

import numpy as np

from ..._typing import Array
from .bands import adjoint

_LIMITS = np.r_[0, np.geomspace(0.003, 1.5, 96)]


def restoring_filters(
    loss: Array, noise: Array, colour: Array, preserve: float
) -> tuple[Array, Array]:
    """Find the least correction under which each band keeps a given share of the EEG.

    Parameters
    ----------
    loss : ndarray, shape (n_bands, rank, rank)
        The mean transfer from the EEG to the estimated artifact.
    noise : ndarray, shape (n_bands, rank, rank)
        The EEG's cross-spectrum.
    colour : ndarray, shape (n_channels, rank)
        From these components to the channels, in which the share is measured.
    preserve : float
        The share of the amplitude to keep.

    Returns
    -------
    filters : ndarray, shape (n_bands, rank, rank)
        Applied to the cleaned signals, they give what is to be added back.
    kept : ndarray, shape (n_bands,)
        The share that is then expected to come through.
    """
    metric, overall = colour.T @ colour, noise.sum(0).real
    # Both the band's own topographies and those of the EEG at large are to be kept.
    weights = [cov @ metric for cov in (noise, np.broadcast_to(overall, noise.shape))]
    weights = [w / np.einsum("fcc->f", w).real[:, None, None] for w in weights]
    kept = np.minimum(*(1 - np.einsum("fcd,fdc->f", loss, w).real for w in weights))
    filters = np.zeros_like(loss)
    for band in np.flatnonzero(kept < preserve):
        root = np.linalg.cholesky(noise[band])
        inverse = np.linalg.inv(root)
        white = inverse @ loss[band] @ root
        lost, axes = np.linalg.eigh((white + adjoint(white)) / 2)
        lost, patterns, unmixing = np.clip(lost, 0, 0.95), root @ axes, adjoint(axes) @ inverse
        # The error is least when all directions gain alike, each stopping where it is whole.
        gains = np.minimum(lost / (1 - lost), _LIMITS[:, None])
        shares = (np.einsum("kc,ck->k", unmixing @ w[band], patterns).real for w in weights)
        results = np.minimum(*((1 - lost) * (1 + gains) @ share for share in shares))
        best = min(np.count_nonzero(results < preserve), len(_LIMITS) - 1)
        filters[band], kept[band] = patterns * gains[best] @ unmixing, results[best]
    return filters, np.minimum(kept, 1)
