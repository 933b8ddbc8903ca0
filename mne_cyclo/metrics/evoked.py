"""How well an evoked response shows."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .indices import as_signals, correlations


class Correlation(NamedTuple):
    """A correlation, averaged after Fisher's transform.

    Attributes
    ----------
    r : float
        Pearson's coefficient.
    z : float
        The thesis's statistic, ``arctanh(r) * sqrt(n - 3)`` for ``n`` values. It grows with the
        sampling rate, so compare it only between results of one rate and length.
    """

    r: float
    z: float


def fisher_z(r: float | Array, n_values: int) -> Array:
    """Turn correlations into the z statistic of Ghaderi (2010).

    Parameters
    ----------
    r : float | ndarray
        Pearson's coefficients.
    n_values : int
        How many pairs of values each was computed from.

    Returns
    -------
    ndarray
        ``arctanh(r) * sqrt(n_values - 3)``: standard normal for unrelated, independent values.
    """
    if n_values < 4:
        raise ValueError(f"A z statistic needs at least 4 values; got {n_values}.")
    return np.arctanh(np.clip(r, -1 + 1e-15, 1 - 1e-15)) * np.sqrt(n_values - 3)


def _pooled(r: Array, n_values: int) -> Correlation:
    z = float(np.mean(fisher_z(r, n_values)))
    return Correlation(float(np.tanh(z / np.sqrt(n_values - 3))), z)


def trial_pairs(trials: Array) -> Array:
    """Give the correlation of each pair of trials, shape (n_channels, n_trials, n_trials)."""
    unit = (trials - trials.mean(2, keepdims=True)).transpose(1, 0, 2)
    unit = unit / np.maximum(np.linalg.norm(unit, axis=2, keepdims=True), 1e-300)
    return unit @ unit.transpose(0, 2, 1)


def trial_correlation(trials: Array) -> Correlation:
    """Measure how alike single trials are.

    Parameters
    ----------
    trials : ndarray, shape (n_trials, n_times) | (n_trials, n_channels, n_times)
        The trials.

    Returns
    -------
    Correlation
        Over time, averaged over all pairs of trials and over channels.
    """
    trials = np.asarray(trials, float)
    if trials.ndim not in (2, 3) or len(trials) < 2:
        raise ValueError(f"Expected 2 or more trials, with time last; got {trials.shape}.")
    trials, pairs = (
        trials.reshape(len(trials), -1, trials.shape[-1]),
        np.triu_indices(len(trials), 1),
    )
    r = [trial_pairs(trials[:, [row]])[0][pairs] for row in range(trials.shape[1])]
    return _pooled(np.array(r), trials.shape[2])


def reference_correlation(evoked: Array, reference: Array) -> Correlation:
    """Measure how alike a response is to a reference, such as one from outside the scanner.

    Parameters
    ----------
    evoked, reference : ndarray, shape (n_channels, n_times)
        The two averages, on the same channels and times.

    Returns
    -------
    Correlation
        Over time, averaged over channels.
    """
    evoked, reference = as_signals(evoked, reference)
    return _pooled(correlations(evoked, reference), evoked.shape[1])


def _within(times: Array, limits: tuple[float, float], name: str) -> Array:
    inside = (np.asarray(times) >= limits[0]) & (np.asarray(times) < limits[1])
    if inside.sum() < 2:
        raise ValueError(f"The {name}, {limits[0]:g} to {limits[1]:g} s, is outside the data.")
    return inside


def topography_correlation(
    evoked: Array, reference: Array, times: Array, *, window: tuple[float, float] = (0.08, 0.14)
) -> Correlation:
    """Measure how alike two responses are over the scalp, at the reference's peak.

    Parameters
    ----------
    evoked, reference : ndarray, shape (n_channels, n_times)
        The two averages, on the same channels and times.
    times : ndarray, shape (n_times,)
        Seconds from the stimulus.
    window : tuple of float
        Where to seek the peak of the reference's global field power, in seconds.

    Returns
    -------
    Correlation
        Over channels.
    """
    evoked, reference = as_signals(evoked, reference)
    peak = np.argmax(np.where(_within(times, window, "window"), reference.std(0), -1))
    return _pooled(correlations(evoked[:, peak], reference[:, peak]), len(evoked))


def peak_snr(
    evoked: Array,
    times: Array,
    *,
    window: tuple[float, float] = (0.08, 0.14),
    baseline: tuple[float, float] = (-0.2, 0.0),
) -> Array:
    """Measure a positive peak, by default the P100, in SDs of the baseline.

    Parameters
    ----------
    evoked : ndarray, shape (..., n_times)
        The average. For a negative peak, pass ``-evoked``.
    times : ndarray, shape (n_times,)
        Seconds from the stimulus.
    window : tuple of float
        Where to seek the peak, in seconds.
    baseline : tuple of float
        The stretch whose mean and SD are used, in seconds.

    Returns
    -------
    ndarray, shape (...)
        The peak's height above the baseline's mean, over the baseline's SD.
    """
    evoked = np.asarray(evoked, float)
    before = evoked[..., _within(times, baseline, "baseline")]
    peak = evoked[..., _within(times, window, "window")].max(-1)
    return (peak - before.mean(-1)) / np.maximum(before.std(-1, ddof=1), 1e-300)


def clearest_channel(trials: list[Array], times: Array) -> int:
    """Give the channel whose P100 is highest above its standard error, over all sets of trials."""
    inside = _within(times, (0.08, 0.14), "window")
    heights = [x.mean(0)[:, inside].max(1) / (x.std(0).mean(1) + 1e-300) for x in trials]
    return int(np.argmax(np.mean(heights, axis=0)))
