"""The sequential extraction of a quasi-periodic source (Tsalaile 2008, chapter 4)."""

import numpy as np

from .._typing import Array


def cycle_covariances(stacks: list[Array], n_lags: int) -> Array:
    """Give the covariance of each sample with the same phase 0 to ``n_lags`` cycles on.

    Each stack is (n_channels, n_cycles, n_phases). Lags that no stack is long enough for are left
    out. The shape is (n_lags + 1, n_channels, n_channels).
    """
    n_lags = min(n_lags, max(stack.shape[1] for stack in stacks) - 1)
    sums, counts = np.zeros((n_lags + 1, len(stacks[0]), len(stacks[0]))), np.zeros(n_lags + 1)
    for stack in stacks:
        flat, length = stack.reshape(len(stack), -1), stack.shape[2]
        for lag in range(min(n_lags + 1, stack.shape[1])):
            n_pairs = flat.shape[1] - lag * length
            sums[lag] += flat[:, lag * length :] @ flat[:, :n_pairs].T
            counts[lag] += n_pairs
    return (sums + sums.transpose(0, 2, 1)) / (2 * counts[:, None, None])


def extract(covs: Array, equal: bool, max_iter: int, tol: float) -> tuple[Array, Array, bool]:
    """Minimise the sum over k of |R_k q - d_k t|^2, with t and d of unit length.

    R_k are the ``covs`` of white data. The first is at lag 0, without which q is not determined.
    With ``equal``, all d_k are held equal, as they are for a source of fixed period.

    Returns
    -------
    q : ndarray, shape (n_channels,)
        The extracting filter, of unit length.
    costs : ndarray, shape (n_iter,)
        The cost after each iteration.
    converged : bool
        Whether q changed by less than ``tol`` in the last.
    """
    q = t = np.linalg.eigh(covs[1:].sum(0))[1][:, -1]  # the most periodic direction
    d, costs = np.full(len(covs), len(covs) ** -0.5), []
    inverse = np.linalg.pinv(np.sum(covs @ covs, axis=0), hermitian=True)
    for _ in range(max_iter):
        previous, q = _unit(q), inverse @ (d @ (covs @ t))
        images = covs @ q
        d = d if equal else _unit(images @ t)
        t = _unit(d @ images)
        costs.append(np.sum((images - np.outer(d, t)) ** 2))
        if len(costs) > 1 and np.linalg.norm(_unit(q) - previous) < tol:
            return _unit(q), np.array(costs), True
    return _unit(q), np.array(costs), False


def _unit(vector: Array) -> Array:
    return vector / max(float(np.linalg.norm(vector)), 1e-300)
