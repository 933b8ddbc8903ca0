"""A high-pass that needs no samples beyond the ends of a span."""

import numpy as np

from .._compile import compiled
from .._typing import Array

#: SD in seconds of the window of the local fit. Half the amplitude passes at 0.27 Hz.
TREND_WIDTH = 0.7
_KNOTS_PER_WIDTH = 4
_REACH = 3 * _KNOTS_PER_WIDTH


def remove_trend(x: Array, spans: Array, sfreq: float) -> None:
    """Subtract a running straight-line fit from each span of ``x``, in place.

    Offsets and steady drifts leave no transient at the ends, as they would in a filter.
    """
    _remove_trend(x, spans, max(1.0, TREND_WIDTH * sfreq / _KNOTS_PER_WIDTH))


@compiled
def _line_weights(n_blocks: int) -> Array:
    """Weights on the block means around each block edge that give the fitted line there."""
    weights = np.zeros((n_blocks + 1, 2 * _REACH))
    for knot in range(n_blocks + 1):
        if _REACH < knot <= n_blocks - _REACH:
            for k in range(2 * _REACH):
                weights[knot, k] = weights[knot - 1, k]
            continue
        inside = range(max(0, _REACH - knot), min(2 * _REACH, n_blocks + _REACH - knot))
        s0 = s1 = s2 = 0.0
        for k in inside:
            lag = k - _REACH + 0.5
            weights[knot, k] = w = np.exp(-0.5 * (lag / _KNOTS_PER_WIDTH) ** 2)
            s0, s1, s2 = s0 + w, s1 + w * lag, s2 + w * lag**2
        s2 += 1e-6  # one block has no slope
        for k in inside:
            weights[knot, k] *= (s2 - s1 * (k - _REACH + 0.5)) / (s0 * s2 - s1**2)
    return weights


@compiled
def _remove_trend(x: Array, spans: Array, block_size: float) -> None:
    for start, stop in spans:
        n_blocks = max(1, int((stop - start) / block_size))
        weights = _line_weights(n_blocks)
        means, knots = np.zeros(n_blocks + 2 * _REACH), np.empty(n_blocks + 1)
        cuts = np.empty(n_blocks + 1, np.int64)
        for b in range(n_blocks + 1):
            cuts[b] = start + b * (stop - start) // n_blocks
        for row in range(len(x)):
            for b in range(n_blocks):
                piece, total = x[row, cuts[b] : cuts[b + 1]], 0.0
                for i in range(len(piece)):
                    total += piece[i]
                means[b + _REACH] = total / len(piece)
            for b in range(n_blocks + 1):
                near, total = means[b:], 0.0
                for k in range(2 * _REACH):
                    total += weights[b, k] * near[k]
                knots[b] = total
            for b in range(n_blocks):
                piece = x[row, cuts[b] : cuts[b + 1]]
                level, slope = knots[b], (knots[b + 1] - knots[b]) / len(piece)
                for i in range(len(piece)):
                    piece[i] -= level + slope * (i + 0.5)
