"""Filling the bad stretches of one channel from the other channels, by regression.

A method that works on all channels at once can then use the others there. This is this package's
own method.
"""

import numpy as np

from .._typing import Array
from .subsampling import subsample

#: The regression is fitted to changes over this many seconds. They hold no offset and little drift,
#: and are largest near 5 Hz, as the pulse artifact is.
_LAG = 0.1
#: The other channels are also taken this many seconds earlier and later. In simulations of eight
#: channels, that cleans one which is mostly bad 1 dB better. Further shifts gain nothing.
_SHIFT = 0.04
#: At most so many changes are used, which only bounds the time.
_N_CHANGES = 20_000
#: The ridge, as a share of each channel's power. Chosen by judgement.
_RIDGE = 1e-3


def fill_spans(
    x: Array, spans: Array, others: Array, good: Array, edges: Array, sfreq: float
) -> None:
    """Replace some spans of a channel with what other channels predict, in place.

    Each filling meets the good samples beside it. With no other channel it is a straight line.

    Parameters
    ----------
    x : ndarray, shape (n_times,)
        The channel.
    spans : ndarray of int, shape (n_spans, 2)
        The start and stop of each span. None touches another within a run, or crosses an edge.
    others : ndarray, shape (n_others, n_times)
        The other channels, with NaN where they are bad.
    good : ndarray of bool, shape (n_times,)
        The samples of ``x`` that may be used.
    edges : ndarray of int, shape (n_runs + 1,)
        The first sample of each run, then ``n_times``.
    sfreq : float
        The sampling rate in Hz.
    """
    lag = max(1, round(_LAG * sfreq))
    runs = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    early = np.flatnonzero(good[:-lag] & good[lag:] & (runs[:-lag] == runs[lag:]))
    shifts = round(_SHIFT * sfreq) * np.array([[-1], [0], [1]])

    def shifted(samples: Array, start: Array | int, stop: Array | int) -> Array:
        taken = others[:, np.clip(samples + shifts, start, stop - 1)]
        return taken.reshape(len(others) * len(shifts), len(samples))

    early = subsample(early, _N_CHANGES) if len(early) else early
    target = x[early + lag] - x[early]
    limits = edges[runs[early]], edges[runs[early] + 1]
    changes = np.nan_to_num(shifted(early + lag, *limits) - shifted(early, *limits))
    products, shared = changes @ changes.T, changes @ target
    products[np.diag_indices(len(products))] *= 1 + _RIDGE

    for start, stop in spans:
        first = start - int(start > 0 and good[start - 1] and runs[start - 1] == runs[start])
        last = stop + int(stop < len(x) and good[stop] and runs[stop] == runs[stop - 1])
        near = shifted(np.arange(first, last), first, last)
        used = np.flatnonzero(np.isfinite(near).all(1) & (products.diagonal() > 0))
        predicted = np.linalg.solve(products[np.ix_(used, used)], shared[used]) @ near[used]
        anchors = np.r_[first:start, stop:last]
        offsets = -predicted.mean()
        if len(anchors):
            errors = x[anchors] - predicted[anchors - first]
            offsets = np.interp(np.arange(start, stop), anchors, errors)
        x[start:stop] = predicted[start - first : stop - first] + offsets
