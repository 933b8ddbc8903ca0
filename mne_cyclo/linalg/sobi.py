"""Second-order blind identification (Belouchrani et al. 1997)."""

import numpy as np

from .._typing import Array
from .joint import joint_diagonaliser


def lagged_covariances(z: Array, lags: Array, spans: Array | None = None) -> Array:
    """Give the symmetric part of the covariance at each lag, shape (n_lags, n, n).

    With ``spans``, only samples within one of them are paired.
    """
    sums, counts = np.zeros((len(lags), len(z), len(z))), np.zeros(len(lags))
    for start, stop in [(0, z.shape[1])] if spans is None else spans:
        for index, lag in enumerate(lags):
            if lag < stop - start:
                sums[index] += z[:, start + lag : stop] @ z[:, start : stop - lag].T
                counts[index] += stop - start - lag
    return (sums + sums.transpose(0, 2, 1)) / (2 * np.maximum(counts, 1)[:, None, None])


def sobi(z: Array, lags: Array) -> Array:
    """Give the rotation, a source a column, that leaves white ``z`` uncorrelated at the lags."""
    return joint_diagonaliser(lagged_covariances(z, lags))
