"""The product of a small matrix with long signals, shared among the threads of a loop."""

import numpy as np

from .._threads import for_chunks
from .._typing import Array

#: Samples that are multiplied at a time. It affects only speed.
_CHUNK_SAMPLES = 8192


def mix(matrix: Array, x: Array) -> Array:
    """Return ``matrix @ x`` in single precision, where ``x`` has time as its last axis."""
    matrix = matrix.astype(np.float32)
    out = np.empty((len(matrix), x.shape[1]), np.float32)
    for_chunks(
        lambda samples: np.matmul(matrix, x[:, samples], out=out[:, samples]),
        x.shape[1],
        _CHUNK_SAMPLES,
    )
    return out
