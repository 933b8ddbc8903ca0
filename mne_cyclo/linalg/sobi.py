"""Second-order blind identification (Belouchrani et al. 1997)."""

import numpy as np

from .._typing import Array
from .joint import joint_diagonaliser


def lagged_covariances(z: Array, lags: Array) -> Array:
    """Give the symmetric part of the covariance at each lag, shape (n_lags, n, n).

    Samples that are not to count must be zero, over a stretch longer than the lags.
    """
    n_samples = z.shape[1]
    covs = np.array([z[:, lag:] @ z[:, : n_samples - lag].T for lag in lags], float) / n_samples
    return (covs + covs.transpose(0, 2, 1)) / 2


def sobi(z: Array, lags: Array) -> Array:
    """Give the rotation, a source a column, that leaves white ``z`` uncorrelated at the lags."""
    return joint_diagonaliser(lagged_covariances(z, lags))
