"""The methods that the theses compare with. Each gives filters, a source a row.

JADE uses pyRiemann's joint diagonaliser; no maintained library has the methods themselves.
"""

from collections.abc import Sequence

import numpy as np
from pyriemann.geometry.ajd import rjd
from scipy.linalg import eigh

from mne_cyclo.linalg.sobi import lagged_covariances
from mne_cyclo.linalg.sobi import sobi as rotation
from mne_cyclo.linalg.whitening import whitener


def _white(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whiten = whitener(np.cov(x))[0]
    return whiten, whiten @ (x - x.mean(1, keepdims=True))


def sobi(x: np.ndarray, lags: Sequence[int] = range(1, 101)) -> np.ndarray:
    """Separate by covariances at some lags (Belouchrani et al. 1997)."""
    whiten, z = _white(x)
    return rotation(z, np.array(lags)).T @ whiten


def jade(x: np.ndarray) -> np.ndarray:
    """Separate by fourth-order cumulants (Cardoso and Souloumiac 1993)."""
    whiten, z = _white(x)
    eye, cumulants = np.eye(len(z)), []
    for i, j in zip(*np.triu_indices(len(z)), strict=True):
        gaussian = eye[i, j] * eye + np.outer(eye[i], eye[j]) + np.outer(eye[j], eye[i])
        cumulants.append(
            (z * z[i] * z[j] @ z.T / z.shape[1] - gaussian) * (1 if i == j else 2**0.5)
        )
    return rjd(np.array(cumulants))[0].T @ whiten


def periodic_components(x: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Give the direction that repeats best at each period, in samples (Saul and Allen 2000)."""
    covs = lagged_covariances(x - x.mean(1, keepdims=True), np.rint(periods).astype(int))
    return np.array([eigh(cov, np.cov(x))[1][:, -1] for cov in covs])


def ath4(x: np.ndarray, cycle_freq: float, n_sources: int, n_lags: int = 5) -> np.ndarray:
    """Extract sources of one cycle frequency, in cycles a sample, as Ghaderi gives theorem 4.

    The span of the cyclic correlation is found at lag 0, and those at further lags are diagonalised
    in it. The thesis prints "kernel" for that span, which would hold all the other sources.
    """
    whiten, z = _white(x)
    n, turned = z.shape[1], z * np.exp(2j * np.pi * cycle_freq * np.arange(z.shape[1]))
    cyclic = np.array([z[:, lag:] @ turned[:, : n - lag].T for lag in range(n_lags + 1)]) / n
    span = np.linalg.eigh((cyclic[0] @ cyclic[0].conj().T).real)[1][:, -n_sources:]
    parts = span.T @ np.concatenate([cyclic[1:].real, cyclic[1:].imag]) @ span
    return (span @ rjd(parts + parts.transpose(0, 2, 1))[0]).T @ whiten
