"""The product of a small matrix with long signals, shared among the threads of a loop."""

import numpy as np

from .._threads import for_chunks
from .._typing import Array

#: Samples that are multiplied at a time. It affects only speed.
_CHUNK_SAMPLES = 8192


def mix(matrix: Array, x: Array, out: Array | None = None) -> Array:
    """Return ``matrix @ x`` in single precision, where ``x`` has time as its last axis.

    ``out`` receives the result, and may be rows of ``x``.
    """
    matrix = matrix.astype(np.float32)
    result = np.empty((len(matrix), x.shape[1]), np.float32) if out is None else out
    for_chunks(
        lambda samples: np.matmul(matrix, x[:, samples], out=result[:, samples]),
        x.shape[1],
        _CHUNK_SAMPLES,
    )
    return result
