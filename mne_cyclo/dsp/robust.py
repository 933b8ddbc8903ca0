"""Robust weights that limit the influence of movements, electrode pops and blinks.

The weights are this package's own. They share one form: a sample or a window has the weight 1 up to
a limit of power, and ``limit / power`` above it. So no outlier adds more than the limit to a
weighted covariance.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._threads import for_chunks
from .._typing import Array
from ..linalg.whitening import covariance, whitener
from .subsampling import subsample

# The limits and durations below are chosen by judgement.
#: Peak power is taken over this many seconds, which hold a beat even at the slowest heart rate.
_PEAK_WINDOW = 2.0
#: A sample is an outlier above this many times the median peak power.
_SAMPLE_LIMIT = 2
#: Peaks below this fraction of the highest lie in flat stretches, and stay out of that median.
_FLAT_RATIO = 1e-12
#: An outlier is widened, and its weight smoothed, over this many seconds.
_SMOOTHING = 0.1
#: Loudness is the mean power over this many seconds: a spike with its slow wave.
_LOUDNESS_WINDOW = 0.5
#: The limit of ``quiet_weights``, and the number of samples that give a channel's usual size.
_QUIET_LIMIT = 4
_SIZE_SAMPLES = 1000
#: In the first pass of ``robust_whitener``, the limit is this multiple of this quantile of power.
_FIRST_PASS_LIMIT = 3
_FIRST_PASS_QUANTILE = 0.9
#: The covariance of ``robust_whitener`` uses from one to two times this many good samples, or all
#: if there are fewer.
_COVARIANCE_SAMPLES = 2**13
#: A window is an outlier above this many times the median power of the windows.
_WINDOW_LIMIT = 3
#: A window enters that median if it has this fraction of the good samples of the fullest window.
_MIN_VALID_FRACTION = 0.5
#: Samples whitened at a time. It affects only speed and memory.
_CHUNK_SAMPLES = 4096


def row_medians(x: Array) -> Array:
    """Return the medians of finite values along the last axis. Sorting beats NumPy's selection."""
    ordered = np.sort(x)
    return (ordered[..., (x.shape[-1] - 1) // 2] + ordered[..., x.shape[-1] // 2]) / 2


def outlier_weights(power: Array, good: Array, sfreq: float) -> Array:
    """Return a weight for each sample: 1 at ordinary power, less above it, and 0 if not good.

    The limit is set by the typical peak of the power, not by its typical level, so that heartbeats
    do not count as outliers.
    """
    peaks = maximum_filter1d(power, int(_PEAK_WINDOW * sfreq))[good]
    peaks = peaks[peaks > _FLAT_RATIO * peaks.max(initial=0)]
    if not len(peaks):
        return good.astype(np.float32)
    limit = _SAMPLE_LIMIT * np.median(peaks)
    width = int(_SMOOTHING * sfreq) // 2 * 2 + 1  # odd, so that the filters are centred
    excess = np.maximum(power / limit, 1)
    excess = uniform_filter1d(maximum_filter1d(excess, width), width)
    return (good / np.maximum(excess, 1)).astype(np.float32)


def loudness_weights(power: Array, good: Array, sfreq: float, limit: float) -> Array:
    """Return weights that are 1 up to ``limit`` times the median of the local power.

    Unlike ``outlier_weights``, they also fall in discharges that come every second.
    """
    width = int(_LOUDNESS_WINDOW * sfreq) | 1
    coverage = np.maximum(uniform_filter1d(good.astype(np.float32), width), 1 / width)
    local = uniform_filter1d(power, width) / coverage
    typical = local[good & (local > _FLAT_RATIO * local.max())]
    if not len(typical):
        return good.astype(np.float32)
    highest = limit * np.median(typical[:: width // 2 + 1])
    return good * highest / np.maximum(local, highest)


def quiet_weights(x: Array, good: Array, sfreq: float) -> Array:
    """Return weights that are near 0 where the channels are loud, even for nearly half the time."""
    samples = np.flatnonzero(good)
    sizes = row_medians(np.abs(x[:, subsample(samples, _SIZE_SAMPLES)]))
    scales = np.divide(
        1, sizes**2, out=np.zeros_like(sizes), where=sizes > _FLAT_RATIO**0.5 * sizes.max()
    )
    power = np.concatenate(for_chunks(lambda at: scales @ x[:, at] ** 2, len(good), _CHUNK_SAMPLES))
    return loudness_weights(power, good, sfreq, _QUIET_LIMIT) ** 2


def robust_whitener(
    x: Array, good: Array, sfreq: float, max_rank: int | None = None, start: Array | None = None
) -> tuple[Array, Array, Array]:
    """Return the whitening of a covariance in which outlying samples are down-weighted.

    They may fill a tenth of the time, or more if the weights to ``start`` from exclude them.

    Returns
    -------
    whiten, colour : ndarray
        The two matrices of ``whitener``.
    weights : ndarray, shape (n_samples,)
        The ``outlier_weights`` of the whitened signals.
    """
    some = covariance_samples(good)
    whiten, colour = subset_whitener(
        x[:, some], good[some], max_rank, None if start is None else start[some]
    )
    return whiten, colour, outlier_weights(_whitened_power(whiten, x), good, sfreq)


def covariance_samples(good: Array) -> slice:
    """Return evenly spaced samples that are enough for a covariance."""
    return slice(None, None, max(1, int(good.sum()) // _COVARIANCE_SAMPLES))


def subset_whitener(
    subset: Array, is_good: Array, max_rank: int | None = None, start: Array | None = None
) -> tuple[Array, Array]:
    """Return the two matrices of ``robust_whitener``, from the ``covariance_samples`` alone."""
    subset = np.ascontiguousarray(subset)
    weights = (is_good if start is None else start).astype(np.float32)

    # Outliers inflate the covariance that should expose them, so a first pass limits the worst.
    whiten, _ = whitener(covariance(subset, weights), max_rank)
    power = _whitened_power(whiten, subset)
    if is_good.any():
        limit = _FIRST_PASS_LIMIT * np.quantile(power[is_good], _FIRST_PASS_QUANTILE) + 1e-30
        weights *= limit / np.maximum(power, limit)

    return whitener(covariance(subset, weights), max_rank)


def _whitened_power(whiten: Array, x: Array) -> Array:
    """Return the squared Mahalanobis norm of each sample."""
    whiten = whiten.astype(np.float32)

    def power(samples: slice) -> Array:
        z = whiten @ x[:, samples]
        return np.einsum("ct,ct->t", z, z)

    return np.concatenate(for_chunks(power, x.shape[1], _CHUNK_SAMPLES))


def window_weights(squared_deviations: Array, valid: Array) -> Array:
    """Return a weight for each channel and window, which is small for outlying windows.

    Parameters
    ----------
    squared_deviations : ndarray, shape (n_channels, n_events)
        The summed squares of the windows minus their mean, where they are ``valid``.
    valid : ndarray, shape (n_events, n_lags)
        1 at good samples, and 0 elsewhere.
    """
    counts = valid.sum(1)
    power = squared_deviations / np.maximum(counts, 1)
    is_mostly_valid = counts >= _MIN_VALID_FRACTION * counts.max()
    limit = _WINDOW_LIMIT * row_medians(power[:, is_mostly_valid])[:, None] + 1e-30
    return (limit / np.maximum(power, limit)).astype(np.float32)
