"""Fitting one source's mixing taps to what each frequency says of them.

A frequency says which combinations of the sensors do not hear the source. These are ``rows``, of
shape (n_freqs, n_rows, n_channels), scaled by how sure they are: the taps' response should give
zero with each. Taps have the shape (n_channels, n_taps).
"""

import numpy as np
from scipy import fft, linalg

from ..._typing import Array

_OUTLIER = 30.0  # misfit, where 1 is chance, beyond which a frequency counts for ever less
_RESTRAINT = 30.0  # against steps that change the response by as much as itself


def _normal_matrix(forms: Array, n_taps: int) -> Array:
    """Turn a quadratic form of each frequency's response into one of the taps."""
    lags, size = np.arange(n_taps), forms.shape[1] * n_taps
    blocks = fft.irfft(forms, axis=0)[lags[:, None] - lags]
    return blocks.transpose(2, 0, 3, 1).reshape(size, size)


def _response(taps: Array, n_freqs: int) -> tuple[Array, Array]:
    """Give the response at each frequency, and its size squared."""
    response = fft.rfft(taps, 2 * n_freqs - 2).T
    return response, np.sum(np.abs(response) ** 2, axis=1) + 1e-12


def fitted(rows: Array, n_taps: int) -> tuple[Array, float]:
    """Give taps of unit norm, and their misfit.

    A filter that all sensors share could as well belong to the source. Asking for the least energy
    after a given first tap settles that: the response is as flat, and as early, as it can be.
    """
    forms, n_channels = rows.conj().mT @ rows, rows.shape[2]
    weights, first = np.ones(len(rows)), np.eye(n_channels * n_taps)[:, ::n_taps]
    for _ in range(3):
        normal = _normal_matrix(forms * weights[:, None, None] + np.eye(n_channels), n_taps)
        choices = linalg.cho_solve(linalg.cho_factor(normal), first, check_finite=False)
        taps = (choices @ np.linalg.eigh(choices[::n_taps])[1][:, -1]).reshape(n_channels, -1)
        taps /= np.linalg.norm(taps)
        response, power = _response(taps, len(rows))
        misfits = np.sum(np.abs(rows @ response[:, :, None]) ** 2, axis=(1, 2)) / power
        weights = 1 / (power + 0.01) / (1 + misfits / _OUTLIER)
    return taps, float(_OUTLIER * np.log1p(misfits / _OUTLIER).sum())


def stepped(taps: Array, rows: Array, errors: Array) -> Array:
    """Move the taps so that ``rows`` times their response changes by ``errors``."""
    (n_channels, n_taps), power = taps.shape, _response(taps, len(rows))[1]
    forms = rows.conj().mT @ rows + _RESTRAINT / power[:, None, None] * np.eye(n_channels)
    pull = fft.irfft((rows.conj().mT @ errors[:, :, None])[..., 0], axis=0)[:n_taps].T
    step = np.linalg.solve(_normal_matrix(forms, n_taps), pull.ravel())
    taps = taps + step.reshape(taps.shape)
    return taps / np.linalg.norm(taps)
