"""The compiled loops over the segments of some channels, which read them where they lie.

The signals ``x`` are in single precision, and each segment begins at one of ``starts``. What it has
beyond their end counts as zero. Most ``terms`` are zero too, and these loops pass them over, which
a matrix product would not.
"""

import numpy as np

from .._compile import compiled, inlined
from .._typing import Array

#: Segments that are summed at a time: few enough to stay in the processor's first cache.
_BATCH = 16


@compiled
def cut_segments(x: Array, starts: Array, length: int) -> Array:
    """Return the segments of one channel, shape (n_segments, length)."""
    out = np.empty((len(starts), length), np.float32)
    for n in range(len(starts)):
        source, target = x[starts[n] : starts[n] + length], out[n]
        for i in range(len(source)):
            target[i] = source[i]
        target[len(source) :] = 0
    return out


@compiled
def read_segments(x: Array, rows: Array, starts: Array, filters: Array) -> Array:
    """Return each segment's product with each filter, shape (n_rows, n_segments, n_filters)."""
    out = np.empty((len(rows), len(starts), len(filters)), np.float32)
    last = len(filters) - 1
    for row in range(len(rows)):
        for n in range(len(starts)):
            segment = x[rows[row], starts[n] : starts[n] + filters.shape[1]]
            # Four filters share each reading of the segment. The last may repeat.
            for j in range(0, len(filters), 4):
                k, m, p = min(j + 1, last), min(j + 2, last), min(j + 3, last)
                first, second, third, fourth = filters[j], filters[k], filters[m], filters[p]
                a = b = c = d = np.float32(0)
                for i in range(len(segment)):
                    a += first[i] * segment[i]
                    b += second[i] * segment[i]
                    c += third[i] * segment[i]
                    d += fourth[i] * segment[i]
                out[row, n, j], out[row, n, k], out[row, n, m], out[row, n, p] = a, b, c, d
    return out


@compiled
def sum_by_terms(
    x: Array, starts: Array, terms: Array, typical: Array, sums: Array, sizes: Array
) -> None:
    """Add one channel's segments, less a ``typical`` one, to the ``sums`` of their terms.

    ``terms`` has the shape (n_terms, n_segments). ``sizes`` gets the energy of each segment.
    """
    batch, found = np.empty((_BATCH, len(typical)), np.float32), np.empty(_BATCH + 3, np.int64)
    for first in range(0, len(starts), _BATCH):
        for n in range(first, min(first + _BATCH, len(starts))):
            segment, target = x[starts[n] : starts[n] + len(typical)], batch[n - first]
            size = np.float32(0)
            for i in range(len(segment)):
                size += segment[i] * segment[i]
                target[i] = segment[i] - typical[i]
            for i in range(len(segment), len(typical)):
                target[i] = -typical[i]
            sizes[n] = size
        for term in range(len(terms)):
            _add_mixture(sums[term], batch, 0, terms[term, first : first + _BATCH], found)


@compiled
def residual_energies(x: Array, starts: Array, terms: Array, waves: Array, out: Array) -> None:
    """Set the energy of one channel's segments less the ``waves`` of their terms.

    ``terms`` has the shape (n_segments, n_terms).
    """
    excess, found = np.empty(waves.shape[1], np.float32), np.empty(len(waves) + 3, np.int64)
    for n in range(len(starts)):
        segment = x[starts[n] : starts[n] + len(excess)]
        for i in range(len(segment)):
            excess[i] = -segment[i]
        excess[len(segment) :] = 0
        _add_mixture(excess, waves, 0, terms[n], found)
        energy = np.float32(0)
        for i in range(len(excess)):
            energy += excess[i] * excess[i]
        out[n] = energy


@compiled
def add_segments(x: Array, parts: Array, lengths: Array, terms: Array, waves: Array) -> None:
    """Add to one channel the ``waves`` of each segment's terms, shape (n_segments, n_terms).

    Each row of ``parts`` holds a segment, where it begins in ``x``, and the range of its samples
    that is wanted. Beyond its one of ``lengths``, a segment has nothing to add.
    """
    found = np.empty(len(waves) + 3, np.int64)
    for index in range(len(parts)):
        n, start, first, last = parts[index]
        target = x[start + first : start + max(first, min(last, lengths[n]))]
        _add_mixture(target, waves, first, terms[n], found)


@inlined
def _add_mixture(target: Array, waves: Array, first: int, weights: Array, found: Array) -> None:
    """Add ``weights @ waves``, from their sample ``first`` on. ``found`` is room for indices."""
    count = 0
    for j in range(len(weights)):
        found[count] = j
        count += weights[j] != 0
    # Four waves share each pass over the target. Beyond the last, any has a weight of zero.
    found[count : count + 3] = 0
    for j in range(0, count, 4):
        a, b = waves[found[j], first:], waves[found[j + 1], first:]
        c, d = waves[found[j + 2], first:], waves[found[j + 3], first:]
        wa, wb = weights[found[j]], weights[found[j + 1]] * np.float32(j + 1 < count)
        wc = weights[found[j + 2]] * np.float32(j + 2 < count)
        wd = weights[found[j + 3]] * np.float32(j + 3 < count)
        for i in range(len(target)):
            target[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
