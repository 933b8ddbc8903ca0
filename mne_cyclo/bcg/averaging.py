"""Average artifact subtraction (Allen et al. 1998)."""

import numpy as np

from .._compile import compiled
from .._typing import Array
from ..dsp.spectra import ramp
from ..dsp.windows import Windows

_FADE = 0.015  # seconds either side of a midpoint


def shares(windows: Windows, sfreq: float) -> Array:
    """Give each beat's share of each lag, shape (n_beats, n_lags): 1 out to the midpoints.

    Neighbours fade into each other, so that no step is left between them.
    """
    halves = np.diff(windows.samples) / 2
    before = np.minimum(np.r_[np.inf, halves], -windows.lags[0] - _FADE * sfreq)
    after = np.minimum(np.r_[halves, np.inf], windows.lags[-1] - _FADE * sfreq)
    inside = np.minimum(windows.lags + before[:, None], after[:, None] - windows.lags)
    return ramp(inside / sfreq, -_FADE, _FADE).astype(np.float32)


def running_average(
    x: Array, good: Array, sfreq: float, samples: Array, mean: Array, n_beats: int
) -> Array:
    """Estimate the artifact in ``x`` as the mean of the ``n_beats`` nearest beats.

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The signals, with no offset.
    good : ndarray of bool, shape (n_samples,)
        The samples that may enter a mean.
    sfreq : float
        Sampling rate in Hz.
    samples : ndarray, shape (n_events,)
        The centre of each artifact.
    mean : ndarray, shape (n_channels, n_lags)
        A mean artifact, centred. It stands in for beats that are missing or spoiled.
    n_beats : int
        How many beats each mean takes.

    Returns
    -------
    ndarray, shape (n_channels, n_samples)
        The artifact.
    """
    half = mean.shape[1] // 2
    windows = Windows(samples, -half, half + 1)
    valid, share = windows.at(good).astype(np.float32), shares(windows, sfreq)
    artifact = np.empty_like(x)
    for row in range(len(x)):
        own, deviations, weights = windows.deviations(x[row : row + 1], good)
        shapes = _slide(deviations[0], weights[0], valid, own[0] - mean[row], n_beats)
        artifact[row] = windows.add(((shapes + mean[row]) * share)[None], x.shape[1])[0]
    return artifact


@compiled
def _slide(deviations: Array, weights: Array, valid: Array, offset: Array, n_beats: int) -> Array:
    n_events, n_lags = deviations.shape
    out, total = np.empty_like(deviations), np.zeros(n_lags)
    start = stop = 0
    for event in range(n_events):
        first = max(0, min(event - n_beats // 2, n_events - n_beats))
        while start < first or stop < min(first + n_beats, n_events):
            if start < first:
                beat, weight, start = start, -weights[start], start + 1
            else:
                beat, weight, stop = stop, weights[stop], stop + 1
            for lag in range(n_lags):
                total[lag] += weight * (deviations[beat, lag] + valid[beat, lag] * offset[lag])
        for lag in range(n_lags):
            out[event, lag] = total[lag] / n_beats
    return out
